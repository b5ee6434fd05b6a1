"""Read the landscape that one species of a run carries in its coordinates."""

import numpy as np
import xarray as xr
from scipy import ndimage

from ..language.equations import Array

MOST_HABITATS = 6


def _like(field: xr.DataArray, coordinate: xr.DataArray) -> Array:
    return coordinate.variable.set_dims(field.sizes).values


def land_of(field: xr.DataArray) -> Array:
    """Which entries of one species' array are on land. All are, unless it carries a run's mask."""
    for name, mask in field.coords.items():
        if str(name).rstrip("_") == "mask" and mask.dtype == bool:
            return _like(field, mask)
    return np.ones(field.shape, bool)


def maps_of(field: xr.DataArray) -> list[Array]:
    """The maps of parameters that one species' array carries."""
    return [_like(field, each) for name, each in field.coords.items() if str(name).startswith("habitat_")]


def habitats_of(field: xr.DataArray) -> list[Array]:
    """Those of its maps that are no gradients: they have few values."""
    return [values for values in maps_of(field) if len(np.unique(values[land_of(field)])) <= MOST_HABITATS]


def main_habitat(field: xr.DataArray) -> Array:
    """The land of the commonest habitat in a 2-D field, without the outer sixth of the grid if its edge is hostile."""
    land = land_of(field).copy()
    if field.attrs.get("boundary") == "hostile":
        land &= ndimage.binary_erosion(np.ones_like(land), iterations=max(1, min(land.shape) // 6))
    for values in habitats_of(field) if land.any() else ():
        kinds, counts = np.unique(values[land], return_counts=True)
        land &= values == kinds[counts.argmax()]
    return land
