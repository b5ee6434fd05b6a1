"""First cycles, from which branches are followed: beside a Hopf point, or at the end of a run."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from ..dynamics import shooting
from ..dynamics.coordinates import Coordinates
from ..dynamics.periodic import last_turns
from ..dynamics.settling import FIRST_STEPS, NUDGE, LongRun, known_equilibria, nudged
from ..dynamics.shooting import Mesh, Orbit
from ..dynamics.variation import Variation
from ..language.equations import Array
from ..language.model import Model
from ..stability import normal_form
from ..stability.scales import scales
from ..support.errors import RefugiaError
from .chart import Chart
from .continuation import Tracer
from .point import Bifurcation

SMALL = 1e-3  # the relative amplitude of the cycles next to a Hopf point
_NODES = 5  # of such a cycle
_TOLERANCE = 1e-7  # of the runs, which give only guesses
_MOST_STEPS = 4 * FIRST_STEPS  # of each; a cycle that attracts more slowly is near a Hopf point, and found from there


def tracer(mesh: Mesh) -> Tracer:
    """The means to follow the cycles of a mesh."""
    return Tracer(mesh.equations, 1, stride=0.02, limits=shooting.LIMITS)


def beside_hopf(chart: Chart, point: Bifurcation) -> tuple[Mesh, Array, Array] | None:
    """A small cycle next to a Hopf point: a mesh, the cycle's unknowns in it, and the tangent that leads outwards."""
    s = chart.axis.locate(point.value)
    model = chart.at(s)
    frequency = point.frequency or 0.0
    x = model.vector(point.state)
    cubic, mode = normal_form.hopf_coefficient(model, x, model.values, frequency)
    # A plain variable is measured by the swing at which the cycle stops being small.
    swing = 1 / max(np.sqrt(abs(cubic) / frequency), 1.0)
    sizes = np.where(x > 0, x, scales(model).sizes)
    coordinates = Coordinates.near(model, x, sizes, supplied_too=True)
    sizes = np.where(coordinates.plain, np.maximum(swing * abs(mode), 0.1 * sizes), sizes)
    variation = Variation(model, dataclasses.replace(coordinates, scales=sizes), shooting.TOLERANCE)
    wave = np.outer(np.exp(2j * np.pi * np.arange(_NODES) / _NODES), mode / sizes).real
    nodes = np.tile(variation.coordinates.locate(x), (_NODES, 1))
    durations = np.full(_NODES, 2 * np.pi / frequency / _NODES)
    rest = Orbit(variation, chart.parameters, nodes, durations, s)
    mesh = Mesh(rest)
    for amplitude in (SMALL, SMALL / 10, SMALL / 100):
        guess = mesh.pack(dataclasses.replace(rest, nodes=nodes + amplitude * wave / abs(wave).max()))
        outwards = guess - mesh.pack(rest)
        found = tracer(mesh).correct(guess, outwards / np.linalg.norm(outwards))
        if found and (abs(found[0][-1] - s) < SMALL or amplitude < SMALL / 50):
            return mesh, *found
    return None


def _starts(model: Model) -> list[tuple[Array, int]]:
    """Starts beside the unstable equilibria with most species, at the file's densities, and above and below all.

    Each has a direction of time. In a plane, a run backwards from a stable state reaches the edge of its basin, and
    that may be an unstable cycle.
    """
    rests = known_equilibria(model)
    states = np.array([np.zeros(len(model.species)), *(rest.densities for rest in rests)])
    sizes = np.where(states.max(axis=0) > 0, states.max(axis=0), scales(model).sizes)
    beside = [nudged(np.where(x > 0, x, NUDGE * sizes)) for x, rest in zip(states[1:], rests) if not rest.stable]
    forwards = [*beside[-4:], np.array(model.start), nudged(sizes, 1), nudged(sizes, -0.7) / 10]
    backwards = [nudged(x) for x, rest in zip(states[1:], rests) if rest.stable and len(x) == len(rest.present) == 2]
    return [(start, 1) for start in forwards] + [(start, -1) for start in backwards]


def from_runs(chart: Chart, s: float) -> Iterator[tuple[Orbit, int]]:
    """Guesses of the cycles that runs from several starts reach at one value, each with its direction of time."""
    with contextlib.suppress(RefugiaError):  # the model may have no meaning at this value
        model = chart.at(s)
        for start, direction in _starts(model):
            run = LongRun(model, start, tolerance=_TOLERANCE, backwards=direction < 0)
            for path in run.paths(most=_MOST_STEPS):
                if run.is_over or run.rest(path):
                    break
                if turn := next(last_turns(run, path), None):
                    yield dataclasses.replace(turn.orbit, parameters=chart.parameters, s=s), direction
                    break
