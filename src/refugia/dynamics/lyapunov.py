"""Lyapunov exponents: the rates at which nearby solutions part, and whether that is chaos."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..language import seasons
from ..language.equations import Array
from ..language.model import Model, takes_seasonal_model
from ..stability import spectrum
from ..stability.equilibria import coexistence
from ..support.errors import BlowUp, NotAvailable, RefugiaWarning
from .integrator import Integrator
from .variation import Coordinates, Variation

# The lengths of a run, in units of the time scale of the model's fastest reaction.
_FIRST, _ENOUGH, _LONG, _LONGEST = 1e3, 6e4, 2.5e5, 2e6
_TURNS = 200  # a stiff model runs for longer, until it has made this many
_YEARS = 100  # and a seasonal one, until its longest period has passed this often
_BLOCKS = 24  # the parts of a run whose spread gives the uncertainty; a third as many come first and are left out


@dataclass(frozen=True)
class Divergence:
    """The largest `exponent` among the species present, its standard `error`, and the `time` that the run lasted."""

    exponent: float
    error: float
    chaotic: bool
    time: float


@dataclass(frozen=True)
class _Record:
    """At each of the `times`: the coordinates, and the logarithm of the growth so far for each exponent."""

    times: Array
    y: Array
    growth: Array

    def blocks(self, values: Array) -> Array:
        """The mean rate of change of each column of `values` in each part of the run's last three quarters."""
        edges = np.linspace(0.25, 1, _BLOCKS + 1) * self.times[-1]
        return np.diff([np.interp(edges, self.times, column) for column in values.T]).T / (edges[1] - edges[0])

    def part(self, begin: float, end: float) -> Array:
        """The coordinates between two shares of the run."""
        first, last = np.searchsorted(self.times, np.array([begin, end]) * self.times[-1])
        return self.y[max(first - 1, 0) : last + 1]

    def dying(self) -> Array:
        """Which logarithms have fallen out of sight, and keep falling at a steady rate."""
        rates = self.blocks(self.y).reshape(4, -1, self.y.shape[1]).mean(axis=1)
        return (rates.max(axis=0) < 0.5 * rates.mean(axis=0)) & (self.part(0.5, 1).max(axis=0) < -30)

    def divergence(self, present: Array) -> Divergence:
        rates, span = self.blocks(self.growth)[:, 0], 0.75 * self.times[-1]
        exponent, error = rates.mean(), rates.std(ddof=1) / np.sqrt(_BLOCKS)
        early, late = (np.ptp(self.part(*shares)[:, present], axis=0).max() for shares in ((0.25, 0.5), (0.95, 1)))
        chaotic = (
            exponent > 4 * error
            # On a centre, a torus or a heteroclinic cycle, disturbances grow only as a power of the time.
            and exponent * span > 60
            # A transient ends, and a run that is stuck on a saddle does not move.
            and rates.reshape(8, -1).mean(axis=1).min() > 0.2 * exponent
            and late > max(0.05 * early, 1e-6)
        )
        return Divergence(float(exponent), float(error), bool(chaotic), float(self.times[-1]))


def _pace(variation: Variation, y: Array, p: Array) -> float:
    """The typical rate of the fastest reaction at the coordinates `y`."""
    slopes = np.nan_to_num(variation.jacobians(y, p), posinf=0, neginf=0)
    fastest = abs(np.linalg.eigvals(abs(slopes).sum(axis=-3))).max(axis=-1, initial=0)
    # Exponential growth or decay is a straight line in logarithms, and has no slope.
    return float(max(fastest.mean(), abs(variation.rates(y, p)).mean()) or 1.0)


def _prepare(model: Model, start: Array) -> tuple[Variation, float]:
    """Coordinates that suit the run from `start`, and its pace, both read off short trials."""
    longest = model.delays.max(initial=0)
    trial, x, pace = Integrator(model, 1e-6), start[None], np.inf
    for _ in range(10):
        coordinates = Coordinates.near(model, start, abs(x).max(axis=0))
        variation = Variation(model, coordinates, 1e-6 if longest else 1e-7)
        before, pace = pace, _pace(variation, coordinates.locate(x[len(x) // 4 :]), model.values)
        if 0.3 < pace / before < 3:
            break
        x = trial(start, np.linspace(0, 100 / pace + 10 * longest, 200))
    return variation, max([pace, *(0.3 / period for period in seasons.periods(model))])


def _undefined(time: float) -> BlowUp:
    return BlowUp(
        f"The solution or its disturbances become infinite or undefined near t = {time:.6g}, so there are no "
        "exponents. Look at the run with solve, or choose another initial state.",
        time,
    )


def _directions(moving: Array, count: int) -> Array:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(len(moving), count)) * moving[:, None])[0]


def _ordinary(variation: Variation, y: Array, p: Array, vectors: Array, pace: float) -> Iterator[_Record]:
    """Ever longer records. The vectors are made orthogonal again before any has grown or shrunk out of reach."""
    t, step, goal = 0.0, 1 / pace, _FIRST / pace
    rows, total = [(t, y, np.zeros(vectors.shape[1] + 1))], np.zeros(vectors.shape[1] + 1)
    while True:
        while t < goal:
            step = min(step, goal / 100)
            (end,), (volume,), (moved,) = variation.run(y, p, vectors, np.array([step]), begin=t)
            if not np.isfinite(moved).all():
                if (step := step / 4) < 1e-3 / pace:
                    raise _undefined(t)
                continue
            turned, triangle = np.linalg.qr(moved)
            logs = np.log(abs(triangle.diagonal()) + 1e-300)
            reach = max(logs.max(), 0) - min(logs.min(), 0)
            if reach < 13 or step < 1e-3 / pace:
                t, y, vectors, total = t + step, end, turned, total + np.append(logs, volume)
                rows.append((t, y, total))
            step *= min(1.5, 8 / max(reach, 1))
        yield _Record(*(np.array(column) for column in zip(*rows)))
        goal *= 2


def _delayed(variation: Variation, y: Array, p: Array, vector: Array, pace: float) -> Iterator[_Record]:
    """Ever longer records, each from the start, since the state is a whole history."""
    goal = max(2.5 * _FIRST / pace, 50 * variation.lags.max())
    while True:
        times = np.linspace(0, goal, 4001)
        path, growth = variation.run_delayed(y, p, vector, times, 3 * pace)
        if not np.isfinite(growth).all():
            raise _undefined(times[np.isfinite(growth).argmin()])
        yield _Record(times, path, growth[:, None])
        goal *= 3


def _rests(record: _Record, present: Array) -> bool:
    return bool(np.ptp(record.part(0.7, 1)[:, present], axis=0).max(initial=0) < 1e-6)


def _turns(variation: Variation, record: _Record, p: Array) -> float:
    """Roughly how often the liveliest species has gone up and down."""
    y = record.part(0.25, 1)
    shares = abs(variation.rates(y, p)).mean(axis=0) / (2 * np.ptp(y, axis=0) + 1e-6)
    return float(shares.max() * record.times[-1])


def _measure(model: Model, start: Array, everything: bool) -> tuple[Array, Divergence]:
    """The exponents in any order. Unless `everything` is wanted, only the largest among the species present."""
    variation, pace = _prepare(model, start)
    coordinates, p, present = variation.coordinates, np.array(model.values), variation.present
    y, absent = coordinates.locate(start), coordinates.of_kind("absent")
    moving = np.ones(len(present), bool)
    if not everything:
        moving = (Integrator(model, 1e-6)(start, np.array([1 / pace + model.delays.max(initial=0)]))[0] != 0)[present]
    seasonal, years = model.equations.seasonal, _YEARS * max(seasons.periods(model), default=0)
    if seasonal and not moving.any():  # Every species is absent, and has only its mean rate of invasion.
        span = max(_ENOUGH / pace, years)
        rates = variation.run(y, p, np.empty((0, 0)), np.array([span]))[0][0] / span
        return rates, Divergence(float(rates.max()), 0.0, False, span)
    if not moving.any():
        return _at_rest(model, start, everything, 0.0)
    # The smallest exponent follows from the others and the shrinking of volumes.
    vectors = _directions(moving, max(len(present) - 1, 1) if everything else 1)
    delayed = bool(len(variation.lags))
    records = _delayed(variation, y, p, vectors[:, 0], pace) if delayed else _ordinary(variation, y, p, vectors, pace)
    for record in records:
        length, end = record.times[-1] * pace, coordinates.densities(record.y[-1])
        if record.times[-1] < years and length <= _LONGEST:
            continue
        if length > _ENOUGH / 3 and (dying := record.dying() & coordinates.of_kind("log")).any():
            return _measure(seasons.later(model, record.times[-1]), np.where(dying, 0, end), everything)
        if (rests := _rests(record, present)) and not seasonal:
            return _at_rest(model, end, everything, float(record.times[-1]))
        found = record.divergence(present)
        precise = found.error < 0.025 * abs(found.exponent) or abs(found.exponent) * found.time < 20
        wanted = _ENOUGH if precise or (found.chaotic and not everything) else _LONG
        if length > _LONGEST or (length > wanted and (rests or _turns(variation, record, p) > _TURNS)):
            break
    exponents = record.blocks(record.growth).mean(axis=0)
    if not delayed:
        exponents = np.append(exponents[:-1], exponents[-1] - exponents[:-1].sum())[: len(present)]
    return np.append(exponents, record.blocks(record.y).mean(axis=0)[absent]), found


def _at_rest(model: Model, x: Array, everything: bool, time: float) -> tuple[Array, Divergence]:
    exponents = spectrum.linearise(model.equations, x, model.values).roots().real[: len(x)]
    if everything and not np.isfinite(exponents).all():
        raise NotAvailable(
            f"The run ends at {model.named(x)}, where the kinetics are singular and there are no exponents. "
            "Choose another initial state."
        )
    return exponents, Divergence(float(exponents[0]), 0.0, False, time)


def _uneven(x: Array, share: float) -> Array:
    """`x` with each entry raised by a different part of `share`, which leaves any line of symmetry."""
    return x * (1 + share * np.random.default_rng(0).uniform(0.3, 1, len(x)))


def divergence(model: Model, start: Array) -> Divergence:
    """Whether the run from `start` is chaotic. A run at rest has the exponent of its equilibrium, invaders included."""
    return _measure(model, _uneven(start, 1e-9), everything=False)[1]


@takes_seasonal_model
def lyapunov(model: Model, initial: Mapping[str, float] | None = None) -> Array:
    """The Lyapunov exponents of a run, per unit of time and largest first. With a delay, only the largest.

    The run starts by default next to the coexistence state. On a cycle the largest exponent is close to 0, and
    in chaos it is positive. An absent species adds the rate at which it would invade, which may be positive too.

    With t in the reactions, the default start is the file's, and there is no exponent for the time itself. So on a
    cycle that keeps step with the seasons, every exponent is negative.
    """
    start = model.vector(model.initial if initial is None else initial)
    if initial is None:
        with contextlib.suppress(NotAvailable):
            start = model.vector(coexistence(model).state)
        start = _uneven(start, 0.03)
    exponents, found = _measure(model, start, everything=True)
    if not seasons.repeats(model) or found.time < 0.2 * _YEARS * max(seasons.periods(model), default=0):
        warnings.warn(
            f"The rates do not repeat often enough within the run, so the exponents are only means up to t = "
            f"{found.time:.3g}, and a longer run may give others. Look at the run with solve.",
            RefugiaWarning,
            stacklevel=3,
        )
    elif found.exponent * found.time > 60 and found.error > 0.1 * found.exponent:
        warnings.warn(
            f"The largest exponent, {found.exponent:.3g} ± {found.error:.2g}, has not settled by t = {found.time:.3g}. "
            "The run may be a long transient. Look at it with solve, and start from its end.",
            RefugiaWarning,
            stacklevel=3,
        )
    return np.sort(exponents)[::-1][: 1 if model.delays.any() else None]
