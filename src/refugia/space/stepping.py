"""Carry a field through time, keep its frames, and watch that its equations still make sense."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sympy as sp

from ..language.equations import Array, Equations, Function
from ..stability.dispersion import undamped
from ..support.errors import NotAvailable, RefugiaError
from ..support.floats import HUGE, ROUNDING
from ..support.memory import memo
from ..support.progress import Tick
from .checks import Problem
from .field import Field
from .pace import SAME_STEP, Controlled, Fixed, Step
from .stages import LOWEST, RECALL

MAX_STEPS = 1e9
MAX_UPDATES = 1e14
_SHORTEST = 1e-13  # a step below this share of the time so far is lost in its rounding
_FEWEST_FRAMES, _FLAT = 12, 1e-3  # of a run in which `period` can find a swing, and the least that counts as one
_OVERHEAD = 40_000  # what Python spends on a step, in the time of cell updates

Result = dict[str, Array]


def pace_of(problem: Problem) -> Fixed | Controlled:
    """What chooses the steps of a problem. An unstable Euler step is refused, and so is a run beyond the limits."""
    some = slice(None, None, 1 + problem.field[0].size // 100)
    rates = problem.model.equations.frozen.rates(
        problem.cells.T[some], problem.timed(problem.landscape.values[some], 0)
    )
    if not (abs(rates) < HUGE).all():
        raise NotAvailable("The reactions have no finite value at the start. Check what they divide by.")
    pace = Fixed(problem) if problem.method == "euler" else Controlled(problem)
    steps, cells = pace.least_work(problem.times[-1]), problem.field[0].size
    if steps > min(MAX_STEPS, MAX_UPDATES / cells):
        other = ", or leave dt and method unset" * (problem.method != "auto")
        raise RefugiaError(
            f"This run needs {steps:.2g} steps of {cells:,} cells. The limits are {MAX_STEPS:.0e} steps and "
            f"{MAX_UPDATES:.0e} cell updates. Use a smaller t_end or a coarser grid{other}."
        )
    return pace


@memo
def _divisors(equations: Equations) -> Function:
    """Whatever a coefficient of movement is divided by. Where one changes its sign, the movement has been infinite."""
    bases = [power.base for power in equations.diffusion.atoms(sp.Pow) if power.exp.is_negative]
    return equations.function(bases, (len(bases),), guarded=True)


def _fault(problem: Problem, field: Array) -> str:
    """Why a field is no solution: "blow-up" or "ill-posed". It is empty for a sound one."""
    if not (field.max() < HUGE and field.min() > -HUGE):
        return "blow-up"
    landscape = problem.landscape
    if not problem.model.equations.responsive:
        return ""
    divisors = _divisors(problem.model.equations)
    first, now = (np.sign(divisors(landscape.cells(each).T, landscape.values)) for each in (problem.field, field))
    if (first * now < 0).any():
        return "blow-up"
    return "ill-posed" if undamped(landscape.extreme_diffusion(field)).any() else ""


class _Run:
    """A run under way. Its field is inspected now and then, and after every step from the time `wary_from` on."""

    def __init__(self, problem: Problem, field: Field, wary_from: float) -> None:
        self.problem, self.field, self.wary_from = problem, field, wary_from
        self.pace = pace_of(problem)
        self.times = problem.times.tolist()
        self.frames = np.empty((len(problem.field), len(self.times), *problem.field.shape[1:]))
        self.frames[:, 0] = problem.field
        self.kept = 1  # frames
        self.time = self.sound_until = 0.0
        self.fault = ""
        self.sizes = problem.sizes
        self.lowest = np.zeros(len(problem.field))
        count = len(self.times) if len(self.times) >= _FEWEST_FRAMES else 0
        self.late = range(count // 2, count, 1 + count // 32)  # frames
        self.speeds: list[Array] = []  # each species' mean rate of change at about those
        self.attempts = self.reviewed = self.failures = self.work = 0

    def advance(self, stop: float, tick: Tick) -> bool:
        """Go on to a time before which the rates do not jump. False if the run has failed."""
        # Rounding must not put a rate into the season before or after.
        margin = ROUNDING * (self.problem.start + stop)
        season = (self.problem.start + self.time + margin, self.problem.start + stop - margin)
        history = self.field.history
        self.pace.restart()
        while self.time < stop and self.kept < len(self.times):
            horizon = history.horizon(self.problem.start + self.time) if history else math.inf
            step = self.pace.propose(self.time, stop, self.times[self.kept], horizon)
            self._try(step._replace(end=stop) if stop - step.end < SAME_STEP * step.dt else step, season, stop)
            if self.pace.dt <= _SHORTEST * self.time + 1 / HUGE:  # No step is short enough.
                self.fault = self.fault or "blow-up"
                return False
            if self._is_due() and not self._review():
                return False
            tick(self.time / self.times[-1])
        return True

    def _try(self, step: Step, season: tuple[float, float], stop: float) -> None:
        """Attempt a step, and go on from its end if it passes."""
        field, now = self.field, self.problem.start + self.time
        kept = self.kept  # The frames of this step count only if it passes.
        # A frame within a step is a side trip, so the run does not depend on which frames are kept.
        while self.times[kept] < step.end - SAME_STEP * step.dt:
            dt = self.times[kept] - self.time
            table = self.pace.table(dt)
            field.attempt(table, now, dt, season)
            self.frames[:, kept] = field.read(table)
            kept += 1
        seen = field.attempt(step.table, now, step.dt, season)
        seen[RECALL] = field.strain(step.table, self.problem.start + step.end)
        result = field.read(step.table)
        self.attempts += 1
        self.work += len(step.table) * result[0].size + _OVERHEAD
        if step.end > self.wary_from and (fault := _fault(self.problem, result)):
            self.fault = fault
            self.pace.reject(step)
        elif not self.pace.passes(step, seen, result):
            self.failures += 1
        else:
            field.accept(step.table, self.problem.start + step.end, step.end == stop)
            self.time = step.end
            if min(seen) < 0:
                self.lowest = np.minimum(self.lowest, seen[LOWEST:])
            while kept < len(self.times) and self.times[kept] <= step.end + SAME_STEP * step.dt:
                self.frames[:, kept] = result
                kept += 1
            self.kept = kept
            while len(self.speeds) < len(self.late) and self.late[len(self.speeds)] < kept:
                rates = field.rates(self.problem.start + self.time, self.pace.longest)
                self.speeds.append(abs(rates).mean(axis=(1, 2)))

    def _is_due(self) -> bool:
        """The gap between reviews doubles up to a limit. One comes sooner if steps fail: the rates may have sped up."""
        gap = min(self.reviewed + 2, self.pace.review_gap)
        return self.attempts - self.reviewed >= gap or self.failures > 3 or self.kept == len(self.times)

    def _review(self) -> bool:
        """Inspect the field, and bring the limits on the steps up to date. False if the run has failed."""
        values = self.field.read()
        self.reviewed, self.failures = self.attempts, 0
        if fault := _fault(self.problem, values):
            self.fault = fault
            return False
        self.sound_until = self.time
        self.sizes = np.maximum(self.sizes, np.maximum(values.max(axis=(1, 2)), -values.min(axis=(1, 2))))
        self.field.set_floors(self.sizes)
        self.pace.review(values, self.time)
        if self.pace.least_work(self.times[-1] - self.time) > 100 * MAX_STEPS:  # A rate grows without bound.
            self.fault = "blow-up"
            return False
        return True

    def _swing_times(self) -> Array:
        """About the time of one swing of each species, by which `period` knows frames that are too far apart.

        It is twice the range of the later frames over their mean rate of change.
        """
        if not self.speeds:
            return np.full(len(self.frames), HUGE)
        speeds = np.mean(self.speeds, axis=0)
        values = self.frames[:, self.late.start : self.kept]
        return 2 * (np.ptp(values, axis=1) + _FLAT * abs(values[:, -1])).mean(axis=(1, 2)) / (speeds + 1 / HUGE)

    def result(self, has_finished: bool) -> Result:
        times = self.times[: self.kept]
        if not has_finished and self.time > times[-1]:
            self.frames[:, self.kept] = self.field.read()
            times.append(self.time)
        frames = self.frames[:, : len(times)]
        pace = self.pace
        noted = {
            "times": times, "lowest": np.minimum(self.lowest, frames.min(axis=(1, 2, 3))), "method": pace.main_method,
            "dt": self.problem.dt or pace.longest, "limit": pace.limit, "error_sum": pace.error_sum,
            "fault": "" if has_finished else self.fault, "work": self.work, "swing_times": self._swing_times(),
        }  # fmt: skip
        if history := self.field.history:
            values, past_times, kinks = history.needed()
            noted |= {"past": values[..., history.inside], "past_times": past_times, "past_kinks": kinks}
        return {"frames": frames} | {name: np.array(value) for name, value in noted.items()}


def integrate(problem: Problem, threads: int, tick: Tick, wary_from: float = math.inf) -> Result:
    """The `frames` of a run and their `times`, with what was noted on the way.

    That is the main `method`, the longest `dt`, the `error_sum` and the `work` of the steps, each species' `lowest`
    value below zero, and the lowest `limit` on Euler steps. A run with a `fault` ends with the last sound field.
    With a delay there are also the nodes of the `past`.
    `tick` receives the share done so far, and may raise to stop the run.
    """
    with ThreadPoolExecutor(threads) as pool:
        run = _Run(problem, Field(problem, pool, threads), wary_from)
        has_finished = all(run.advance(stop, tick) for stop in run.pace.stops.tolist())
        if has_finished or wary_from < math.inf or not _fault(problem, run.field.read()):
            return run.result(has_finished)
    return integrate(problem, threads, tick, run.sound_until)  # to find the step at which it went wrong
