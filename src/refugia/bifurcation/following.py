"""Follow branches of cycles to their ends, and find the bifurcations on them."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..dynamics.shooting import NEUTRAL, Mesh, Orbit, closed
from ..language.equations import Array
from ..support import progress
from ..support.errors import RefugiaError, warn
from . import seeds
from .branches import SCAN
from .chart import Chart
from .continuation import AT_EDGE, RESOLUTION, Zero, covers
from .point import Bifurcation, distinct, point_at
from .seeds import tracer

ENDS = {
    "range": "it reaches the end of the range",
    "hopf": "the cycle shrinks into a Hopf point",
    "homoclinic": "the period grows without bound, as the cycle runs into one or more equilibria",
    "period-doubling": "it joins a cycle of half its period",
    "extinction": "a species vanishes from the cycle",
    "closed": "the branch is a closed loop",
    "long period": "the period has grown 300-fold",
    "unbounded": "the cycle grows without bound",
    "lost": "it could not be followed further",
}
MAX_CYCLES = 1500  # in one direction
_LEG = 16  # the most steps before the nodes are spread again
_FIRST_STEP = 0.005
_SAME_CYCLE = 0.02  # cycles whose scaled parameters and logarithms of periods and peaks are this near are one
_AT_REST = 1e-6  # a scaled parameter that moves less than this has come to rest
_VANISHED = 1e-5  # the share of its highest peak on the branch at which a species has left the cycle
_LONG_PERIOD = 300  # times that of the first cycle
_UNBOUNDED = 1e8  # times the size of the first cycle
_ON_CIRCLE = 0.01  # a Floquet exponent that changes its sign without getting this small has jumped

Leg = tuple[Mesh, list[Array]]  # a stretch of a branch: its mesh, and the unknowns of its cycles


def _passes(orbits: Sequence[Orbit], other: Orbit) -> bool:
    """Whether a cycle lies on a stretch of a branch, to judge by its parameter, its period and its peaks."""
    frame = orbits[0].variation
    if frame.present.tolist() != other.variation.present.tolist():
        return False
    peaks = np.array([each.peaks for each in (*orbits, other)])
    peaks = np.arcsinh(frame.coordinates.locate(peaks))[:, frame.present]
    swing = np.clip(abs(other.offsets).max(), 0.1, 1)
    points = np.column_stack([[(each.s, np.log(each.period)) for each in (*orbits, other)], peaks / swing])
    return bool(covers(points[:-1], points[-1], _SAME_CYCLE))


def _collapse(mesh: Mesh, a: Array, b: Array) -> tuple[str, Array]:
    """A step through a Hopf point or a period doubling comes back along the branch. Cut it just short of there."""
    first, second = mesh.orbit(a), mesh.orbit(b)
    gaps = {"hopf": (first.offsets.ravel(), second.offsets.ravel())}
    if abs(second.exponents).min() < 1:
        gaps["period-doubling"] = first.half_turn, second.half_turn
    for end, (before, after) in gaps.items():
        size = abs(before).max()
        if before @ after < -0.8 * np.linalg.norm(before) * np.linalg.norm(after):
            share = (size - min(seeds.SMALL, size / 2)) / (size + abs(after).max())
            return end, tracer(mesh).between(a, b, share)
        if abs(after).max() < min(size, seeds.SMALL):
            return end, b
    return "", b


def _limit(orbits: list[Orbit]) -> str:
    """The end that a branch is closing in on, if any. Most are never reached, while the parameter comes to rest."""
    (first, second), (before, last) = orbits[:2], orbits[-2:]
    moved = abs(last.s - before.s)
    logs = last.variation.coordinates.logs
    shorter = [i for i, each in enumerate(orbits) if each.period < last.period / 1.15]
    if shorter and np.ptp([each.s for each in orbits[shorter[-1] :]]) < _AT_REST and last.lingers():
        return "homoclinic"
    if moved < _AT_REST and (abs(last.peaks) < _VANISHED * np.abs([each.peaks for each in orbits]))[:, logs].any():
        return "extinction"
    if last.period > _LONG_PERIOD * first.period:
        return "homoclinic" if moved < 10 * _AT_REST and last.lingers() else "long period"
    if np.where(logs, last.nodes > np.log(_UNBOUNDED), abs(last.nodes) > _UNBOUNDED).any():
        return "unbounded"
    heading = second.s - first.s
    is_back = heading * (before.s - first.s) < 0 <= heading * (last.s - first.s)
    if len(orbits) > 8 and is_back and _passes([before, last], first):
        return "closed"
    return "lost" if len(orbits) > MAX_CYCLES else ""


def _walk(mesh: Mesh, z: Array, tangent: Array, length: float) -> tuple[list[Orbit], list[Leg], str]:
    """The cycles from `z` in one direction, the legs that hold them, and why they end.

    After some steps, or when a duration has doubled or halved, the nodes are spread again, and a new leg begins.
    """
    orbits, legs = [mesh.orbit(z)], []
    while True:
        points = [z]
        legs.append((mesh, points))
        for z, tangent in itertools.islice(tracer(mesh).steps(z, tangent, length), _LEG):  # noqa: B007, B020
            end, z = _collapse(mesh, points[-1], z)
            points.append(z)
            orbits.append(mesh.orbit(z))
            if end := end or _limit(orbits):
                return orbits, legs, end
            if abs(np.log2(orbits[-1].durations / mesh.like.durations)).max() > 1:
                break
        if tracer(mesh).margin(z) < AT_EDGE:
            return orbits, legs, "range"
        bearing = mesh.bearing(z, tangent)
        mesh = Mesh(orbits[-1].respaced())
        if len(points) == 1 or not (found := tracer(mesh).nearest(mesh.pack(mesh.like))):
            return orbits, legs, "lost"
        z, tangent = found
        tangent *= np.copysign(1, mesh.bearing(z, tangent) @ bearing)
        length = math.dist(*points[-2:])


def _growth(mesh: Mesh, rank: int, z: Array) -> float:
    return float(np.arcsinh(mesh.orbit(z).exponents[rank].real))


def _kind(exponent: complex, zero: Zero) -> str:
    """The bifurcation at which a Floquet exponent changes its sign, if it is one."""
    sides = np.array([zero.negative[-1], zero.positive[-1]]) - zero.z[-1]
    if abs(exponent.real) > _ON_CIRCLE:
        return ""
    if abs(exponent.imag) > np.pi - NEUTRAL:
        return "period-doubling"
    if abs(exponent.imag) > NEUTRAL:
        return "torus" if exponent.imag > 0 else ""  # The lower one of a pair repeats the upper one.
    # A branch that does not turn back only crosses another.
    return "cycle-fold" if sides.prod() >= 0 or abs(sides).min() < RESOLUTION else ""


@dataclass(frozen=True)
class CycleBranch:
    """The `orbits` of a branch in order, the `legs` that hold them, and why it has its two `ends`."""

    chart: Chart
    orbits: list[Orbit]
    legs: list[Leg]
    ends: tuple[str, str]

    @property
    def neutral(self) -> bool:
        """Whether these are the closed orbits round a centre, all at one value. Their stability is only rounding."""
        growth = [abs(orbit.exponents.real).min() for orbit in self.orbits]
        return bool(np.ptp([orbit.s for orbit in self.orbits]) < _AT_REST and np.median(growth) < NEUTRAL)

    def hopf_at(self, side: int, points: Sequence[Bifurcation]) -> Bifurcation | None:
        """The Hopf point among `points` into which the cycle shrinks at the start (0) or at the end (1), if any."""
        orbit = self.orbits[-side]
        for point in sorted(points, key=lambda point: abs(self.chart.axis.locate(point.value) - orbit.s)):
            y = orbit.variation.coordinates.locate(self.chart.model.vector(point.state))
            if (
                self.ends[side] == point.kind == "hopf"
                and abs(self.chart.axis.locate(point.value) - orbit.s) < _FIRST_STEP
                and abs(orbit.nodes - y)[:, orbit.variation.present].max() < _SAME_CYCLE
            ):
                return point
        return None

    def bifurcations(self) -> Iterator[Bifurcation]:
        """The points at which a multiplier crosses the unit circle."""
        for (mesh, points), rank in itertools.product(self.legs, range(len(self.orbits[0].exponents))):
            test = functools.partial(_growth, mesh, rank)
            values = np.array([test(z) for z in points])
            for zero in tracer(mesh).zeros(np.array(points), test, values * (abs(values) > NEUTRAL / 100)):
                orbit = mesh.orbit(zero.z)
                if kind := _kind(orbit.exponents[rank], zero):
                    x = orbit.turning_states[1, orbit.variation.present[0]]
                    switches = rank == 0 and bool((orbit.invasions < 0).all())
                    maximum = self.chart.model.named(orbit.extremes[1])
                    yield point_at(self.chart, kind, zero, x, switches, period=orbit.period, maximum=maximum)


def from_hopf(chart: Chart, mesh: Mesh, z: Array, outwards: Array) -> CycleBranch:
    """The branch that grows from a Hopf point through the small cycle next to it."""
    orbits, legs, end = _walk(mesh, z, outwards, abs(mesh.orbit(z).offsets).max())
    return CycleBranch(chart, orbits, legs, ("hopf", end))


def _through(chart: Chart, orbit: Orbit) -> CycleBranch:
    mesh = Mesh(orbit)
    z = mesh.pack(orbit)
    upwards = np.eye(len(z))[-1]
    z, tangent = tracer(mesh).correct(z, upwards) or (z, upwards)
    ahead, legs, end = _walk(mesh, z, tangent, _FIRST_STEP)
    if end == "closed":
        return CycleBranch(chart, [*ahead[:-1], orbit], legs, (end, end))
    behind, legs_behind, start = _walk(mesh, z, -tangent, _FIRST_STEP)
    return CycleBranch(chart, behind[:0:-1] + ahead, legs_behind + legs, (start, end))


def refuse_delays(chart: Chart) -> None:
    """Raise an error if there is a delay anywhere in the range."""
    if chart.model.is_delayed({chart.axis.name: chart.axis.limits}):
        raise RefugiaError(
            f"Cycles are not followed in a model with a delay, and {chart.model.name} has one. "
            "Use long runs instead (cycle_ranges or peaks), or set the delay to 0."
        )


def _add_branches(chart: Chart, guess: Orbit, known: list[CycleBranch], direction: int) -> None:
    """Add the branch through the cycle near a guess, unless it is known, and then those from which it doubles.

    If the guess is from a run in a `direction` of time, the cycle must attract such runs. The closed orbits round a
    centre do not, and form no branch.
    """
    orbit = None if any(_passes(each.orbits, guess) for each in known) else closed(guess)
    if orbit is None or any(_passes(each.orbits, orbit) for each in known):
        return
    if direction and direction * orbit.exponents[0].real > -NEUTRAL:
        return
    branch = _through(chart, orbit)
    known.append(branch)
    for side, end in enumerate(branch.ends):
        if end == "period-doubling":
            _add_branches(chart, branch.orbits[-side].first_loop(2), known, direction=0)


def follow_cycles(chart: Chart, points: Sequence[Bifurcation], interior: bool) -> list[CycleBranch]:
    """The branches from the Hopf points among `points`, and through the cycles that runs reach."""
    model, axis = chart.model, chart.axis
    found: list[CycleBranch] = []
    lost: list[float | Array] = []
    places = [SCAN[0], SCAN[-1], SCAN[len(SCAN) // 2], *chart.place(model.parameters)]
    hopfs = [point for point in points if point.kind == "hopf"]
    for point in progress.counted(f"Following cycles along {axis.name}", hopfs):
        if point.kink:  # No normal form gives its cycle, so runs look for it on the side where the state repels.
            places.append(axis.locate(point.value) + point.direction * _FIRST_STEP)
        elif any(each.hopf_at(1, hopfs) is point for each in found):
            continue
        elif (start := seeds.beside_hopf(chart, point)) is None:
            lost.append(point.value)
        elif 0 < start[1][-1] < 1:
            found.append(from_hopf(chart, *start))
    places = [s for s in places if SCAN[0] <= s <= SCAN[-1] and len(model.species) > 1]
    for s in progress.counted(f"Looking for other cycles along {axis.name}", places):
        for guess, direction in seeds.from_runs(chart, s):
            if not interior or len(guess.variation.present) == len(model.species):
                _add_branches(chart, guess, found, direction)
    for branch in found:
        lost += [axis.value(branch.orbits[-side].s) for side, end in enumerate(branch.ends) if end == "lost"]
    for value in lost:
        warn(
            f"A branch of cycles could not be followed beyond {axis.name} = {value:.6g}, so cycles and their "
            "bifurcations may be missing. The cycle may swell there within a tiny range of the parameter (a canard), "
            "or the model may not be smooth. Look at it with cycle_ranges."
        )
    return found


def cycle_bifurcations(branches: Sequence[CycleBranch]) -> list[Bifurcation]:
    """The folds, period doublings and torus points on some branches, each once."""
    points = [point for branch in branches if not branch.neutral for point in branch.bifurcations()]
    return distinct(branches[0].chart, points) if points else []
