"""The one finder of cycles: recognise that a run repeats itself, and close its last turn by `shooting`.

A run repeats when it returns to the same point of a Poincaré section, which here is the plane on which the liveliest
species rises through the middle of its range. A weakly damped swing all but repeats too. So a cycle must be shown to
attract, and a run whose returns only creep is moved ahead along their path, until it is clear where that leads.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..stability.conservation import totals_in_words
from ..stability.equilibria import Equilibrium
from ..support.floats import HUGE, TINY
from .coordinates import LARGEST_LOG, Coordinates
from .failures import Unsettled
from .series import dataset
from .settling import FIRST_STEPS, GONE, LongRun
from .shooting import MOST_LOOPS, NEUTRAL, TOLERANCE, Orbit, closed
from .trajectory import STEADY, Trajectory, rises, trend
from .variation import Variation

# Distances on the section, as shares of each species' swing.
_NEARLY_CLOSED = 0.01  # between two returns: near enough for Newton's method
_SAME_LOOP = 0.003  # after a return this near, further loops are only repeats
_REPEATS = 1e-4  # from the cycle; this must do where Newton's method cannot be used
_EXACT = 1e-7  # between returns that are alike but for the errors of a run
_WIDE = 2.0  # a swing of this relative size is a wide one
_SMALL = 0.1  # and one below this is ruled by the state that it circles
_LEAP = 0.1  # the farthest that a creeping run is moved at once
_WORTH_A_LEAP = 8  # it must save this many times the last quarter of the run
_HISTORY = 4  # points
_NODES = 32  # of a first guess
_OUTPUTS = 2001


@dataclass(frozen=True, eq=False)
class Cycle:
    """A periodic solution, with each species' extremes and one turn of its `orbit`.

    `multiplier` is the factor by which a small disturbance changes in one turn (the largest Floquet multiplier).
    It is None with a delay, and very close to a homoclinic loop. `conserved` is as for an `Equilibrium`.
    """

    period: float
    minimum: dict[str, float]
    maximum: dict[str, float]
    multiplier: float | None
    orbit: xr.Dataset = field(repr=False)
    conserved: str = ""

    @property
    def present(self) -> list[str]:
        """The species that take part."""
        return [name for name in self.maximum if self.maximum[name] or self.minimum[name]]


@dataclass(frozen=True, eq=False)
class Turn:
    """The last turn of a run, by the species that are `staying`.

    The run was at the same point of the section at the `places` of its `path`, last first. `returns` has its
    coordinates there, as [place, point of the history, species]. `swings` are the ranges of the coordinates.
    """

    run: LongRun
    path: Trajectory
    places: Array
    returns: Array
    swings: Array
    staying: Array

    def length(self, change: Array) -> float:
        """The largest entry of a change in the `returns`, as a share of its swing."""
        return float((abs(change) / self.swings)[..., self.staying].max())

    @functools.cached_property
    def period(self) -> float:
        return float(np.ptp(self.path.time(self.places[:2])))

    @functools.cached_property
    def steps(self) -> Trajectory:
        """The steps that cover the turn."""
        return self.path[int(self.places[1]) : int(self.places[0]) + 2]

    def at(self, shares: Array) -> Array:
        """The coordinates at some shares of the period, in the order of real time."""
        shares = shares if self.run.direction > 0 else 1 - shares
        return self.path.at_times(self.path.time(self.places[1]) + shares * self.period)

    @functools.cached_property
    def samples(self) -> Array:
        """Evenly timed points of the turn. They keep off the section, which may lie in a sudden jump."""
        return self.at((np.arange(_NODES) + 0.5) / _NODES)

    @functools.cached_property
    def orbit(self) -> Orbit:
        """The turn as a chain of runs, for a model without delay."""
        model, source = self.run.model, self.path.coordinates
        states = self.steps.densities * self.staying
        peaks = abs(states).max(axis=0)
        signed = np.where((states >= 0).all(axis=0), peaks, -peaks)
        sizes = np.where(source.plain & (peaks > 0), peaks, abs(source.scales))
        coordinates = Coordinates.near(model, signed, sizes, supplied_too=True)
        # A logarithm is kept as it is, since its density may underflow.
        nodes = np.where(source.logs, self.samples, coordinates.locate(source.densities(self.samples))) * self.staying
        durations = np.full(_NODES, self.period / _NODES)
        return Orbit(Variation(model, coordinates, TOLERANCE), lambda s: model.values, nodes, durations, 0.0)

    def growth(self, orbit: Orbit) -> float:
        """The logarithm of the most by which a disturbance of an orbit grows in a turn, in the run's direction."""
        return float((self.run.direction * orbit.exponents.real).max())

    def cycle(self, growth: float | None, orbit: Orbit | None = None) -> Cycle:
        """The turn as a result, or else the `orbit` that it has been closed to."""
        model = self.run.model
        shares = np.linspace(0, 1, _OUTPUTS)
        if orbit:
            period, path, y = orbit.period, orbit.runs.path, orbit.at(shares * orbit.period)
        else:
            period, path, y = self.period, self.steps, self.at(shares)
        series = dataset(model, shares * period, path.coordinates.densities(y) * self.staying)
        minimum, maximum = map(model.named, path.extremes * self.staying)
        multiplier = None if growth is None else float(np.exp(min(self.run.direction * growth, LARGEST_LOG)))
        return Cycle(period, minimum, maximum, multiplier, series, totals_in_words(model))

    def centre(self, shrinks: bool = False) -> Equilibrium | None:
        """The state that the turn circles, if it is stable, or if the turn `shrinks` and the state does not repel."""
        mean = self.path.coordinates.densities(self.samples).mean(axis=0)
        for rest in self.run.equilibria_near(mean * self.staying):
            if (shrinks or rest.stable) and not self.run.repels(rest, self.staying):
                return rest
        return None


def last_turns(run: LongRun, path: Trajectory) -> Iterator[Turn]:
    """The last turn of a run that nearly repeats itself, taken as one loop, then as two, and so on."""
    tail, late = path.tail, path.tail.tail
    staying = run.staying(path)
    swinging = staying & ~trend(tail.densities).steady
    if not swinging.any():
        return
    liveliest = int((np.ptp(late.densities, axis=0) / np.where(swinging, late.peaks, np.inf)).argmax())
    middle = (late.y.min(axis=0) + late.y.max(axis=0)) / 2
    places = rises(lambda places: (tail.at(places) - middle)[:, [liveliest]], tail.places)[::-1]
    if len(places) < 3:
        return
    # With a delay the state is a whole history, and some of its points stand for that.
    lags = np.unique(np.linspace(0, run.model.delays.max(initial=0), _HISTORY))
    returns = np.stack([tail.at(places), *(path.at_times(tail.time(places) - lag) for lag in lags[1:])], axis=1)
    sizes = np.where(path.coordinates.logs, 1.0, abs(late.y).max(axis=0) + GONE)
    swings = np.ptp(tail.y[int(places[: MOST_LOOPS + 1].min()) :], axis=0)
    # A species that hardly swings, such as one that slowly declines, is measured like the liveliest.
    swings = np.maximum(swings, sizes * min(swings[liveliest] / sizes[liveliest] + STEADY, _WIDE))
    for loops in range(1, min(MOST_LOOPS, (len(places) - 1) // 2) + 1):
        turn = Turn(run, tail, places[::loops], returns[::loops], swings, staying)
        gap = turn.length(returns[loops] - returns[0])
        if gap < _NEARLY_CLOSED:
            yield turn
        if gap < _SAME_LOOP:
            return


def _closes_in(turn: Turn, earlier: Array, errors: Array) -> bool:
    """Whether a swing is small, and but for the `errors` of the run no wider than at an `earlier` return."""
    is_small = np.ptp(turn.steps.densities, axis=0) <= _SMALL * turn.steps.peaks
    centre = turn.samples.mean(axis=0)
    widening = turn.length(turn.returns[0] - centre) - turn.length(earlier - centre)
    return is_small[turn.staying].all() and widening < turn.length(errors)


def _end_of_still_swing(turn: Turn, growth: float) -> Equilibrium | None:
    """Where a swing ends that is on no attracting cycle, and yet changes less than a run can show."""
    rest = turn.centre(shrinks=growth < -100 * TOLERANCE)
    if rest is None and abs(growth) < NEUTRAL:
        raise Unsettled(
            f"The run swings with the period {turn.period:.6g}, but no cycle attracts it: as far as a run can tell, "
            "each start keeps its own amplitude, as in Lotka and Volterra's model. Look at it with solve.",
            "neutral oscillations", turn.run.survivors(turn.path),
        )  # fmt: skip
    return rest


def end_of_swings(run: LongRun, path: Trajectory) -> Cycle | Equilibrium | None:
    """Where a run that nearly repeats itself ends, if that can be told yet. If it only creeps, it is moved ahead."""
    for turn in last_turns(run, path):
        # The returns have moved by `creep` in the last quarter of the run. At the rate at which that changes, it can
        # be foretold for so many quarters (Aitken's extrapolation).
        half = (len(turn.places) - 1) // 2
        last, middle, first = turn.returns[[0, half, 2 * half]]
        creep = (last - middle) * turn.staying
        quarters = turn.length(creep) / (turn.length(creep - (middle - first)) + TINY)
        errors = run.current.tolerance * (turn.places[0] - turn.places[half]) * (1 + abs(last) + turn.swings)
        repeats = turn.length(turn.returns - last) < (_REPEATS if quarters < 2 else _EXACT)

        if run.model.delays.any():  # The state is a whole history, which can be neither closed nor moved.
            if _closes_in(turn, middle, errors) and (rest := turn.centre()):
                return rest
            if repeats:
                return turn.cycle(None)
            continue

        # The orbit must attract. Round a centre, Newton's method may slide to any other closed one.
        if (orbit := closed(turn.orbit)) and turn.growth(orbit) < -NEUTRAL:
            return turn.cycle(turn.growth(orbit), orbit)
        growth = turn.growth(turn.orbit) if turn.orbit.closes else None
        if repeats and (growth is None or growth < -NEUTRAL):
            return turn.cycle(growth)

        if (abs(creep) <= errors).all():
            return None if growth is None else _end_of_still_swing(turn, growth)
        ahead_by = min(quarters, _LEAP / turn.length(creep))
        here, ahead = path.coordinates.densities(np.vstack([last, last + ahead_by * creep]))
        survives = (ahead * np.sign(here) > run.sizes / HUGE)[turn.staying].all()
        # A short run is better made longer, unless the leap is long. A long one goes on even by short leaps.
        if survives and (quarters if len(path.times) > 2 * FIRST_STEPS else ahead_by) > _WORTH_A_LEAP:
            dying = (ahead < here) & (turn.steps.peaks < GONE * run.sizes)
            run.leap(ahead * (turn.staying & ~dying))
            return None
    return None
