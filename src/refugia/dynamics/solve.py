"""Solutions in time, without space."""

import functools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import LSODA

from ..language.equations import Array
from ..support.errors import RefugiaError, positive, whole
from ..language.model import Model, takes_model
from .integrator import Integrator, blow_up, dataset, read_history, stays_positive

MAX_STEPS = 5_000_000
MAX_OUTPUTS = 50_000_000


def output_times(t_end: float, times: Any, name: str = "times") -> Array:
    """Increasing times from 0 to `t_end`: a number of evenly spaced ones, or those listed and both ends."""
    t_end = positive("t_end", t_end)
    if np.ndim(times) == 0:
        if whole(name, times, 2) > MAX_OUTPUTS:
            raise RefugiaError(f"{name} is limited to {MAX_OUTPUTS:,}. Ask for fewer.")
        return np.linspace(0, t_end, int(times))
    listed = np.asarray(times)
    if listed.dtype.kind not in "iuf" or not ((listed >= 0) & (listed <= t_end)).all():
        raise RefugiaError(f"Every entry of {name} must be a time between 0 and t_end = {t_end:g}.")
    return np.unique(np.append(listed, [0.0, t_end]))


class Flow:
    """An ODE solution, made step by step.

    A species whose reaction is a multiple of its density is followed in logarithms. It then keeps its relative
    accuracy through a crash of any depth, and recovers at the right time.
    """

    def __init__(self, model: Model, start: Array, tolerance: float = 1e-11, backwards: bool = False) -> None:
        self.equations, self.p, self.tolerance = model.equations, model.values, tolerance
        self.per_head = np.array([rate is not None for rate in model.equations.per_capita])
        self.sign, self.way = np.sign(start), -1 if backwards else 1
        self.living = self.per_head & (start != 0)
        self.start = np.where(self.per_head, np.log(np.where(self.living, abs(start), 1)), start)
        self.floor = np.where(self.per_head, 1.0, 1e-6 * np.where(start != 0, np.minimum(abs(start), 1), 1e-3))
        self.positive = stays_positive(model, start) & ~self.per_head
        self.floor[self.positive] = 1e-130
        self.depth = max(self.start[self.living].max(initial=-np.inf).clip(max=0) - 150, -340)

    def densities(self, y: Array) -> Array:
        """The densities for the solver's variables."""
        return np.where(self.per_head, self.sign * np.exp(np.minimum(y, 340)), np.where(self.positive & (y < 0), 0, y))

    def _slope(self, _: float, y: Array) -> Array:
        if self.living.any() and (largest := y[self.living].max()) < self.depth:
            # Only ratios matter this close to extinction, and they would be lost to underflow.
            y = y - self.living * (largest - self.depth)
        rates = self.equations.growth(self.densities(y), self.p)
        return self.way * np.where(self.living | ~self.per_head, rates, 0)

    def steps(self, t_end: float) -> Iterator[Any]:
        """The SciPy solver after each of its steps."""
        begin = functools.partial(
            LSODA, self._slope, t_bound=t_end, rtol=self.tolerance, atol=self.tolerance * self.floor
        )
        solver = begin(0, self.start)
        for _ in range(MAX_STEPS):
            before, last = solver.t, solver.y.copy()
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            stalled = solver.status == "running" and solver.t - before <= 1e-14 * before
            if solver.status == "failed" or stalled or not abs(self.densities(solver.y)).max() < 1e140:
                # A rate such as -sqrt(u) brings a species to exactly zero, which no step of relative accuracy reaches.
                ending = self.positive & (last != 0) & (last < -1e-9 * before * self._slope(before, last))
                if not ending.any() or not abs(self._slope(before, last)).max() < 1e4 * (1 + abs(self.start).max()):
                    raise blow_up(before)
                solver = begin(before, np.where(ending, 0, last))
                continue
            yield solver
            if solver.status == "finished":
                return
        raise RefugiaError(f"The limit of {MAX_STEPS:,} steps was reached at t = {solver.t:g}. Lower t_end.")


def _sampled(flow: Flow, times: Array) -> Array:
    y, done = np.empty((len(times), len(flow.start))), 0
    for solver in flow.steps(times[-1]):
        if solver.t >= times[done]:
            reached = int(np.searchsorted(times, solver.t, "right"))
            y[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
    return flow.densities(y)


@takes_model
def solve(
    model: Model, initial: Mapping[str, Any], t_end: float, *, times: Any = 2001, tolerance: float = 1e-12
) -> xr.Dataset:
    """The densities over time. `times` is a number of evenly spaced outputs, or a list of them.

    With a delay, each entry of `initial` is the history up to t = 0: a number for a constant one, a function of
    t, or a variable of an earlier solution, whose end becomes t = 0.
    `tolerance` bounds the relative error of one step; the default keeps the result within about 1e-6.
    """
    times = output_times(t_end, times)
    if not 1e-13 <= positive("tolerance", tolerance) <= 1e-2:
        raise RefugiaError(f"tolerance = {tolerance:g} is out of range. Choose a value in [1e-13, 0.01].")
    start, history = read_history(model, initial)
    if model.delays.any():
        values = Integrator(model, tolerance)(start, times, history)
    else:
        values = _sampled(Flow(model, start, tolerance), times)
    values[0] = start
    return dataset(model, times, values)
