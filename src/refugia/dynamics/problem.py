"""A model as the compiled `driver` needs it, and the stretches of steps that the driver makes."""

from collections.abc import Iterator

import numpy as np

from ..compiled.formulas import point_function
from ..language.equations import Array
from ..language.model import Model
from ..stability.scales import scales
from . import driver, radau
from .coordinates import Coordinates, in_coordinates
from .events import longest_step, triggers
from .system import DEGREE, VARIABLE, System
from .trajectory import Trajectory, joined

MAX_STEPS = 20_000_000
_STRETCH = 2000  # steps are tried between two returns to Python, where an interrupt is noticed
_EFFORT = 10**8  # or fewer, so that their number times the cube of that of the species stays below this
_COPIES = 4  # or more, so that no step of a long history is copied more often than this


class Problem:
    """The equations y' = g(y) of a model in some `coordinates`. Its subclasses adjust the `variables`.

    `singular` is whether the latest run has met a singularity.
    """

    def __init__(self, model: Model, coordinates: Coordinates, tolerance: float) -> None:
        self.model = model
        self.coordinates = coordinates
        self.tolerance = tolerance
        self.present = coordinates.present
        self.equations = self._base = in_coordinates(model.equations, tuple(coordinates.plain))
        self.longest = longest_step(model)
        self.time = scales(model).time
        self.singular = False
        self.variables = np.zeros(len(model.species), VARIABLE)
        self.variables["scale"] = coordinates.scales * ~coordinates.absent
        self.variables["gain"] = 1 / coordinates.units
        self.variables["floor"] = 1
        self.variables["is_log"] = ~coordinates.plain

    def rates(self, y: Array, p: Array) -> Array:
        """How fast the coordinates `y` change. With seasons, the parameters `p` end with the time."""
        return self._base.frozen.rates(self.coordinates.densities(y), p) / self.coordinates.units

    def growth_rates(self, y: Array, p: Array) -> Array:
        """The real parts of the eigenvalues of the Jacobian of g at the points `y`, largest first.

        They are those of the model's own Jacobian, less the growth per head of each species that is in logarithms.
        """
        own = self.model.equations.frozen.jacobian(self.coordinates.densities(y), p)
        jacobians = own - np.diag(self.coordinates.logs) * self.rates(y, p)[:, None]
        jacobians = np.nan_to_num(jacobians[:, self.present][..., self.present], posinf=0, neginf=0)
        return -np.sort(-np.linalg.eigvals(jacobians).real)

    def past(self, start: Array, history: Array | None = None) -> Trajectory:
        """What a run from the variables `start` has behind it at t = 0.

        The `history` is polynomials in the densities, evenly spaced over the longest lag. By default it is constant.
        """
        n = len(self.model.species)
        if history is None:
            history = self.coordinates.densities(start[:n]).reshape(1, n, 1)
        pieces = np.zeros((len(history) + 1, len(start), DEGREE + 1))
        pieces[:-1, :n, : history.shape[-1]] = history
        pieces[-1, :, 0] = start
        return Trajectory(self.coordinates, np.linspace(-self.model.delays.max(initial=0), 0, len(pieces)), pieces)

    def recent(self, past: Trajectory) -> Trajectory:
        """The steps that a delay can still reach, and at least one."""
        first = past.times.searchsorted(past.times[-1] - self.model.delays.max(initial=0))
        return past[max(first - 1, 0) :]

    def stretches(
        self, p: Array, past: Trajectory, stops: Array, links: Array | None = None, most: int = MAX_STEPS
    ) -> Iterator[Trajectory]:
        """The run that follows its `past`, until the last of the `stops`, a singularity, or about `most` steps.

        Each stretch begins with the end of the one before. `stops` and `links` are as in a `driver.Schedule`.
        """
        n, lags, watched = len(self.variables), np.array(self.model.delays), triggers(self.model.equations)
        rates = point_function(self.equations, self.equations.reactions + watched, True)
        links = np.empty((0, n)) if links is None else links
        time = min(self.time, stops[-1])
        schedule = driver.Schedule(stops, links, np.zeros(len(watched)), self.tolerance, self.longest, time)
        x, out = np.empty(n * (len(lags) + 1) + 1), np.empty(n + len(watched))
        room = radau.room_for(len(self.model.species), n)
        usual = min(most, _STRETCH, 1 + _EFFORT // len(self.model.species) ** 3)
        place = driver.AFTER_A_STOP * time, 0, 0

        while most > 0:
            past = self.recent(past)
            kept = len(past.times)
            length = max(usual, kept // _COPIES)
            most -= length
            times, pieces = np.empty(kept + length), np.empty((kept + length, n, DEGREE + 1))
            times[:kept], pieces[:kept] = past.times, past.pieces
            system = System(self.variables, np.array(p), lags, x, out, times, pieces)
            with np.errstate(all="ignore"):  # As plain Python, the driver would warn of each step that is not finite.
                last, place, self.singular = driver.advance(rates, system, schedule, kept - 1, place, room)
            pieces[last, :, 1:] = 0
            past = Trajectory(self.coordinates, times, pieces)[: last + 1]
            yield past[kept - 1 :]
            if self.singular or times[last] == stops[-1]:
                return

    def chain(self, p: Array, starts: Array, durations: Array) -> tuple[Array, Trajectory]:
        """The ends of the runs from some `starts`, NaN from the first failure on, and all their steps in a row.

        They are made as one run, which is far quicker.
        """
        stops = durations.cumsum()
        ends = np.roll(starts, -1, axis=0)  # At each stop the driver takes the next start, and leaves the end there.
        path = joined(self.stretches(p, self.past(starts[0]), stops, links=ends))
        ends[stops > path.times[-1]] = np.nan
        return ends, path
