"""A typical size for each species, and a typical time. The solvers work in these, so their tolerances have no units.

The sizes are those at which the terms of each sum are as nearly equal as they can be (dominant balance): 1 - N/K puts
N near K. In logarithms that is a linear problem of least squares, and its answer changes with the units just as the
densities do. The start decides whatever the formulas leave open, as they do in a linear model.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..language.equations import Array
from ..language.intervals import bounds, parameter_box
from ..language.model import Model
from ..language.parser import TIME, Season
from ..support.memory import memo

# Each of these weights is so far below the one before that it settles only what that one leaves open.
_EQUAL_TERMS = 1.0
_EQUAL_RATES = 1e-3  # weak, because the species of a stiff model have very unequal rates
_NEAR_START = 1e-6


@dataclass(frozen=True, eq=False)
class Scales:
    """The typical `sizes` of the species, and the typical `time` in which they change."""

    sizes: Array
    time: float

    def at(self, x: Array) -> Array:
        """The sizes for work near the states `x`, such as an equilibrium."""
        return np.fmax(abs(x), self.sizes)


@memo
def _symbols(formula: sp.Expr) -> frozenset[sp.Symbol]:
    return frozenset(formula.free_symbols)


class _Balance:
    """Orders of magnitude, each a row of coefficients of [log of each size, log of the time, 1].

    None stands for a formula that is zero. `conditions` collects the rows that should be zero.
    """

    def __init__(self, model: Model) -> None:
        count = len(model.species)
        self.unit = np.eye(count + 2)
        self.unknowns = {each: self.unit[i % count] for i, each in enumerate(model.equations.variables)}
        if model.equations.seasonal:
            self.unknowns[TIME] = self.unit[count]
        self.parameters = parameter_box(model)
        self.conditions: list[Array] = []

    def is_constant(self, formula: sp.Expr) -> bool:
        return self.unknowns.keys().isdisjoint(_symbols(formula))

    def of_constant(self, terms: list[sp.Expr]) -> Array | None:
        value = abs(sum(bounds(term, self.parameters)[0] for term in terms))
        return math.log(value) * self.unit[-1] if 0 < value < math.inf else None

    def of_sum(self, terms: tuple[sp.Expr, ...]) -> Array | None:
        # The constants are added up first, so that shifting a parameter changes nothing.
        orders = [self.of_constant([term for term in terms if self.is_constant(term)])]
        orders += [self.of(term) for term in terms if not self.is_constant(term)]
        rows = [order for order in orders if order is not None]
        if not rows:
            return None
        mean = sum(rows[1:], rows[0]) / len(rows)
        self.conditions += [_EQUAL_TERMS * (row - mean) for row in rows]
        return mean

    def of(self, formula: sp.Expr) -> Array | None:
        if formula in self.unknowns:
            return self.unknowns[formula]
        if self.is_constant(formula):
            return self.of_constant([formula])
        if formula.is_Add or isinstance(formula, sp.Min | sp.Max):
            return self.of_sum(formula.args)
        if formula.is_Mul or isinstance(formula, sp.Abs):
            factors = [self.of(factor) for factor in formula.args]
            return None if any(factor is None for factor in factors) else np.add.reduce(factors)  # type: ignore[arg-type]
        if formula.is_Pow and self.is_constant(formula.exp):
            base = self.of(formula.base)
            return None if base is None else bounds(formula.exp, self.parameters)[0] * base
        # The argument of a function such as exp is a pure number, and so is its value.
        if not isinstance(formula, Season) and (argument := self.of(formula.args[-1])) is not None:
            self.conditions.append(_EQUAL_TERMS * argument)
        return 0 * self.unit[-1]


@memo
def _of_formulas(model: Model) -> list[Array]:
    """The conditions that hold whatever the start."""
    balance = _Balance(model)
    *sizes, time, _ = balance.unit
    for size, reaction in zip(sizes, model.equations.reactions):
        if (rate := balance.of(reaction)) is not None:
            balance.conditions.append(_EQUAL_RATES * (rate + time - size))
    return balance.conditions


@memo
def _scales(model: Model, start: tuple[float, ...]) -> Scales:
    *sizes, _, one = np.eye(len(model.species) + 2)
    of_start = [_NEAR_START * (size - math.log(abs(density)) * one) for size, density in zip(sizes, start) if density]
    conditions = np.nan_to_num([0 * one, *_of_formulas(model), *of_start], posinf=0, neginf=0)
    logarithms = np.linalg.lstsq(conditions[:, :-1], -conditions[:, -1])[0]
    return Scales(np.exp(logarithms[:-1]), math.exp(logarithms[-1]))


def scales(model: Model, start: Array | None = None) -> Scales:
    """The scales of a model, for a run from `start` or else from the file's initial densities."""
    return _scales(model, model.start if start is None else tuple(start.tolist()))
