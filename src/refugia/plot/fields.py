"""Maps of density, with colour bars that hold real values."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..patterns.classify import is_flat
from ..patterns.land import habitats_of, land_of
from ..space.oscillation import final_kind
from ..support.errors import RefugiaError
from ..support.floats import ROUNDING
from .style import label, or_note, panels
from .tables import keep

WATER = "0.85"


def colour_limits(data: xr.DataArray) -> tuple[float, float]:
    """The range of the data, widened for a flat field so that rounding noise never fills the colour map."""
    values = data.values[land_of(data)]
    typical = data.attrs.get("typical", 0.0)
    if not values.size:
        raise RefugiaError("This part of the run is all water. Draw a part with land.")
    low, high = values.min(), values.max()
    size = abs(values).mean()
    least = 0.1 * (max(size, typical) if is_flat(values, typical) else size) or 1.0
    spare = max(least - (high - low), 0) / 2
    # The extra half step keeps a flat field off the border between two colours.
    return max(low - spare, min(low, 0)), high + spare * (1 + 1 / 128)


def _edges(centres: xr.DataArray) -> tuple[float, float]:
    half = float(centres[1] - centres[0]) / 2
    return float(centres[0]) - half, float(centres[-1]) + half


def on_land(data: xr.DataArray) -> xr.DataArray:
    """The data with NaN in the water, which is then left undrawn."""
    return data.where(land_of(data))


def _picture(ax: Axes, data: xr.DataArray, limits: tuple[float, float]) -> AxesImage:
    """An even grid in colour, with its colour bar. Water is grey, and white lines part the kinds of habitat."""
    y, x = (data[dim] for dim in data.dims)
    image = ax.imshow(on_land(data), origin="lower", extent=(*_edges(x), *_edges(y)), clim=limits)
    land = land_of(data)
    if not land.all():
        ax.set_facecolor(WATER)
    for habitat in habitats_of(data):
        for kind in np.unique(habitat[land])[1:]:
            inside = np.where(land, habitat == kind, np.nan)
            ax.contour(x, y, inside, [0.5], colors="white", linewidths=0.8).set_label("_habitat")
    ax.axis(image.get_extent())
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.04, 1)), ticks=mpl.ticker.MaxNLocator(4))
    bar.set_label(label(data), size=8, labelpad=4)
    for each in (ax, bar.ax):
        each.tick_params(labelsize=8, length=2, pad=1)
    return image


def field(ax: Axes, data: xr.DataArray, title: str = "", limits: tuple[float, float] | None = None) -> None:
    """A map of one species' density, with a colour bar. Water is grey, and white lines part the kinds of habitat."""
    image = _picture(ax, data, limits or colour_limits(data))
    keep(image, on_land(data))
    ax.set(title=title, xlabel="$x$", ylabel="$y$")
    # Ticks at the ends only, with the axis names between them, leave the room to the picture.
    for axis in (ax.xaxis, ax.yaxis):
        ends = axis.get_view_interval()
        axis.set_ticks(ends, [f"{end:.3g}" if abs(end) > ROUNDING * np.ptp(ends) else "0" for end in ends])
        axis.labelpad = -9


def patterns(
    runs: Sequence[xr.Dataset | RefugiaError], titles: Sequence[str], species: str, columns: int = 3
) -> Figure:
    """The last frame of each run, titled with the kind of its pattern, or as oscillating. An error gives its reason."""
    figure, axes = panels(len(runs), columns, height=0.1 + 7.2 / columns)
    for ax, run, title in zip(axes, runs, titles):
        ax.set_title(title)
        with or_note(ax):
            if isinstance(run, RefugiaError):
                raise run
            field(ax, run[species].isel(t=-1), f"{title}\n{final_kind(run, species)}")
    return figure


def space_time(ax: Axes, data: xr.DataArray, title: str = "") -> None:
    """One species of a 1-D run, with space across and time upwards."""
    times = np.linspace(float(data.t[0]), float(data.t[-1]), max(data.sizes["t"], 400))
    image = _picture(ax, data.interp(t=times), colour_limits(data))
    keep(image, on_land(data))
    ax.set(title=title, xlabel="$x$", ylabel="time", ylim=(times[0], times[-1]), aspect="auto")
