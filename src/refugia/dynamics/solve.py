"""Solutions in time, without space."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Interval, Model, takes_seasonal_model
from ..language.positivity import require_real_roots, stays_non_negative
from ..support import progress
from ..support.errors import RefugiaError, positive, warn
from .history import read_history
from .problem import MAX_STEPS
from .run import Run
from .series import dataset, output_times

_TOLERANCES = Interval(1e-13, 0.01, "[]")  # tighter ones are lost in rounding
_SPLINE_ERROR = 1e-9  # the share of its peak by which a history may swing below zero between its samples
_FEWEST_STEPS = 2000  # of a run, and the fewest gaps between its default outputs
_MOST_GAPS = 2_000_000
_GAPS_PER_SWING = 50
_FEWEST_SWINGS = 1e-3  # are counted for a density that never changes


def _read(run: Run, times: Array, history: Array | None) -> tuple[Array, Array]:
    """The densities of a run at `times` after 0, and how often each swings."""
    values = []
    swings: Any = _FEWEST_SWINGS
    with progress.bar("Solving", times[-1]) as shown:
        for path in run.until(times[-1], history=history):
            first, last = times.searchsorted(path.times[[0, -1]], "right")
            values.append(path.coordinates.densities(path.at_times(times[first:last])))
            swings += path.swings
            shown.update(np.ptp(path.times))
    if run.failure:
        raise run.failure
    if (reached := path.times[-1]) < times[-1]:
        raise RefugiaError(
            f"The limit of {MAX_STEPS:,} steps was reached at t = {reached:g}. The densities change so fast that a "
            f"step covers only {reached / MAX_STEPS:.2g} on average. Ask for a shorter run, and check that the "
            "rates are in the units of t."
        )
    return np.concatenate(values), swings


@takes_seasonal_model
def solve(
    model: Model,
    initial: Mapping[str, Any],
    t_end: float,
    *,
    times: Any = None,
    tolerance: float = 1e-12,
    max_step: float | None = None,
) -> xr.Dataset:
    """The densities over time. `times` is a number of evenly spaced outputs, or a list of them.

    By default there are 2,001 outputs, or as many more as give 50 to each swing of the densities, up to two million.
    The steps of the solver are the same whichever outputs are asked for.

    With a delay, each entry of `initial` is the history up to t = 0: a number for a constant one, a function of
    t, or a variable of an earlier solution, whose end becomes t = 0. The t in the reactions always starts at 0.
    `tolerance` bounds the relative error of one step; the default keeps the result within about 1e-6.
    A pulse or a cull is seen however brief it is, whether it comes at a given time or at a given density.
    No step is longer than `max_step` or t_end / 2000.

    A species that reaches zero has that time in its `attrs["zero_at"]`. Under a root it stops there. Otherwise its
    negative values are kept, with a warning. A stiff model needs no option.
    `attrs["swing_time"]` is about the time of one swing of a species, by which `period` knows too coarse outputs.

    >>> import refugia as rf
    >>> logistic = rf.loads('[reactions]\\nN = "N*(1 - N/100)"')
    >>> rf.solve(logistic, {"N": 10}, t_end=4, times=3).N.values.round(2).tolist()
    [10.0, 45.09, 85.85]
    """
    outputs = output_times(t_end, _FEWEST_STEPS + 1 if times is None else times)
    t_end = outputs[-1]
    _TOLERANCES.require("tolerance", tolerance := positive("tolerance", tolerance))
    start, history = read_history(model, initial)
    require_real_roots(model, start)
    run = Run(model, start, tolerance)
    if max_step is not None and not (isinstance(max_step, float) and max_step == math.inf):
        run.longest = min(run.longest, positive("max_step", max_step))
    run.longest = min(run.longest, t_end / _FEWEST_STEPS)
    if t_end / run.longest > MAX_STEPS:
        raise RefugiaError(
            f"max_step or a swing of the rates limits each step to {run.longest:.3g}, so this run needs more than "
            f"{MAX_STEPS:,}. Lower t_end, raise max_step, or check that any period is in the units of t."
        )

    values, swings = _read(run, outputs, history)
    finer = math.ceil(min(_GAPS_PER_SWING * swings.max(), _MOST_GAPS) / _FEWEST_STEPS)
    if times is None and finer > 1:  # The steps could fill the memory, so they are made again rather than kept.
        outputs = output_times(t_end, finer * _FEWEST_STEPS + 1)
        values, _ = _read(run, outputs, history)
    if history is None:
        values[stays_non_negative(model, start) & (values < 0)] = 0

    series = dataset(model, outputs, np.vstack([start, values]))
    # A negative start shows that the variables are not densities.
    signed = start.min() < 0 or (history is not None and history[..., 0].min() < -_SPLINE_ERROR * history[..., 0].max())
    falls = []
    for name, zero, count, stops in zip(model.species, run.zeros, swings, run.stopped):
        series[name].attrs["swing_time"] = float(t_end / count)
        if zero < math.inf and not signed:
            series[name].attrs["zero_at"] = float(zero)
            if not stops:
                falls.append(f"{name} reaches 0 at t = {zero:.6g}")
    if falls:
        warn(
            f"{', and '.join(falls)}. The equations go on to negative values, which are kept. For a density that "
            "time is its extinction; for a variable that may be negative, nothing is wrong."
        )
    return series
