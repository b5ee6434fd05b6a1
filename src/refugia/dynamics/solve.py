"""Solutions in time, without space."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..language.model import Model, takes_model
from ..support.errors import RefugiaError, positive
from .history import read_history
from .integrator import Integrator
from .lsoda import Flow
from .series import dataset, output_times


@takes_model
def solve(
    model: Model, initial: Mapping[str, Any], t_end: float, *, times: Any = 2001, tolerance: float = 1e-12
) -> xr.Dataset:
    """The densities over time. `times` is a number of evenly spaced outputs, or a list of them.

    With a delay, each entry of `initial` is the history up to t = 0: a number for a constant one, a function of
    t, or a variable of an earlier solution, whose end becomes t = 0.
    `tolerance` bounds the relative error of one step; the default keeps the result within about 1e-6.
    """
    times = output_times(t_end, times)
    if not 1e-13 <= positive("tolerance", tolerance) <= 1e-2:
        raise RefugiaError(f"tolerance = {tolerance:g} is out of range. Choose a value in [1e-13, 0.01].")
    start, history = read_history(model, initial)
    if model.delays.any():
        values = Integrator(model, tolerance)(start, times, history)
    else:
        values = Flow(model, start, tolerance)(times)
    values[0] = start
    return dataset(model, times, values)
