"""The map of `refugia analyse`: what happens over two parameters, and where that depends on the start."""

import contextlib

import numpy as np
import xarray as xr

from .. import plot
from ..bifurcation.curves import Diagram, bifurcation_curves
from ..language.model import Model, takes_model
from ..language.positivity import harvested
from ..stability.equilibria import equilibria
from ..stability.regions import Ranges, plane, region_map
from ..support.errors import NotAvailable
from ..typeset import escape, latex, say, table
from .cell_errors import explained
from .thresholds import conserved

_REGIONS = {
    "Turing": "it is stable, but some waves grow",
    "Hopf": "it is not stable, and the densities usually cycle",
    "Turing-Hopf": "it is unstable, and has a band of growing waves too",
    "saddle": "it is a saddle, which runs leave",
    "ill-posed": "ever shorter waves grow ever faster",
}
_POINTS = {
    "bogdanov-takens": ("Bogdanov-Takens (BT)", "A Hopf curve ends on a fold. Nearby, a cycle can burst on a saddle."),
    "cusp": ("cusp", "Two folds meet. Between them are three states, where outside there is one."),
}


def _ends_in_words(found: xr.Dataset, names: list[str]) -> str:
    """Which equilibria are stable together, and within which limits, in Markdown."""
    rows = []
    for ends in np.unique(found.ends.values[found.stable.values > 1]):
        inside = found.ends.values == ends
        spans = (found[dim].values[inside.any(axis=other)] for other, dim in enumerate(found.ends.dims[::-1]))
        share = f"{inside.mean():.0%}" if inside.mean() >= 0.01 else "under 1%"
        rows.append((escape(ends), share, *(f"{span[0]:.3g} to {span[-1]:.3g}" for span in spans)))
    if not rows:
        return "At no point of this map are two equilibria stable together."
    header = ("Stable together", "Share of the map", *(f"Within ${latex(name)}$" for name in names))
    lead = "**In the hatched parts, the end depends on the start.** Each lies within its limits, but may not fill them."
    return f"{lead}\n\n{table(header, rows)}"


def _uncounted(model: Model, ranges: Ranges, found: xr.Dataset) -> str:
    """The ends that a map of equilibria cannot show, in Markdown."""
    text = "Only equilibria of a well-mixed population are counted, and a cycle may be a further end."
    beside_cycles = found.ends.values[np.isin(found.region, ("Hopf", "Turing-Hopf")) & (found.stable.values > 0)]
    if len(beside_cycles):
        others = "; ".join(map(escape, np.unique(beside_cycles)))
        text += f" In some or all of the part where coexistence is unstable, another state is stable ({others})."
    middle = model.with_parameters(**{name: (low + high) / 2 for name, (low, high) in ranges.items()})
    if harvested(middle).any():
        text += " A fixed harvest can also drive a species out from some starts, which is not counted."
    with contextlib.suppress(NotAvailable):
        if any(rest.stable is None for rest in equilibria(model)):
            text += " A singular state, at which the rates have no slopes, is not counted either, and may attract runs."
    return text


@takes_model
def show_map(model: Model, ranges: Ranges, quick: bool = False) -> None:
    """Display the map over two parameters, such as `{"m": (0, 1), "A": (0, 20)}`, and say what is bistable.

    The colours are the regions of `region_map`, and the parts with several stable equilibria are hatched. The lines and
    the Bogdanov-Takens and cusp points are those of `bifurcation_curves`. If these cannot be found, a note says why,
    and the map is drawn without them, as it is with a delay. `quick` uses a coarse grid.
    """
    ranges = plane(model, ranges)
    is_delayed = model.is_delayed(ranges)
    found = region_map(model, ranges, points=(60 if quick else 300) // (3 if is_delayed else 1))
    diagram = Diagram([], [])
    if not is_delayed:
        with explained("The curves of the map"):
            diagram = bifurcation_curves(model, ranges, lines=2 if quick else 5)
    figure, (ax,) = plot.panels(height=5)
    plot.regions(ax, found)
    plot.curves(ax, diagram.curves, diagram.points)
    caption = "What the coexistence state does; of several, the most stable."
    caption += "".join(f" *{name}*: {meaning}." for name, meaning in _REGIONS.items() if name in found.region.values)
    if diagram.curves:
        caption += " The curves are thresholds of any equilibrium, even one that is unstable or lacks a species."
    alt = "A map of the behaviour of coexistence over two parameters."
    plot.show(figure, "Regions", f"{caption} {conserved(model)}", alt)
    say(f"{_ends_in_words(found, list(ranges))}\n\n{_uncounted(model, ranges, found)}")
    if diagram.points:
        rows = [(_POINTS[at.kind][0], at.parameters, at.state, _POINTS[at.kind][1]) for at in diagram.points]
        say(table(("Special point", "Parameters", "State", "Meaning"), rows))
