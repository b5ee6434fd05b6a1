"""The peaks of long runs along a parameter, which show period doublings and chaos."""

import contextlib
import functools
import math
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability.equilibria import Equilibrium
from ..support.errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning, numbers_in, whole
from ..support.memory import require_memory
from ..support.workers import side_by_side
from .attractors import follow
from .settling import FIRST_STEPS, LongRun, prepared
from .trajectory import trend

_TOLERANCE = 1e-7  # finer than any diagram can show
_MOST_PEAKS = 100_000
_ENOUGH = 40  # a run with so many peaks in its second half is taken to be past its transient
_SMALL = 0.1  # a small swing, as a share of its peaks, and a small spread of peaks, as a share of their swing
_SAME = 1e-5  # the spread that the errors of a run can cause


def _late_peaks(model: Model, start: Array, count: int) -> tuple[list[Array], Array]:
    """Each species' last peaks in a long run, and the size of its swing. There are none if the run comes to rest."""
    run = LongRun(model, start, tolerance=_TOLERANCE)
    for path in run.paths(4 * FIRST_STEPS):
        tail = path.tail
        steady, fading = trend(tail.densities, run.sizes)
        if run.is_over or steady.all() or run.rest(path):
            return [], np.empty(0)
        lasting = np.flatnonzero(~steady & ~fading)
        found = [tail.peak_heights(i)[-count:] if i in lasting else np.empty(0) for i in range(len(start))]
        if min((len(found[i]) for i in lasting), default=0) == count:
            break
    return found, np.ptp(tail.densities, axis=0)


def _may_creep(heights: Array, swing: float, delayed: bool) -> bool:
    """Whether some peaks could be those of a swing that is only weakly damped or driven.

    With a delay only a run can tell, so wide swings with equal peaks need no second look.
    """
    spread = np.ptp(heights) / swing
    return swing < _SMALL * abs(heights).max() or (spread < _SMALL and (spread > _SAME or not delayed))


def _lasting_peaks(model: Model, start: Array, count: int) -> list[Array]:
    """The `_late_peaks`. If they may still be creeping, they are taken from the attractor of the run."""
    found, swings = _late_peaks(model, start, count)
    delayed = any(model.delays)
    if any(_may_creep(heights, swing, delayed) for heights, swing in zip(found, swings) if len(heights)):
        with contextlib.suppress(NotAvailable, BlowUp):  # Chaos and neutral oscillations keep their peaks.
            end = follow(model, start, may_balance=False)[0]
            if isinstance(end, Equilibrium):
                return []
            if not delayed:
                return _late_peaks(model, end.orbit.to_dataarray().values[:, 0].copy(), count)[0]
    return found


@takes_model
def peaks(
    model: Model, name: str, values: Array, initial: Mapping[str, float] | None = None, *, count: int = 40
) -> xr.DataArray:
    """The last `count` peaks of each species in a long run at each value of a parameter, with or without a delay.

    A simple cycle repeats one height, a doubled cycle two, and chaos fills a band. The result is over `value`,
    `species` and `peak`, and NaN where the run comes to rest or blows up. Each run starts from `initial`, or else
    next to the coexistence state.
    """
    values = np.array(numbers_in("values", values))
    name = model.parameter(name).name
    count = whole("count", count, 1)
    shape = (len(values), len(model.species), count)
    require_memory("These peaks", 8 * math.prod(shape), "Lower count, or give fewer values.")
    if count > _MOST_PEAKS:
        raise RefugiaError(f"count is limited to {_MOST_PEAKS:,}, more than the longest run holds. Ask for fewer.")
    heights = np.full(shape, np.nan)

    def fill(row: Array, value: float) -> None:
        varied, start = prepared(model.with_parameters(**{name: value}), initial)
        for place, found in zip(row, _lasting_peaks(varied, start, max(count, _ENOUGH))):
            place[: len(found)] = found[-count:]

    with warnings.catch_warnings(action="ignore", category=RefugiaWarning):  # Negative peaks speak for themselves.
        side_by_side(f"Long runs along {name}", [functools.partial(fill, *each) for each in zip(heights, values)])
    coordinates = {"value": values, "species": list(model.species)}
    return xr.DataArray(heights, coordinates, ("value", "species", "peak"), "peaks", {"parameter": name})
