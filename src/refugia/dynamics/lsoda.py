"""Equations without delay, stiff or not, by SciPy's LSODA."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import brentq

from ..language.equations import Array
from ..language.model import Model
from ..language.roots import rooted
from ..language.seasons import INSIDE
from ..support.errors import RefugiaError
from .dormand_prince import MOMENT, NOISE, UNNOTICED
from .failures import blow_up
from .series import ends_of_steps, longest_step, with_midpoints
from .variables import floors_for_supply, in_logarithms, stays_positive

MAX_STEPS = 5_000_000
_BATCH = 10_000


def _zero_time(solver: Any, species: int) -> float:
    """When a species falls through zero in the solver's last step."""
    path, begin, width = solver.dense_output(), solver.t_old, solver.t - solver.t_old
    if not path(begin)[species] > 0 > path(begin + width)[species]:
        return begin
    return begin + width * brentq(lambda share: path(begin + share * width)[species], 0, 1)


class Flow:
    """An ODE solution, made step by step.

    A species whose reaction is a multiple of its density is followed in logarithms. It then keeps its relative
    accuracy through a crash of any depth, and recovers at the right time.

    `zeros` has the time at which each species first stopped at zero or fell below it, and is infinite until then.
    """

    def __init__(self, model: Model, start: Array, tolerance: float = 1e-11, backwards: bool = False) -> None:
        self.model, self.initial, self.tolerance = model, start, tolerance
        self.equations, self.between = model.equations.frozen, (0.0, np.inf)  # the switches around the present step
        self.per_head = in_logarithms(model)
        pairs = zip(model.equations.per_capita, self.per_head)
        self.as_written = np.array([rate is not None and not logarithm for rate, logarithm in pairs])
        self.sign, self.way = np.sign(start), -1 if backwards else 1
        self.living = self.per_head & (start != 0)
        self.all_living = bool(self.living.all())  # the usual case, which needs no masks
        self.start = np.where(self.per_head, np.log(np.where(self.living, abs(start), 1)), start)
        self.floor = np.where(self.per_head, 1.0, 1e-6 * np.where(start != 0, np.minimum(abs(start), 1), 1e-3))
        self.rooted = rooted(model, shielded=True) & ~self.per_head & (start >= 0)
        positive = stays_positive(model, start) & ~self.per_head
        self.floor[positive] = 1e-130
        self.positive, self.has_roots = positive | self.rooted, bool(self.rooted.any())
        self.depth = max(self.start[self.living].max(initial=-np.inf).clip(max=0) - 150, -340)
        self.zeros, self.crossed, self.peaks = np.full(len(start), np.inf), np.zeros(len(start)), abs(start)

    def densities(self, y: Array) -> Array:
        """The densities for the solver's variables."""
        grown = self.sign * np.exp(np.minimum(y, 340))
        return grown if self.all_living else np.where(self.per_head, grown, np.where(self.positive & (y < 0), 0, y))

    def _values(self, t: Any) -> Array:
        """The parameters, and after them any time, kept on the present side of a switch."""
        values = self.model.values
        if not self.model.equations.seasonal:
            return values
        p = np.empty((*np.shape(t), len(values) + 1))
        p[..., :-1] = values
        p[..., -1] = np.minimum(np.maximum(t, self.between[0] * (1 + INSIDE)), self.between[1] * (1 - INSIDE))
        return p

    def _slope(self, t: Any, y: Array) -> Array:
        if y.min() < self.depth:  # Only ratios matter this close to extinction, and they would be lost to underflow.
            largest = y.max(axis=-1, keepdims=True, where=self.living, initial=-1e300)
            y = y + self.living * np.maximum(self.depth - largest, 0)
        x, p = self.densities(y), self._values(t)
        rates = self.way * self.equations.growth(x, p)
        if self.has_roots:
            if self.as_written.any():
                rates = np.where(self.as_written, self.way * self.equations.rates(x, p), rates)
            # A loss cannot take a stopped density below zero, and a term such as u log(u) has no value there.
            rates = np.where(self.rooted & (y <= 0) & (np.isnan(rates) | ((y == 0) & (rates < 0))), 0, rates)
        return rates if self.all_living else np.where(self.living | ~self.per_head, rates, 0)

    def _missed(self, solver: Any, looks: Array) -> float | None:
        """The first of the times `looks` at which the last step disobeys the equations by enough to matter."""
        width = solver.t - solver.t_old
        first, end = looks.searchsorted((solver.t_old + 1e-9 * width, solver.t - 1e-3 * width), "right")
        if end - first < 2:
            return None
        batches = (looks[k - 1 : min(k + _BATCH, end)] for k in range(first, end, _BATCH))
        return next(filter(None, (self._disobeyed(solver, batch) for batch in batches)), None)

    def _disobeyed(self, solver: Any, looks: Array) -> float | None:
        """`_missed` for a batch of times, of which the first only gives the spacing."""
        width, path = solver.t - solver.t_old, solver.dense_output()
        times, gaps = looks[1:], np.minimum(np.diff(looks), width)
        early, late = times - 1e-4 * width, times + 1e-4 * width
        y, before, after = np.split(path(np.concatenate([times, early, late])).T, 3)
        slopes = self._slope(times, y)
        defects = ((after - before) / (late - early)[:, None] - slopes) * gaps[:, None]
        sizes = np.maximum(abs(y).max(axis=0), abs(solver.y)) + self.floor
        allowed = max(UNNOTICED * self.tolerance, 1e-7) * sizes
        for k in np.flatnonzero((abs(defects) > allowed).any(axis=1)):
            # A fast reaction magnifies a harmless error in the slope, and damps its effect as much.
            jacobian = (self._slope(times[k], y[k] + np.diag(1e-7 * sizes)) - slopes[k]).T / 1e-7 / sizes[:, None]
            effect = np.linalg.lstsq(np.eye(len(sizes)) - gaps[k] * np.nan_to_num(jacobian), defects[k] / allowed)[0]
            if abs(effect).max() > 1:
                return float(times[k])
        return None

    def _note_negatives(self, solver: Any, last: Array) -> None:
        """Keep the times at which densities fall through zero."""
        self.peaks = np.maximum(self.peaks, last)
        for i in np.flatnonzero((solver.y < 0) & ~self.per_head & ~self.positive & np.isinf(self.zeros)):
            if last[i] >= 0:
                self.crossed[i] = _zero_time(solver, int(i))
            if solver.y[i] < -NOISE * self.tolerance * (self.peaks[i] + self.floor[i]):
                self.zeros[i] = self.crossed[i]

    def _ending(self, among: Array, t: float, y: Array) -> Array:
        """Which of some species are as good as gone. No step of relative accuracy takes -sqrt(u) to exactly zero."""
        slopes = self._slope(t, y)
        return among & (y != 0) & ((y < 0) | ((slopes < 0) & (y < -MOMENT * t * slopes + self.tolerance * self.floor)))

    def steps(self, t_end: float, max_step: float = np.inf, looks: Array | None = None) -> Iterator[Any]:
        """The SciPy solver after each of its steps. One that spans several of the times `looks` is checked there."""
        stops = np.append(0.0, ends_of_steps(self.model, np.empty(0), t_end))
        max_step = min(max_step, longest_step(self.model))

        def begin(t: float, y: Array, end: float = t_end) -> Any:
            following = stops.searchsorted(t, "right")
            self.between, end = (stops[following - 1], stops[following]), min(end, stops[following])
            first = min(1e-10 * t, end - t) or None  # its own choice can be too short to move a late time
            tolerances = {"rtol": self.tolerance, "atol": self.tolerance * self.floor}
            return LSODA(self._slope, t, y, end, first_step=first, max_step=max_step, **tolerances)

        def without(ending: Array, t: float, y: Array) -> Array:
            self.zeros[ending] = np.minimum(self.zeros[ending], t)
            return np.where(ending, 0, y)

        solver, signed = begin(0, self.start), (~self.per_head & ~self.positive).any()
        for _ in range(MAX_STEPS):
            before, last = solver.t, solver.y.copy()
            with warnings.catch_warnings(action="ignore"):
                solver.step()
                stalled = solver.status == "running" and solver.t - before <= 1e-14 * before
                failed = solver.status == "failed" or stalled or not abs(self.densities(solver.y)).max() < 1e140
                event = None if failed or looks is None else self._missed(solver, looks)
            if failed:
                ending, state = self._ending(self.positive, before, last), self.densities(last)
                needed = floors_for_supply(self.model, before, state, self.tolerance) * ~self.per_head
                # Zero is an end only where the rates come to rest there, and not where they have a pole.
                ending &= abs(self._slope(before, np.where(ending, 0, last))) <= abs(self._slope(before, last))
                if not ending.any() and not (needed > 2 * self.floor).any():
                    raise blow_up(self.model, self.initial, before, state, self.zeros)
                self.floor = np.maximum(self.floor, needed)
                solver = begin(before, without(ending, before, last))
                continue
            if event is not None:  # A step that ends inside the event cannot miss it.
                solver = begin(before, last, event)
                continue
            if signed:
                self._note_negatives(solver, last)
            yield solver
            if solver.t >= t_end:
                return
            falling = self.has_roots and (self.rooted & (solver.y < last)).any()
            if falling and (ending := self._ending(self.rooted, solver.t, solver.y)).any():
                solver = begin(solver.t, without(ending, solver.t, solver.y))
            elif solver.status == "finished":
                solver = begin(solver.t, solver.y)
        raise RefugiaError(f"The limit of {MAX_STEPS:,} steps was reached at t = {solver.t:g}. Lower t_end.")

    def __call__(self, times: Array, max_step: float = np.inf) -> Array:
        """The densities at `times`, as [time, species]. No event as long as their spacing is missed."""
        y, done = np.empty((len(times), len(self.start))), 0
        for solver in self.steps(times[-1], max_step, with_midpoints(times)):
            if solver.t >= times[done]:
                reached = int(np.searchsorted(times, solver.t, "right"))
                y[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
        return self.densities(y)
