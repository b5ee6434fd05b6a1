"""The peaks of long runs along a parameter, which show period doublings and chaos."""

import contextlib
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability import spectrum
from ..stability.equilibria import coexistence
from ..support.errors import NotAvailable, numbers_in, whole
from .attractors import nudged
from .integrator import Integrator

_SAMPLES = 400  # for each peak that is wanted


def _maxima(column: Array) -> Array:
    """The local maxima of evenly sampled values, each from the parabola through three samples."""
    before, here, after = column[:-2], column[1:-1], column[2:]
    top = (here > before) & (here >= after) & (here - np.minimum(before, after) > 1e-9 * abs(column).max())
    return here[top] + (after - before)[top] ** 2 / (8 * (2 * here - before - after)[top])


def _late_peaks(model: Model, start: Array, count: int) -> list[Array]:
    """Each species' last peaks, in a run so long that they come after the transient. None if it comes to rest."""
    run, slopes = Integrator(model, 1e-7), np.nan_to_num(model.equations.jacobian(start, model.values))
    span = count * (12 / (abs(spectrum.eigenvalues(slopes)).max() or 1) + 6 * model.delays.max(initial=0))
    found: list[Array] = []
    for _ in range(7):
        values = run.run(start, np.linspace(span / 2, span, _SAMPLES * count)).values
        early, late = (np.ptp(half, axis=0) for half in np.array_split(values, 2))
        swinging = late > 1e-5 * abs(values).max(axis=0) + 1e-12 * abs(start)
        if not (np.isfinite(values).all() and swinging.any()):
            return []
        lasting = swinging & (late > 0.9 * early)
        found = [_maxima(column)[-count:] if keep else np.empty(0) for column, keep in zip(values.T, lasting)]
        if lasting.any() and min(len(found[i]) for i in np.flatnonzero(lasting)) == count:
            break
        span *= 2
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
    values, name, count = np.array(numbers_in("values", values)), model.parameter(name).name, whole("count", count, 1)
    heights = np.full((len(values), len(model.species), count), np.nan)
    for row, value in zip(heights, values):
        varied = model.with_parameters(**{name: value})
        start = nudged(np.array(varied.start)) if initial is None else varied.vector(initial)
        with contextlib.suppress(NotAvailable):
            start = nudged(varied.vector(coexistence(varied).state)) if initial is None else start
        for place, found in zip(row, _late_peaks(varied, start, max(count, 40))):
            place[: len(found)] = found[-count:]
    coordinates = {"value": values, "species": list(model.species)}
    return xr.DataArray(heights, coordinates, ("value", "species", "peak"), "peaks", {"parameter": name})
