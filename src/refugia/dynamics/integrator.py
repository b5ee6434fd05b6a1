"""Prepare a model for the compiled integrator: for delay equations, and for the many runs of a search."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from scipy.interpolate import CubicSpline

from ..native import compiler
from . import dormand_prince
from ..language.equations import Array
from ..support.errors import BlowUp, RefugiaError, finite
from ..language.model import Model

_PIECES = 4096  # of the cubic spline that stands for a given history


def blow_up(time: float) -> BlowUp:
    """The error for a solution that cannot be continued."""
    return BlowUp(
        f"The solution becomes infinite or undefined at t = {time:.6g}. Check the signs and the limiting "
        "terms of the reactions, or choose a smaller t_end or another initial state.",
        time,
    )


def _sampled_history(name: str, given: Any, times: Array) -> Array:
    if isinstance(given, xr.DataArray) and given.dims == ("t",):
        earlier = given.t.values - given.t.values[-1]
        if earlier[0] > times[0] * (1 - 1e-9) or not np.isfinite(given).all():
            raise RefugiaError(f"The history of {name} must hold numbers for at least the delay, {-times[0]:g}.")
        return CubicSpline(earlier, given.values)(times) if len(earlier) > 1 else np.full(len(times), given.item())
    return np.array([finite(f"The history of {name}", given(t) if callable(given) else given) for t in times])


def read_history(model: Model, initial: Mapping[str, Any]) -> tuple[Array, Array | None]:
    """The state at t = 0, and the pieces of the history before it, or None if that is constant."""
    given, longest = model.ordered(initial), float(model.delays.max(initial=0))
    if not any(callable(entry) or getattr(entry, "dims", ()) == ("t",) for entry in given):
        return model.vector(initial), None
    # The last two times are the two sides of a possible jump.
    times = np.append(np.linspace(-longest, -1e-300, _PIECES + 1), 0.0) if longest else np.zeros(1)
    values = np.array([_sampled_history(name, entry, times) for name, entry in zip(model.species, given)]).T
    if not longest:
        return values[-1], None
    cubics = CubicSpline(np.arange(_PIECES + 1), values[:-1]).c[::-1]
    return values[-1], np.ascontiguousarray(np.pad(np.moveaxis(cubics, 0, -1), ((0, 0), (0, 0), (0, 1))))


def stays_positive(model: Model, start: Array) -> Array:
    """Which species cannot turn negative and have no outside supply, such as the stages of one population.

    Their rates shrink with the densities, so they can be followed to a relative accuracy however rare they get.
    """
    count = len(start)
    probes = 10.0 ** np.random.default_rng(0).uniform(-3, 3, (64, 1, count)) * (1 - np.eye(count))
    when_absent = np.diagonal(model.equations.rates(probes, model.values), axis1=1, axis2=2)
    closed = (when_absent >= 0).all() and (start >= 0).all()
    return closed & (model.equations.rates(np.zeros(count), model.values) == 0)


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


def dataset(model: Model, times: Array, values: Array) -> xr.Dataset:
    """Densities over time, one variable for each species."""
    roles = [{"long_name": role} if role else {} for role in model.roles]
    data = {name: ("t", column, role) for name, column, role in zip(model.species, values.T, roles)}
    return xr.Dataset(data, {"t": times})
