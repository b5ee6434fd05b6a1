"""Follow branches of cycles to their ends, and find the bifurcations on them."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..dynamics.shooting import NEUTRAL, Mesh, Orbit, closed
from ..language.equations import Array
from ..language.model import Model
from ..stability.conservation import at_total, totals_in_words
from ..support import progress
from ..support.errors import RefugiaError, warn
from ..support.floats import TINY
from . import seeds
from .branches import SCAN
from .chart import Chart
from .continuation import AT_EDGE, Zero, covers
from .point import Bifurcation, distinct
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


@dataclass
class Walk:
    """A branch in one direction: its `orbits`, the `legs` of equal meshes that hold them, and its `end`."""

    orbits: list[Orbit]
    legs: list[tuple[Mesh, Array]] = field(default_factory=list)
    end: str = ""

    def _collapse(self, mesh: Mesh, a: Array, b: Array) -> tuple[str, Array]:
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

    def _is_back(self) -> bool:
        """Whether the last step has passed the first cycle, in the direction in which the walk set off."""
        first, second, *_, before, last = self.orbits
        heading = np.sign(second.s - first.s)
        return heading * (before.s - first.s) < 0 <= heading * (last.s - first.s) and _passes([before, last], first)

    def _limit(self) -> str:
        """The end that a branch is closing in on, if any. Most are never reached, while the parameter comes to rest."""
        before, last = self.orbits[-2:]
        moved = abs(last.s - before.s)
        logs = last.variation.coordinates.logs
        shorter = [i for i, each in enumerate(self.orbits) if each.period < last.period / 1.15]
        if shorter and np.ptp([each.s for each in self.orbits[shorter[-1] :]]) < _AT_REST and last.lingers():
            return "homoclinic"
        if moved < _AT_REST:
            highest = np.array([abs(each.peaks) for each in self.orbits]).max(axis=0, initial=TINY)
            if (abs(last.peaks) < _VANISHED * highest)[logs].any():
                return "extinction"
        if last.period > _LONG_PERIOD * self.orbits[0].period:
            return "homoclinic" if moved < 10 * _AT_REST and last.lingers() else "long period"
        if np.where(logs, last.nodes > np.log(_UNBOUNDED), abs(last.nodes) > _UNBOUNDED).any():
            return "unbounded"
        if len(self.orbits) > 8 and self._is_back():
            return "closed"
        return "lost" if len(self.orbits) > MAX_CYCLES else ""

    def leg(self, mesh: Mesh, start: Array, tangent: Array, length: float) -> Array:
        """Step on until the branch ends, or the nodes should be spread again."""
        points = [start]

        def finished(a: Array, b: Array) -> bool:
            self.end, b = self._collapse(mesh, a, b)
            points.append(b)
            self.orbits.append(mesh.orbit(b))
            self.end = self.end or self._limit()
            changes = np.log(self.orbits[-1].durations / mesh.like.durations)
            return bool(self.end) or len(points) > _LEG or abs(changes).max() > 0.7

        trouble = tracer(mesh, finished).walk(start, tangent, length)[1]
        if not self.end and min(points[-1][-1], 1 - points[-1][-1]) < AT_EDGE and (len(points) > 1 or not trouble):
            self.end = "range"
        if not self.end and len(points) == 1:
            self.end = "lost"
        self.legs.append((mesh, np.array(points)))
        return self.legs[-1][1]

    def go(self, mesh: Mesh, heading: Array, length: float) -> "Walk":
        """Follow the branch from the cycle `mesh.like`, in the direction nearest to `heading`."""
        bearing = mesh.bearing(mesh.pack(mesh.like), heading)
        while not self.end and (found := tracer(mesh).nearest(mesh.pack(mesh.like))):
            points = self.leg(mesh, found[0], found[1] * np.copysign(1, mesh.bearing(*found) @ bearing), length)
            if self.end:
                break
            chord = points[-1] - points[-2]
            bearing = mesh.bearing(*(tracer(mesh).correct(points[-1], chord) or (points[-1], chord)))
            mesh = Mesh(mesh.orbit(points[-1]).respaced())
            length = float(np.linalg.norm(chord))
        self.end = self.end or "lost"
        return self


def _growth(mesh: Mesh, rank: int, z: Array) -> float:
    return float(np.arcsinh(mesh.orbit(z).exponents[rank].real))


def _named(chart: Chart, rank: int, orbit: Orbit, zero: Zero) -> Bifurcation | None:
    """The bifurcation at which the multiplier of one rank has the size 1."""
    exponent = orbit.exponents[rank]
    sides = np.array([zero.before[-1], zero.after[-1]]) - orbit.s
    direction = zero.direction
    if abs(exponent.real) > _ON_CIRCLE:
        return None
    if abs(exponent.imag) > np.pi - NEUTRAL:
        kind = "period-doubling"
    elif exponent.imag > NEUTRAL:
        kind = "torus"
    elif exponent.imag > -NEUTRAL and (sides.prod() >= 0 or abs(sides).min() < _AT_REST / 100):
        kind, direction = "cycle-fold", 0
    else:  # the lower one of a complex pair, or a crossing with another branch of cycles
        return None
    (name,) = chart.ranges
    state = chart.model.named(orbit.turning_states[1, orbit.variation.present[0]])
    switches = rank == 0 and bool((orbit.invasions < 0).all())
    return Bifurcation(
        kind, name, chart.value(orbit.s), state, direction, switches, period=orbit.period,
        maximum=chart.model.named(orbit.extremes[1]), conserved=totals_in_words(chart.model, orbit.p),
    )  # fmt: skip


@dataclass(frozen=True)
class CycleBranch:
    """The `orbits` of a branch in order, why it has its two `ends`, and its `legs` as in a `Walk`."""

    chart: Chart
    orbits: list[Orbit]
    ends: tuple[str, str]
    legs: list[tuple[Mesh, Array]]

    @property
    def neutral(self) -> bool:
        """Whether these are the closed orbits round a centre, all at one value. Their stability is only rounding."""
        growth = [abs(orbit.exponents.real).min() for orbit in self.orbits]
        return bool(np.ptp([orbit.s for orbit in self.orbits]) < _AT_REST and np.median(growth) < NEUTRAL)

    def bifurcations(self) -> Iterator[Bifurcation]:
        """The points at which a multiplier crosses the unit circle."""
        for mesh, points in self.legs:
            for rank in range(len(mesh.like.exponents)):
                test = functools.partial(_growth, mesh, rank)
                values = np.array([test(z) for z in points])
                for zero in tracer(mesh).zeros(points, test, np.where(abs(values) > NEUTRAL / 100, values, 0)):
                    if point := _named(self.chart, rank, mesh.orbit(zero.z), zero):
                        yield point


def from_hopf(chart: Chart, rest: Orbit, first: Orbit) -> CycleBranch:
    """The branch that grows from a Hopf point through the small cycle next to it."""
    mesh = Mesh(first)
    walk = Walk([first]).go(mesh, mesh.pack(first) - mesh.pack(rest), abs(first.offsets).max())
    return CycleBranch(chart, walk.orbits, ("hopf", walk.end), walk.legs)


def _through(chart: Chart, orbit: Orbit) -> CycleBranch:
    mesh = Mesh(orbit)
    upwards = np.eye(len(mesh.pack(orbit)))[-1]
    ahead = Walk([orbit]).go(mesh, upwards, _FIRST_STEP)
    if ahead.end == "closed":
        return CycleBranch(chart, [*ahead.orbits[:-1], orbit], ("closed", "closed"), ahead.legs)
    behind = Walk([orbit]).go(mesh, -upwards, _FIRST_STEP)
    return CycleBranch(chart, behind.orbits[:0:-1] + ahead.orbits, (behind.end, ahead.end), behind.legs + ahead.legs)


def arrives(chart: Chart, orbit: Orbit, point: Bifurcation) -> bool:
    """Whether a tiny cycle is the one of a Hopf point."""
    y = orbit.variation.coordinates.locate(chart.model.vector(point.state))
    return (
        abs(chart.axes[0].locate(point.value) - orbit.s) < _FIRST_STEP
        and (point.kink or math.isclose(orbit.period * (point.frequency or 0), 2 * np.pi, rel_tol=_SAME_CYCLE))
        and abs(orbit.nodes - y)[:, orbit.variation.present].max() < _SAME_CYCLE
    )


def refuse_delays(model: Model, name: str, limits: tuple[float, float]) -> None:
    """Raise an error if there is a delay anywhere in the range."""
    if model.is_delayed({name: limits}):
        raise RefugiaError(
            f"Cycles are not followed in a model with a delay, and {model.name} has one. "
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


def follow_cycles(
    model: Model, name: str, limits: tuple[float, float], points: Sequence[Bifurcation], interior: bool
) -> list[CycleBranch]:
    """The branches from the Hopf points among `points`, and through the cycles that runs reach."""
    name, limits = model.parameter(name).name, model.span(name, limits)
    chart = Chart(at_total(model, {name: limits}), (), {name: limits})
    found: list[CycleBranch] = []
    lost = []
    hopfs = [point for point in points if point.kind == "hopf" and not point.kink]
    own = chart.axes[0].locate(model.parameters[name])
    places = [SCAN[0], SCAN[-1], SCAN[len(SCAN) // 2], own]
    # No normal form gives the cycle that is born at a kink, so runs look for it on the side where the state repels.
    leaps = (point for point in points if point.kind == "hopf" and point.kink)
    places += [chart.axes[0].locate(point.value) + point.direction * _FIRST_STEP for point in leaps]
    places = [s for s in places if SCAN[0] <= s <= SCAN[-1] and len(model.species) > 1]
    for point in progress.counted(f"Following cycles along {name}", hopfs):
        if any(each.ends[1] == "hopf" and arrives(chart, each.orbits[-1], point) for each in found):
            continue
        if (pair := seeds.beside_hopf(chart, point)) is None:
            lost.append(point.value)
        elif 0 < pair[1].s < 1:
            found.append(from_hopf(chart, *pair))
    for s in progress.counted(f"Looking for other cycles along {name}", places):
        for guess, direction in seeds.from_runs(chart, s):
            if not interior or len(guess.variation.present) == len(model.species):
                _add_branches(chart, guess, found, direction)
    for branch in found:
        lost += [chart.value(branch.orbits[-side].s) for side, end in enumerate(branch.ends) if end == "lost"]
    for value in lost:
        warn(
            f"A branch of cycles could not be followed beyond {name} = {value:.6g}, so cycles and their bifurcations "
            "may be missing. The cycle may swell there within a tiny range of the parameter (a canard), or the "
            "model may not be smooth. Look at it with cycle_ranges."
        )
    return found


def cycle_bifurcations(branches: Sequence[CycleBranch]) -> list[Bifurcation]:
    """The folds, period doublings and torus points on some branches, each once."""
    points = [point for branch in branches if not branch.neutral for point in branch.bifurcations()]
    return distinct(branches[0].chart, points) if points else []
