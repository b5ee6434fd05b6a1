"""Equations without delay, stiff or not, by SciPy's LSODA."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from ..language.equations import Array
from ..language.model import Model
from ..support.errors import RefugiaError
from .history import stays_positive
from .series import blow_up

MAX_STEPS = 5_000_000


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

    def __call__(self, times: Array) -> Array:
        """The densities at `times`, as [time, species]."""
        y, done = np.empty((len(times), len(self.start))), 0
        for solver in self.steps(times[-1]):
            if solver.t >= times[done]:
                reached = int(np.searchsorted(times, solver.t, "right"))
                y[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
        return self.densities(y)
