"""Maps of named regions: in a plane of parameters, or of initial states."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.legend import Legend
from matplotlib.patches import PathPatch
from matplotlib.text import Text
from matplotlib.transforms import Bbox, offset_copy
from scipy import ndimage

from ..dynamics.attractors import Cycle, outcome
from ..dynamics.phaseplane import Basins, basins, saddle_manifolds
from ..language.equations import Array
from ..language.model import Model
from .lines import flow_in_view, mark_equilibria
from .style import BLUE, GREEN, GREY, ORANGE, PINK, RED, REGIONS, SKY, mark, math_label, species_label
from .tables import keep

Areas = dict[str, PathPatch]

_SPARE_FILLS = ("#FFFFFF", "#9FD9C3", "#F3DDE9", "#CDEAF9", "#F9DFCE", "#C9C2E8", "#D8E8B0", "#BBBBBB")
_HATCHES = {"////": BLUE, "\\" * 4: RED, "....": GREEN, "||||": PINK, "----": ORANGE, "xxx": GREY, "ooo": SKY}
_OUTCOMES = {"steady coexistence": REGIONS["Turing"], "cycles": REGIONS["Hopf"], "undecided": "white"}
_CELLS = 120  # the side of the grid on which room for a label is sought


def _areas(ax: Axes, region: xr.DataArray) -> Areas:
    """Draw the cells of each name as one empty shape, for the caller to colour.

    Blurring turns the staircase of the grid into a smooth outline: a place belongs to the name that weighs most there.
    A cell that this would give to a neighbour is given back, so that no sliver is lost.
    """
    names = np.unique(region)
    masks = region.values == names[:, None, None]
    weights = ndimage.gaussian_filter(1.0 * masks, (0, 1.2, 1.2))
    highest = weights.max(axis=0)
    weights = np.where(masks & (weights < highest), highest + 0.2, weights)
    y, x = (region[dim] for dim in region.dims)
    areas = {}
    for index, name in enumerate(names.tolist()):
        lead = weights[index] - np.delete(weights, index, axis=0).max(axis=0, initial=0)
        contour = ax.contourf(x, y, lead, [0, 2])
        contour.remove()  # Unlike a patch, it could not stand in a legend.
        areas[name] = PathPatch(contour.get_paths()[0], facecolor="none", edgecolor="none", linewidth=0.6, zorder=0.9)
        ax.add_artist(areas[name])
    return areas


def _free_cells(ax: Axes, region: xr.DataArray) -> Array:
    """The name of the region in each cell of the axes, or "" where a line, a point or some text lies."""
    up, across = region.dims
    pixels = np.linspace(ax.bbox.min, ax.bbox.max, 2 * _CELLS + 1)[1::2]  # the cells' centres
    x, y = ax.transData.inverted().transform(pixels).T
    names = region.sel({across: x, up: y}, method="nearest").values.copy()
    for text in ax.texts:
        box = text.get_window_extent()
        columns, rows = ((box.min <= pixels) & (pixels <= box.max)).T
        names[np.ix_(rows, columns)] = ""
    for line in ax.lines:
        path = line.get_path().interpolated(1 if line.get_linestyle() == "None" else 30)
        columns, rows = (line.get_transform() - ax.transAxes).transform(path.vertices).T
        names[np.histogram2d(rows, columns, _CELLS, [(0, 1), (0, 1)])[0] > 0] = ""
    return names


def _middle(inside: Array) -> Array:
    """The cell nearest to the centre of the widest part of an area that stays off the edge of its grid."""
    depth = np.asarray(ndimage.distance_transform_edt(inside))
    deep = np.argwhere(depth >= 0.8 * depth.max())
    return deep[np.linalg.norm(deep - deep.mean(axis=0), axis=1).argmin()]


def _label(ax: Any, name: str, fill: Any, free: Array) -> Text | None:
    """A name in the middle of some `free` cells, on one line or two, if it fits there."""
    for text in (name, name.strip().replace(" ", "\n", 1)):
        label = Text(text=text, ha="center", va="center", weight="bold", size=9, figure=ax.figure)
        size = label.get_window_extent().padded(ax.figure.dpi / 30).size / ax.bbox.size
        room = ndimage.minimum_filter(free, np.ceil(_CELLS * size[::-1]).astype(int), mode="constant")
        if room.any():
            backing = {"facecolor": fill, "linewidth": 0, "pad": 1}  # It hides any hatching.
            label.set(position=(_middle(room)[::-1] + 0.5) / _CELLS, transform=ax.transAxes, bbox=backing)
            return label
    return None


def _key(ax: Any, areas: Areas) -> Legend:
    """A legend under the label of the axis, in as many columns as fit."""
    below = offset_copy(ax.transAxes, ax.figure, y=-30, units="points")
    for columns in range(len(areas), 0, -1):
        key = Legend(ax, areas.values(), areas, ncols=columns, loc="upper center", columnspacing=1)
        key.set_bbox_to_anchor((0.5, 0), below)
        if key.get_window_extent().width <= ax.bbox.width:
            break
    return key


class _Names(Artist):
    """The names of a map's regions. Each stands inside its region if there is room, and otherwise in a key below.

    That is decided whenever the figure is drawn, so it allows for the final size and for all that was added later.
    """

    axes: Axes
    zorder = 7

    def __init__(self, region: xr.DataArray, filled: Areas, hatched: Areas) -> None:
        super().__init__()
        self.region, self.filled, self.hatched = region, filled, hatched

    def parts(self) -> list[Artist]:
        """The labels, and then the key if one is needed."""
        free = _free_cells(self.axes, self.region)
        labels: list[Artist] = []
        unnamed = {}
        for name, area in self.filled.items():
            if label := _label(self.axes, name, area.get_facecolor(), free == name):
                labels.append(label)
            else:
                unnamed[name] = area
        unnamed |= self.hatched
        return [*labels, _key(self.axes, unnamed)] if unnamed else labels

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        return Bbox.union([self.axes.bbox, *(part.get_window_extent(renderer) for part in self.parts())])

    def draw(self, renderer: Any) -> None:
        for part in self.parts():
            part.draw(renderer)


def regions(
    ax: Axes,
    region: xr.DataArray | xr.Dataset,
    fills: Mapping[str, str] = REGIONS,
    points: Mapping[str, tuple[float, float]] | None = None,
) -> None:
    """A map of named regions, each filled and outlined, with marked `points`.

    A name stands inside its region if it fits there, clear of all points, lines and text on the axes. Otherwise it
    goes into a key below the map. The name "" is not shown. A region that `fills` lacks gets a colour of its own.
    Given a whole `region_map`, it draws the `region`, and hatches the parts where the end depends on the start.
    """
    if isinstance(region, xr.Dataset):
        region, ends = region.region, region.ends.where(region.stable > 1, "")
        in_words, hatched = region.where(ends == "", region.astype(object) + ": " + ends), _areas(ax, ends)
    else:
        in_words, hatched = region, {}
    hatched.pop("", None)
    for area, (hatch, colour) in zip(hatched.values(), itertools.cycle(_HATCHES.items())):
        area.set(hatch=hatch, edgecolor=colour, zorder=1)
    region = region.astype(str)
    filled = _areas(ax, region)
    taken = {to_hex(fills[name]).upper() for name in filled if name in fills}
    spare = itertools.cycle([fill for fill in _SPARE_FILLS if fill not in taken] or _SPARE_FILLS)
    for name, area in filled.items():
        area.set(facecolor=fills.get(name) or next(spare), edgecolor=GREY)
    filled.pop("", None)
    ax.add_artist(_Names(region, filled, hatched)).set_clip_on(False)
    keep(ax.patch, in_words)
    for axis, dim in zip("yx", region.dims):
        ax.set(**{f"{axis}lim": region[dim].values[[0, -1]], f"{axis}label": math_label(str(dim))})
    mark(ax, points or {})


def basin_map(ax: Axes, model: Model, window: Mapping[str, tuple[float, float]], points: int = 100) -> Basins:
    """The basins of two species, with the flow, the saddles' stable manifolds, the cycles and the equilibria."""
    found = basins(model, window, points)
    for axis, species, role in zip("xy", model.species, model.roles):
        ax.set(**{f"{axis}lim": window[species], f"{axis}label": species_label(species, role)})
    (x, y), _, (across, up) = flow_in_view(ax, model, points)
    names = np.array([*map(outcome, found.attractors), "undecided"])[found.index]
    region = xr.DataArray(names, {"y": y[:, 0], "x": x[0]}, name="outcome")
    keep(ax.patch, region)
    to_the_edges = {"x": np.union1d(region.x, ax.get_xlim()), "y": np.union1d(region.y, ax.get_ylim())}
    for name, area in _areas(ax, region.reindex(to_the_edges, method="nearest")).items():
        area.set_color(_OUTCOMES.get(name, REGIONS["Turing-Hopf"]))
    ax.streamplot(x, y, across, up, density=0.5, color="#00000055", linewidth=0.5, arrowsize=0.6)
    for manifolds in saddle_manifolds(model, window):
        for orbit in manifolds.stable:
            ax.plot(*orbit.values(), color="black", linewidth=0.8, label="_stable manifold")
    for cycle in (each for each in found.attractors if isinstance(each, Cycle)):
        ax.plot(*cycle.orbit.values(), color=PINK, label="_cycle")
    mark_equilibria(ax, model, model.species)
    return found
