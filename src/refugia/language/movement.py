"""Take the diffusion matrix apart: which entries follow the densities, and which of those carry a species along."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..support.memory import memo
from .equations import Array, Equations, quotient
from .intervals import ZERO, bounds, parameter_box
from .model import Model
from .ratios import at_zero


@dataclass(frozen=True)
class Movement:
    """The entry D_ij is spread[i, j] + drift[i, j] × density i. A drift moves only the animals that are there."""

    spread: sp.ImmutableMatrix
    drift: sp.ImmutableMatrix


def _split(entry: sp.Expr, density: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The spread and the drift in an entry of cross-diffusion."""
    spread = drift = sp.S.Zero
    whole = not entry.has(density) or at_zero(entry, [density]) == 0
    for term in [entry] if whole else sp.Add.make_args(sp.expand_mul(entry)):
        if at_zero(term, [density]) in (0, sp.nan):  # as in the solvers, 0 log(0) counts as 0
            drift += quotient(term, density) or quotient(sp.factor(term), density) or term / density
        else:
            spread += term
    return spread, drift


@memo
def movement(equations: Equations) -> Movement:
    """The parts of a model's diffusion."""
    spread = sp.Matrix(equations.diffusion)
    drift = sp.zeros(*spread.shape)
    for (i, j), entry in equations.diffusion.todok().items():
        if i != j:
            spread[i, j], drift[i, j] = _split(entry, equations.species[i])
    return Movement(spread.as_immutable(), drift.as_immutable())


def mobile(model: Model) -> Array:
    """Which species move at some density."""
    box = parameter_box(model)
    return np.array([any(bounds(entry, box) != ZERO for entry in row) for row in model.equations.diffusion.tolist()])
