"""What the formulas say about densities at zero: which cannot turn negative, and which must be stopped there.

A density cannot turn negative if its rate is zero or positive wherever it is absent and the others are not negative
(quasi-positivity). That is shown by `intervals`. Where it cannot be shown, the solvers watch for negative values.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
import sympy as sp

from ..support.errors import RefugiaError
from ..support.memory import memo
from .equations import Array, Equations
from .intervals import NON_NEGATIVE, ZERO, Bounds, Box, bounds, parameter_box
from .model import Model
from .ratios import at_zero

_PRESENT: Bounds = (1e-100, 1e100)  # positive in any units, and far enough from zero that its powers are too


def _box(model: Model, species: Iterable[int], limits: Bounds) -> dict[sp.Symbol, Bounds]:
    """The parameters, and some species within the same limits now and at every lag."""
    count = len(model.species)
    return parameter_box(model) | {each: limits for i in species for each in model.equations.variables[i::count]}


@memo
def _rates_without(equations: Equations, absent: tuple[int, ...]) -> tuple[sp.Expr, ...]:
    """The reactions when some species are absent and always were. As in the solvers, 0/0 and 0 log(0) count as 0."""
    count = len(equations.species)
    zeros = [each for i in absent for each in equations.variables[i::count]]
    terms = ([at_zero(term, zeros) for term in sp.Add.make_args(rate)] for rate in equations.reactions)
    return tuple(sp.Add(*(term for term in rate if term is not sp.nan)) for rate in terms)


@memo
def _rates_at_zero(equations: Equations) -> tuple[sp.Expr, ...]:
    """Each reaction at the moment when its own species reaches zero. Its delayed densities stay as they are."""
    return tuple(at_zero(rate, [own]) for rate, own in zip(equations.reactions, equations.species))


def _largest_set(candidates: Array, belongs: Callable[[int, tuple[int, ...]], bool]) -> Array:
    """The largest set of candidates of which each `belongs(species, members)`."""
    members = tuple(np.flatnonzero(candidates).tolist())
    while (kept := tuple(i for i in members if belongs(i, members))) != members:
        members = kept
    return np.isin(np.arange(len(candidates)), members)


def _vanishing_powers(formula: sp.Expr, model: Model, species: int) -> list[tuple[sp.Expr, Bounds]]:
    """The base and the exponent of each power whose base is zero just when a species is. A logarithm is a root."""
    present = _box(model, range(len(model.species)), _PRESENT)
    absent: Box = present | _box(model, [species], ZERO)
    powers = [power.args for power in formula.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0)]
    powers += [(each.args[0] ** sign, sp.S.Half) for each in formula.atoms(sp.log) for sign in (1, -1)]
    return [
        (base, bounds(exponent, present))
        for base, exponent in powers
        if bounds(base, absent) == ZERO and bounds(base, present) != ZERO
    ]


@memo
def under_root(model: Model, clipped: bool = False) -> Array:
    """Which species stand under a root, a fractional power or a logarithm, which has no value below zero.

    `clipped` adds those in a root such as sqrt(max(u, 0)), if only a numerical error can take them through zero.
    """
    formulas = sp.Tuple(*model.equations.reactions, *model.equations.diffusion)
    present = _box(model, range(len(model.species)), _PRESENT)
    found = []
    for i, rate in enumerate(_rates_at_zero(model.equations)):
        bases = [base for base, (low, high) in _vanishing_powers(formulas, model, i) if low != high or low % 1]
        negative = present | _box(model, [i], (-math.inf, 0.0))
        counts_anyway = clipped and bounds(rate, present) == ZERO
        found.append(any(counts_anyway or bounds(base, negative)[0] < 0 for base in bases))
    return np.array(found)


def steep_at_zero(model: Model) -> Array:
    """Which species have a power below 1 in their own rate, so that its slope has no bound as they vanish."""
    powers = (_vanishing_powers(rate, model, i) for i, rate in enumerate(model.equations.reactions))
    return np.array([any(low < 1 for _, (low, _) in each) for each in powers])


@memo
def grows_per_head(model: Model) -> Array:
    """Which species have a reaction that is their density times a rate per head, and so never reach zero.

    That excludes u*(1 - v/sqrt(u)), whose loss per head has no bound.
    """
    return np.array(
        [
            rate is not None and all(low >= 0 for _, (low, _) in _vanishing_powers(rate, model, i))
            for i, rate in enumerate(model.equations.per_capita)
        ]
    )


def lowest_rates_at_zero(model: Model) -> Array:
    """A lower bound on each species' rate where it is absent and no other is negative."""
    box = _box(model, range(len(model.species)), NON_NEGATIVE)
    return np.array([bounds(rate, box)[0] for rate in _rates_at_zero(model.equations)])


def stays_non_negative(model: Model, start: Array) -> Array:
    """Which species provably never turn negative in a run from `start`, whatever the others do."""
    safe = grows_per_head(model) | under_root(model, clipped=True)
    rates = _rates_at_zero(model.equations)
    return _largest_set(
        start >= 0, lambda i, members: safe[i] or bounds(rates[i], _box(model, members, NON_NEGATIVE))[0] >= 0
    )


def vanish_together(model: Model, among: Array) -> Array:
    """The largest set `among` some species that stays absent once all of it is, such as the stages of a population."""
    box = parameter_box(model)
    return _largest_set(among, lambda i, members: bounds(_rates_without(model.equations, members)[i], box) == ZERO)


def harvested(model: Model) -> Array:
    """Which species go on losing when none are left, whatever the others do, as under a fixed harvest."""
    box = parameter_box(model)
    rates = (_rates_without(model.equations, (i,))[i] for i in range(len(model.species)))
    return np.array([bounds(rate, box)[1] < 0 for rate in rates])


def require_real_roots(model: Model, lowest: Array) -> None:
    """Refuse a start whose lowest densities give a root no value."""
    for name, rooted, density in zip(model.species, under_root(model), lowest):
        if rooted and density < 0:
            raise RefugiaError(
                f"The initial {name} is negative ({density:.3g}), and the equations take a root, a fractional "
                "power or a logarithm of it. Start it at 0 or above."
            )
