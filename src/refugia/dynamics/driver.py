"""The one compiled loop of runs in time. It chooses the width of each step, and deals with stops, events and zeros.

A step is kept if its estimated error is within the tolerance. The error grows as a known power of the width, which
gives the width to try next.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ..compiled.formulas import PointFunction
from ..compiled.solvers import solver
from ..language.equations import Array
from ..support.floats import TINY
from . import radau
from .coordinates import LARGEST_LOG
from .system import DEGREE, System, polynomial

# A step shorter than this share of the time so far is as good as an instant. No relative accuracy is possible where
# a density starts from zero or ends there, so such a step is measured against the typical sizes instead.
INSTANT = 1e-9
AFTER_A_STOP = 0.01  # the step is shortened by this factor, since something brief may begin there

_SAFETY = 0.8  # the next step aims a little inside the tolerance
_MOST_CHANGE = 5.0  # the factor by which a step can differ from the one before
_STRETCH = 1 + 1e-6  # a step is lengthened by this factor if that takes it to a stop
_NARROWEST = 1e-6  # a step in which a trigger changes its sign may change it by no more than this
_MOST_INSTANTS = 20_000  # so many steps in a row that leave the time standing mean a singularity
_LOG_SLACK = 1e-3  # the error of a very large logarithm may grow with this share of it, as its rounding does
_LARGEST = np.exp(LARGEST_LOG)
_BINOMIALS = comb(np.arange(DEGREE + 1)[:, None], np.arange(DEGREE + 1))


class Schedule(NamedTuple):
    """What is asked of a run."""

    stops: Array  # increasing times that no step crosses; the last is the end
    links: Array  # none, or a row for each stop: the run goes on from it, and leaves its own state there
    triggers: Array  # their values after the last step
    tolerance: float
    longest: float  # step
    time: float  # a typical one


Place = tuple[float, int, int]  # the width of the next step, the next stop, and the number of instants in a row


@solver
def advance(
    rates: PointFunction, system: System, schedule: Schedule, last: int, place: Place, room: radau.Room
) -> tuple[int, Place, bool]:
    """Try as many steps as the `system` has room for, from the step `last` on.

    Returns the next step, the new place, and whether the run has met a singularity.
    """
    variables, _, _, _, out, times, pieces = system
    stops, links, triggers, tolerance, longest, time = schedule
    proposed, stop, instants = place
    n = len(variables)
    previous = np.inf  # the width of the step before, if its polynomial can be continued
    singular = False

    for _attempt in range(last + 1, len(times)):
        t = times[last]
        width = min(proposed, longest)
        arrives = _STRETCH * width >= stops[stop] - t
        if arrives:
            width = stops[stop] - t
        times[last + 1] = stops[stop] if arrives else t + width
        instants = instants + 1 if width <= INSTANT * (t + time) else 0

        level = 0.0  # of the variables that fade together
        for i in range(n):
            if variables[i]["fades"]:
                level = max(level, min(abs(pieces[last, i, 0]), 1.0))
        for i in range(n):
            variable, size = variables[i], abs(pieces[last, i, 0])
            floor = variable["floor"] * (level if variable["fades"] else 1.0)
            least = 1.0 if instants else max(floor, TINY)
            room.sizes[i] = 1 + _LOG_SLACK * size if variable["is_log"] else size + least
            stretch = 1.0
            for power in range(1, DEGREE + 1):  # Guess the polynomial, by continuing that of the step before.
                stretch *= width / previous
                coefficient = 0.0
                for higher in range(power, DEGREE + 1):
                    coefficient += _BINOMIALS[higher, power] * pieces[last - 1, i, higher]
                pieces[last, i, power] = stretch * coefficient

        is_stiff = radau.prepare(rates, system, last, width, room)
        error = radau.attempt(rates, system, last, width, tolerance, is_stiff, room)
        for k, before in enumerate(triggers):  # Close in on a change of sign, where something brief may happen.
            if before * out[n + k] < 0 and abs(before - out[n + k]) > _NARROWEST and not instants:
                error = np.inf
        proposed = width * min(_MOST_CHANGE, max(1 / _MOST_CHANGE, _SAFETY * (error + TINY) ** (-1 / (DEGREE + 1))))
        singular = instants > _MOST_INSTANTS or proposed < TINY

        if error <= 1:
            previous = np.inf if arrives else width
            for i in range(n):
                end, _ = polynomial(pieces, last, i, 1.0)
                variable, fall = variables[i], pieces[last, i, 0] - end
                # No step of relative accuracy takes u' = -sqrt(u) to zero, so the last instant is skipped.
                as_good_as_gone = max(min(INSTANT * (t + width) * fall / width, tolerance), TINY)
                if variable["stops_at_zero"] and fall > 0 and end < as_good_as_gone:
                    end, previous = 0.0, np.inf
                overflows = end > LARGEST_LOG if variable["is_log"] else abs(end) > _LARGEST
                singular |= overflows and variable["scale"] != 0
                if arrives and len(links):
                    end, links[stop, i] = links[stop, i], end
                pieces[last + 1, i, 0] = end
            for k in range(len(triggers)):
                triggers[k] = out[n + k]
            last += 1
            if arrives:
                stop += 1
                proposed *= AFTER_A_STOP
        if singular or stop == len(stops):
            break
    return last, (proposed, stop, instants), singular
