"""Solutions in time, without space."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Interval, Model, takes_seasonal_model
from ..language.positivity import require_real_roots, stays_non_negative
from ..support import progress
from ..support.errors import RefugiaError, positive, warn
from ..support.floats import TINY
from .events import longest_step
from .history import read_history
from .integrator import Integrator, Run
from .problem import MAX_STEPS
from .series import dataset, output_times

_TOLERANCES = Interval(1e-13, 0.01, "[]")  # tighter ones are lost in rounding
_SPLINE_ERROR = 1e-9  # the share of its peak by which a history may swing below zero between its samples
_FEWEST_STEPS = 2000  # of a run, and the fewest gaps between its default outputs
_MOST_GAPS = 2_000_000
_GAPS_PER_SWING = 50
_FLAT = 1e-3  # a swing below this share of a density counts for less


def _read(stretches: Iterable[Run], times: Array) -> tuple[Array, Array, Array]:
    """Of a run: the densities at `times` after 0, when each reached zero, and how often each swings.

    A swing covers the range of a density twice, once up and once down.
    """
    values = []
    swings: Any = 0.0
    with progress.bar("Solving", times[-1]) as shown:
        for path, zeros, failure in stretches:  # noqa: B007
            if failure:
                raise failure
            first, last = times.searchsorted(path.times[[0, -1]], "right")
            values.append(path.coordinates.densities(path.at_times(times[first:last])))
            travel = abs(np.diff(path.densities, axis=0)).sum(axis=0)
            swings += travel / (2 * (np.ptp(path.densities, axis=0) + _FLAT * path.peaks) + TINY)
            shown.update(path.times[-1] - path.times[0])
    if (reached := path.times[-1]) < times[-1]:
        raise RefugiaError(
            f"The limit of {MAX_STEPS:,} steps was reached at t = {reached:g}. The densities change so fast that a "
            f"step covers only {reached / MAX_STEPS:.2g} on average. Ask for a shorter run, and check that the "
            "rates are in the units of t."
        )
    return np.concatenate(values), zeros, swings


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
    negative values are kept, with a warning. A stiff model is recognised, and then takes implicit steps.
    `attrs["swing_time"]` is about the time of one swing of a species, by which `period` knows too coarse outputs.

    >>> import refugia as rf
    >>> logistic = rf.loads('[reactions]\\nN = "N*(1 - N/100)"')
    >>> rf.solve(logistic, {"N": 10}, t_end=4, times=3).N.values.round(2).tolist()
    [10.0, 45.09, 85.85]
    """
    outputs = output_times(t_end, _FEWEST_STEPS + 1 if times is None else times)
    t_end = outputs[-1]
    _TOLERANCES.require("tolerance", tolerance := positive("tolerance", tolerance))
    unlimited = max_step is None or (isinstance(max_step, float) and max_step == math.inf)
    max_step = min(math.inf if unlimited else positive("max_step", max_step), t_end / _FEWEST_STEPS)
    if t_end / max_step > MAX_STEPS:
        raise RefugiaError(f"max_step = {max_step:g} needs more than {MAX_STEPS:,} steps. Raise it, or lower t_end.")
    if t_end / longest_step(model) > MAX_STEPS:
        raise RefugiaError(
            f"The rates swing so often in this run that it needs more than {MAX_STEPS:,} steps. Lower t_end, or check "
            "that their period is in the units of t."
        )
    start, history = read_history(model, initial)
    require_real_roots(model, start)

    integrator = Integrator(model, tolerance)
    values, zeros, swings = _read(integrator.stretches(start, t_end, max_step, history=history), outputs)
    finer = math.ceil(min(_GAPS_PER_SWING * swings.max(), _MOST_GAPS) / _FEWEST_STEPS)
    if times is None and finer > 1:  # The steps could fill the memory, so they are made again rather than kept.
        outputs = output_times(t_end, finer * _FEWEST_STEPS + 1)
        values, _, _ = _read(integrator.stretches(start, t_end, max_step, history=history), outputs)
    if history is None:
        values[stays_non_negative(model, start) & (values < 0)] = 0

    series = dataset(model, outputs, np.vstack([start, values]))
    # A negative start shows that the variables are not densities.
    signed = start.min() < 0 or (history is not None and history[..., 0].min() < -_SPLINE_ERROR * history[..., 0].max())
    falls = []
    for name, zero, count, stops in zip(model.species, zeros, swings, integrator.stopped):
        series[name].attrs["swing_time"] = float(t_end / max(count, _FLAT))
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
