"""Choose the length of each step, and judge whether a step that was made may stand.

`Fixed` makes the papers' Euler steps. `Controlled` makes "rk4" and "rkc" steps, and follows their measured error.
Times are counted from the start of the run.
"""

import math
from typing import NamedTuple

import numpy as np

from ..language.equations import Array
from ..support.floats import HUGE, ROUNDING
from . import schemes
from .checks import Problem
from .field import WORK, peaks
from .stages import DEFICIT, ERROR, MOTION
from .stiffness import Stiffness

SAME_STEP = 1e-7  # a time within this share of a step from its end falls on that end
_FAINTEST = 1e-6  # a motion whose amplitude is below this share of the density need not be followed


class Step(NamedTuple):
    table: schemes.Table
    dt: float
    end: float
    repeats: int = 1  # Euler steps, each `dt` long


def _round_down(step: float) -> float:
    """A step that divides round times, so that a run in two parts equals a run in one."""
    if step < 1:
        return 1 / math.ceil(1 / step)
    unit = 10.0 ** math.floor(math.log10(step))
    return unit * max(digit for digit in (0.5, 1, 2, 5) if digit * unit <= step)  # the logarithm may round up


class Fixed:
    """Euler steps of one length, many at a time.

    They are `flexible` if we chose that length, or if the movement depends on density. Steps that prove unstable are
    then made again with half the length.
    """

    main_method = "euler"
    error_sum = reach = 0.0
    _REACTION_SHARE = 0.02  # a step that we choose is at most this share of the fastest reaction's time,
    _FEWEST_STEPS = 1000  # and this many fit into a run
    _MOST_AT_ONCE = 4096
    _BEND = 100  # a cubic through the ends of some steps is off by their estimate over about this

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stops = problem.with_echoes(problem.forcing.switches)
        self.responsive = problem.model.equations.responsive
        self.flexible = self.responsive or problem.dt is None
        self.safe_share = 0.6 if problem.landscape.boundary == "hostile" else 0.9  # An edge cell loses faster.
        instant = problem.dt or problem.times[-1] / self._FEWEST_STEPS
        stiffness = Stiffness(problem, problem.field, problem.forcing.moments, instant)
        self.limit = math.inf  # the lowest that the stability limit has been, if the steps cannot follow it
        if problem.dt and not (self.responsive and problem.continued):
            stiffness.require_stable(problem.dt)
        accurate = min(self._REACTION_SHARE / stiffness.kinetic(), problem.forcing.longest_step / 8)
        stable = self.safe_share * stiffness.euler_limit()
        self.longest = self.dt = problem.dt or _round_down(min(accurate, instant, stable))
        self.count = 16.0  # steps at once
        self.review_gap = WORK / problem.landscape.land.size

    def least_work(self, duration: float) -> float:
        """The fewest passes over the grid that a stretch of time can take."""
        return duration / self.dt

    def table(self, dt: float, steps: int = 1) -> schemes.Table:
        return schemes.euler(steps, self.problem.stopped.any(), bool(self.problem.delays.variables))

    def propose(self, time: float, stop: float, horizon: float) -> Step:
        """Whole steps up to the next frame or the `horizon`, but at least one. A `stop` divides a step."""
        made = math.floor(time / self.dt + SAME_STEP)
        if time / self.dt - made > SAME_STEP or stop / self.dt < made + 1 - SAME_STEP:
            end = min((made + 1) * self.dt, stop)
            return Step(self.table(self.dt), end - time, end)
        frame = self.problem.times[self.problem.times.searchsorted(time + SAME_STEP * self.dt)]
        whole = math.floor(min(stop, frame, time + horizon) / self.dt + SAME_STEP) - made
        steps = int(max(1, min(whole, self.count, self.review_gap, self._MOST_AT_ONCE)))
        return Step(self.table(self.dt, steps), self.dt, (made + steps) * self.dt, steps)

    def passes(self, step: Step, seen: list[float], result: Array) -> bool:
        """Whether the steps may stand.

        A history gets one node for them all. The cubic that then stands for them must be within the tolerance, and
        also far better than they are themselves.
        """
        if self.flexible:
            if not peaks(result).max() < HUGE:
                self.reject(step)
                return False
            limit = Stiffness(self.problem, result, [step.end], self.dt).euler_limit()
            is_overdrawn = self.responsive and np.any(seen[DEFICIT:] * self.problem.non_negative)
            if is_overdrawn or limit * (1 + ROUNDING) < step.dt:
                self.dt /= 2
                return False
            if self.responsive and 2 * self.dt < self.safe_share * limit:
                self.dt = min(2 * self.dt, self.longest)
        allowed = min(self._BEND * self.problem.tolerance, (seen[MOTION] + _FAINTEST) / step.repeats / 2)
        strain = min(HUGE, seen[ERROR] / allowed + ROUNDING)
        self.count = min(4 * self.count, 0.8 * step.repeats / strain ** (1 / 3))
        return strain <= 1

    def reject(self, step: Step) -> None:
        """Try fewer steps. If a single one fails and may not be shorter, `dt` becomes 0, which ends the run."""
        self.count = step.repeats / 8
        if step.repeats == 1:
            self.dt = self.dt / 2 if self.flexible else 0.0

    def review(self, field: Array, time: float) -> None:
        if not self.flexible:
            self.limit = min(self.limit, Stiffness(self.problem, field, [time], self.dt).euler_limit())

    def restart(self) -> None:
        """Nothing changes where the rates jump."""


class Controlled:
    """Steps whose length follows their error. One whose estimated error is too large is made again, shorter.

    The method "auto" tries the other scheme now and then, and changes over if that saves work.
    """

    review_gap = 128  # steps
    limit = math.inf
    reach = 0.0  # the longest gap in a history that the last step would allow
    _ORDER = {"rk4": 4, "rkc": 3}  # the estimate grows as this power of the step
    _STEPS_PER_RADIAN = {"rk4": 4, "rkc": 40}  # of an oscillation, at a usual tolerance
    _STEPS_PER_GAP = {"rk4": 1, "rkc": 4}  # a cubic over so many steps is about as good as they are
    _OVERTAKING = 360  # passing a brief delay adds this × delay × rate to the estimate of "rk4", as a share of it
    _SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.8, 3.0, 0.2  # from one step to the next
    _WORTHWHILE = 0.8  # the share of the present work below which the other scheme is tried
    _LEAST_MARGIN = 1.05  # on the fastest rate, which is known from a sample of cells, and from a while ago

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stops = problem.with_echoes(problem.forcing.events)
        self.method = "rkc" if problem.method == "rkc" else "rk4"
        self.error_sum = 0.0
        self.margin = self._LEAST_MARGIN
        self.fallback: tuple[str, float] | None = None  # the method and the step, while the other method is on trial
        self.longest = 0.0  # that was really made
        self.covered = {"rk4": 0.0, "rkc": 0.0}
        self.dt = problem.dt or problem.times[-1] / 1e4
        self._measure(problem.field, 0.0)
        self.dt = problem.dt or min(1 / self.radius, problem.times[-1])
        self.first = self.dt

    @property
    def main_method(self) -> str:
        """The scheme that has covered most of the time."""
        return max(self.covered, key=self.covered.__getitem__)

    def _measure(self, field: Array, time: float) -> None:
        stiffness = Stiffness(self.problem, field, [time], self.dt)
        self.radius = stiffness.radius()
        ceiling = self.problem.dt or self.problem.caution * self.problem.forcing.longest_step
        lasting = self.problem.delays.lengths[self.problem.delays.lengths > self.problem.delays.brief]
        ceiling = float((self.problem.caution * lasting).min(initial=ceiling))
        self.ceilings = {
            "rk4": min(ceiling, self.problem.caution * schemes.RK4_SUBSTEPS * stiffness.euler_limit()),
            "rkc": min(ceiling, self.problem.caution * schemes.rkc_longest(2 * self.radius)),
        }

    def _rkc_stages(self, dt: float) -> int:
        return schemes.rkc_stages(dt * self.radius * self.margin)

    def _work(self, method: str, dt: float) -> float:
        """The work of one step, in plain passes over the grid, as measured."""
        return 15 if method == "rk4" else 3 + 1.9 * self._rkc_stages(dt)

    def least_work(self, duration: float) -> float:
        """The fewest passes over the grid that a stretch of time can take."""
        methods = self.ceilings if self.problem.method == "auto" else [self.method]
        return duration * min(self._work(each, self.ceilings[each]) / self.ceilings[each] for each in methods)

    def table(self, dt: float) -> schemes.Table:
        if self.method == "rkc":
            return schemes.rkc(self._rkc_stages(dt))
        return schemes.rk4(estimates=self.problem.tolerance < 1)

    def propose(self, time: float, stop: float, horizon: float) -> Step:
        """The next step, within the `horizon`. It ends at the `stop` if it would reach that, but at no frame."""
        dt = min(self.dt, self.ceilings[self.method], horizon)
        if stop - time < dt * (1 - SAME_STEP):
            dt = stop - time
        return Step(self.table(dt), dt, min(time + dt, stop))

    def _strain(self, dt: float, seen: list[float]) -> float:
        """The error of a step over what is allowed."""
        allowed = self.problem.tolerance
        if self.problem.dt is None:
            # A faint ripple may grow into the pattern, so its error counts beside its own amplitude. As a share of
            # the density, that is about its motion in one step times the steps in a radian.
            allowed *= min(1, self._STEPS_PER_RADIAN[self.method] * seen[MOTION] + _FAINTEST)
        rounding = min(ROUNDING * (1 + dt * self.radius), self.problem.tolerance)  # No step can do better than this.
        if self.method == "rk4":
            allowed /= 1 + self._OVERTAKING * self.problem.delays.brief * self.problem.delays.rate
        strain = seen[ERROR] / max(allowed, rounding)
        return strain if strain < HUGE else HUGE

    def passes(self, step: Step, seen: list[float], result: Array) -> bool:
        """Whether the step may stand. The next is as long as would just have passed, with a margin."""
        strain = self._strain(step.dt, seen)
        fallback, self.fallback = self.fallback, None
        if fallback and strain > 1:
            self.method, self.dt = fallback
            return False
        factor = self._SAFETY * (strain + ROUNDING) ** (-1 / self._ORDER[self.method])
        if strain > 1:
            self.dt = step.dt * max(factor, self._MOST_SHRINKING)
            self.margin = min(1.1 * self.margin, 2)  # It may have had too few stages to be stable.
            return False
        self.dt = min(step.dt * factor, self._MOST_GROWTH * min(self.dt, self.ceilings[self.method]))
        self.margin = max(0.99 * self.margin, self._LEAST_MARGIN)
        if self.problem.dt is None and self.problem.tolerance < 1:  # Other steps are all kept in a history.
            self.reach = self._STEPS_PER_GAP[self.method] * step.dt * factor
        self.error_sum += seen[ERROR]
        self.longest = max(self.longest, step.dt)
        self.covered[self.method] += step.dt
        return True

    def reject(self, step: Step) -> None:
        self.dt = step.dt / 2

    def review(self, field: Array, time: float) -> None:
        """Measure the fastest rates again, and try the other scheme with the shortest step at which it would pay."""
        self._measure(field, time)
        if self.problem.method != "auto" or self.fallback:
            return
        present = min(self.dt, self.ceilings[self.method])
        cost = self._work(self.method, present) / present
        other = "rkc" if self.method == "rk4" else "rk4"
        dt = present / 4
        while self._work(other, dt) / dt > self._WORTHWHILE * cost:
            dt *= 1.1
        if dt <= self.ceilings[other]:
            self.fallback = self.method, self.dt
            self.method, self.dt = other, dt

    def restart(self) -> None:
        """Begin with a short step again, since the rates may have jumped. A trial would then show nothing."""
        if self.fallback:
            (self.method, self.dt), self.fallback = self.fallback, None
        self.dt = min(self.dt, self.first)
