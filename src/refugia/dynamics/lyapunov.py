"""Lyapunov exponents: the rates at which nearby solutions part, and whether that is chaos.

Disturbances are carried along a run, and made orthogonal again and again (Benettin's QR method). With a
delay a disturbance is a whole history, and only one is carried.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..language import seasons
from ..language.equations import Array
from ..language.model import Model, takes_seasonal_model
from ..stability import spectrum
from ..stability.conservation import without_restoring
from ..support import progress
from ..support.errors import BlowUp, NotAvailable, warn
from ..support.floats import TINY
from .coordinates import Coordinates
from .events import ends_of_steps
from .run import Run
from .settling import LongRun, nudged, prepared
from .trajectory import Trajectory, joined, trend
from .variation import Variation

_TOLERANCE = 1e-6  # far below the statistical error of an exponent
_PILOT_STEPS = 800  # of a short first run
# The lengths of a run, in the mean steps of that: at first, for a precise exponent, for an imprecise one, at most.
_FIRST, _ENOUGH, _LONG, _LONGEST = 250, 1.5e4, 1.2e5, 5e5
_YEARS = 1000  # a seasonal run lasts until its longest period has passed this often
_DELAYS = 50  # and a delayed one until its longest lag has
_FEWEST_YEARS = 20  # that a run must hold, or there is a warning
_BLOCKS = 24  # the parts of a run whose spread gives the uncertainty; a third as many come first and are left out
_PRECISE = 0.025  # the standard error that is aimed at, as a share of the exponent
_STIFF = 8.0  # a mode that decays by more than exp(-_STIFF) in one step just follows its eigenvalue
_WIDEST_SPREAD = 13.0  # disturbances whose logarithms part by more would lose the smaller one in the tolerance
_SHORTEST = 1e-9  # steps; a stretch between two orthogonalisations cannot be shorter
_OUT_OF_SIGHT = -30.0  # the logarithm below which a falling density no longer affects the others
_OFF_SYMMETRY = 1e-9  # the share by which a start is moved off any line of symmetry
# On a centre, a torus or a heteroclinic cycle disturbances grow as a power of the time, and never by this logarithm.
_CHAOTIC_GROWTH = 60


@dataclass(frozen=True)
class Divergence:
    """The largest `exponent` among the species `present`, its standard `error`, and the `time` that the run lasted.

    `swings` says whether any density still rises and falls.
    """

    exponent: float
    error: float
    chaotic: bool
    time: float
    present: tuple[str, ...] = ()
    swings: bool = False


@dataclass(frozen=True)
class _Record:
    """At each of the `times`: the coordinates of the species, and the logarithm of the growth for each exponent."""

    times: Array
    y: Array
    growth: Array

    def blocks(self, values: Array) -> Array:
        """The mean rate of change of each column of `values` in each part of the run's last three quarters."""
        edges = np.linspace(0.25, 1, _BLOCKS + 1) * self.times[-1]
        return np.diff([np.interp(edges, self.times, column) for column in values.T]).T / (edges[1] - edges[0])

    def since(self, share: float) -> Array:
        """The coordinates after some share of the run."""
        return self.y[self.times >= share * self.times[-1]]

    def dying(self) -> Array:
        """Which logarithms have fallen out of sight, and keep falling at a steady rate."""
        rates = self.blocks(self.y).reshape(4, -1, self.y.shape[1]).mean(axis=1)
        return (rates.max(axis=0) < 0.5 * rates.mean(axis=0)) & (self.since(0.5).max(axis=0) < _OUT_OF_SIGHT)

    def staying(self, coordinates: Coordinates) -> Array:
        """Which species are there late in the run, less those whose peaks fall steadily, by more than a factor e."""
        peaks = [part.max(axis=0) for part in np.array_split(self.since(0.25), 4)]
        falls = -np.diff(peaks, axis=0)
        declining = coordinates.logs & (falls.min(axis=0) > falls.mean(axis=0) / 2) & (falls.sum(axis=0) > 1)
        return coordinates.densities(self.since(0.5)).any(axis=0) & ~declining

    def divergence(self, species: tuple[str, ...], coordinates: Coordinates) -> Divergence:
        rates = self.blocks(self.growth)[:, 0]
        exponent = rates.mean()
        error = rates.std(ddof=1) / np.sqrt(_BLOCKS)
        chaotic = (
            exponent > 4 * error
            and exponent * 0.75 * self.times[-1] > _CHAOTIC_GROWTH
            # A transient ends, and a run that is stuck on a saddle does not move.
            and rates.reshape(8, -1).mean(axis=1).min() > 0.2 * exponent
            and np.ptp(self.since(0.95), axis=0).max() > 0.05 * np.ptp(self.since(0.25), axis=0).max()
        )
        staying = self.staying(coordinates)
        swings = not trend(self.since(0.5), 1.0).steady[staying].all()
        present = tuple(compress(species, staying))
        return Divergence(float(exponent), float(error), bool(chaotic), float(self.times[-1]), present, swings)


def _plan(run: Run, pilot: Trajectory, everything: bool) -> tuple[int, Array]:
    """How many exponents need a disturbance, and the shares of the others in the rest of the shrinking of volumes.

    The others are the smallest and the stiff ones. Their shares are those of the mean eigenvalues along a first run.
    """
    model, count = run.model, len(run.present)
    if model.delays.any():
        return min(count, 1), np.empty(0)
    p = [np.append(model.values, t) for t in pilot.times[1:]] if model.equations.seasonal else model.values
    rates = run.growth_rates(pilot.y[1:], np.array(p))
    per_step = np.diff(pilot.times) @ rates / len(rates)
    carried = int((per_step[: count - 1 if everything else 1] > -_STIFF).sum())
    others = per_step[carried:]
    return carried, others / others.sum() if others.sum() else np.ones(len(others))


def _records(run: Run, coordinates: Coordinates, pilot: Trajectory, everything: bool) -> Iterator[_Record]:
    """Ever longer records of a run, of which the `pilot` is a first part.

    After each short stretch the disturbances V = Q R are replaced by the orthogonal Q, and the diagonal of R has their
    growth. The stretches are so short that none grows or shrinks out of reach.
    """
    model, n = run.model, len(run.start)
    count, shares = _plan(run, pilot.tail, everything)
    variation = Variation(model, coordinates, _TOLERANCE, count)
    p = np.tile(without_restoring(model, model.values), 2)
    # A species that just stays at zero is disturbed only if all exponents are wanted.
    disturbed = (pilot.peaks > 0) | (everything & ~coordinates.absent)
    vectors = np.random.default_rng(0).normal(size=(count, n)) * disturbed
    past = variation.past(np.concatenate([coordinates.locate(run.start), vectors.ravel(), [0]]))

    step = np.diff(pilot.tail.times).mean()
    t, stretch, goal = 0.0, step, _FIRST * step
    grown = np.zeros(count)
    rows = []
    with progress.watched("Lyapunov exponents", _LONG) as shown:
        while True:
            stretch = min(stretch, goal / 100)
            stops = ends_of_steps(model, run.start, model.delays, t + stretch, t)
            path = joined([past, *variation.stretches(p, past, stops)])
            y, end, volume = np.split(path.y[-1], [n, -1])
            triangle = np.linalg.qr(end.reshape(count, n).T).R
            logs = np.log(abs(triangle.diagonal()) + TINY)
            spread = np.ptp(np.append(logs, 0)) if path.times[-1] == t + stretch else np.inf
            if spread < _WIDEST_SPREAD:
                t += stretch
                past = variation.recent(path)
                past.pieces[:, n:-1] = np.kron(np.linalg.inv(triangle).T, np.diag(disturbed)) @ past.pieces[:, n:-1]
                grown = grown + logs
                # The coordinate of an absent species is the growth that a few of them would have had.
                growth = np.concatenate([grown, (volume - grown.sum()) * shares, y[coordinates.absent]])
                rows.append((t, y * ~coordinates.absent, growth))
            elif stretch < _SHORTEST * step:
                raise BlowUp(
                    f"The solution or its disturbances become infinite or undefined near t = {t:.6g}, so there are no "
                    "exponents. Look at the run with solve, or choose another initial state.",
                    t,
                )
            stretch *= np.clip(0.6 * _WIDEST_SPREAD / max(spread, 1), 0.25, 1.5)
            shown.update(min(t / step, _LONG) - shown.n)
            if t >= goal:
                yield _Record(*map(np.array, zip(*rows)))
                goal *= 2


def _at_rest(model: Model, x: Array, everything: bool, time: float) -> tuple[Array, Divergence]:
    linear = spectrum.linearise(model, x)
    exponents = np.append(linear.roots().real[: len(x)], np.zeros(len(linear.totals)))
    if everything and not np.isfinite(exponents).all():
        raise NotAvailable(
            f"The run ends at {model.named(x)}, where the kinetics are singular and there are no exponents. "
            "Choose another initial state."
        )
    return exponents, Divergence(float(exponents[0]), 0.0, False, time)


def _measure(model: Model, start: Array, everything: bool) -> tuple[Array, Divergence]:
    """The exponents in any order. Unless `everything` is wanted, only the largest among the species present."""
    seasonal = model.equations.seasonal
    run = LongRun(model, start, tolerance=_TOLERANCE)
    pilot = next(run.paths(_PILOT_STEPS))
    if run.current.failure:
        raise run.current.failure
    if not seasonal and (rest := run.rest(pilot)):
        return _at_rest(model, rest.densities, everything, pilot.times[-1])
    sizes = np.where(pilot.peaks > 0, pilot.peaks, run.typical.sizes)
    coordinates = Coordinates.near(model, start, sizes, supplied_too=True)
    least_time = max(_YEARS * max(seasons.periods(model), default=0), _DELAYS * model.delays.max(initial=0))
    for record in _records(run.current, coordinates, pilot, everything):
        found = record.divergence(model.species, coordinates)
        length = found.time / np.diff(pilot.tail.times).mean()
        if found.time < least_time and length <= _LONGEST:
            continue
        end = coordinates.densities(record.y[-1])
        if length > _ENOUGH / 3 and (dying := record.dying() & coordinates.logs).any():
            return _measure(seasons.later(model, found.time), np.where(dying, 0, end), everything)
        if not seasonal and trend(record.since(0.4), 1.0).steady.all():
            return _at_rest(model, end, everything, found.time)
        precise = found.error < _PRECISE * abs(found.exponent) or abs(found.exponent) * found.time < _CHAOTIC_GROWTH / 3
        if length > (_ENOUGH if precise or (found.chaotic and not everything) else _LONG):
            break
    return record.blocks(record.growth).mean(axis=0), found


def divergence(model: Model, start: Array) -> Divergence:
    """Whether the run from `start` is chaotic. A run at rest has the exponent of its equilibrium, invaders included."""
    return _measure(model, nudged(start, _OFF_SYMMETRY), everything=False)[1]


@takes_seasonal_model
def lyapunov(model: Model, initial: Mapping[str, float] | None = None) -> Array:
    """The Lyapunov exponents of a run, per unit of time and largest first. With a delay, only the largest.

    The run starts by default next to the coexistence state. On a cycle the largest exponent is close to 0, and
    in chaos it is positive. An absent species adds the rate at which it would invade, which may be positive too.

    With t in the reactions, the default start is the file's, and there is no exponent for the time itself. So on a
    cycle that keeps step with the seasons, every exponent is negative. A conserved total has the exponent 0.

    >>> import refugia as rf
    >>> rf.lyapunov(rf.loads('[reactions]\\nN = "0.5*N*(1 - N/100)"')).round(3).tolist()
    [-0.5]
    """
    model, start = prepared(model, initial)
    exponents, found = _measure(model, start, everything=True)
    if not seasons.repeats(model) or found.time < _FEWEST_YEARS * max(seasons.periods(model), default=0):
        warn(
            f"The rates do not repeat often enough within the run, so the exponents are only means up to t = "
            f"{found.time:.3g}, and a longer run may give others. Look at the run with solve."
        )
    elif found.exponent * found.time > _CHAOTIC_GROWTH and found.error > 0.1 * found.exponent:
        warn(
            f"The largest exponent, {found.exponent:.3g} ± {found.error:.2g}, has not settled by t = {found.time:.3g}. "
            "The run may be a long transient. Look at it with solve, and start from its end."
        )
    return np.sort(exponents)[::-1][: 1 if model.delays.any() else None]
