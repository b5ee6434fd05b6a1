"""Follow branches of cycles to their ends, and find the bifurcations on them."""

import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..support.errors import RefugiaError, RefugiaWarning
from . import seeds
from .branches import Chart
from .continuation import Path
from .point import Bifurcation
from .shooting import Mesh, Orbit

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


def _passes(orbits: Sequence[Orbit], other: Orbit) -> bool:
    """Whether a cycle lies on a stretch of a branch, to judge by its parameter, its period and its peaks."""
    frame = orbits[0].variation
    if frame.present.tolist() != other.variation.present.tolist():
        return False
    peaks = np.array([each.peaks for each in (*orbits, other)])
    peaks = np.arcsinh(frame.coordinates.locate(peaks))[:, frame.present]
    swing = np.clip(abs(other.offsets).max(), 0.1, 1)
    points = np.column_stack([[(each.s, np.log(each.period)) for each in (*orbits, other)], peaks / swing])
    return Path(points[:-1]).passes(points[-1], 0.02)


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
                return end, mesh.tracer().between(a, b, share)
            if abs(after).max() < min(size, seeds.SMALL):
                return end, b
        return "", b

    def _fading(self) -> str:
        """The ends that a branch closes in on for ever, while the parameter comes to rest."""
        first, (before, last) = self.orbits[0], self.orbits[-2:]
        since = next((i for i in range(len(self.orbits))[::-1] if self.orbits[i].period < last.period / 1.15), None)
        if since is not None and np.ptp([each.s for each in self.orbits[since:]]) < 1e-6 and last.lingers():
            return "homoclinic"
        logs = last.variation.coordinates.of_kind("log")
        if abs(last.s - before.s) < 1e-6:
            shares = last.peaks / np.array([each.peaks for each in self.orbits]).max(axis=0, initial=1e-300)
            if (abs(shares[logs]) < 1e-5).any():
                return "extinction"
        if last.period > 300 * first.period:
            return "homoclinic" if abs(last.s - before.s) < 1e-5 and last.lingers() else "long period"
        if (np.where(logs, last.nodes / 20, abs(last.nodes) / 1e8) > 1).any():
            return "unbounded"
        if (
            len(self.orbits) > 8
            and (before.s - first.s) * (self.orbits[1].s - first.s)
            < 0
            <= (last.s - first.s) * (self.orbits[1].s - first.s)
            and _passes([before, last], first)
        ):
            return "closed"
        return "lost" if len(self.orbits) > MAX_CYCLES else ""

    def leg(self, mesh: Mesh, start: Array, tangent: Array, length: float) -> Array:
        """Step on until the branch ends, or the nodes should be spread again."""
        points = [start]

        def finished(a: Array, b: Array) -> bool:
            self.end, b = self._collapse(mesh, a, b)
            points.append(b)
            self.orbits.append(mesh.orbit(b))
            self.end = self.end or self._fading()
            changes = np.log(self.orbits[-1].durations / mesh.like.durations)
            return bool(self.end) or len(points) > _LEG or abs(changes).max() > 0.7

        trouble = mesh.tracer(finished).walk(start, tangent, length)[1]
        if not self.end and min(points[-1][-1], 1 - points[-1][-1]) < 1e-7 and (len(points) > 1 or not trouble):
            self.end = "range"
        if not self.end and len(points) == 1:
            self.end = "lost"
        self.legs.append((mesh, np.array(points)))
        return self.legs[-1][1]

    def go(self, mesh: Mesh, heading: Array, length: float) -> "Walk":
        """Follow the branch from the cycle `mesh.like`, in the direction nearest to `heading`."""
        bearing = mesh.bearing(mesh.pack(mesh.like), heading)
        while not self.end and (found := mesh.tracer().nearest(mesh.pack(mesh.like))):
            points = self.leg(mesh, found[0], found[1] * np.copysign(1, mesh.bearing(*found) @ bearing), length)
            if self.end:
                break
            chord, last = points[-1] - points[-2], mesh.orbit(points[-1])
            bearing = mesh.bearing(*(mesh.tracer().correct(points[-1], chord) or (points[-1], chord)))
            mesh, length = Mesh(last.divided(last.places())), float(np.linalg.norm(chord))
        self.end = self.end or "lost"
        return self

    def bifurcations(self) -> Iterator[Bifurcation]:
        """The points at which a multiplier crosses the unit circle."""
        for mesh, points in self.legs:
            for rank in range(len(mesh.like.variation.present) - 1):
                test = functools.partial(_growth, mesh, rank)
                values = np.array([test(z) for z in points])
                for crossing in mesh.tracer().zeros(points, np.where(abs(values) > 1e-8, values, 0), test):
                    if point := _named(rank, *(mesh.orbit(z) for z in crossing)):
                        yield point


def _growth(mesh: Mesh, rank: int, z: Array) -> float:
    return float(np.arcsinh(mesh.orbit(z).exponents[rank].real))


def _named(rank: int, before: Orbit, orbit: Orbit, after: Orbit) -> Bifurcation | None:
    """The bifurcation at which the multiplier of one rank has the size 1."""
    exponent, sides = orbit.exponents[rank], np.array([before.s, after.s]) - orbit.s
    direction = int(np.sign((after.exponents[rank] - before.exponents[rank]).real * (after.s - before.s)))
    if abs(exponent.real) > 1e-2:
        return None
    if abs(exponent.imag) > np.pi - 1e-6:
        kind = "period-doubling"
    elif exponent.imag > 1e-6:
        kind = "torus"
    elif exponent.imag > -1e-6 and (sides.prod() >= 0 or abs(sides).min() < 1e-8):
        kind, direction = "cycle-fold", 0
    else:  # the lower one of a complex pair, or a crossing with another branch of cycles
        return None
    (name,), state = orbit.chart.ranges, orbit.chart.model.named(orbit.turning_states[1, orbit.variation.present[0]])
    switches = rank == 0 and bool((orbit.invasions < 0).all())
    maximum = orbit.chart.model.named(orbit.extremes[1])
    return Bifurcation(kind, name, orbit.value, state, direction, switches, period=orbit.period, maximum=maximum)


@dataclass(frozen=True)
class CycleBranch:
    """The `orbits` of a branch in order, why it has its two `ends`, and its `walks`."""

    orbits: list[Orbit]
    ends: tuple[str, str]
    walks: tuple[Walk, ...]

    @property
    def neutral(self) -> bool:
        """Whether these are the closed orbits round a centre, all at one value. Their stability is only rounding."""
        growth = [abs(orbit.exponents.real).min() for orbit in self.orbits]
        return bool(np.ptp([orbit.s for orbit in self.orbits]) < 1e-7 and np.median(growth) < 1e-7)


def from_hopf(rest: Orbit, first: Orbit) -> CycleBranch:
    """The branch that grows from a Hopf point through the small cycle next to it."""
    mesh = Mesh(first)
    walk = Walk([first]).go(mesh, mesh.pack(first) - mesh.pack(rest), abs(first.offsets).max())
    return CycleBranch(walk.orbits, ("hopf", walk.end), (walk,))


def _through(orbit: Orbit) -> CycleBranch:
    mesh = Mesh(orbit)
    upwards = np.eye(len(mesh.pack(orbit)))[-1]
    ahead = Walk([orbit]).go(mesh, upwards, 0.005)
    if ahead.end == "closed":
        return CycleBranch([*ahead.orbits[:-1], orbit], ("closed", "closed"), (ahead,))
    behind = Walk([orbit]).go(mesh, -upwards, 0.005)
    return CycleBranch(behind.orbits[:0:-1] + ahead.orbits, (behind.end, ahead.end), (behind, ahead))


def arrives(orbit: Orbit, point: Bifurcation) -> bool:
    """Whether a tiny cycle is the one of a Hopf point."""
    y = orbit.variation.coordinates.locate(orbit.chart.model.vector(point.state))
    return (
        abs(seeds.scaled(orbit.chart, point.value) - orbit.s) < 5e-3
        and math.isclose(orbit.period * (point.frequency or 0), 2 * np.pi, rel_tol=0.02)
        and abs(orbit.nodes - y)[:, orbit.variation.present].max() < 0.02
    )


def is_delayed(model: Model, name: str, limits: tuple[float, float]) -> bool:
    """Whether there is a delay anywhere in the range."""
    ends = model.varied({model.parameter(name).name: np.array(model.span(name, limits))})
    return bool(model.equations.delays(model.start, ends).any())


def refuse_delays(model: Model, name: str, limits: tuple[float, float]) -> None:
    """Raise an error if there is a delay anywhere in the range."""
    if is_delayed(model, name, limits):
        raise RefugiaError(
            f"Cycles are not followed in a model with a delay, and {model.name} has one. "
            "Use long runs instead (cycle_ranges or peaks), or set the delay to 0."
        )


def follow_cycles(
    model: Model, name: str, limits: tuple[float, float], points: Sequence[Bifurcation], interior: bool
) -> list[CycleBranch]:
    """The branches from the Hopf points among `points`, and through the cycles that runs reach."""
    name = model.parameter(name).name
    chart, found = Chart(model, (), {name: model.span(name, limits)}), list[CycleBranch]()
    lost = []
    for point in points:
        if point.kind != "hopf" or any(each.ends[1] == "hopf" and arrives(each.orbits[-1], point) for each in found):
            continue
        if (pair := seeds.beside_hopf(chart, point)) is None:
            lost.append(point.value)
        elif 0 < pair[1].s < 1:
            found.append(from_hopf(*pair))

    def add(guess: Orbit, stable: bool) -> None:
        if (interior and len(guess.variation.present) < len(model.species)) or any(
            _passes(each.orbits, guess) for each in found
        ):
            return
        orbit = seeds.closed(guess)
        # The closed orbits round a centre are neutral, and form no branch.
        if (
            orbit is None
            or (stable and orbit.exponents[0].real > -1e-6)
            or any(_passes(each.orbits, orbit) for each in found)
        ):
            return
        found.append(branch := _through(orbit))
        for end, last in zip(branch.ends, (branch.orbits[0], branch.orbits[-1])):
            if end == "period-doubling":
                add(seeds.part(last, 2), stable=False)

    own = seeds.scaled(chart, model.parameters[name])
    # The runs keep off the very ends, where models tend to be degenerate.
    for s in [0.00013, 0.99983, 0.50021] + [own] * (0.001 < own < 0.999) if len(model.species) > 1 else []:
        for guess in seeds.from_runs(chart, s):
            add(guess, stable=True)
    lost += [each.orbits[-side].value for each in found for side, end in enumerate(each.ends) if end == "lost"]
    for value in lost:
        warnings.warn(
            f"A branch of cycles could not be followed beyond {name} = {value:.6g}, so cycles and their bifurcations "
            "may be missing. The model may be very stiff or not smooth there. Look at it with cycle_ranges.",
            RefugiaWarning,
            stacklevel=4,
        )
    return found


def cycle_bifurcations(branches: Sequence[CycleBranch]) -> list[Bifurcation]:
    """The folds, period doublings and torus points on some branches, each once."""
    distinct: list[Bifurcation] = []
    walks = (walk for branch in branches if not branch.neutral for walk in branch.walks)
    for point in (point for walk in walks for point in walk.bifurcations()):
        numbers = [point.value, point.period or 0, *point.state.values()]
        others = ([each.value, each.period or 0, *each.state.values()] for each in distinct if each.kind == point.kind)
        if not any(np.allclose(numbers, other, rtol=1e-5, atol=0) for other in others):
            distinct.append(point)
    return distinct
