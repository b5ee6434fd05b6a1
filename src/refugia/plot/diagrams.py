"""Bifurcation diagrams: equilibria, cycles and peaks along one parameter, and curves in a plane of two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import ndimage

from ..language.equations import Array
from ..support.errors import one_of
from .style import BLUE, GREEN, GREY, PINK, legend, mark, math_label

CURVES = {
    "fold": ("black", "-"), "hopf": (PINK, "-"), "turing": (GREEN, "-"),
    "homoclinic": (BLUE, "--"), "transcritical": (GREY, ":"), "pitchfork": (GREY, "-."),
}  # fmt: skip
POINTS = {
    "hopf": ("Hopf", "o"), "turing": ("Turing", "*"), "fold": ("fold", "s"), "transcritical": ("transcritical", "x"),
    "pitchfork": ("pitchfork", "+"), "cycle-fold": ("fold of cycles", "D"),
    "period-doubling": ("period doubling", "^"), "torus": ("torus", "v"),
}  # fmt: skip
_SPECIAL = {"cusp": "cusp", "bogdanov-takens": "BT", "bautin": "Bautin"}


def _of(data: xr.DataArray, species: str) -> Array:
    return data.sel(species=one_of("species", species, data.species.values.tolist())).values


def _solid_where_stable(ax: Axes, branch: xr.Dataset, density: Array, colour: str, name: str) -> None:
    stable = branch.stable.values
    unstable = np.where(ndimage.binary_dilation(~stable), density, np.nan)
    ax.plot(branch.value, unstable, "--", color=colour, linewidth=1, label=f"_{name}, unstable")
    ax.plot(branch.value, np.where(stable, density, np.nan), color=colour, linewidth=1.6, label=f"_{name}, stable")
    ax.set_xlabel(math_label(branch.attrs["parameter"]))


def branch_diagram(ax: Axes, branches: Sequence[xr.Dataset], species: str, colour: str = "black") -> None:
    """Equilibria along a parameter: solid where stable, dashed where not."""
    for branch in branches:
        _solid_where_stable(ax, branch, _of(branch.state, species), colour, f"{species} at equilibrium")
    ax.set_ylabel(math_label(species))


def cycle_branch_diagram(ax: Axes, branches: Sequence[xr.Dataset], species: str, colour: str = GREEN) -> None:
    """The lowest and highest density on the cycles of `cycle_branches`: solid and shaded where stable, else dashed."""
    for branch in branches:
        low, high = _of(branch.minimum, species), _of(branch.maximum, species)
        ax.fill_between(branch.value, low, high, where=branch.stable.values.tolist(), color=colour, alpha=0.15, lw=0)
        for end, density in ("lowest", low), ("highest", high):
            _solid_where_stable(ax, branch, density, colour, f"{end} {species} on a cycle")
    ax.set_ylabel(math_label(species))


def cycle_diagram(ax: Axes, cycles: xr.Dataset, species: str, colour: str = "black") -> None:
    """The range that the cycles of `cycle_ranges` sweep, as a band."""
    low, high = _of(cycles.minimum, species), _of(cycles.maximum, species)
    ax.fill_between(cycles.value, low, high, color=colour, alpha=0.2, linewidth=0)
    for end, density in ("lowest", low), ("highest", high):
        ax.plot(cycles.value, density, ".", color=colour, ms=3, label=f"_{end} {species} on a cycle")


def peak_diagram(ax: Axes, peaks: xr.DataArray, species: str, colour: str = "black") -> None:
    """The heights from `peaks` as dots: one line for a simple cycle, two for a doubled one, a band in chaos."""
    heights = _of(peaks, species)
    values = np.repeat(peaks.value.values, heights.shape[1])
    ax.plot(values, heights.ravel(), ".", color=colour, ms=2, mew=0, zorder=3, label=f"_peaks of {species}")
    ax.set(xlabel=math_label(peaks.attrs["parameter"]), ylabel=ax.get_ylabel() or f"peaks of {math_label(species)}")


def mark_bifurcations(ax: Axes, points: Sequence[Any], species: str) -> None:
    """The points of `bifurcations`, with a marker for each kind, ready for `legend`."""
    for kind, (name, marker) in POINTS.items():
        if places := [(point.value, (point.maximum or point.state)[species]) for point in points if point.kind == kind]:
            ax.plot(*zip(*places), marker, color="black", ms=5, mew=1, mfc="white", zorder=6, label=name)


def curves(ax: Axes, found: Sequence[Any], points: Sequence[Any] = ()) -> None:
    """Bifurcation curves and their special points."""
    named = set()
    for curve in found:
        colour, dashes = CURVES[curve.kind]
        name = curve.kind.capitalize() if curve.kind in ("hopf", "turing") else curve.kind
        ax.plot(*curve.parameters.values(), dashes, color=colour, label=f"_{name}" if name in named else name)
        ax.set(**{f"{axis}label": math_label(parameter) for axis, parameter in zip("xy", curve.parameters)})
        named.add(name)
    for point in points:
        mark(ax, {_SPECIAL[point.kind]: tuple(point.parameters.values())}, "s")
    legend(ax, 5)
