"""Tell the land from the water in a run with a mask."""

from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array


def land_of(field: Any) -> Array:
    """Which entries of one species' array are on land. All are, unless it carries a run's mask."""
    if isinstance(field, xr.DataArray):
        for name, mask in field.coords.items():
            if str(name).rstrip("_") == "mask" and mask.dtype == bool:
                return mask.variable.set_dims(field.sizes).transpose(*field.dims).values
    return np.ones(np.shape(field), bool)
