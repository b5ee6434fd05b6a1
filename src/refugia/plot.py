"""The book's figures, in one style. Each function draws on axes from `panels`; `show` finishes the figure."""

import base64
import io
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from . import typeset
from .attractors import Cycle, outcome
from .classify import classify, is_flat
from .equations import Array
from .equilibria import equilibria
from .errors import NotAvailable, RefugiaError
from .model import Model
from .phaseplane import Basins, basins, saddle_manifolds

# The Okabe-Ito colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, SKY, PINK, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#56B4E9",
    "#CC79A7",
    "#F0E442",
)
GREY = "#666666"
PREY, PREDATOR = BLUE, RED
REGIONS = {
    "no coexistence": "#D9D9D9", "stable": "#FFFFFF", "Turing": "#9AD2F2", "Hopf": "#F7EF8E",
    "Turing-Hopf": "#F0B08A", "saddle": "#E0AFCA", "ill-posed": "#999999", "unstable": "#F7EF8E",
}  # fmt: skip
STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True, "figure.facecolor": "white", "figure.dpi": 100, "font.size": 10,
    "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False, "lines.linewidth": 1.6,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=["#000000", ORANGE, GREEN, PINK, SKY, GREY]),
    "legend.frameon": False, "legend.fontsize": 9, "image.cmap": "viridis", "axes.formatter.useoffset": False,
}  # fmt: skip
_WIDTH, _DPI = 8.0, 140
_DASHES = ("-", "--", "-.", ":")


def panels(count: int = 1, columns: int | None = None, height: float = 3.0, **options: Any) -> tuple[Figure, Any]:
    """A page-wide figure and a flat array of `count` axes. `height` is that of one row, in inches."""
    mpl.rcParams.update(STYLE)
    columns = columns or min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(_WIDTH, height * rows))
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def png(figure: Figure, dpi: float = _DPI) -> bytes:
    """The figure as a PNG with 256 colours, a third of the usual size."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
    picture = Image.open(full).convert("RGB")
    reduced = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    reduced.save(small, "png")
    return small.getvalue()


def show(figure: Figure, title: str, caption: str, alt: str) -> None:
    """Display a figure with its caption, which is Markdown, and with text for those who cannot see it."""
    data = {"image/png": base64.b64encode(png(figure)).decode()}
    metadata = {
        "image/png": {"width": round(100 * figure.get_figwidth()), "alt": " ".join(alt.split())},
        "refugia": {"figure": title},
    }
    plt.close(figure)
    display(data, raw=True, metadata=metadata)
    typeset.say(f"**{title}.** {' '.join(caption.split())}")


def math_label(name: str) -> str:
    """A declared name for an axis or a title."""
    return f"${typeset.latex(name)}$" if name.isascii() else name


def values_label(model: Model, *names: str) -> str:
    """Some of a model's values, as in "m = 0.1, A = 14"."""
    return ", ".join(f"{math_label(name)} = {model.parameters[name]:.4g}" for name in names)


def colours(count: int) -> list[str]:
    """A colour for each species: the first is taken as the prey and the last as the predator."""
    between = [(GREEN, ORANGE, PINK, SKY, GREY)[i % 5] for i in range(count - 2)]
    return [PREY, *between, PREDATOR][:count]


def _species_label(name: Any, role: str) -> str:
    plain = role.replace("$", r"\$")
    return f"{plain} {math_label(name)}" if role and role != name else math_label(name)


def label(data: xr.DataArray) -> str:
    """A species' role and name."""
    return _species_label(data.name, data.attrs.get("long_name", ""))


def note(ax: Axes, text: str) -> None:
    """Words in place of a picture."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY, wrap=True)


def legend(ax: Axes, columns: int = 3) -> None:
    """A legend above the axes, where it covers nothing."""
    if ax.get_legend_handles_labels()[0]:
        rows = math.ceil(len(ax.get_legend_handles_labels()[0]) / columns)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0, columnspacing=1.2)
        ax.set_title(ax.get_title(), pad=8 + 14 * rows)


def time_series(ax: Axes, series: xr.Dataset, title: str = "", only: str | None = None) -> None:
    """Densities against time, of all species or of one."""
    for colour, (name, values) in zip(colours(len(series)), series.items()):
        if only in (None, name):
            ax.plot(series.t, values, color=colour, label=label(values), linewidth=1.2)
    ax.set(xlabel="time", ylabel=label(series[only]) if only else "density", title=title)
    ax.margins(x=0)
    ax.update_datalim([(float(series.t[0]), 0)])
    ax.lines[-1].sticky_edges.y.append(0)
    if not only:
        legend(ax)


def mark_equilibria(ax: Axes, model: Model, names: Sequence[str]) -> None:
    """Stable equilibria as filled dots, the others as open ones, as far as they are in view."""
    view = np.array([getattr(ax, f"get_{axis}lim")() for axis in "xyz"[: len(names)]])
    for each in equilibria(model):
        place = np.array([[each.state[name]] for name in names])
        if ((view[:, :1] <= place) & (place <= view[:, 1:])).all():
            ax.plot(*place, "o", color="black", mfc="black" if each.stable else "white", zorder=5, clip_on=False)


def phase_portrait(ax: Any, series: xr.Dataset, model: Model | None = None, title: str = "") -> None:
    """The path through the plane of the first and last species, or through space on 3-D axes.

    The last quarter is drawn in black. With `model`, the equilibria in view are marked.
    """
    names = [str(name) for name in series]
    names = names[:3] if ax.name == "3d" else [names[0], names[-1]]
    ax.grid(False)
    ax.locator_params(nbins=4)
    late = series.isel(t=slice(3 * series.sizes["t"] // 4, None))
    ax.plot(*(series[name] for name in names), color="#999999", linewidth=0.7)
    ax.plot(*(late[name] for name in names), color="black", linewidth=1.3)
    ax.set(title=title, **{f"{axis}label": label(series[name]) for axis, name in zip("xyz", names)})
    ax.set(**{f"{axis}lim": getattr(ax, f"get_{axis}lim")() for axis in "xyz"[: len(names)]})
    if model is not None:
        try:
            mark_equilibria(ax, model, names)
        except RefugiaError:
            ax.set_title(f"{title} (equilibria not shown)")


def wave_curves(
    ax: Axes, curve: Callable[[Model, Array], Array], models: Mapping[str, Model], k2_max: float, ylabel: str
) -> None:
    """A function of k², such as `dispersion`, for each labelled model."""
    k2, missing = np.linspace(0, k2_max, 400), []
    for index, (name, model) in enumerate(models.items()):
        try:
            ax.plot(k2, curve(model, k2), _DASHES[index % 4], label=name)
        except NotAvailable:
            missing.append(name)
    ax.axhline(0, color=GREY, linewidth=0.7)
    ax.set(xlabel="squared wavenumber $k^2$", ylabel=ylabel, xlim=(0, k2_max))
    legend(ax, 2)
    if missing:
        note(ax, "no coexistence state, or ill-posed\n" + "\n".join(missing))


def colour_limits(data: xr.DataArray) -> tuple[float, float]:
    """The range of the data, widened for a flat field so that rounding noise never fills the colour map."""
    values, typical = data.values, data.attrs.get("typical", 0.0)
    low, high, size = values.min(), values.max(), abs(values).mean()
    least = 0.1 * (max(size, typical) if is_flat(values, typical) else size) or 1.0
    spare = max(least - (high - low), 0) / 2
    # The extra half step keeps a flat field off the border between two colours.
    return max(low - spare, min(low, 0)), high + spare * (1 + 1 / 128)


def _edges(centres: xr.DataArray) -> tuple[float, float]:
    half = float(centres[1] - centres[0]) / 2
    return float(centres[0]) - half, float(centres[-1]) + half


def _colour_bar(ax: Axes, image: Any, label: str) -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.04, 1)), ticks=mpl.ticker.MaxNLocator(4))
    bar.set_label(label, size=8, labelpad=1)
    bar.ax.tick_params(labelsize=8, length=2, pad=1)
    ax.tick_params(labelsize=8, length=2, pad=1)


def field(ax: Axes, data: xr.DataArray, title: str = "", limits: tuple[float, float] | None = None) -> None:
    """A map of one species' density, with a colour bar."""
    y, x = (_edges(data[dim]) for dim in data.dims)
    low, high = limits or colour_limits(data)
    image = ax.imshow(data, origin="lower", extent=(*x, *y), vmin=low, vmax=high)
    ax.set_title(title)
    # Ticks at the ends only, with the axis names between them, leave the room to the picture.
    for axis, ends, name in ((ax.xaxis, x, "$x$"), (ax.yaxis, y, "$y$")):
        axis.set_ticks(ends, [f"{round(end, 9) + 0.0:.3g}" for end in ends])
        axis.set_label_text(name)
        axis.labelpad = -9
    _colour_bar(ax, image, label(data))


def patterns(runs: Sequence[xr.Dataset], titles: Sequence[str], species: str, columns: int = 3) -> Figure:
    """The last frame of each run, titled with the kind of its pattern."""
    figure, axes = panels(len(runs), columns, height=0.1 + 7.2 / columns)
    for ax, run, title in zip(axes, runs, titles):
        last = run[species].isel(t=-1)
        field(ax, last, f"{title}\n{classify(last).kind}")
    return figure


def space_time(ax: Axes, data: xr.DataArray, title: str = "") -> None:
    """One species of a 1-D run, with space across and time upwards."""
    low, high = colour_limits(data)
    times = np.linspace(float(data.t[0]), float(data.t[-1]), max(data.sizes["t"], 400))
    extent = (*_edges(data[data.dims[1]]), times[0], times[-1])
    image = ax.imshow(data.interp(t=times), origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
    ax.set(title=title, xlabel="$x$", ylabel="time")
    _colour_bar(ax, image, label(data))


def _label_region(ax: Axes, name: str, inside: Array, x: Array, y: Array) -> None:
    """Write the name where it fits, or else beside the region with a pointer."""
    inches = np.multiply(ax.get_position().size, ax.figure.bbox.size) / ax.figure.dpi
    box = np.ceil(np.array([0.1 + 0.085 * len(name), 0.2]) / inches * [len(x), len(y)]).astype(int)[::-1]
    fits = ndimage.minimum_filter(inside, box, mode="constant")
    depth = np.asarray(ndimage.distance_transform_edt(np.pad(fits if fits.any() else inside, 1)))[1:-1, 1:-1]
    deep = np.argwhere(depth >= 0.8 * depth.max())
    row, column = deep[np.linalg.norm(deep - deep.mean(axis=0), axis=1).argmin()]
    inwards = (1 if column < len(x) / 2 else -1, 1 if row < len(y) / 2 else -1)
    pointer: dict[str, Any] = {
        "xytext": ((14 + 3 * len(name)) * inwards[0], 18 * inwards[1]), "textcoords": "offset points",
        "arrowprops": {"arrowstyle": "-", "linewidth": 0.7, "shrinkB": 0},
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
    names = [str(name) for name in np.unique(region)]
    # Blurring by a cell turns the staircase of the grid into a smooth outline.
    weights = np.array([ndimage.gaussian_filter(1.0 * (region.values == name), 1.2) for name in names])
    free = np.ones(region.shape, bool)
    for across, up in (points or {}).values():
        free &= (abs((x - across) / np.ptp(x) - 0.02) > 0.06) | (abs(y - up)[:, None] > 0.035 * np.ptp(y))
    for index, name in enumerate(names):
        lead = weights[index] - np.delete(weights, index, axis=0).max(axis=0, initial=0)
        ax.contourf(x, y, lead, [0, 2], colors=[fills.get(name, "white")])
        if lead.min() < 0 < lead.max():
            ax.contour(x, y, lead, [0], colors=GREY, linewidths=0.6)
        inside = region.values == name
        _label_region(ax, name, inside & free if (inside & free).any() else inside, x, y)
    ax.set(xlabel=math_label(str(region.dims[1])), ylabel=math_label(str(region.dims[0])))
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    mark(ax, points or {})


def steps(levels: Sequence[float]) -> mpl.colors.Normalize:
    """A colour scale on which uneven levels get evenly spaced colours."""
    return mpl.colors.BoundaryNorm(levels, 256, extend="max")


def mark(ax: Axes, points: Mapping[str, tuple[float, float]], marker: str = "o") -> None:
    """Labelled points on a map."""
    for label, place in points.items():
        ax.plot(*place, marker, color="black", ms=4, clip_on=False, zorder=6)
        gaps = (np.array(list(points.values())) - place) / [np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]
        crowded = ((gaps[:, 0] > 0) & (gaps[:, 0] < 0.04) & (abs(gaps[:, 1]) < 0.04)).any()
        side: dict[str, Any] = {"xytext": (-4, 2), "ha": "right"} if crowded else {"xytext": (4, 2)}
        ax.annotate(label, place, textcoords="offset points", size=9, zorder=6, **side)


def branch_diagram(ax: Axes, branches: Sequence[xr.Dataset], species: str, colour: str = "black") -> None:
    """Equilibria along a parameter: solid where stable, dashed where not."""
    for branch in branches:
        density, stable = branch.state.sel(species=species), branch.stable.values
        ax.plot(branch.value, density.where(ndimage.binary_dilation(~stable)), "--", color=colour, linewidth=1)
        ax.plot(branch.value, density.where(stable), color=colour)
        ax.set_xlabel(math_label(branch.attrs["parameter"]))
    ax.set_ylabel(math_label(species))


def cycle_diagram(ax: Axes, cycles: xr.Dataset, species: str, colour: str = "black") -> None:
    """The range that the cycles of `cycle_ranges` sweep, as a band."""
    low, high = (cycles[end].sel(species=species) for end in ("minimum", "maximum"))
    ax.fill_between(cycles.value, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(cycles.value, low, ".", cycles.value, high, ".", color=colour, ms=3)


CURVES = {
    "fold": ("black", "-"), "hopf": (PINK, "-"), "turing": (GREEN, "-"),
    "homoclinic": (ORANGE, "--"), "transcritical": (GREY, ":"),
}  # fmt: skip


def curves(ax: Axes, found: Sequence[Any], points: Sequence[Any] = ()) -> None:
    """Bifurcation curves and their special points."""
    named = set()
    for curve in found:
        colour, dashes = CURVES[curve.kind]
        name = curve.kind.capitalize() if curve.kind in ("hopf", "turing") else curve.kind
        ax.plot(*curve.parameters.values(), dashes, color=colour, label=None if name in named else name)
        ax.set(**{f"{axis}label": math_label(parameter) for axis, parameter in zip("xy", curve.parameters)})
        named.add(name)
    for point in points:
        mark(ax, {"cusp" if point.kind == "cusp" else "BT": tuple(point.parameters.values())}, "s")
    legend(ax, 5)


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
        ax.set(**{f"{axis}lim": window[species], f"{axis}label": _species_label(species, role)})
    mark_equilibria(ax, model, model.species)
    return found
