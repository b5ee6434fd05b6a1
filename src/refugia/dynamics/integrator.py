"""Prepare a model for the compiled integrator: for delay equations, and for the many runs of a search."""

import itertools

import numpy as np
import sympy as sp

from ..language.equations import Array
from ..language.model import Model
from ..native import compiler
from ..support.errors import RefugiaError
from . import dormand_prince
from .history import stays_positive
from .series import blow_up


class Integrator:
    """Runs of one model, forwards or (without a delay) backwards in time."""

    def __init__(self, model: Model, tolerance: float = 1e-10, backwards: bool = False) -> None:
        equations = model.equations
        self.model, self.tolerance, self.way = model, tolerance, -1.0 if backwards else 1.0
        self.p, self.lags = np.array(model.values), np.array(model.delays)
        self.per_head = np.array([rate is not None for rate in equations.per_capita])
        formulas = tuple(f if rate is None else rate for f, rate in zip(equations.reactions, equations.per_capita))
        self.rates = compiler.point_function(equations, formulas, True)
        # A species that needs its own kind to grow keeps its relative accuracy however rare it gets.
        count = len(model.species)
        own = (dict.fromkeys(equations.variables[i::count], sp.S.Zero) for i in range(count))
        self.self_made = np.array([rate or f.xreplace(o) == 0 for rate, f, o in zip(self.per_head, formulas, own)])
        # The solution has kinks at sums of delays, which fade as more are added.
        orders = range(1, 6 if len(self.lags) < 6 else 3)
        self.kinks = np.unique([sum(c) for k in orders for c in itertools.combinations_with_replacement(self.lags, k)])

    def attempt(self, start: Array, times: Array, history: Array | None = None) -> tuple[Array, int, float]:
        """The densities at `times` (NaN beyond a failure), the integrator's status and the time reached."""
        if history is None:
            history = np.zeros((1, len(start), 5))
            history[0, :, 0] = start
        signs = np.where(self.per_head, np.sign(start), np.nan)
        y = np.where(self.per_head, np.log(np.where(self.per_head & (start != 0), abs(start), 1)), start)
        floors = np.where(start == 0, 1e-9, np.where(self.self_made, 1e-290, 1e-4 * np.minimum(abs(start), 1)))
        if not self.self_made.all():
            floors = np.where(stays_positive(self.model, start), np.minimum(floors, 1e-100), floors)
        stops = np.append(self.kinks[(self.kinks > 0) & (self.kinks < times[-1])], times[-1])
        stops = stops[np.append(np.diff(stops) > 1e-12 * stops[1:], True)]
        out = np.full((len(times), len(start)), np.nan)
        system = (self.p, self.lags, signs, history, floors, self.tolerance, self.way)
        status, reached = dormand_prince.integrate(system, self.rates, y, stops, times, out)
        return out, status, reached

    def __call__(self, start: Array, times: Array, history: Array | None = None) -> Array:
        """The densities at `times`, as [time, species]."""
        out, status, reached = self.attempt(start, times, history)
        if status == dormand_prince.SINGULAR:
            raise blow_up(reached)
        if status == dormand_prince.TOO_LONG:
            raise RefugiaError(
                f"The limit of {dormand_prince.MAX_STEPS:,} steps was reached at t = {reached:g}. "
                "Lower t_end, or slow down the fastest reaction."
            )
        return out


def advance(rates: int, p: Array, lags: Array, start: Array, floors: Array, tolerance: float, times: Array) -> Array:
    """A run of compiled `rates` as they stand, from a constant history: [time, variable], NaN beyond a failure."""
    history, out = np.zeros((1, len(start), 5)), np.full((len(times), len(start)), np.nan)
    history[0, :, 0] = start
    system = (p, lags, np.full(len(start), np.nan), history, floors, tolerance, 1.0)
    dormand_prince.integrate(system, rates, start, times[-1:], times, out)
    return out
