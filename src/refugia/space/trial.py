"""Measure the error of a scheme: run it on two equal cells, beside an accurate solution of the reactions."""

import math
from dataclasses import replace

import numpy as np

from ..dynamics.integrator import Integrator
from ..language.equations import Array
from ..language.model import Model
from ..support.errors import BlowUp
from . import stepping
from .checks import Problem
from .scheme import Scheme

CYCLES = 20
_LONGEST = 1e6  # in units of the time scale of the reactions
_OUTPUTS = 10_000
_COMPARED = 100


def _end_of_cycles(times: Array, values: Array) -> float:
    """The time by which every species that keeps oscillating has made its cycles. Infinite if that is not seen."""
    ends = []
    for column, late in zip(values.T, values[times >= times[-1] / 2].T):
        level = late.min() + 0.75 * np.ptp(late)  # a growing oscillation counts only once it is large
        rises = times[1:][(column[:-1] < level) & (column[1:] >= level)]
        if np.ptp(late) > 1e-6 * abs(late).max() and len(rises) > 1:
            ends.append(rises[CYCLES + 1] if len(rises) > CYCLES + 1 else math.inf)
    return max(ends, default=math.inf)


def _reference(problem: Problem, pace: float) -> tuple[Array, Array]:
    """Times and densities until the cycles are made, all is at rest, or the run or the solution is about to end."""
    integrator, last = Integrator(problem.model, 1e-10), min(problem.times[-1], _LONGEST / pace)
    start, span = problem.field[:, 0, 0].copy(), min(last, 1000 / pace)
    while True:
        times = np.union1d(np.linspace(0, span, _OUTPUTS), np.geomspace(1e-6 * span, span, 200))
        run = integrator.run(start, times, watch=True)
        end = 0.8 * run.reached if run.failure else _end_of_cycles(times, run.values)
        late = run.values[times >= span / 2]
        at_rest = not problem.model.equations.seasonal and (np.ptp(late, axis=0) <= 1e-7 * abs(late[-1])).all()
        if end < math.inf or span == last or at_rest:
            return times[times <= end], run.values[times <= end]
        span = min(last, 4 * span)


class Trial:
    """A uniform run at one site, from a problem's most unusual densities. `pace` is its fastest reaction's rate."""

    def __init__(self, problem: Problem, site: Model, pace: float) -> None:
        cells = problem.cells
        lowest, highest = cells.min(axis=1), cells.max(axis=1)
        extremes = cells[:, np.r_[cells.argmin(axis=1), cells.argmax(axis=1)]].T
        unusual = abs(extremes - cells.mean(axis=1)) / (np.maximum(highest, -lowest) + 1e-300)
        start = extremes[unusual.sum(axis=1).argmax()].copy()
        problem = problem.uniform(site, start)
        times, values = _reference(problem, max(pace, 1e-100))
        values[0] = start
        # A uniform density is held to its own size, down to a hundredth of its peak. Diffusion blurs the troughs
        # of any other start, and a variable that reaches zero has no relative error there.
        peaks = abs(values).max(axis=0) + 1e-300
        strict = (lowest == highest).all() & (values[1:] > 0).all(axis=0)
        sizes = np.where(strict, np.maximum(values, 0.01 * peaks), peaks)
        # Errors show most where the solution changes fastest, so the times are spread evenly along its path.
        path = np.r_[0, (abs(np.diff(values, axis=0)) / sizes[1:]).max(axis=1).cumsum()] + np.linspace(0, 1, len(times))
        chosen = np.unique(np.searchsorted(path, np.linspace(0, path[-1], _COMPARED)))
        self.values, self.sizes = values[chosen], sizes[chosen]
        self.problem = replace(problem, times=times[chosen])

    def measured(self, scheme: Scheme) -> Scheme:
        """The scheme with its largest relative error."""
        until, kernel = float(self.problem.times[-1]), stepping.kernel_of(self.problem)
        try:
            result = stepping.integrate(replace(self.problem, dt=scheme.dt), scheme, kernel, 1, lambda _: None)
        except BlowUp:
            return replace(scheme, error=math.inf, tried_until=until)
        error = (abs(result["frames"][:, :, 0, 0].T - self.values) / self.sizes).max()
        return replace(scheme, error=float(error), tried_until=until)
