"""Plots made of lines: time series, phase portraits, and dispersion relations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..dynamics.phaseplane import require_planar
from ..language.equations import Array
from ..language.model import Model
from ..stability.equilibria import equilibria
from ..support.errors import NotAvailable, RefugiaError
from ..support.floats import TINY
from .style import DASHES, GREY, colours, label, legend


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
    view = [getattr(ax, f"get_{axis}lim")() for axis, _ in zip("xyz", names)]
    for each in equilibria(model):
        place = [each.state[name] for name in names]
        if all(low <= density <= high for density, (low, high) in zip(place, view)):
            fill, name = ("black", "_stable equilibrium") if each.stable else ("white", "_unstable equilibrium")
            ax.plot(*place, "o", color="black", mfc=fill, zorder=5, clip_on=False, in_layout=False, label=name)


def phase_portrait(ax: Any, series: xr.Dataset, model: Model | None = None, title: str = "") -> None:
    """The path through the plane of the first and last species, or through space on 3-D axes.

    The last quarter is drawn in black. With `model`, the equilibria in view are marked.
    """
    names = [str(name) for name in series]
    names = names[:3] if ax.name == "3d" else [names[0], names[-1]]
    ax.grid(False)
    ax.locator_params(nbins=4)
    late = series.isel(t=slice(3 * series.sizes["t"] // 4, None))
    ax.plot(*(series[name] for name in names), color="#999999", linewidth=0.7, label="_path")
    ax.plot(*(late[name] for name in names), color="black", linewidth=1.3, label="_last quarter")
    ax.set(title=title, **{f"{axis}label": label(series[name]) for axis, name in zip("xyz", names)})
    ax.autoscale_view()
    ax.autoscale(False)  # so that nothing that is drawn later moves the view
    if model is not None:
        try:
            mark_equilibria(ax, model, names)
        except RefugiaError:
            ax.set_title(f"{title} (equilibria not shown)")


def flow_in_view(ax: Axes, model: Model, count: int) -> tuple[Array, Array, Array]:
    """For two species, the densities, the rates and their directions on a grid of cells that covers the view.

    Each is over species, row and column. A direction has the length 1, in shares of the view.
    """
    centres = np.linspace(ax.viewLim.p0, ax.viewLim.p1, 2 * count + 1)[1::2]
    states = np.array(np.meshgrid(*centres.T))
    rates = np.ma.masked_invalid(model.equations.rates(states.T, model.values))
    speeds = np.hypot(*(rates / ax.viewLim.size).T)
    return states, rates.T, rates.T / (speeds + TINY)


def flow(ax: Axes, model: Model) -> None:
    """For two species, within the present view: each one's nullcline in its colour, and the direction of the flow."""
    require_planar(model, "A picture of the flow")
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # This holds the view.
    states, rates, _ = flow_in_view(ax, model, 200)
    for name, rate, colour in zip(model.species, rates, colours(2)):
        ax.contour(*states, rate, [0], colors=colour, linewidths=1.2).set_label(f"_rate of {name}")
    states, _, arrows = flow_in_view(ax, model, 11)
    ax.quiver(*states, *arrows, angles="xy", scale_units="xy", scale=20, pivot="mid", color="#BBBBBB", headwidth=5)


def wave_curves(
    ax: Axes, curve: Callable[[Model, Array], Array], models: Mapping[str, Model], k2_max: float, ylabel: str
) -> None:
    """A function of k², such as `dispersion`, for each labelled model."""
    k2 = np.linspace(0, k2_max, 400)
    for index, (name, model) in enumerate(models.items()):
        try:
            ax.plot(k2, curve(model, k2), DASHES[index % 4], label=name)
        except NotAvailable:  # The legend says so, where the words cover no curve.
            ax.plot([], [], " ", label=f"{name}:\nno coexistence, or ill-posed")
    ax.axhline(0, color=GREY, linewidth=0.7)
    ax.set(xlabel="squared wavenumber $k^2$", ylabel=ylabel, xlim=(0, k2_max))
    legend(ax, 2)
