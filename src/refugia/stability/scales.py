"""A typical size for each species, and a typical time. The solvers work in these, so their tolerances have no units.

The sizes are those at which the terms of each sum are as nearly equal as they can be (dominant balance): 1 - N/K puts
N near K. In logarithms that is a linear problem of least squares, and its answer changes with the units just as the
densities do. The start decides whatever the formulas leave open, as they do in a linear model.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..language.equations import Array
from ..language.intervals import bounds, parameter_box
from ..language.model import Model
from ..language.parser import TIME, Season
from ..support.memory import memo

# Equal terms have the weight 1. Each of these is so much weaker that it settles only what the others leave open.
_EQUAL_RATES = 1e-3  # weak, because the species of a stiff model have very unequal rates
_NEAR_START = 1e-6


@dataclass(frozen=True, eq=False)
class Scales:
    """The typical `sizes` of the species, and the typical `time` in which they change."""

    sizes: Array
    time: float

    def at(self, x: Array) -> Array:
        """The sizes for work near the states `x`, such as an equilibrium."""
        return np.maximum(abs(x), self.sizes)


@memo
def _symbols(formula: sp.Expr) -> frozenset[sp.Symbol]:
    return frozenset(formula.free_symbols)


@memo
def _of_formulas(model: Model) -> list[Array]:
    """The conditions that hold whatever the start: each an order of magnitude that should be zero.

    An order is a row of coefficients of [log of each size, log of the time, 1]. That of a formula which is zero is NaN.
    """
    *sizes, time, one = np.eye(len(model.species) + 2)
    unknowns = dict(zip(model.equations.variables, itertools.cycle(sizes)))
    if model.equations.seasonal:
        unknowns[TIME] = time
    box = parameter_box(model)
    conditions: list[Array] = []

    def is_constant(formula: sp.Expr) -> bool:
        return unknowns.keys().isdisjoint(_symbols(formula))

    def of_number(value: float) -> Array:
        return one * (math.log(abs(value)) if 0 < abs(value) < math.inf else math.nan)

    def of_sum(terms: tuple[sp.Expr, ...]) -> Array:
        # The constants are added up first, so that shifting a parameter changes nothing.
        constant = sum(bounds(term, box)[0] for term in terms if is_constant(term))
        orders = [of_number(constant), *(order(term) for term in terms if not is_constant(term))]
        rows = np.array([each for each in orders if not np.isnan(each[-1])] or orders)
        mean = rows.mean(axis=0)
        conditions.extend(rows - mean)
        return mean

    def order(formula: sp.Expr) -> Array:
        if formula in unknowns:
            return unknowns[formula]
        if is_constant(formula):
            return of_number(bounds(formula, box)[0])
        if isinstance(formula, sp.Add | sp.Min | sp.Max):
            return of_sum(formula.args)
        if isinstance(formula, sp.Mul | sp.Abs):
            return np.sum([order(factor) for factor in formula.args], axis=0)
        if formula.is_Pow and is_constant(formula.exp):
            return bounds(formula.exp, box)[0] * order(formula.base)
        if not isinstance(formula, Season):  # The argument of a function such as exp is a pure number, as its value is.
            conditions.append(order(formula.args[-1]))
        return 0 * one

    rates = [_EQUAL_RATES * (order(reaction) + time - size) for size, reaction in zip(sizes, model.equations.reactions)]
    return conditions + rates


@memo
def _scales(model: Model, start: tuple[float, ...]) -> Scales:
    *sizes, _, one = np.eye(len(model.species) + 2)
    of_start = [_NEAR_START * (size - math.log(abs(density)) * one) for size, density in zip(sizes, start) if density]
    conditions = np.nan_to_num(_of_formulas(model) + of_start, posinf=0, neginf=0)
    logarithms = np.linalg.lstsq(conditions[:, :-1], -conditions[:, -1])[0]
    return Scales(np.exp(logarithms[:-1]), math.exp(logarithms[-1]))


def scales(model: Model, start: Array | None = None) -> Scales:
    """The scales of a model, for a run from `start` or else from the file's initial densities."""
    return _scales(model, model.start if start is None else tuple(start.tolist()))
