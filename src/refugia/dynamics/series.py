"""The times at which a solution is wanted, and what is returned: the densities, or why there are none."""

from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model
from ..support.errors import BlowUp, RefugiaError, positive, whole

MAX_OUTPUTS = 50_000_000


def output_times(t_end: float, times: Any, name: str = "times") -> Array:
    """Increasing times from 0 to `t_end`: a number of evenly spaced ones, or those listed and both ends."""
    t_end = positive("t_end", t_end)
    if np.ndim(times) == 0:
        if whole(name, times, 2) > MAX_OUTPUTS:
            raise RefugiaError(f"{name} is limited to {MAX_OUTPUTS:,}. Ask for fewer.")
        return np.linspace(0, t_end, int(times))
    listed = np.asarray(times)
    if listed.dtype.kind not in "iuf" or not ((listed >= 0) & (listed <= t_end)).all():
        raise RefugiaError(f"Every entry of {name} must be a time between 0 and t_end = {t_end:g}.")
    return np.unique(np.append(listed, [0.0, t_end]))


def dataset(model: Model, times: Array, values: Array) -> xr.Dataset:
    """Densities over time, one variable for each species."""
    roles = [{"long_name": role} if role else {} for role in model.roles]
    data = {name: ("t", column, role) for name, column, role in zip(model.species, values.T, roles)}
    return xr.Dataset(data, {"t": times})


def blow_up(time: float) -> BlowUp:
    """The error for a solution that cannot be continued."""
    return BlowUp(
        f"The solution becomes infinite or undefined at t = {time:.6g}. Check the signs and the limiting "
        "terms of the reactions, or choose a smaller t_end or another initial state.",
        time,
    )
