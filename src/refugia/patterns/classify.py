"""Name a two-dimensional pattern from the shapes in it.

The limits below are empirical. They part simulated patterns from noise, slopes and fronts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, ndimage

from ..language.equations import Array, as_array
from ..support.errors import RefugiaError
from ..support.floats import TINY
from .land import land_of, main_habitat, maps_of

FLAT = 1e-3  # standard deviation over mean, below which a field is uniform
_EXTINCT = 1e-4  # share of its typical density, below which a species has died out
_NOTHING_LEFT = 1e-4  # share of the variance, below which a slope explains the whole field
_PIXELS = 24  # a wavelength is resampled to about this many
_ROUND = 2.0  # a patch is round if its area is below this many times that of the largest disc inside it
_MIXED, _PURE = 0.08, 0.8  # share of round patches from which a pattern is a mixture, and pure
_FLANK = 0.3  # the contours whose steepness is compared lie within this share of the range from its middle
_CONTOURS = 32  # to the whole range
_SPECK = 0.02  # a patch below this share of the largest is not counted
_WHITE = 0.2  # the correlation between neighbours below which a field is white noise
_FAINT, _CLEAR = 0.01, 0.4  # noise that diffusion has smoothed has less contrast, and less purity, than these
_EVEN = 0.34  # the unevenness up to which a long contour is a pattern's; that of noise is 0.42
_CHANCE = 0.27  # how much more even a contour of one wavelength can be by chance
_ROOM = 3  # the wavelengths across a part of a landscape from which its pattern is named
_SMOOTH = 1 / 3  # a tenth of a landscape must be this much less curved than its pattern; in noise it is 0.45
_DEGREES = (1, 3, 7)  # of the polynomials that stand for a slope under the pattern


@dataclass(frozen=True)
class Pattern:
    """The kind of a pattern, with the measures behind it.

    `contrast` is the standard deviation over the mean size. `spots` and `holes` are the shares of the dense
    and of the sparse area that lie in round patches. `wavelength` is in the units of the coordinates, or in cells.
    `unevenness` is how much the steepness varies along a contour: about 0.1 in a grown pattern, and 0.42 in noise.
    """

    kind: str
    contrast: float
    spots: float = 0.0
    holes: float = 0.0
    wavelength: float | None = None
    unevenness: float | None = None


def is_flat(values: Array, typical: float = 0.0) -> bool:
    """Whether a field varies too little to matter, or has died out beside its `typical` density."""
    size = abs(values).mean()
    return bool(values.std() <= FLAT * size or size < _EXTINCT * typical)


def _spectrum(values: Array) -> tuple[float, float]:
    """The main wavelength in cells, and its *purity*: the share of the power near it. Cosines suit no-flux walls."""
    power = fft.dctn(np.nan_to_num(values - np.nanmean(values)), norm="ortho") ** 2
    k = np.hypot.outer(*(np.arange(n) * np.pi / n for n in values.shape))
    peak = np.average(k, weights=power**2)
    return float(2 * np.pi / peak), float(np.average(abs(k / peak - 1) < 0.15, weights=power))


def _on_borders(labels: Array, index: Array, water: Array) -> Array:
    """Whether each of the patches `index` touches the bottom, top, left and right walls, and the shore."""
    borders = labels[0], labels[-1], labels[:, 0], labels[:, -1], labels[ndimage.binary_dilation(water)]
    return np.array([np.isin(index, border) for border in borders])


def _round_share(inside: Array, water: Array) -> float:
    """The share of the area that lies in round patches."""
    labels = ndimage.label(inside)[0]
    index, area = np.unique(labels[inside], return_counts=True)
    # Walls do not count as an edge here, so a spot cut by a wall has its full radius and half its area.
    radius = np.asarray(ndimage.maximum(ndimage.distance_transform_edt(inside | water), labels, index))
    bottom, top, left, right, shore = _on_borders(labels, index, water)
    cuts = sum([bottom | top, left | right, shore])
    across = (bottom & top) | (left & right)
    compact = (area * 1.5**cuts < _ROUND * np.pi * radius**2) & ~across
    return float(np.average(compact, weights=area))


def _filled(values: Array) -> Array:
    """The field with the value of the nearest land in the water."""
    _, nearest = ndimage.distance_transform_edt(np.isnan(values), return_indices=True)
    return values[tuple(nearest)]


def _relief(values: Array, blur: float, zoom: float) -> Array:
    """The field smoothed and enlarged, with its troughs near 0 and its crests near 1. Water stays NaN."""
    zoom = float(np.clip(zoom, 1, max(1, 3000 / max(values.shape))))
    fine = ndimage.zoom(ndimage.gaussian_filter(_filled(values), blur), zoom, order=3, mode="reflect", grid_mode=True)
    fine[ndimage.zoom(np.isnan(values), zoom, order=0, mode="reflect", grid_mode=True)] = np.nan
    low, high = np.nanpercentile(fine, [2, 98])
    least, most = np.nanmin(fine), np.nanmax(fine)
    # A few patches on a flat ground do not reach the percentiles.
    low, high = (low, high) if high - low > 0.5 * (most - least) else (least, most)
    return (fine - low) / (high - low)


def _patches(inside: Array, water: Array) -> tuple[int, int]:
    """How many patches there are, without specks, and how many of them are clear of the walls and the shore."""
    labels = ndimage.label(inside)[0]
    sizes = np.bincount(labels.ravel())[1:]
    kept = 1 + np.flatnonzero(sizes > _SPECK * sizes.max(initial=0))
    return len(kept), len(kept[~_on_borders(labels, kept, water).any(axis=0)])


def _has_islands(relief: Array) -> bool:
    """Whether separate patches stand on a ground. One alone must be small, and the only thing in sight."""
    ground = np.nanmedian(relief)
    water = np.isnan(relief)
    rare = relief <= 0.5 if ground > 0.5 else relief > 0.5
    count, clear = _patches(rare, water)
    alone = rare[~water].mean() < 0.05 and ndimage.label(abs(relief - ground) > 0.05)[1] == 1
    return bool(clear and (count > 1 or alone))


def _unevenness(relief: Array) -> tuple[float, float]:
    """The relative spread of the steepness along contours, and their mean length in cells.

    The reactions give each patch of a pattern the same profile, so a contour is equally steep all along. In Gaussian
    noise of any spectrum the steepness there has Maxwell's distribution, with a relative spread of 0.42. Skewing
    the noise by an increasing function leaves that unchanged.

    No contour is traced. The steeper a cell, the more contours cross it, so an integral along all contours is a sum
    over the cells, weighted by their steepness. This is the coarea formula.
    """
    steepness = np.hypot(*np.gradient(relief))
    on_flank = (abs(relief - 0.5) < _FLANK) & (steepness > 0)
    if not on_flank.any():  # Only the shore parts the dense from the sparse.
        return np.nan, 1
    steepness, contour = steepness[on_flank], (_CONTOURS * relief[on_flank]).astype(int)
    usual = np.bincount(contour, steepness**2)[contour] / np.bincount(contour, steepness)[contour]
    variance = np.average((steepness / usual - 1) ** 2, weights=steepness)
    return math.sqrt(variance), steepness.sum() / (2 * _FLANK)


def _examine(values: Array, degree: int) -> tuple[bool, float, float]:
    """Whether a field is a pattern once a slope of this degree is gone, and its unevenness and wavelength."""
    wavelength, purity = _spectrum(values)
    relief = _relief(values, wavelength / 12, _PIXELS / 2 / wavelength)
    unevenness, edge = _unevenness(relief)
    contour_in_wavelengths = edge / wavelength * len(values) / len(relief)
    even = unevenness < _EVEN - _CHANCE / np.sqrt(contour_in_wavelengths)
    # A slope or a front is even too, but does not repeat. What a polynomial leaves of it has degree / 2 waves.
    waves = max(values.shape) / wavelength
    patches = sum(_patches(side, np.isnan(relief))[0] for side in (relief > 0.5, relief <= 0.5))
    many = patches > 2 + ndimage.label(~np.isnan(relief))[1] or edge > 5 * max(relief.shape)
    one_whole_wave = degree == 0 and waves > 0.95 and purity > 0.96
    repeats = (many and waves > 1.25 + degree / 2) or (degree <= 1 and _has_islands(relief)) or one_whole_wave
    return bool(even and repeats), unevenness, wavelength


def _best_polynomial(values: Array, degree: int) -> Array:
    """The polynomial in x and y that fits best."""
    rows, columns = (np.linalg.qr(np.vander(np.linspace(-1, 1, n), degree + 1, True))[0] for n in values.shape)
    weights = rows.T @ _filled(values) @ columns
    return rows @ np.where(np.indices(weights.shape).sum(axis=0) <= degree, weights, 0) @ columns.T


def _levelled(values: Array) -> Iterator[tuple[Array, int]]:
    """The field without each slope that may lie in its mean or its amplitude, and that slope's degree."""
    unexplained = np.nanvar(values)
    for degree in _DEGREES:
        slope = _best_polynomial(values, degree)
        rest = values - slope
        if _NOTHING_LEFT * np.nanvar(values) < np.nanvar(rest) < 0.98 * unexplained:
            unexplained = np.nanvar(rest)
            yield rest, degree
            for amplitude in (abs(slope), _best_polynomial(abs(rest), 1)):
                if 0.05 < amplitude.min() / amplitude.max() < 0.7:
                    yield rest / amplitude, degree


def _named(values: Array, land: Array, cell: float, typical: float) -> Pattern:
    densities = values[land].astype(float)
    contrast = float(densities.std() / max(abs(densities).mean(), TINY))
    if is_flat(densities, typical):
        return Pattern("uniform", contrast)
    values = np.where(land, values / densities.std(), np.nan)[ndimage.find_objects(land.astype(int))[0]]
    ripple = values - np.nanmean(values)
    # The correlation between neighbours on land, in each direction.
    likeness = [np.ma.masked_invalid(each[1:] * each[:-1]).mean() for each in (ripple, ripple.T)]
    if min(values.shape) < 4 or any(map(np.ma.is_masked, likeness)):
        return Pattern("irregular", contrast)
    if np.mean(likeness) < _WHITE:
        return Pattern("uniform", contrast)
    shapes = values
    found, unevenness, wavelength = _examine(values, 0)
    for view, degree in _levelled(values):
        better, spread, length = _examine(view, degree)
        if better and (not found or spread < 0.8 * unevenness):
            found, shapes, unevenness, wavelength = True, view, spread, length
    if not found:
        # The last trace of such noise is a wave so long that it does not fit.
        if contrast < _FAINT and (_spectrum(values)[1] < _CLEAR or wavelength > max(values.shape)):
            return Pattern("uniform", contrast)
        return Pattern("irregular", contrast, wavelength=wavelength * cell, unevenness=unevenness)
    relief = _relief(shapes, wavelength / 20, _PIXELS / wavelength)
    spots, holes = (_round_share(side, np.isnan(relief)) for side in (relief > 0.5, relief <= 0.5))
    names = ("spots-stripes", "spots") if spots >= holes else ("stripes-holes", "holes")
    share = max(spots, holes)
    kind = "stripes" if share < _MIXED else names[share >= _PURE]
    return Pattern(kind, contrast, spots, holes, wavelength * cell, unevenness)


def _parts(field: xr.DataArray, values: Array, land: Array) -> Iterator[tuple[Array, Array]]:
    """Where in a landscape a pattern may stand alone, with the values to look at there.

    One such part is the commonest habitat. The other is where the field is most curved, if it is smooth elsewhere.
    """
    yield values, main_habitat(field)
    values = _filled(np.where(land, values, np.nan))
    curvature = ndimage.laplace(values) * ndimage.binary_erosion(land)  # A wall or a shore would count as a bend.
    if not (maps_of(field) and curvature.any()):
        return
    wavelength, _ = _spectrum(curvature)
    strength = ndimage.gaussian_filter(abs(curvature), wavelength / 2)
    strength /= strength.max()
    patch = land & (strength > 0.5)
    # The curved part of a front is a narrow band, and that of noise is scattered or everywhere.
    is_wide = 2 * ndimage.distance_transform_edt(patch).max() > _ROOM * wavelength
    if is_wide and np.quantile(strength, 0.1) < _SMOOTH:
        ripple = values - ndimage.gaussian_filter(values, wavelength / 3)
        yield ripple / np.maximum(strength, 0.5), patch


def classify(field: Any) -> Pattern:
    """Whether a field is uniform, or has spots (dense), holes (sparse), stripes or a mixture, or is irregular.

    A pattern repeats one profile, and may lie on a slope. A slope alone, a single front and smoothed noise are
    "irregular". The answer does not depend on the field's units or resolution. Noise without structure counts as
    uniform, and so does a species that has died out: below 1e-4 of its start in a run.
    Of a run with a mask, only the land counts. If the whole is irregular, the commonest habitat is tried alone,
    away from any hostile edge, and then the part of a landscape in which the field is most curved.

    >>> import numpy as np
    >>> import refugia as rf
    >>> y, x = np.indices((60, 60))
    >>> rf.classify(2 + np.cos((x + y) / 2)).kind
    'stripes'
    """
    values = as_array(field) if not isinstance(field, xr.Dataset) else np.empty(0)
    if values.ndim != 2 or min(values.shape) < 4 or values.dtype.kind not in "iufb":
        raise RefugiaError('classify needs one 2-D field of at least 4 x 4 numbers, such as run["N"].isel(t=-1).')
    field = field if isinstance(field, xr.DataArray) else xr.DataArray(values)
    land = land_of(field)
    if not land.any():
        raise RefugiaError("This part of the field is all water. Classify a part with land.")
    if not np.isfinite(values[land]).all():
        raise RefugiaError("The field holds NaN or infinite values. Classify a frame from before the failure.")
    axis = field[field.dims[-1]].values  # Without coordinates, it counts the cells.
    cell = abs(float(axis[1] - axis[0]))
    typical = field.attrs.get("typical", 0.0)
    whole = _named(values, land, cell, typical)
    if whole.kind != "irregular":
        return whole
    # The imprint of a refuge, a hostile edge or a hill can outweigh the pattern beside it or on it.
    for view, inner in _parts(field, values, land):
        if 0 < inner.sum() < land.sum():
            part = _named(view, inner, cell, typical)
            # The slope beside a border is no pattern: that needs waves which the grid resolves, and room for several.
            if part.kind != "irregular" and 5 < (part.wavelength or 0) / cell < np.sqrt(inner.sum()) / _ROOM:
                return replace(part, contrast=whole.contrast)
    return whole


def drift(field: xr.DataArray) -> float:
    """How far from stationary a run is: the change between its last two frames over the last frame's spread.

    Both are root mean squares. 0 is a frozen field, and about 1.4 one that has no memory of the frame before.
    """
    if "t" not in getattr(field, "dims", ()) or field.sizes["t"] < 2:
        raise RefugiaError('drift needs one species with at least two frames, such as run["N"].')
    before, last = (frame.values[land_of(frame)] for frame in (field.isel(t=-2), field.isel(t=-1)))
    spread = max(last.std(), FLAT * abs(last).mean(), FLAT * field.attrs.get("typical", 0.0), TINY)
    return float(np.sqrt(np.mean((last - before) ** 2)) / spread)
