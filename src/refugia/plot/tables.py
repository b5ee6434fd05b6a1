"""Tables for spreadsheets: the numbers of a result, and those behind a figure."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.quiver import Quiver

from ..bifurcation.curves import Diagram
from ..support import files
from ..support.errors import RefugiaError

_FORMULA = re.compile(r"^(?=\s*[=+\-@])")  # what a spreadsheet would take for the start of a formula
_MATHTEXT = re.compile(r"\\math[a-z]+|\\[,;!]|(?<!\\)\$|[{}\\]")
_MOST_CELLS = 256**2  # of one map in a figure's table, so that a figure fits the million rows of a spreadsheet
_IN_COLUMNS = ("species", "mode")

Drawn = tuple[str, Any]  # the name of a series, and its values along each axis


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number on each one that has come before."""
    found: dict[str, None] = {}
    for name in names:
        candidates = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
        found[next(each for each in candidates if each not in found)] = None
    return list(found)


def _spelt(column: pd.Series | pd.Index) -> np.ndarray:
    """Each value as the text of its cell, and a missing one as none. A value that recurs is spelt only once."""
    codes, values = pd.factorize(column)
    words = [_FORMULA.sub("'", value) if isinstance(value, str) else str(value) for value in values.tolist()]
    return np.array([*words, ""], object)[codes]


def write(table: pd.DataFrame, path: files.PathLike) -> None:
    """Write a table as CSV, with every digit. Text that a spreadsheet would compute gets an apostrophe in front."""
    cells = table.apply(_spelt, result_type="expand")
    text = cells.to_csv(header=distinct(_spelt(table.columns)), index=False, lineterminator="\n")
    with files.atomic(path) as scratch:
        # Without a byte-order mark Excel misreads Greek letters.
        scratch.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")


def _of_arrays(result: xr.Dataset) -> pd.DataFrame:
    """A row for each time, point or cell. Each species gets columns of its own."""
    data = result[list(result)].reset_coords(drop=True)  # without the history that a run with a delay holds
    rows = [dim for dim in data.dims if dim not in _IN_COLUMNS]
    if len(rows) not in (1, 2):
        raise RefugiaError('A table holds a series or one map. Choose run.isel(t=-1) or run.mean(["y", "x"]).')
    shared = data.drop_dims(_IN_COLUMNS, errors="ignore").assign_coords({dim: data[dim] for dim in rows})
    table = shared.to_dataframe(rows).reset_index().drop(columns=[dim for dim in rows if dim not in data.coords])
    columns = [table.rename(columns={"value": result.attrs.get("parameter", "value")})]
    for name, values in data.items():
        for dim in set(values.dims) & set(_IN_COLUMNS):
            for label, entry in zip(values[dim].values, values.transpose(dim, *rows).values):
                title = str(label) if name == "state" else f"{name} {label}"
                parts = {" real": entry.real, " imaginary": entry.imag} if np.iscomplexobj(entry) else {"": entry}
                columns += [pd.Series(part.ravel(), name=title + which) for which, part in parts.items()]
    return pd.concat(columns, axis=1)


def _of_result(result: Any) -> pd.DataFrame:
    match result:
        case xr.Dataset():
            return _of_arrays(result)
        case xr.DataArray():
            return _of_arrays(result.to_dataset(name=result.name or "value").assign_attrs(result.attrs))
        case Diagram():
            return _of_result([*result.curves, *result.points])
        case []:
            return pd.DataFrame(columns=["kind", "parameter", "value"])
        case [first, *_]:
            counted = "branch" if isinstance(first, xr.Dataset) else "number"
            tables = dict(enumerate(map(_of_result, result), 1))
            return pd.concat(tables, names=[counted]).reset_index(0, allow_duplicates=True)
        case object(kind=_) if dataclasses.is_dataclass(result):  # a row for a point, or for each point of a curve
            row = pd.json_normalize(dataclasses.asdict(result), sep=" ").dropna(axis=1)  # type: ignore[arg-type]
            along = [name for name, (value,) in row.items() if np.ndim(value)]
            return row.explode(along) if along else row
    raise RefugiaError(
        f"save_csv cannot make a table of {repr(result)[:60]}. "
        "Give it a time series, branches, a map or a list of bifurcations."
    )


def save_csv(series: Any, path: files.PathLike) -> None:
    """Write a result as a table with named columns, and with every digit.

    A result of `solve` has a column for time and one for each species. `branches` and `cycle_branches` have a row for
    each point, with the number of its branch. A map, such as a `region_map` or one frame of a run, has a row for each
    cell. `bifurcations` have a row each, and `bifurcation_curves` one for each point of a curve.
    """
    write(_of_result(series), path)


def keep(drawn: Artist, grid: xr.DataArray) -> None:
    """Keep the grid that a map is drawn from. The figure's table then holds that, and not the picture."""
    vars(drawn)["refugia_grid"] = grid


def _plain(label: str) -> str:
    return " ".join(_MATHTEXT.sub("", label).split())


def series_name(artist: Any, otherwise: str) -> str:
    """A label that starts with an underscore names a series here, and stays out of the legend."""
    label = artist.get_label() or ""
    return otherwise if re.fullmatch(r"|_(child|container)\d+|_nolegend_", label) else _plain(label.removeprefix("_"))


def _cells(x: Any, y: Any, values: Any) -> Drawn:
    """The x, the y and the value of each cell. A finer grid than a figure can show is thinned evenly."""
    step = math.ceil(math.sqrt(values.size / _MOST_CELLS))
    name = "map" if step == 1 else f"map, 1 cell in {step * step}"
    return name, [np.ravel(each[::step, ::step]) for each in (*np.meshgrid(x, y), values)]


def _between(edges: Any) -> list[float]:
    """The centres of cells. Twelve digits drop the rounding error of the mean."""
    return [float(f"{centre:.12g}") for centre in (edges[1:] + edges[:-1]) / 2]


def _series(ax: Axes, drawn: Any) -> Iterator[Drawn]:
    """The numbers of one thing that is drawn, if it has any: arrows and backgrounds have none."""
    named = functools.partial(series_name, drawn)
    match drawn:
        case object(refugia_grid=grid):
            y, x = (grid[dim] for dim in grid.dims)
            yield _cells(x, y, grid.values)
        case AxesImage() if len(drawn.get_shape()) == 2:
            left, right, bottom, top = drawn.get_extent()
            rows, columns = drawn.get_size()
            x, y = _between(np.linspace(left, right, columns + 1)), _between(np.linspace(bottom, top, rows + 1))
            yield _cells(x, y if drawn.origin == "lower" else y[::-1], drawn.get_array())
        case QuadMesh():
            corners = np.asarray(drawn.get_coordinates())
            yield _cells(_between(corners[0, :, 0]), _between(corners[:, 0, 1]), drawn.get_array())
        case ContourSet():
            has_lowest = drawn.filled and drawn.extend in ("min", "both")
            for level, path in zip([-np.inf, *drawn.levels] if has_lowest else drawn.levels, drawn.get_paths()):
                name = f"{named('contour')} {'from' if drawn.filled else 'at'} {level:g}"
                if pieces := path.to_polygons(closed_only=False):  # An empty row parts one from the next.
                    yield name, np.vstack([row for piece in pieces for row in (piece, [np.nan] * 2)]).T
        case Line2D() if drawn.get_transform() is ax.get_xaxis_transform():  # It crosses the whole panel.
            yield named("level"), [np.take(drawn.get_xdata(), [0])]
        case Line2D() if drawn.get_transform() is ax.get_yaxis_transform():
            yield named("level"), [np.nan, np.take(drawn.get_ydata(), [0])]
        case Line2D() if np.isfinite(drawn.get_xydata()).all(axis=1).any():
            values = getattr(drawn, "get_data_3d", drawn.get_data)()
            yield named("points" if drawn.get_linestyle() == "None" else "line"), map(np.asanyarray, values)
        case PathCollection():
            shades = [] if drawn.get_array() is None else [drawn.get_array()]
            yield named("points"), [*np.transpose(drawn.get_offsets()), *shades]
        case PolyCollection() if not isinstance(drawn, Quiver):
            for path in drawn.get_paths():
                yield named("edge of the shading"), np.transpose(path.vertices)
        case BarContainer():
            along = int(drawn.orientation == "horizontal")
            axis, places = (ax.xaxis, ax.yaxis)[along], [bar.get_center()[along] for bar in drawn]
            names = {round(tick, 9): text.get_text() for tick, text in zip(axis.get_ticklocs(), axis.get_ticklabels())}
            places = [_plain(names.get(round(place, 9), "")) or place for place in places]
            yield named("bars"), (drawn.datavalues, places) if along else (places, drawn.datavalues)


def _axis_name(ax: Axes, axis: str) -> str:
    """Of panels that share an axis, only one may show its label."""
    sharing = getattr(ax, f"get_shared_{axis}_axes")().get_siblings(ax)
    labels = (getattr(each, f"get_{axis}label")() for each in (ax, *sharing))
    return _plain(next(filter(None, labels), axis))


def _third_name(ax: Any, drawn: Any) -> str | None:
    """What the height or the colour stands for, if the figure says so."""
    if bar := getattr(drawn, "colorbar", None):
        return _plain(bar.ax.get_ylabel() or bar.ax.get_xlabel())
    if hasattr(drawn, "refugia_grid"):
        return drawn.refugia_grid.name
    return _plain(ax.get_zlabel()) if ax.name == "3d" else None


def of_figure(figure: Figure) -> pd.DataFrame:
    """A row for each point that a figure draws: its `panel`, its `series`, and a column for each label of an axis."""
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    titles = distinct(_plain(ax.get_title()) or f"panel {number}" for number, ax in enumerate(panels, 1))
    tables = [pd.DataFrame(columns=["panel", "series"])]
    for ax, title in zip(panels, titles):
        found = [(drawn, *series) for drawn in ax.get_children() + ax.containers for series in _series(ax, drawn)]
        for name, (drawn, _, values) in zip(distinct(name for _, name, _ in found), found):
            header = ["panel", "series", _axis_name(ax, "x"), _axis_name(ax, "y"), _third_name(ax, drawn) or "value"]
            tables.append(pd.DataFrame(dict(zip(distinct(header), [title, name, *values]))))
    return pd.concat(tables, ignore_index=True)
