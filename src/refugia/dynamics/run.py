"""A run of the densities from one start: how accurate each must be, who has reached zero, and why it has failed."""

from collections.abc import Iterator

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..language.positivity import stays_non_negative, under_root, vanish_together
from ..stability.scales import scales
from ..support.errors import BlowUp
from .coordinates import Coordinates
from .events import ends_of_steps
from .failures import blow_up
from .problem import MAX_STEPS, Problem
from .trajectory import Trajectory, joined, rises

_FLOOR = 1e-6  # a variable that may change its sign is held to a relative accuracy down to this share of its size
_NOISE = 10.0  # a density is not called negative within this many tolerances of zero


def _zero_time(path: Trajectory, species: int) -> float:
    """When a plain variable last fell to zero, or else the start."""
    places = rises(lambda places: -path.at(places)[:, [species]], path.places)
    return float(path.time(places.max(initial=0)))


class Run(Problem):
    """The run of a model from `start`, forwards or (without a delay) backwards in time.

    The species under a root stop at zero, and so do those in `stopped`. Once steps have been made, `zeros` has the time
    at which each species first stopped at zero or fell below it, or else infinity, and `failure` any error.
    """

    zeros: Array
    failure: BlowUp | None

    def __init__(
        self, model: Model, start: Array, tolerance: float = 1e-10, *, backwards: bool = False,
        stopped: Array | bool = False,
    ) -> None:  # fmt: skip
        typical = scales(model, start)
        super().__init__(model, Coordinates.near(model, start, typical.sizes), tolerance)
        plain = self.coordinates.plain
        self.start = start
        self.time = typical.time
        self.direction = -1 if backwards else 1
        self.stopped = (under_root(model, clipped=True) | stopped) & plain & (start >= 0)

        fades = vanish_together(model, plain)
        floors = _FLOOR * np.where(start != 0, np.fmin(abs(start) / typical.sizes, 1), 1)
        if not backwards:
            # The rate of a species without a supply shrinks with the densities, so it has all its digits however rare.
            unsupplied = fades | vanish_together(model, np.ones_like(plain))
            floors[stays_non_negative(model, start) & unsupplied] = 0
        self.variables["gain"] *= self.direction * ~self.coordinates.absent
        self.variables["floor"] = floors
        self.variables["fades"] = fades
        self.variables["stops_at_zero"] = self.stopped

    def until(self, end: float, most: int = MAX_STEPS, history: Array | None = None) -> Iterator[Trajectory]:
        """The `stretches` up to the time `end`, after a `history` as in `past`. A failure is kept, and not raised."""
        past = self.past(self.coordinates.locate(self.start), history)
        stops = ends_of_steps(self.model, self.start, self.model.delays, end)
        self.zeros = np.full(len(self.start), np.inf)
        peaks = self.variables["floor"].copy()
        for path in self.stretches(self.model.values, past, stops, most=most):
            for i in np.flatnonzero(self.coordinates.plain & np.isinf(self.zeros)):
                before, after = path.y[:-1, i], path.y[1:, i]
                highest = np.maximum.accumulate(before.clip(min=peaks[i]))
                peaks[i] = highest.max(initial=peaks[i])
                gone = (before > 0) & (after == 0) if self.stopped[i] else after < -_NOISE * self.tolerance * highest
                if gone.any():
                    self.zeros[i] = _zero_time(path[: gone.argmax() + 2], int(i))
            yield path
        self.failure = blow_up(self.model, self.start, path, self.zeros) if self.singular else None

    def path(self, end: float, most: int) -> Trajectory:
        """All steps of `until`."""
        return joined(self.until(end, most))
