"""The bifurcation diagrams of `refugia analyse`: which parameters to vary, and what happens along each."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from .. import plot
from ..bifurcation.branches import branches
from ..bifurcation.chart import chart_over
from ..bifurcation.cycles import as_dataset
from ..bifurcation.following import cycle_bifurcations, follow_cycles
from ..bifurcation.point import Bifurcation
from ..bifurcation.search import bifurcations
from ..dynamics.peaks import peaks
from ..language.equations import Array
from ..language.model import Model, Parameter
from ..stability.conservation import at_total, totals_in_words
from ..support.errors import RefugiaWarning
from ..typeset import escape, latex, say, table, words

_USUAL, _MOST = 4, 6  # parameters to vary; more than the usual number only if they have sliders
_RHYTHMS = ("frequency", "wavenumber", "period")


def conserved(model: Model) -> str:
    """The totals that the reactions conserve, in Markdown. Empty if there are none."""
    totals = "" if model.equations.seasonal else totals_in_words(at_total(model))
    return totals and (
        f"The reactions conserve a total. Equilibria, thresholds and maps are for **{escape(totals)}**, which "
        "comes from the file's initial densities. For another amount, change those."
    )


def _usual_range(parameter: Parameter) -> tuple[float, float]:
    """The file's slider range, or else from a quarter to four times the value."""
    value = parameter.value
    low, high = parameter.slider or (sorted((value / 4, value * 4)) if value else (0, 1))
    return max(low, parameter.valid.low), min(high, parameter.valid.high)


def automatic_ranges(model: Model) -> dict[str, tuple[float, float]]:
    """Ranges for a few parameters: first those with a slider, then those with a description, then the others."""
    if model.equations.seasonal:
        return {}
    free = sorted(model.free, key=lambda p: (not p.slider, not p.description))
    count = np.clip(sum(bool(p.slider) for p in free), _USUAL, _MOST)
    return {p.name: _usual_range(p) for p in free[:count]}


def choice(model: Model, ranges: Mapping[str, tuple[float, float]]) -> str:
    """Which parameters `automatic_ranges` left out, in Markdown."""
    if not ranges:
        is_seasonal = model.equations.seasonal
        return (
            "Thresholds need constant rates, and these change with time." if is_seasonal else "Nothing can be varied."
        )
    left_out = ", ".join(f"${latex(p.name)}$" for p in model.declared if p.name not in ranges)
    return (
        "These ranges are automatic, and parameters with a slider or a description come first. "
        f"Left out: {left_out or 'none'}."
    )


def _held(found: Sequence[xr.Dataset], key: str, values: Array) -> Array:
    """At which values one of the branches is stable with no species absent."""
    held = np.zeros(len(values), bool)
    for branch in found:
        good, along = (branch.stable & (branch[key] != 0).all("species")).values, branch.value.values
        between = (values[:, None] - along[:-1]) * (values[:, None] - along[1:]) <= 0
        held |= (between & (good[:-1] | good[1:])).any(axis=1)
    return held


def _table(name: str, limits: tuple[float, float], points: Sequence[Bifurcation]) -> str:
    if not points:
        return f"No bifurcation in ${latex(name)}$ from {words(limits[0])} to {words(limits[1])}."
    birth = {True: "supercritical", False: "subcritical", None: ""}
    rows = []
    for point in points:
        rhythm = ", ".join(f"{key} {words(size)}" for key in _RHYTHMS if (size := getattr(point, key)))
        kind = f"{point.kind}, at a kink" if point.kink else point.kind
        rows.append((kind, point.value, point.state, rhythm, birth[point.supercritical]))
    return table(("Bifurcation", f"${latex(name)}$", "State", "Rhythm", "Direction"), rows)


def show_thresholds(model: Model, name: str, limits: tuple[float, float], quick: bool = False) -> None:
    """Display the bifurcations along one parameter, and a diagram of equilibria, cycles and irregular peaks."""
    delayed = model.is_delayed({name: limits})
    points = bifurcations(model, name, limits)
    with warnings.catch_warnings(action="ignore", category=RefugiaWarning):  # it would repeat those of the points
        rests = branches(model, name, limits)
    followed = [] if delayed else follow_cycles(chart_over(model, (name, limits)), points, interior=False)
    cycles = [as_dataset(branch, points) for branch in followed]
    points = sorted(points + cycle_bifurcations(followed), key=lambda point: point.value)
    say(_table(name, limits, points))
    caption = f"Along ${latex(name)}$. Equilibria are black: solid where stable without diffusion, else dashed."
    caption += f" {conserved(model)}"
    if cycles:
        caption += " Coloured lines are the lowest and highest density on a cycle, solid and shaded where it is stable."
        unusual = [each.attrs for each in cycles if {each.attrs["start"], each.attrs["end"]} - {"hopf", "range"}]
        caption += "".join(f" {escape(branch['reason'])}" for branch in unusual[:3])
    heights = None
    if delayed or len(model.species) > 2:  # two species without a delay have no chaos
        values = np.linspace(*limits, 42 if quick else 122)[1:-1]
        values = values[~_held(rests, "state", values)]
        if not any(point.kind in ("period-doubling", "torus") for point in points):
            values = values[~_held(cycles, "maximum", values)]
        heights = peaks(model, name, values) if len(values) else None
        if heights is not None and heights.notnull().any():
            caption += " Dots are the peaks of long runs: a line of them is a cycle, and a band is chaos or a torus."
            if delayed:
                caption += " With a delay, cycles are found only in this way."
    shown = model.species[:6]
    figure, axes = plot.panels(len(shown), height=3.0)
    for ax, species, colour in zip(axes, shown, plot.colours(len(model.species))):
        plot.branch_diagram(ax, rests, species)
        plot.cycle_branch_diagram(ax, cycles, species, colour)
        if heights is not None:
            plot.peak_diagram(ax, heights, species, plot.GREY)
        plot.mark_bifurcations(ax, points, species)
        ax.set(xlim=limits, xlabel=plot.math_label(name))
    if points:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    plot.show(figure, "Bifurcation diagram", caption, "Each species' equilibria and cycles against a parameter.")


show = show_thresholds  # the name in stored notebooks
