"""The equations as the compiled driver sees them, and the steps that it has made.

Each step leaves a polynomial behind, in the share of the step that has passed (dense output). Delayed values and
outputs are read from these, so the steps do not depend on the output times.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.formulas import PointFunction
from ..compiled.solvers import inner
from ..language.equations import Array
from ..language.seasons import INSIDE
from .coordinates import LARGEST_LOG, SMALLEST_LOG

DEGREE = 6  # of the polynomial of a step
_LOWEST_LOG = -150.0  # a product of a few smaller densities would underflow

VARIABLE = np.dtype(
    [
        ("scale", float),  # as in `Coordinates`, and 0 for an absent species
        ("gain", float),  # the slope of the variable is this times its rate
        ("floor", float),  # below its floor, the error of a plain variable is no longer relative
        ("is_log", bool),
        ("stops_at_zero", bool),
        ("fades", bool),  # these variables lower their floors as all of them get small
    ],
    align=True,
)


class System(NamedTuple):
    """Step k lasts from `times[k]` to `times[k + 1]`. The steps before t = 0 are a history, and hold densities."""

    variables: Array  # a VARIABLE for each
    p: Array
    lags: Array
    x: Array  # room for the densities now and at each lag, and for the time
    out: Array  # room for the rates, and then for the `events.triggers`
    times: Array
    pieces: Array  # [step, variable, power]


@inner
def polynomial(pieces: Array, step: int, variable: int, share: float) -> tuple[float, float]:
    """A variable at some share of a step, and its slope in that share, by Horner's rule."""
    value = slope = 0.0
    for power in range(DEGREE, -1, -1):
        slope = slope * share + value
        value = value * share + pieces[step, variable, power]
    return value, slope


@inner
def set_slopes(rates: PointFunction, system: System, last: int, shares: Array, y: Array, slopes: Array) -> None:
    """For each of some `shares` of the step `last`, set a row of `slopes` from that row of the variables `y`."""
    variables, p, lags, x, out, times, pieces = system
    n = len(variables)
    for row in range(len(shares)):
        t = times[last] + shares[row] * (times[last + 1] - times[last])
        # Steps end where a season or a delayed history jumps, and must see the rates on their own side of that.
        x[-1] = inside = min(max(t, times[last] * (1 + INSIDE)), times[last + 1] * (1 - INSIDE))

        # Near extinction only the ratios of the densities matter. All are lifted alike, or underflow would lose them.
        top = 0.0 if len(lags) else -np.inf
        for i in range(n):
            if variables[i]["is_log"] and variables[i]["scale"] != 0:
                top = max(top, y[row, i])

        for j in range(len(lags) + 1):
            lag = lags[j - 1] if j else 0.0
            step, high = 0, last
            while lag > 0 and step < high:  # bisection for the step that holds t - lag
                middle = (step + high + 1) // 2
                step, high = (middle, high) if times[middle] <= inside - lag else (step, middle - 1)
            for i in range(n):
                variable, value = variables[i], y[row, i]
                if lag > 0:
                    value, _ = polynomial(pieces, step, i, (t - lag - times[step]) / (times[step + 1] - times[step]))
                if lag == 0 or times[step] >= 0:
                    if variable["is_log"]:
                        lifted = (value - top) + max(top, _LOWEST_LOG)
                        value = np.exp(min(lifted, LARGEST_LOG)) if lifted > SMALLEST_LOG else 0.0
                    value *= variable["scale"]
                x[j * n + i] = 0.0 if variable["stops_at_zero"] and value < 0 else value

        rates(x, p, out)
        for i in range(n):
            variable, value = variables[i], y[row, i]
            slope = out[i] * variable["gain"]
            # A loss cannot take a stopped density below zero, and a term such as u log(u) has no value there.
            held = variable["stops_at_zero"] and value <= 0 and (np.isnan(slope) or (value == 0 and slope < 0))
            slopes[row, i] = 0.0 if held or variable["gain"] == 0 else slope
