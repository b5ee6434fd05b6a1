"""Carry a field through time, keep its frames, and watch that its equations still make sense."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sympy as sp

from ..language.equations import Array, Equations, Function
from ..stability.dispersion import undamped
from ..support.errors import NotAvailable, RefugiaError
from ..support.floats import HUGE
from ..support.memory import memo
from ..support.progress import Tick
from .checks import Problem
from .field import Field, peaks
from .pace import SAME_STEP, Controlled, Fixed, Step
from .stages import DEFICIT

MAX_STEPS = 1e9
MAX_UPDATES = 1e14
_SHORTEST = 1e-13  # a step below this share of the time so far is lost in its rounding
_FEWEST_FRAMES, _FLAT = 12, 1e-3  # of a run in which `period` can find a swing, and the least that counts as one
_OVERHEAD = 40_000  # what Python spends on a step, in the time of cell updates

Result = dict[str, Array]


def pace_of(problem: Problem) -> Fixed | Controlled:
    """What chooses the steps of a problem. An unstable Euler step is refused, and so is a run beyond the limits."""
    rates = problem.model.equations.frozen.rates(problem.cells.T, problem.timed(problem.landscape.values, 0))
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
    if not peaks(field).max() < HUGE:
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

    def __init__(self, problem: Problem, pace: Fixed | Controlled, field: Field, wary_from: float) -> None:
        self.problem, self.pace, self.field, self.wary_from = problem, pace, field, wary_from
        self.times = problem.times.tolist()
        self.frames = np.empty((len(problem.field), len(self.times), *problem.field.shape[1:]))
        self.kept = 0  # the frames before the present
        count = len(self.times) if len(self.times) >= _FEWEST_FRAMES else 0
        self.late = range(count // 2, count, 1 + count // 32)  # frames
        self.speeds: dict[int, Array] = {}  # each species' mean rate of change at about those
        self.sizes = problem.sizes
        self.deficits = np.zeros(len(problem.field))
        self.fault = ""
        self.sound_until = self.steps = self.work = 0.0
        self.next_review = 2.0  # in steps

    def advance(self, stop: float, tick: Tick) -> bool:
        """Go on to a time before which the rates do not jump. False if the run has failed."""
        field, pace = self.field, self.pace
        pace.restart()
        field.begin(stop, pace.dt)
        while field.time < stop:
            step = pace.propose(field.time, stop, field.horizon())
            self._try(step._replace(end=stop) if stop - step.end < SAME_STEP * step.dt else step)
            if pace.dt <= _SHORTEST * field.time + 1 / HUGE:  # No step is short enough.
                self.fault = self.fault or "blow-up"
                return False
            if (self.steps >= self.next_review or field.time == self.times[-1]) and not self._review():
                return False
            tick(field.time / self.times[-1])
        return True

    def _side_trips(self, step: Step) -> int:
        """Make the frames from the start of a step until its end, and count all so far.

        Each has a step of its own that is not accepted, so the run does not depend on which frames are kept.
        """
        field, frame = self.field, self.kept
        while self.times[frame] < step.end - SAME_STEP * step.dt:
            dt = self.times[frame] - field.time
            self.frames[:, frame] = field.after(self.pace.table(dt), dt) if dt > SAME_STEP * step.dt else field.read()
            if frame in self.late:
                self.speeds[frame] = abs(field.rates(step.dt)).mean(axis=(1, 2))
            frame += 1
        return frame

    def _try(self, step: Step) -> None:
        """Attempt a step, and go on from its end if it passes."""
        kept = self._side_trips(step)
        seen = self.field.attempt(step.table, self.field.time, step.dt)
        result = self.field.read(step.table)
        self.work += len(step.table) * result[0].size + _OVERHEAD
        self.fault = _fault(self.problem, result) if step.end > self.wary_from else ""
        if self.fault:
            self.pace.reject(step)
        elif self.pace.passes(step, seen, result):
            self.field.accept(step.table, step.dt, step.end, self.pace.reach)
            self.deficits = np.maximum(self.deficits, seen[DEFICIT:])
            self.kept = kept
            self.steps += step.repeats
        else:
            self.steps += self.pace.review_gap / 4  # The rates may have sped up, so a failure hastens the review.

    def _review(self) -> bool:
        """Inspect the field, and bring the limits on the steps up to date. False if the run has failed."""
        values, time = self.field.read(), self.field.time
        self.fault = _fault(self.problem, values)
        if self.fault:
            return False
        self.sound_until = time
        self.next_review = self.steps + min(self.steps + 2, self.pace.review_gap)
        self.sizes = np.maximum(self.sizes, peaks(values))
        self.field.set_floors(self.sizes)
        self.pace.review(values, time)
        if self.pace.least_work(self.times[-1] - time) > 100 * MAX_STEPS:  # A rate grows without bound.
            self.fault = "blow-up"
        return not self.fault

    def _swing_times(self, frames: Array) -> Array:
        """About the time of one swing of each species, by which `period` knows frames that are too far apart.

        It is twice the range of the later frames over their mean rate of change.
        """
        if not self.speeds or self.kept < self.late.start:  # A step that failed may have reached further.
            return np.full(len(frames), HUGE)
        speeds = np.mean(list(self.speeds.values()), axis=0)
        ranges = np.ptp(frames[:, self.late.start :], axis=1) + _FLAT * abs(frames[:, -1])
        return 2 * ranges.mean(axis=(1, 2)) / (speeds + 1 / HUGE)

    def result(self) -> Result:
        field, pace = self.field, self.pace
        times = [*self.times[: self.kept], field.time] if self.fault else self.times
        frames = self.frames[:, : len(times)]
        frames[:, self.kept :] = field.read()[:, None]
        noted = {
            "frames": frames, "times": times, "lowest": np.minimum(-self.deficits, frames.min(axis=(1, 2, 3))),
            "method": pace.main_method, "dt": self.problem.dt or pace.longest, "limit": pace.limit,
            "error_sum": pace.error_sum, "fault": self.fault, "work": self.work,
            "swing_times": self._swing_times(frames),
        }  # fmt: skip
        if field.history:
            noted["past"], noted["past_times"] = field.history.nodes()
        return {name: np.asarray(value) for name, value in noted.items()}


def integrate(problem: Problem, threads: int, tick: Tick, wary_from: float = math.inf) -> Result:
    """The `frames` of a run and their `times`, with what was noted on the way.

    That is the main `method`, the longest `dt`, the `error_sum` and the `work` of the steps, each species' `lowest`
    value below zero, and the lowest `limit` on Euler steps. A run with a `fault` ends with the last sound field.
    With a delay there are also the nodes of the `past`.
    `tick` receives the share done so far, and may raise to stop the run.
    """
    pace = pace_of(problem)
    with ThreadPoolExecutor(threads) as pool:
        run = _Run(problem, pace, Field(problem, pool, threads), wary_from)
        has_finished = all(run.advance(stop, tick) for stop in pace.stops.tolist())
    if has_finished or wary_from < math.inf or not _fault(problem, run.field.read()):
        return run.result()
    return integrate(problem, threads, tick, run.sound_until)  # to find the step at which it went wrong
