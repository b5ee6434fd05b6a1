"""The variables in which runs are made: logarithms of densities where possible, and always in typical sizes.

In logarithms a density keeps its relative accuracy through a crash of any depth, and recovers at the right time.
For x = scale exp(y), the equation x' = f becomes y' = f / x, which is the growth rate per head.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ..language.equations import Array, Equations
from ..language.model import Model
from ..language.positivity import grows_per_head, stays_non_negative
from ..support.floats import TINY
from ..support.memory import memo

LARGEST_LOG = 340.0  # the square of a larger density would overflow
SMALLEST_LOG = -650.0  # a smaller density counts as 0, so that it never matters how a processor underflows


def termwise(total: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """A sum with each of its terms multiplied by a factor, so that the factor cancels where it can."""
    return sp.Add(*(term * factor for term in sp.Add.make_args(total)))


@memo
def in_coordinates(equations: Equations, plain: tuple[bool, ...]) -> Equations:
    """The equations with the growth rate per head in place of the reaction of each species that is not `plain`."""
    rates = list(equations.reactions)
    for i, per_head in enumerate(equations.per_capita):
        if not plain[i]:
            rates[i] = termwise(rates[i], 1 / equations.species[i]) if per_head is None else per_head
    return replace(equations, reactions=tuple(rates))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """x = scale * exp(y) for the species in `logs`, and scale * y for the `plain` ones. Any others are absent."""

    logs: Array
    plain: Array
    scales: Array

    @classmethod
    def near(cls, model: Model, x: Array, sizes: Array, supplied_too: bool = False) -> "Coordinates":
        """Coordinates for runs through `x`, with the scales `sizes`.

        Logarithms are for the species that grow per head. `supplied_too` adds any others that stay positive.
        """
        per_head = grows_per_head(model)
        logs = (per_head | (supplied_too and stays_non_negative(model, x))) & (x != 0)
        return cls(logs, ~(logs | per_head), np.where(logs, np.copysign(sizes, x), sizes))

    @functools.cached_property
    def absent(self) -> Array:
        """Which species are absent for good."""
        return ~(self.logs | self.plain)

    @functools.cached_property
    def present(self) -> Array:
        """The indices of the other species."""
        return np.flatnonzero(~self.absent)

    @functools.cached_property
    def units(self) -> Array:
        """The rates of `in_coordinates`, divided by these, are the slopes of the coordinates."""
        return np.where(self.plain, self.scales, 1)

    def densities(self, y: Array) -> Array:
        """The states at the coordinates `y`."""
        counts = np.where(self.plain, abs(y) > TINY, self.logs & (y > SMALLEST_LOG))
        return self.scales * np.where(self.plain, y, np.exp(y.clip(SMALLEST_LOG, LARGEST_LOG))) * counts

    def locate(self, x: Array) -> Array:
        """The coordinates of the states `x`."""
        ratios = x / self.scales
        return np.where(self.logs, np.log(np.where(ratios > 0, ratios, TINY)), ratios)
