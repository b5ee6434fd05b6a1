"""Read where a solution starts: a state, or with a delay the history before it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ..language.equations import Array
from ..language.model import Model
from ..support.errors import RefugiaError, finite
from ..support.floats import TINY

_PIECES = 4096  # of the cubic spline that stands for a given history
_ROUNDING = 1e-9  # the share by which a history may fall short of the delay


def _sampled_history(name: str, given: Any, times: Array) -> Array:
    if isinstance(given, xr.DataArray) and given.dims == ("t",):
        earlier = given.t.values - given.t.values[-1]
        if earlier[0] > times[0] * (1 - _ROUNDING) or not np.isfinite(given).all():
            raise RefugiaError(f"The history of {name} must hold numbers for at least the delay, {-times[0]:g}.")
        return CubicSpline(earlier, given.values)(times) if len(earlier) > 1 else np.full(len(times), given.item())
    return np.array([finite(f"The history of {name}", given(t) if callable(given) else given) for t in times])


def read_history(model: Model, initial: Mapping[str, Any]) -> tuple[Array, Array | None]:
    """The state at t = 0, and the pieces of the history before it, or None if that is constant."""
    given = model.ordered(initial)
    longest = float(model.delays.max(initial=0))
    if not any(callable(entry) or getattr(entry, "dims", ()) == ("t",) for entry in given):
        return model.vector(initial), None
    # The last two times are the two sides of a possible jump.
    times = np.append(np.linspace(-longest, -TINY, _PIECES + 1), 0.0) if longest else np.zeros(1)
    values = np.array([_sampled_history(name, entry, times) for name, entry in zip(model.species, given)]).T
    if not longest:
        return values[-1], None
    cubics = CubicSpline(np.arange(_PIECES + 1), values[:-1]).c[::-1]
    return values[-1], np.moveaxis(cubics, 0, -1)
