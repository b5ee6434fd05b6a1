"""A model whose rates change with time, at a glance. It has no equilibria, so its runs must tell all."""

import math
from collections.abc import Mapping

import xarray as xr
from matplotlib.axes import Axes

from .. import plot, typeset
from ..dynamics.lyapunov import lyapunov
from ..language import seasons
from ..language.model import Model

DESCRIPTION = (
    "**The rates change with the time $t$.** So there are no fixed equilibria, and nothing that is built on them "
    "applies: thresholds, region maps, the growth of waves and predicted patterns. For those, hold the rates at one "
    "time with `model.at_time(0)`, or put a number in place of $t$."
)
_ENLARGED = 4  # periods


def last_years(ax: Axes, model: Model, series: xr.Dataset) -> None:
    """The end of a run, enlarged."""
    end = float(series.t[-1])
    periods = seasons.periods(model)
    begin = max(end - _ENLARGED * periods[-1], 0) if periods else 0.75 * end
    plot.time_series(ax, series.sel(t=slice(begin, None)))
    if legend := ax.get_legend():  # the first panel has it
        legend.remove()
    ax.set_title("the end of the run")
    for year in range(math.ceil(begin / periods[-1]), math.floor(end / periods[-1]) + 1) if periods else ():
        ax.axvline(year * periods[-1], color=plot.GREY, linewidth=0.5, zorder=0)


def long_run(model: Model, start: Mapping[str, float]) -> str:
    """The Lyapunov exponents of a run and how to read them, in Markdown."""
    if not seasons.repeats(model):
        return "The rates do not simply repeat, so the run has no long-run state or Lyapunov exponents to report."
    exponents = [float(f"{each:.2g}") for each in lyapunov(model, start)]
    return (
        f"Lyapunov exponents from that start: **{typeset.words(exponents)}**. If the largest is negative, small "
        "disturbances fade, and the densities keep step with the seasons. Close to 0, they have a rhythm of their own "
        "as well. If it is clearly positive, the run is chaotic, or an absent species could invade."
    )
