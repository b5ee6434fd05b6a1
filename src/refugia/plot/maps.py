"""Maps of named regions: in a plane of parameters, or of initial states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import ndimage

from ..attractors import Cycle, outcome
from ..equations import Array
from ..model import Model
from ..phaseplane import Basins, basins, saddle_manifolds
from .lines import mark_equilibria
from .style import GREY, PINK, REGIONS, mark, math_label, species_label


def _label_region(ax: Axes, name: str, inside: Array, x: Array, y: Array, taken: list[Array]) -> None:
    """Write the name where it fits, or else beside the region with a pointer."""
    inches = np.multiply(ax.get_position().size, ax.figure.bbox.size) / ax.figure.dpi
    box = np.ceil(np.array([0.1 + 0.085 * len(name), 0.2]) / inches * [len(x), len(y)]).astype(int)[::-1]
    fits = ndimage.minimum_filter(inside, box, mode="constant")
    depth = np.asarray(ndimage.distance_transform_edt(np.pad(fits if fits.any() else inside, 1)))[1:-1, 1:-1]
    deep = np.argwhere(depth >= 0.8 * depth.max())
    row, column = deep[np.linalg.norm(deep - deep.mean(axis=0), axis=1).argmin()]
    here, size = np.array([column / len(x), row / len(y)]), box[::-1] / [len(x), len(y)]
    sides = [here + [across, up] * (size / 2 + [0.08, 0.04]) for across in (1, -1) for up in (1, -1, 2.5, -2.5)]
    # The place for a pointer's text: inside the axes, and clear of the text that is there already.
    clear = [side for side in sides if (abs(side - 0.5) < 0.5 - size / 2).all()] or sides
    place = next((side for side in clear if all((abs(side - other) > size).any() for other in taken)), clear[0])
    taken.append(here if fits.any() else place)
    pointer: dict[str, Any] = {
        "xytext": place, "textcoords": "axes fraction",
        "arrowprops": {"arrowstyle": "-", "linewidth": 0.7, "shrinkB": 0},
        "bbox": {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
    }  # fmt: skip
    style: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "size": 9} | (
        {} if fits.any() else pointer
    )
    if name:
        ax.annotate(name, (x[column], y[row]), zorder=7, **style)


def regions(
    ax: Axes,
    region: xr.DataArray,
    fills: Mapping[str, str] = REGIONS,
    points: Mapping[str, tuple[float, float]] | None = None,
) -> None:
    """A map of named regions, each filled, outlined and labelled. The labels keep clear of marked `points`."""
    y, x = (region[dim].values for dim in region.dims)
    present, counts = np.unique(region, return_counts=True)
    names = [str(name) for name in present[np.argsort(-counts)]]  # large regions get their labels first
    # Blurring by a cell turns the staircase of the grid into a smooth outline.
    weights = np.array([ndimage.gaussian_filter(1.0 * (region.values == name), 1.2) for name in names])
    free = np.ones(region.shape, bool)
    taken = [(np.array(place) - [x[0], y[0]]) / [np.ptp(x), np.ptp(y)] for place in (points or {}).values()]
    for across, up in (points or {}).values():
        free &= (abs((x - across) / np.ptp(x) - 0.02) > 0.06) | (abs(y - up)[:, None] > 0.035 * np.ptp(y))
    for index, name in enumerate(names):
        lead = weights[index] - np.delete(weights, index, axis=0).max(axis=0, initial=0)
        ax.contourf(x, y, lead, [0, 2], colors=[fills.get(name, "white")])
        if lead.min() < 0 < lead.max():
            ax.contour(x, y, lead, [0], colors=GREY, linewidths=0.6)
        inside = region.values == name
        _label_region(ax, name, inside & free if (inside & free).any() else inside, x, y, taken)
    ax.set(xlabel=math_label(str(region.dims[1])), ylabel=math_label(str(region.dims[0])))
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    mark(ax, points or {})


def basin_map(ax: Axes, model: Model, window: Mapping[str, tuple[float, float]], points: int = 100) -> Basins:
    """The basins of two species, with the saddles' stable manifolds, the cycles and the equilibria."""
    found = basins(model, window, points)
    fills = {"steady coexistence": REGIONS["Turing"], "cycles": REGIONS["Hopf"], "undecided": "white"}
    names = np.array([*map(outcome, found.attractors), "undecided"])[found.index]
    for name in np.unique(names):
        share = ndimage.gaussian_filter(1.0 * (names == name), 0.7)
        x, y = (np.linspace(*window[species], points) for species in model.species)
        ax.contourf(x, y, share, [0.45, 2], colors=[fills.get(name, REGIONS["Turing-Hopf"])])
    for manifolds in saddle_manifolds(model, window):
        for orbit in manifolds.stable:
            ax.plot(*orbit.values(), color="black", linewidth=0.8)
    for cycle in (each for each in found.attractors if isinstance(each, Cycle)):
        ax.plot(*cycle.orbit.values(), color=PINK)
    for axis, species, role in zip("xy", model.species, model.roles):
        ax.set(**{f"{axis}lim": window[species], f"{axis}label": species_label(species, role)})
    mark_equilibria(ax, model, model.species)
    return found
