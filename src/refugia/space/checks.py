"""Check what a simulation is asked to do, and make its initial field."""

import contextlib
import functools
import inspect
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dynamics.series import output_times
from ..language.equations import Array
from ..language.model import Interval, Model
from ..language.positivity import (
    lowest_rates_at_zero,
    require_real_roots,
    stays_non_negative,
    steep_at_zero,
    under_root,
)
from ..stability.equilibria import state_vector
from ..stability.scales import scales
from ..support.errors import NotAvailable, RefugiaError, finite, one_of, positive, whole
from .delays import Delays, Nodes, delays_in
from .forcing import Forcing, forcing_in
from .landscape import Landscape, checked_shape, require_memory

METHODS = ("auto", "euler", "rk4", "rkc")
TOLERANCE = 1e-5
_NODES_PER_RADIAN = 15  # of a history, at a usual tolerance and from a noisy start
_MAPS_PER_NODE = 6  # a density and its rate, in a history that is being moved to twice the room


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that decides the result of a simulation. Only without a `dt` may the `method` be "auto"."""

    landscape: Landscape
    field: Array  # [species, y, x]; a line has one row
    times: Array  # counted from `start`
    method: str
    dt: float | None
    tolerance: float
    seed: int
    repeatable: bool  # the same call would start from the same field
    stopped: Array  # which species stand under a root or another fractional power, and so stop at 0
    non_negative: Array  # which species the equations cannot take below 0
    sizes: Array  # a typical density of each species
    delays: Delays
    past: Nodes | None = None  # up to the start; by default the field is held constant
    start: float = 0.0  # the time of the first frame
    continued: bool = False  # from a saved run
    caution: float = 1.0  # the share of their limits that steps may take, whatever their error
    is_measured: bool = True  # whether the method "auto" measures the error of the whole run

    @property
    def model(self) -> Model:
        return self.landscape.model

    @property
    def cells(self) -> Array:
        """The initial densities on land, as [species, cell]."""
        return self.landscape.cells(self.field)

    @functools.cached_property
    def forcing(self) -> Forcing:
        return forcing_in(self.landscape, self.cells.mean(axis=1), self.start, self.times[-1])

    @functools.cached_property
    def dies_out(self) -> Array:
        """Which of the `stopped` species can reach 0 in a finite time."""
        sites = self.landscape.sites
        return self.stopped & np.any([steep_at_zero(site) | (lowest_rates_at_zero(site) < 0) for site in sites], axis=0)

    def with_echoes(self, stops: Array) -> Array:
        """The `stops` of the rates, and the times at which the delays bring a kink back."""
        kinks = np.array([-self.start])
        if self.past:  # The seasons may have switched shortly before the start.
            lead = min(2 * self.delays.longest, self.start)
            forcing = forcing_in(self.landscape, self.cells.mean(axis=1), self.start - lead, lead + self.times[-1])
            kinks = np.append(kinks, forcing.switches - lead)
        return self.delays.with_echoes(stops, kinks)

    def require_room(self, nodes: float) -> None:
        """Refuse a history with so many nodes, if it would not fit beside the frames."""
        maps = len(self.field) * (len(self.times) + 8) + _MAPS_PER_NODE * nodes * len(set(self.delays.species))
        remedy = f", or a shorter delay: the history needs about {nodes:,.0f} copies of each delayed species"
        require_memory(self.field.shape[1:], maps, remedy)

    def timed(self, values: Array, elapsed: float) -> Array:
        """Parameters [cell, parameter] as `equations.frozen` takes them: with the time last, if the rates hold it."""
        return np.c_[values, np.full(len(values), self.start + elapsed)] if self.model.equations.seasonal else values


def require_options(given: Mapping[str, Any]) -> None:
    """Refuse a name that `check` does not take, where options are passed on to it."""
    known = list(inspect.signature(check).parameters)[1:]
    for name in given:
        one_of("option", name, known)
    if missing := [name for name in ("shape", "dx", "t_end") if name not in given]:
        raise RefugiaError(f"A simulation needs {' and '.join(missing)}. Pass each as a keyword.")


def _usual_start(landscape: Landscape) -> Array:
    """The coexistence state at t = 0 of the mean habitat, or failing that, of the model's own parameters."""
    by_cell = {name: landscape.cells(each) for name, each in landscape.habitat.items()}
    means = {name: float(each.mean().clip(each.min(), each.max())) for name, each in by_cell.items()}
    with contextlib.suppress(RefugiaError):
        return state_vector(landscape.model.with_parameters(**means).at_time(0), None)
    try:
        return state_vector(landscape.model.at_time(0), None)
    except NotAvailable as error:
        if not landscape.model.equations.seasonal:
            raise
        raise NotAvailable(f"The rates at t = 0 give no state to start from, so pass initial. {error}") from None


def _sizes(model: Model, cells: Array, non_negative: Array) -> Array:
    """The typical size of each species, or the largest initial value of a density that starts rarer than that."""
    largest = abs(cells).max(axis=1)
    return np.fmin(scales(model, largest).sizes, np.where(non_negative & (largest > 0), largest, np.inf))


def check(
    model: Model,
    shape: Any,
    dx: float,
    t_end: float,
    *,
    dt: float | None = None,
    seed: int | None = None,
    method: str = "auto",
    boundary: str = "no-flux",
    habitat: Mapping[str, Any] | None = None,
    mask: Any = None,
    initial: Mapping[str, Any] | None = None,
    noise: float | Mapping[str, float] | None = None,
    frames: Any = None,
    tolerance: float = TOLERANCE,
) -> Problem:
    """A checked problem. See `simulate` for the arguments."""
    one_of("method", method, METHODS)
    shape = checked_shape(shape)
    times = output_times(t_end, (201 if len(shape) == 1 else 11) if frames is None else frames, "frames")
    require_memory(shape, len(model.species) * (len(times) + 8), f", or fewer than {len(times)} frames")
    landscape = Landscape(model, shape, dx, boundary, habitat, mask)
    noise = (0.01 if initial is None else 0.0) if noise is None else noise
    spread = model.vector(noise) if isinstance(noise, Mapping) else np.array([finite("noise", noise)])
    for share in spread:
        Interval(0, 1, "[]").require("noise", share)
    repeatable = seed is not None or not spread.any()
    seed = secrets.randbits(31) if seed is None else whole("seed", seed, 0)
    Interval(0, 2.0**63, "[)").require("seed", seed)
    start = _usual_start(landscape).tolist() if initial is None else model.ordered(initial)
    field = np.array([landscape.read(f"The initial {name}", given) for name, given in zip(model.species, start)])
    if spread.any():
        field *= 1 + spread[:, None, None] * np.random.default_rng(seed).uniform(-1, 1, field.shape)
    cells = landscape.cells(field)
    lowest = cells.min(axis=1)
    stopped = np.zeros(len(field), bool)
    non_negative = ~landscape.crossing
    for site in landscape.sites:
        require_real_roots(site, lowest)
        stopped |= under_root(site, clipped=True) & (lowest >= 0)
        non_negative &= stays_non_negative(site, np.where(landscape.crossing, -1, lowest))
    landscape.require_well_posed(field)
    dt = None if dt is None else positive("dt", dt)
    tolerance = positive("tolerance", tolerance)
    method = "euler" if method == "auto" and dt else method
    non_negative |= stopped
    sizes = _sizes(model, cells, non_negative)
    delays = delays_in(landscape, cells.mean(axis=1))
    problem = Problem(
        landscape, field, times, method, dt, tolerance, seed, repeatable, stopped, non_negative, sizes, delays
    )
    gap = dt if dt and method != "euler" else scales(model).time / _NODES_PER_RADIAN
    problem.require_room(min(delays.longest, times[-1]) / gap)
    return problem
