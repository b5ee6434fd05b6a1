"""Name a two-dimensional pattern from the shapes in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, ndimage

from ..language.equations import Array
from ..support.errors import RefugiaError

KINDS = ("uniform", "spots", "spots-stripes", "stripes", "stripes-holes", "holes")

_FLAT = 1e-3  # standard deviation over mean, below which a field is uniform
_PIXELS = 24  # a wavelength is resampled to about this many
_ROUND = 2.0  # a patch is round if its area is below this many times that of the largest disc inside it
_MIXED, _PURE = 0.08, 0.8  # share of round patches from which a pattern is a mixture, and pure


@dataclass(frozen=True)
class Pattern:
    """The kind of a pattern, with the measures behind it.

    `contrast` is the standard deviation over the mean size. `spots` and `holes` are the shares of the dense
    and of the sparse area that lie in round patches. `wavelength` is in the units of the coordinates, or in cells.
    """

    kind: str
    contrast: float
    spots: float = 0.0
    holes: float = 0.0
    wavelength: float | None = None


def is_flat(values: Array, typical: float = 0.0) -> bool:
    """Whether a field varies too little to matter, or has died out beside its `typical` density."""
    size = abs(values).mean()
    return bool(values.std() <= _FLAT * size or size < (1e-4 * typical or 1e-12))


def _spectrum(values: Array) -> tuple[float, float]:
    """The wavelength in cells, and the relative width of the cosine spectrum, which suits no-flux walls."""
    power = (fft.dctn(values - values.mean(), norm="ortho") ** 2).ravel()
    k = np.hypot(*np.meshgrid(*(np.arange(n) * np.pi / n for n in values.shape), indexing="ij")).ravel()
    order = k.argsort()
    low, middle, high = np.interp([0.25, 0.5, 0.75], power[order].cumsum() / power.sum(), k[order])
    return float(2 * np.pi / np.average(k, weights=power**2)), float((high - low) / middle)


def _round_share(inside: Array) -> float:
    """The share of the area that lies in round patches."""
    labels, count = ndimage.label(inside)
    index = np.arange(1, count + 1)
    area = ndimage.sum_labels(inside, labels, index)
    # Walls do not count as an edge here, so a spot cut by a wall has its full radius and half its area.
    radius = np.asarray(ndimage.maximum(ndimage.distance_transform_edt(inside), labels, index))
    walls = sum(np.isin(index, side) for side in (labels[[0, -1]], labels[:, [0, -1]]))
    across = (np.isin(index, labels[0]) & np.isin(index, labels[-1])) | (
        np.isin(index, labels[:, 0]) & np.isin(index, labels[:, -1])
    )
    compact = (area * 1.5**walls < _ROUND * np.pi * radius**2) & ~across
    return float(area[compact].sum() / area.sum())


def classify(field: Any) -> Pattern:
    """Whether a field is uniform, or has spots (dense), holes (sparse), stripes or a mixture.

    The answer does not depend on the field's units or resolution. Noise without structure counts as uniform,
    and so does a species that has died out: below 1e-4 of its start in a run, or below 1e-12 in a plain array.
    """
    values = np.asarray(field) if not isinstance(field, xr.Dataset) else np.empty(0)
    if values.ndim != 2 or min(values.shape) < 4 or values.dtype.kind not in "iufb":
        raise RefugiaError('classify needs one 2-D field of at least 4 x 4 numbers, such as run["N"].isel(t=-1).')
    if not np.isfinite(values).all():
        raise RefugiaError("The field holds NaN or infinite values. Classify a frame from before the failure.")
    values = values.astype(float)
    contrast = float(values.std() / max(abs(values).mean(), 1e-300))
    if is_flat(values, getattr(field, "attrs", {}).get("typical", 0.0)):
        return Pattern("uniform", contrast)
    values = (values - values.mean()) / values.std()
    likeness = ((values[1:] * values[:-1]).mean() + (values[:, 1:] * values[:, :-1]).mean()) / 2
    wavelength, width = _spectrum(values)
    # Noise has unrelated neighbours, or, once diffusion has smoothed it, is faint and has no wavelength of its own.
    if likeness < 0.2 or (contrast < 0.01 and width > 0.4):
        return Pattern("uniform", contrast)
    zoom = float(np.clip(_PIXELS / wavelength, 1, max(1, 3000 / max(values.shape))))
    smooth = ndimage.gaussian_filter(values, wavelength / 20)
    fine = ndimage.zoom(smooth, zoom, order=3, mode="reflect", grid_mode=True)
    low, high = np.percentile(fine, [2, 98])
    # A few patches on a flat ground do not reach the percentiles.
    low, high = (low, high) if high - low > 0.5 * np.ptp(fine) else (fine.min(), fine.max())
    dense = fine > (low + high) / 2
    spots, holes = _round_share(dense), _round_share(~dense)
    names = ("spots-stripes", "spots") if spots >= holes else ("stripes-holes", "holes")
    share = max(spots, holes)
    kind = "stripes" if share < _MIXED else names[share >= _PURE]
    axis = field[field.dims[-1]].values if isinstance(field, xr.DataArray) else (0, 1)
    return Pattern(kind, contrast, spots, holes, wavelength * abs(float(axis[1] - axis[0])))


def drift(field: xr.DataArray) -> float:
    """How far from stationary a run is: the change between its last two frames over the last frame's spread.

    Both are root mean squares. 0 is a frozen field, and about 1.4 one that has no memory of the frame before.
    """
    if "t" not in getattr(field, "dims", ()) or field.sizes["t"] < 2:
        raise RefugiaError('drift needs one species with at least two frames, such as run["N"].')
    before, last = field.isel(t=-2).values, field.isel(t=-1).values
    spread = max(last.std(), _FLAT * abs(last).mean(), _FLAT * field.attrs.get("typical", 0.0), 1e-300)
    return float(np.sqrt(np.mean((last - before) ** 2)) / spread)
