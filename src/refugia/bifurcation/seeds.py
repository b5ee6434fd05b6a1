"""First cycles, from which branches are followed: beside a Hopf point, or at the end of a run."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from ..dynamics.integrator import Integrator
from ..dynamics.variation import Coordinates, Variation
from ..language.equations import Array
from ..language.model import Model
from ..stability import normal_form
from ..stability.equilibria import equilibria
from ..support.errors import RefugiaError
from .branches import Chart
from .point import Bifurcation
from .shooting import TOLERANCE, Mesh, Orbit

SMALL = 1e-3  # the relative amplitude of the cycles next to a Hopf point
_LOOPS = 8  # the most that a cycle found by a run may have


def scaled(chart: Chart, value: float) -> float:
    """The coordinate of a value of the chart's one parameter."""
    return float(chart.pack(np.zeros(0), dict.fromkeys(chart.ranges, value))[0])


def beside_hopf(chart: Chart, point: Bifurcation) -> tuple[Orbit, Orbit] | None:
    """The Hopf point as a cycle without amplitude, and a small cycle next to it."""
    model, frequency = _at(chart, point.value), point.frequency or 0.0
    x = model.vector(point.state)
    cubic, mode = normal_form.hopf_coefficient(model.equations, x, model.values, frequency)
    # A signed variable is measured by the swing at which the cycle stops being small.
    with np.errstate(all="ignore"):
        swings = np.array([np.sqrt(frequency / np.abs(cubic)), np.nanmax(np.where(abs(mode) > 0, x / abs(mode), 0))])
    swing = min(swings[np.isfinite(swings) & (swings > 0)], default=1.0)
    variation = Variation(model, Coordinates.near(model, x, np.maximum(swing * abs(mode), 0.1 * x)), TOLERANCE)
    wave = np.outer(np.exp(2j * np.pi * np.arange(5) / 5), mode / variation.coordinates.scales).real
    nodes, durations = np.tile(variation.coordinates.locate(x), (5, 1)), np.full(5, 2 * np.pi / frequency / 5)
    rest = Orbit(variation, chart, nodes, durations, scaled(chart, point.value))
    mesh = Mesh(rest)
    for amplitude in (SMALL, SMALL / 10, SMALL / 100):
        guess = mesh.pack(dataclasses.replace(rest, nodes=nodes + amplitude * wave / abs(wave).max()))
        outwards = guess - mesh.pack(rest)
        found = mesh.tracer().correct(guess, outwards / np.linalg.norm(outwards))
        if found and (abs(found[0][-1] - rest.s) < 1e-3 or amplitude < SMALL / 50):
            return rest, mesh.orbit(found[0])
    return None


def closed(guess: Orbit) -> Orbit | None:
    """The cycle near a guess, at the same parameter value, and once round."""
    if not np.isfinite(guess.samples).all():
        return None
    mesh = Mesh(guess.divided(guess.places()))
    z = mesh.pack(mesh.like)
    found = mesh.tracer().correct(z, np.eye(len(z))[-1])
    if found is None or abs((orbit := mesh.orbit(found[0])).offsets).max() < 1e-4:
        return None
    for loops in range(_LOOPS, 1, -1):
        miss = (orbit.at(orbit.period / loops) - orbit.nodes[0])[orbit.variation.present]
        if abs(miss).max() < 1e-6 * abs(orbit.offsets).max():
            return closed(part(orbit, loops))
    return orbit


def part(orbit: Orbit, loops: int) -> Orbit:
    """The first loop of a cycle that nearly repeats itself, as a guess."""
    step = orbit.period / loops / 16
    return dataclasses.replace(
        orbit, nodes=np.array([orbit.at(k * step) for k in range(16)]), durations=np.full(16, step)
    )


def _at(chart: Chart, value: float) -> Model:
    return chart.model.with_parameters(**dict.fromkeys(chart.ranges, value))


def _starts(model: Model) -> tuple[list[Array], float]:
    """Starts beside each unstable equilibrium and far from all, and the fastest rate at any equilibrium."""
    rests = equilibria(model)
    states = np.array([model.vector(rest.state) for rest in rests] or [np.array(model.start)])
    typical = np.where(states.max(axis=0) > 0, states.max(axis=0), np.array(model.start))
    uneven = np.random.default_rng(0).uniform(0.3, 1, len(typical))
    beside = [x + 0.03 * uneven * np.where(x > 0, x, typical) for x, rest in zip(states, rests) if not rest.stable]
    rates = np.nan_to_num([abs(rest.eigenvalues).max() for rest in rests])
    fastest = (
        rates.max(initial=0)
        or abs(np.linalg.eigvals(np.nan_to_num(model.equations.jacobian(typical, model.values)))).max()
    )
    return [*beside[-4:], np.array(model.start), typical * (1 + uneven), typical * uneven / 10], float(fastest or 1)


def _rises(values: Array) -> Array:
    """Where, counted in rows, the most variable species rises through the middle of its range."""
    column = values[:, (np.ptp(values, axis=0) / (abs(values).max(axis=0) + 1e-300)).argmax()]
    column = column - (column.min() + column.max()) / 2
    rows = np.flatnonzero((column[:-1] < 0) & (column[1:] >= 0))
    return rows + column[rows] / (column[rows] - column[rows + 1])


def _last_turn(run: Integrator, x: Array, span: float) -> tuple[Array, float] | None:
    """The states along the last turn of a run that has begun to repeat itself, and the time of that turn."""
    for attempt in range(4):
        times = np.linspace(span / 2, span, 8000)
        values = np.asfortranarray(run.run(x, times).values)  # NumPy is far quicker down such columns
        if not np.isfinite(values).all():
            return None
        early, late = (abs(half).max(axis=0) for half in np.array_split(values, 2))
        values = values * (
            (late > 1e-3 * early) & (late > np.where(run.per_head, 1e-100, 1e-9 * abs(x)))
        )  # the others die out
        if (np.ptp(values[4000:], axis=0) <= 1e-4 * abs(values).max(axis=0) + 1e-9 * abs(x)).all():
            return None
        rises = _rises(values)
        if len(rises) > 2:
            span = np.diff(rises).mean() * (times[1] - times[0]) * min(len(rises), 2 * _LOOPS + 2)
            if turn := _recurrence(run, values[-1], span):
                return turn
            if attempt:
                return None
        x, span = np.where(values[-1] == 0, x * (abs(values).max(axis=0) > 0), values[-1]), 8 * times[-1]
    return None


def _recurrence(run: Integrator, x: Array, span: float) -> tuple[Array, float] | None:
    """The same, from a short and finely sampled run."""
    times = np.linspace(0, span, 8000)
    values = np.asfortranarray(run.run(x, times).values)
    swings = np.ptp(values, axis=0) + 1e-4 * abs(values).max(axis=0) + 1e-300
    rises = _rises(values)[::-1]
    states = np.array([np.interp(rises, np.arange(len(times)), column) for column in values.T]).T
    for loops in range(1, min(_LOOPS + 1, len(rises))):
        if abs((states[loops] - states[0]) / swings).max() < 0.005:
            period = (rises[0] - rises[loops]) * times[1]
            return run.run(states[0], np.linspace(0, period, 33)).values[:-1], float(period)
    return None


def from_runs(chart: Chart, s: float) -> Iterator[Orbit]:
    """Guesses of the cycles that runs from several starts reach, at one value of the parameter."""
    with contextlib.suppress(RefugiaError):  # the model may have no meaning at this value
        (value,) = chart.values(np.array([s])).values()
        model = _at(chart, float(value))
        run, (starts, fastest) = Integrator(model, 1e-7), _starts(model)
        for start in starts:
            if turn := _last_turn(run, start, 1000 / fastest):
                states, period = turn
                sizes = abs(states).max(axis=0)
                coordinates = Coordinates.near(model, np.where((states >= 0).all(axis=0), sizes, -sizes), sizes)
                nodes, durations = coordinates.locate(states), np.full(len(states), period / len(states))
                yield Orbit(Variation(model, coordinates, TOLERANCE), chart, nodes, durations, s)
