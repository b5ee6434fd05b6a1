"""Prepare a model for the compiled integrator: for delay equations, and for the many runs of a search."""

import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..language.equations import Array
from ..language.model import Model
from ..language.roots import rooted
from ..native import compiler
from ..support.errors import RefugiaError
from . import dormand_prince
from .failures import blow_up
from .series import ends_of_steps, longest_step, with_midpoints
from .variables import floors_for_supply, in_logarithms, stays_positive


@dataclass(frozen=True, eq=False)
class Run:
    """The densities at the times asked for (NaN beyond a failure), and how the run ended."""

    values: Array
    status: int
    reached: float
    zeros: Array  # when each species first stopped at zero or fell below it; infinite if it did not
    failure: RefugiaError | None


class Integrator:
    """Runs of one model, forwards or (without a delay) backwards in time."""

    def __init__(self, model: Model, tolerance: float = 1e-10, backwards: bool = False) -> None:
        equations = model.equations
        self.model, self.tolerance, self.way = model, tolerance, -1.0 if backwards else 1.0
        self.p, self.lags = np.array(model.values), np.array(model.delays)
        self.per_head, self.rooted = in_logarithms(model), rooted(model, shielded=True)
        choices = zip(equations.reactions, equations.per_capita, self.per_head)
        formulas: tuple[sp.Expr, ...] = tuple(g if log else f for f, g, log in choices)
        self.rates = compiler.point_function(equations, formulas, True)
        # A species that needs its own kind to grow keeps its relative accuracy however rare it gets.
        count = len(model.species)
        own = (dict.fromkeys(equations.variables[i::count], sp.S.Zero) for i in range(count))
        self.self_made = np.array([rate or f.xreplace(o) == 0 for rate, f, o in zip(self.per_head, formulas, own)])
        # The solution has kinks at sums of delays, which fade as more are added.
        orders = range(1, 6 if len(self.lags) < 6 else 3)
        self.kinks = np.unique([sum(c) for k in orders for c in itertools.combinations_with_replacement(self.lags, k)])

    def run(
        self, start: Array, times: Array, history: Array | None = None, max_step: float = np.inf, watch: bool = False
    ) -> Run:
        """A run that raises nothing. With `watch`, it misses no event as long as the spacing of `times`."""
        if history is None:
            history = np.zeros((1, len(start), 5))
            history[0, :, 0] = start
        signs = np.where(self.per_head, np.sign(start), np.nan)
        first = np.where(self.per_head, np.log(np.where(self.per_head & (start != 0), abs(start), 1)), start)
        floors = np.where(start == 0, 1e-9, np.where(self.self_made, 1e-290, 1e-4 * np.minimum(abs(start), 1)))
        if not self.self_made.all():
            floors = np.where(stays_positive(self.model, start), np.minimum(floors, 1e-100), floors)
        stops, max_step = ends_of_steps(self.model, self.kinks, times[-1]), min(max_step, longest_step(self.model))
        stopped = np.tile(self.rooted & (start >= 0), len(self.lags) + 1)
        looks = with_midpoints(times) if watch else np.empty(0)
        for _ in range(len(start) + 1):
            y, out, zeros = first.copy(), np.full((len(times), len(start)), np.nan), np.full(len(start), np.inf)
            system = (self.p, self.lags, signs, history, floors, self.tolerance, self.way, stopped)
            status, reached = dormand_prince.integrate(
                system, self.rates, y, 0.0, 1e-6 * stops[0], stops, max_step, looks, times, out, zeros
            )
            if status != dormand_prince.SINGULAR:
                break
            last = np.where(self.per_head, signs * np.exp(np.minimum(y, 340)), y)
            needed = floors_for_supply(self.model, reached, last, self.tolerance)
            if not (needed > 2 * floors)[~self.per_head].any():
                break
            floors = np.maximum(floors, needed)
        failure: RefugiaError | None = None
        if status == dormand_prince.SINGULAR:
            failure = blow_up(self.model, start, reached, last, zeros)
        elif status == dormand_prince.TOO_LONG:
            failure = RefugiaError(
                f"The limit of {dormand_prince.MAX_STEPS:,} steps was reached at t = {reached:g}. They are kept near "
                f"{reached / dormand_prince.MAX_STEPS:.2g} by the fastest reaction: the model is too stiff, or the "
                "run too long, for this explicit method. Lower t_end, or slow that reaction down."
            )
        return Run(out, status, reached, zeros, failure)

    def attempt(self, start: Array, times: Array, history: Array | None = None) -> tuple[Array, int, float]:
        """The densities at `times` (NaN beyond a failure), the integrator's status and the time reached."""
        run = self.run(start, times, history)
        return run.values, run.status, run.reached

    def __call__(self, start: Array, times: Array, history: Array | None = None) -> Array:
        """The densities at `times`, as [time, species]."""
        run = self.run(start, times, history)
        if run.failure:
            raise run.failure
        return run.values


def advance(
    rates: int, p: Array, lags: Array, start: Array, floors: Array, tolerance: float, times: Array,
    model: Model, begin: float = 0.0,
) -> Array:  # fmt: skip
    """Runs of compiled `rates` as they stand, from constant histories: [..., time, variable], NaN beyond a failure.

    Each row of `start` has its row of `times`. They count from `begin`, a time in the seasons of `model`.
    """
    count, shape = start.shape[-1], times.shape
    times = np.ascontiguousarray(times).reshape(-1, shape[-1])
    stops, longest, begin = times[:, -1:].copy(), np.inf, begin * model.equations.seasonal
    if model.equations.seasonal:
        times = begin + times
        stops = np.tile(ends_of_steps(model, np.empty(0), times.max(), begin), (len(times), 1))
        longest = longest_step(model)
    history, out = np.zeros((1, count, 5)), np.full((*times.shape, count), np.nan)
    system = (p, lags, np.full(count, np.nan), history, floors, tolerance, 1.0, np.zeros(count * (len(lags) + 1), bool))
    dormand_prince.integrate_each(system, rates, start.reshape(-1, count), begin, stops, longest, times, out)
    return out.reshape(*shape, count)
