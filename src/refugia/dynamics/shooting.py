"""A cycle as a chain of short runs, each of which ends where the next begins (multiple shooting).

Each run has its own duration, and its first point, a node, may move only across the flow. Nodes therefore keep
their places on a cycle whose period grows, and no run is long enough to amplify an error much. The documentation of
BifurcationKit describes the method.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..language.equations import Array
from ..stability.newton import Limits, newton, solved
from ..support.floats import TINY
from .trajectory import STEADY, Trajectory
from .variation import Variation

TOLERANCE = 1e-10  # of the runs
LIMITS = Limits(precision=1e-6, reach=0.2, foretold=TOLERANCE)  # of Newton's method
NEUTRAL = 1e-6  # a Floquet exponent below this is zero, as on the closed orbits round a centre
MAX_NODES = 200
MOST_LOOPS = 8  # that a cycle found by a run may make before it closes
_SAMPLES = 48  # of each run
_NUDGE = 1e-7  # of the scaled parameter, for its slope
_SMALLEST = 1e-4  # a smaller cycle that Newton's method finds from a guess is taken for an equilibrium
_CLOSES = 1e-3  # runs that miss their nodes by more than this give no multipliers
_LINGERS = 1e-3  # a cycle all but stops where its speed is below this share of its greatest
_FEWEST_NODES = 5
_GROWTH_PER_RUN = 3  # the logarithm of the factor by which an error may grow between two nodes
_JUMP = 0.05  # the share of a cycle's length that, between two samples, makes a sudden jump
_ROUND = 1e-3  # a cycle that is thinner than the root of this, beside its length, is treated as that thin


def _next(rows: Array) -> Array:
    """For each row round a cycle, the one that follows it."""
    return np.roll(rows, -1, axis=0)


class Runs(NamedTuple):
    """For each of some runs: its end, the logarithm of its growth of volumes, and its disturbances at the end."""

    ends: Array
    volumes: Array
    vectors: Array
    path: Trajectory  # of all the runs, one after the other


@dataclass(frozen=True, eq=False)
class Orbit:
    """`nodes` in the coordinates of `variation`, and the `durations` of their runs.

    `s` is the place on a family of models, and `parameters(s)` their parameter vector.
    """

    variation: Variation
    parameters: Callable[[float], Array]
    nodes: Array
    durations: Array
    s: float

    @functools.cached_property
    def p(self) -> Array:
        """The parameter vector."""
        return self.parameters(self.s)

    @functools.cached_property
    def period(self) -> float:
        """The time of one turn."""
        return float(self.durations.sum())

    @functools.cached_property
    def offsets(self) -> Array:
        """The nodes, seen from their middle."""
        nodes = self.nodes[:, self.variation.present]
        return nodes - nodes.mean(axis=0)

    @functools.cached_property
    def runs(self) -> Runs:
        """The run from each node. Its `vectors` are the slopes of its end in the node, and last of all in `s`."""
        runs, n = self.nodes.shape
        present = self.variation.present
        nudge = _NUDGE if self.s < 0.5 else -_NUDGE  # into the range, where the model is defined
        added = np.append(np.eye(n + 1, n) * ~self.variation.coordinates.absent, 0)
        starts = np.hstack([self.nodes, np.tile(added, (runs, 1))])
        ends, path = self.variation.chain(np.append(self.p, self.parameters(self.s + nudge)), starts, self.durations)
        vectors = ends[:, n:-1].reshape(runs, -1, n)[:, [*present, n]][..., present].mT
        vectors[..., -1] /= nudge
        return Runs(ends[:, :n], ends[:, -1], vectors, dataclasses.replace(path, pieces=path.pieces[:, :n].copy()))

    def at(self, times: Array) -> Array:
        """The coordinates at some times after the first node."""
        return self.runs.path.at_times(times)

    @functools.cached_property
    def _sampled_times(self) -> Array:
        """Times from the first node to the period, evenly spaced within each run."""
        return np.append(0, np.repeat(self.durations / _SAMPLES, _SAMPLES).cumsum())

    @functools.cached_property
    def samples(self) -> Array:
        """The coordinates round the cycle."""
        return self.at(self._sampled_times[:-1])

    @functools.cached_property
    def peaks(self) -> Array:
        """Roughly the largest density of each species."""
        return self.variation.coordinates.densities(self.samples.max(axis=0))

    @property
    def turning_states(self) -> Array:
        """The states at which each species is lowest and highest: [lowest or highest, that species, species]."""
        return self.runs.path.turning_states

    @property
    def extremes(self) -> Array:
        """The smallest and the largest density of each species."""
        return self.runs.path.extremes

    @functools.cached_property
    def half_turn(self) -> Array:
        """How far the cycle is from closing after half its period. Two starts are used, as a thin loop deceives one."""
        quarters = self.at(self.period * np.arange(4) / 4)
        return (quarters[2:] - quarters[:2])[:, self.variation.present].ravel()

    @property
    def closes(self) -> bool:
        """Whether each run ends at the next node."""
        misses = self.runs.ends - _next(self.nodes)
        return bool((abs(misses) <= _CLOSES * np.hypot(1, self.nodes))[:, self.variation.present].all())

    def _across(self) -> Array:
        """At each node, a basis of the disturbances that lie across the flow and keep every conserved total."""
        coordinates, equations = self.variation.coordinates, self.variation.model.equations
        normals = self.variation.rates(self.nodes, self.p)[:, None]
        if equations.totals:
            x = coordinates.densities(self.nodes)
            weights = equations.total_weights(x[0], self.p) * ~coordinates.absent
            slopes = weights[weights.any(axis=1)] * np.where(coordinates.logs, x, coordinates.scales)[:, None]
            normals = np.concatenate([normals, slopes], axis=1)
        normals = normals[..., coordinates.present]
        _, _, directions = np.linalg.svd(normals / abs(normals).max(axis=-1, keepdims=True))
        return directions[:, normals.shape[1] :]

    @functools.cached_property
    def exponents(self) -> Array:
        """The complex logarithms of the Floquet multipliers among the species present, largest first.

        The multipliers are the eigenvalues of the matrix that carries a disturbance once round the cycle.
        The multiplier 1 of a shift along the cycle is left out: each run maps one plane across the flow to the next.
        So is that of each conserved total.
        """
        across = self._across()
        product = np.eye(across.shape[1])
        size = 0.0  # the logarithm of a factor that is taken out of the product, so that it cannot overflow
        for matrix in _next(across) @ self.runs.vectors[..., :-1] @ across.mT:
            product = matrix @ product
            largest = abs(product).max() + TINY
            product /= largest
            size += np.log(largest)
        logs = np.log(np.linalg.eigvals(product) + complex(TINY)) + size
        logs = logs[np.lexsort((-logs.imag, -logs.real))]
        # The smallest drowns in rounding, but all of them together are the growth of volumes (Liouville's formula).
        is_alone = len(logs) == 1 or logs[-1].real < logs[-2].real - NEUTRAL
        if is_alone and not self.variation.model.equations.totals:
            others = logs[:-1].sum()
            logs[-1] = self.runs.volumes.sum() - others.real + 1j * np.angle(np.cos(others.imag))
        return logs

    @property
    def invasions(self) -> Array:
        """The logarithm of the factor by which each absent species would grow in one turn."""
        return (self.runs.ends - self.nodes).sum(axis=0)[self.variation.coordinates.absent]

    @property
    def stable(self) -> bool:
        """Whether every disturbance decays, invaders included."""
        return bool(self.exponents[0].real < 0 and (self.invasions < 0).all())

    def lingers(self) -> bool:
        """Whether the cycle all but stops somewhere, as it does beside an equilibrium."""
        x = self.variation.coordinates.densities(self.samples)
        rates = self.variation.model.equations.rates(x, self.p)
        swings = np.ptp(x, axis=0) + STEADY * abs(x).max(axis=0) + TINY
        speeds = (abs(rates) / swings)[:, self.variation.present].max(axis=1)
        return bool(speeds.min() < _LINGERS * speeds.max())

    def _through(self, times: Array, period: float) -> "Orbit":
        """An orbit with its nodes at some times of this one."""
        return dataclasses.replace(self, nodes=self.at(times), durations=np.diff(times, append=times[0] + period))

    def respaced(self) -> "Orbit":
        """The same cycle with its nodes where they should be: spread along it, and crowded where errors grow.

        They keep away from a sudden jump, because the run to a node inside one would have to be timed exactly.
        """
        y = self.samples[:, self.variation.present]
        y = np.arcsinh(y - y.max(axis=0))
        lengths = np.linalg.norm(_next(y) - y, axis=1)
        rates = self.variation.growth_rates(self.samples[::4], self.p)[:, 0].clip(min=0)
        growth = np.repeat(rates, 4) * np.diff(self._sampled_times)
        jumps = lengths > _JUMP * lengths.sum()
        smooth = ~(jumps | np.roll(jumps, 1) | _next(jumps))
        need = smooth * (_FEWEST_NODES * lengths / lengths[smooth].sum() + growth / _GROWTH_PER_RUN)
        needed = np.append(0, need.cumsum())  # nodes, up to each sample
        count = int(min(np.ceil(needed[-1]), MAX_NODES))
        return self._through(np.interp(np.arange(count) * needed[-1] / count, needed, self._sampled_times), self.period)

    def first_loop(self, loops: int) -> "Orbit":
        """The first of some loops that are nearly alike, as a guess at a shorter cycle."""
        return self._through(np.linspace(0, self.period / loops, 16, endpoint=False), self.period / loops)


def _phase_slopes(nodes: Array, flows: Array) -> Array:
    """How far each node shifts along its flow when each coordinate of each node changes: [node, node, coordinate].

    The phase conditions keep these shifts at zero. They are measured so that a cycle which only swells, or only moves,
    has none. It then keeps its durations, and steps stay long.
    """
    offsets = nodes - nodes.mean(axis=0)
    spreads, axes = np.linalg.eigh(offsets.T @ offsets)
    normals = flows @ axes / np.maximum(spreads, max(spreads[-2], _ROUND * spreads[-1])) @ axes.T
    normals /= abs(normals).max(axis=1, keepdims=True)  # The flow has the unit of time in it.
    return (np.eye(len(nodes)) - 1 / len(nodes))[..., None] * normals[:, None]


@dataclass(frozen=True, eq=False)
class Mesh:
    """The unknowns for cycles that are divided `like` one of them: nodes, logarithms of durations, and the parameter.

    A node is compressed by asinh, so that a step can deepen a crash by a factor, however deep it is.
    """

    like: Orbit
    _orbits: dict[bytes, Orbit] = field(default_factory=dict)

    @functools.cached_property
    def _centre(self) -> Array:
        nodes, coordinates = self.like.nodes, self.like.variation.coordinates
        return np.where(coordinates.logs, nodes.max(axis=0), nodes.mean(axis=0))[coordinates.present]

    @property
    def _weight(self) -> float:
        """The unknowns are divided by this, so that the length of a step does not depend on their number."""
        return len(self.like.nodes) ** 0.5

    def _compressed(self, y: Array) -> tuple[Array, Array]:
        """Some points as they stand among the unknowns, and the slope of that compression."""
        offsets = y[..., self.like.variation.present] - self._centre
        return np.arcsinh(offsets), 1 / np.hypot(1, offsets)

    def _table(self, z: Array) -> Array:
        """The unknowns other than the parameter, with a row for each run."""
        return z[:-1].reshape(len(self.like.nodes), -1) * self._weight

    def pack(self, orbit: Orbit) -> Array:
        """The unknowns of a cycle."""
        table = np.column_stack([self._compressed(orbit.nodes)[0], np.log(orbit.durations)])
        return np.append(table / self._weight, orbit.s)

    def _unpack(self, z: Array) -> Orbit:
        like, table = self.like, self._table(z)
        nodes = np.zeros(like.nodes.shape)
        nodes[:, like.variation.present] = np.sinh(table[:, :-1]) + self._centre
        return Orbit(like.variation, like.parameters, nodes, np.exp(table[:, -1]), float(z[-1]))

    def orbit(self, z: Array) -> Orbit:
        """The cycle for some unknowns. It is kept, with all that is computed from it."""
        return self._orbits.setdefault(z.tobytes(), self._unpack(z))

    def bearing(self, z: Array, tangent: Array) -> Array:
        """What a tangent changes in every mesh alike: the first node across the flow, the period and the parameter."""
        orbit, table = self.orbit(z), self._table(tangent)
        shift = table[0, :-1] / self._compressed(orbit.nodes[0])[1]
        flow = orbit.variation.rates(orbit.nodes[0], orbit.p)[orbit.variation.present]
        shift -= flow * (shift @ flow) / (flow @ flow)
        return np.append(shift, [np.average(table[:, -1], weights=orbit.durations), tangent[-1]])

    def equations(self, z: Array) -> tuple[Array, Array]:
        """The values of the equations, and their slopes in the unknowns.

        Run k has an equation for each species, that it ends at the next node:

            miss = end(node[k], duration[k], parameter) - node[k + 1] = 0.

        One more equation for each run, a phase condition, keeps its node from sliding along the cycle. Its value is
        always 0, since it restricts only Newton's step.
        """
        orbit = self._unpack(z)
        count, n = orbit.offsets.shape
        if not abs(orbit.offsets).max() > STEADY:  # an equilibrium solves the equations too
            return np.full(len(z) - 1, np.nan), np.full((len(z) - 1, len(z)), np.nan)
        run = np.arange(count)
        before, after = run - 1, (run + 1) % count
        nodes, node_stretch = self._compressed(orbit.nodes)
        ends, end_stretch = self._compressed(orbit.runs.ends)

        # How each compressed end moves with its node, with the parameter and with the time.
        by_node = end_stretch[..., None] * orbit.runs.vectors[..., :n]
        by_parameter = end_stretch * orbit.runs.vectors[..., n]
        # The rates at a node are swamped by any error in a fast variable, which a run removes. So they are read where
        # the run before ends. A shift along the flow is a disturbance like any other, so `by_node` carries it on:
        # d end / d duration = by_node × the flow at the node.
        flow_at_node = orbit.variation.rates(orbit.runs.ends, orbit.p)[before][:, orbit.variation.present]
        by_time = np.einsum("kij,kj->ki", by_node, flow_at_node)

        slopes = np.zeros((count, n + 1, count, n + 1))  # [run, its equation, run, its unknown]
        slopes[run, :n, run, :n] = by_node / node_stretch[:, None]
        slopes[run, :n, run, n] = by_time * orbit.durations[:, None]
        slopes[run, :n, after, :n] -= np.eye(n)
        slopes[:, n, :, :n] = _phase_slopes(nodes, by_time[before])

        zeros = np.zeros((count, 1))
        values = np.hstack([ends - nodes[after], zeros]).ravel()
        last_column = np.hstack([by_parameter, zeros]).ravel()
        return values, np.column_stack([self._weight * slopes.reshape(len(values), -1), last_column])


def _correction(mesh: Mesh, z: Array) -> Array:
    """Newton's step at a fixed parameter."""
    values, slopes = mesh.equations(z)
    return np.append(solved(slopes[:, :-1], -values), 0)


def closed(guess: Orbit) -> Orbit | None:
    """The cycle near a guess, at the same parameter value, and once round."""
    if np.isnan(guess.runs.ends).any():
        return None
    mesh = Mesh(guess.respaced())
    with np.errstate(all="ignore"):
        z = newton(functools.partial(_correction, mesh), mesh.pack(mesh.like), LIMITS)
    if z is None:
        return None
    orbit = mesh.orbit(z)
    size = abs(orbit.offsets).max()
    if size < _SMALLEST:
        return None
    for loops in range(MOST_LOOPS, 1, -1):
        (miss,) = orbit.at(np.array([orbit.period / loops])) - orbit.nodes[0]
        if abs(miss[orbit.variation.present]).max() < LIMITS.precision * size:
            return closed(orbit.first_loop(loops))
    return orbit
