"""A cycle as a chain of short runs, each of which ends where the next begins (multiple shooting).

Each run has its own duration, and its first point, a node, may move only across the flow. Nodes therefore keep
their places on a cycle whose period grows, and no run is long enough to amplify an error much.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..dynamics.variation import Variation
from ..language.equations import Array
from .branches import Chart
from .continuation import Tracer

TOLERANCE = 1e-10
MAX_NODES = 200
_SAMPLES = 48  # of each run
_SHARES = np.linspace(0, 1, _SAMPLES + 1)
_NUDGE = 1e-7  # of the scaled parameter, for its slope


@dataclass(frozen=True, eq=False)
class Orbit:
    """`nodes` in the coordinates of `variation`, the `durations` of their runs, and the scaled parameter `s`."""

    variation: Variation
    chart: Chart
    nodes: Array
    durations: Array
    s: float

    @functools.cached_property
    def p(self) -> Array:
        """The parameter vector."""
        return self.chart.model.varied(self.chart.values(np.array([self.s])))

    @property
    def value(self) -> float:
        """The varied parameter."""
        (value,) = self.chart.values(np.array([self.s])).values()
        return float(value)

    @functools.cached_property
    def period(self) -> float:
        """The time of one turn."""
        return float(self.durations.sum())

    @functools.cached_property
    def offsets(self) -> Array:
        """The nodes, seen from their middle."""
        nodes = self.nodes[:, self.variation.present]
        return nodes - nodes.mean(axis=0)

    def _run(self, y: Array, times: Array) -> tuple[Array, Array, Array]:
        count = len(self.variation.present)
        return self.variation.run(y, self.p, np.eye(count, count + 1), times, self.p)

    @functools.cached_property
    def _runs(self) -> tuple[Array, Array, Array]:
        return self._run(self.nodes, self.durations[:, None] * _SHARES)

    @functools.cached_property
    def samples(self) -> Array:
        """The coordinates round the cycle, evenly spaced in time within each run."""
        return self._runs[0][:, :-1].reshape(-1, self.nodes.shape[1])

    @functools.cached_property
    def peaks(self) -> Array:
        """Roughly the largest density of each species."""
        return self.variation.coordinates.densities(self.samples.max(axis=0))

    def at(self, time: float) -> Array:
        """The coordinates at a time after the first node."""
        starts = np.cumsum(self.durations) - self.durations
        k = np.searchsorted(starts, time, "right") - 1
        return self.nodes[k] if time == starts[k] else self._run(self.nodes[k], np.array([time - starts[k]]))[0][0]

    @functools.cached_property
    def half_turn(self) -> Array:
        """How far the cycle is from closing after half its period."""
        return (self.at(self.period / 2) - self.nodes[0])[self.variation.present]

    @functools.cached_property
    def exponents(self) -> Array:
        """The complex logarithms of the Floquet multipliers among the species present, largest first.

        The multiplier 1 of a shift along the cycle is left out: each run maps one plane across the flow to the next.
        """
        present, (_, volumes, matrices) = self.variation.present, self._runs
        flows = self.variation.rates(self.nodes, self.p)[:, present]
        across = np.linalg.svd(flows[:, None])[2][:, 1:]
        product, size = np.eye(len(present) - 1), 0.0
        for matrix in np.roll(across, -1, axis=0) @ matrices[:, -1, :, :-1] @ across.swapaxes(1, 2):
            product = matrix @ product
            largest = abs(product).max() + 1e-300
            product, size = product / largest, size + np.log(largest)
        logs = np.log(np.linalg.eigvals(product) + (1e-300 + 0j)) + size
        logs = logs[np.lexsort((-logs.imag, -logs.real))]
        # The smallest drowns in rounding, but all of them together are the growth of volumes.
        if len(logs) == 1 or logs[-1].real < logs[-2].real - 1e-9:
            logs[-1] = volumes[:, -1].sum() - logs[:-1].real.sum() + 1j * np.angle(np.cos(logs[:-1].imag.sum()))
        return logs

    @property
    def invasions(self) -> Array:
        """The logarithm of the factor by which each absent species would grow in one turn."""
        return (self._runs[0][:, -1] - self.nodes).sum(axis=0)[self.variation.coordinates.of_kind("absent")]

    @property
    def stable(self) -> bool:
        """Whether every disturbance decays, invaders included."""
        return bool(self.exponents[0].real < 0 and (self.invasions < 0).all())

    @functools.cached_property
    def turning_states(self) -> Array:
        """The states at which each species is lowest and highest: [lowest or highest, that species, species]."""
        count, gaps = self.nodes.shape[1], np.repeat(self.durations / _SAMPLES, _SAMPLES)
        rows, species, signs = np.arange(2 * count), np.tile(np.arange(count), 2), np.repeat([-1, 1], count)
        k = (signs * self.samples[:, species]).argmax(axis=0)
        close = self._run(self.samples[k - 1], (gaps[k - 1] + gaps[k])[:, None] * _SHARES)[0]
        k = (signs[:, None] * close[rows, :, species]).argmax(axis=1).clip(1, _SAMPLES - 1)
        before, here, after = (close[rows, k + offset] for offset in (-1, 0, 1))
        slope, bend = (after - before) / 2, after - 2 * here + before
        shift = (-slope / np.where(bend == 0, 1, bend))[rows, species].clip(-1, 1)[:, None]
        return self.variation.coordinates.densities(here + shift * slope + shift**2 * bend / 2).reshape(2, count, count)

    @functools.cached_property
    def extremes(self) -> Array:
        """The smallest and the largest density of each species."""
        return np.sort(self.turning_states.diagonal(0, 1, 2), axis=0)

    def lingers(self) -> bool:
        """Whether the cycle all but stops somewhere, as it does beside an equilibrium."""
        coordinates, present = self.variation.coordinates, self.variation.present
        x = coordinates.densities(self.samples)
        rates = self.chart.model.equations.rates(x, self.p)
        speeds = (abs(rates) / (np.ptp(x, axis=0) + 1e-6 * abs(x).max(axis=0) + 1e-300))[:, present].max(axis=1)
        return bool(speeds.min() < 1e-3 * speeds.max())

    def places(self) -> Array:
        """Where nodes should be, counted in runs: spread along the cycle, and crowded where errors grow."""
        y = self.samples[:, self.variation.present]
        y = np.arcsinh(y - y.max(axis=0))
        lengths = np.linalg.norm(np.roll(y, -1, axis=0) - y, axis=1)
        slopes = np.nan_to_num(self.variation.jacobians(self.samples[::4], self.p)[:, 0], posinf=0, neginf=0)
        growth = np.repeat(np.linalg.eigvals(slopes).real.max(axis=1).clip(min=0), 4)
        need = 5 * lengths / lengths.sum() + growth * np.repeat(self.durations / _SAMPLES, _SAMPLES) / 3
        total = np.append(0, np.cumsum(need))
        count = int(min(np.ceil(total[-1]), MAX_NODES))
        return np.interp(np.arange(count) * total[-1] / count, total, np.arange(len(total)) / _SAMPLES)

    def divided(self, places: Array) -> "Orbit":
        """The same cycle with its nodes at other `places`."""
        times = np.interp(places, np.arange(len(self.nodes) + 1), np.append(0, np.cumsum(self.durations)))
        nodes = np.array([self.at(time) for time in times])
        return Orbit(self.variation, self.chart, nodes, np.diff(times, append=self.period), self.s)


def _shifts(nodes: Array, flows: Array) -> Array:
    """How far each node shifts along its flow when each coordinate of each node changes.

    A cycle that only swells, or only moves, has no shifts. It keeps its durations, and steps stay long.
    """
    offsets = nodes - nodes.mean(axis=0)
    spreads, axes = np.linalg.eigh(offsets.T @ offsets)
    normals = flows @ axes / np.maximum(spreads, max(spreads[-2], 1e-3 * spreads[-1])) @ axes.T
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
        nodes, variation = self.like.nodes, self.like.variation
        return np.where(variation.coordinates.of_kind("log"), nodes.max(axis=0), nodes.mean(axis=0))[variation.present]

    def pack(self, orbit: Orbit) -> Array:
        """The unknowns of a cycle. They are weighted so that a step's length does not depend on their number."""
        table = np.column_stack(
            [np.arcsinh(orbit.nodes[:, orbit.variation.present] - self._centre), np.log(orbit.durations)]
        )
        return np.append(table / np.sqrt(len(table)), orbit.s)

    def bearing(self, z: Array, tangent: Array) -> Array:
        """What a tangent changes in every mesh alike: the first node across the flow, the period and the parameter."""
        orbit, table = self.orbit(z), tangent[:-1].reshape(len(self.like.nodes), -1) * np.sqrt(len(self.like.nodes))
        present = orbit.variation.present
        shift = table[0, :-1] * np.hypot(1, orbit.nodes[0, present] - self._centre)
        flow = orbit.variation.rates(orbit.nodes[0], orbit.p)[present]
        shift -= flow * (shift @ flow) / (flow @ flow)
        return np.append(shift, [np.average(table[:, -1], weights=orbit.durations), tangent[-1]])

    def _unpack(self, z: Array) -> Orbit:
        like = self.like
        table, nodes = z[:-1].reshape(len(like.nodes), -1) * np.sqrt(len(like.nodes)), np.zeros(like.nodes.shape)
        nodes[:, like.variation.present] = np.sinh(table[:, :-1]) + self._centre
        return Orbit(like.variation, like.chart, nodes, np.exp(table[:, -1]), float(z[-1]))

    def orbit(self, z: Array) -> Orbit:
        """The cycle for some unknowns. It is kept, with all that is computed from it."""
        if z.tobytes() not in self._orbits:
            self._orbits[z.tobytes()] = self._unpack(z)
        return self._orbits[z.tobytes()]

    def equations(self, z: Array) -> Array:
        """Slopes and, in a last column, values: of each run's miss, and of each node's shift along the flow."""
        orbit = self._unpack(z)
        variation, present, count = orbit.variation, orbit.variation.present, len(orbit.nodes)
        n, weight, nudge = len(present), np.sqrt(count), _NUDGE if orbit.s < 0.5 else -_NUDGE
        p, moved = orbit.chart.model.varied(orbit.chart.values(np.array([[orbit.s], [orbit.s + nudge]])))
        if not abs(orbit.offsets).max() > 1e-6:  # an equilibrium solves the equations too
            return np.full((len(z) - 1, len(z) + 1), np.nan)
        runs = variation.run(orbit.nodes, p, np.eye(n, n + 1), orbit.durations[:, None], moved)
        ends, matrices = runs[0][:, 0], runs[2][:, 0]
        leaving, arriving = variation.rates(np.array([orbit.nodes, ends]), p)[..., present]
        nodes, ends = orbit.nodes[:, present] - self._centre, ends[:, present] - self._centre
        stretch, squeeze = np.hypot(1, nodes), 1 / np.hypot(1, ends)
        k, slopes, last = np.arange(count), np.zeros((count, n + 1, count, n + 1)), np.zeros((count, n + 1, 2))
        slopes[k, :n, k, :n] = squeeze[..., None] * matrices[..., :n] * stretch[:, None]
        slopes[k, :n, k, n] = squeeze * arriving * orbit.durations[:, None]
        slopes[k, :n, (k + 1) % count, :n] -= np.eye(n)
        slopes[:, n, :, :n] = _shifts(np.arcsinh(nodes), leaving / stretch)
        last[:, :n, 0] = squeeze * matrices[..., n] / nudge
        last[:, :n, 1] = np.arcsinh(ends) - np.arcsinh(nodes[(k + 1) % count])
        return np.hstack([weight * slopes.reshape(len(z) - 1, -1), last.reshape(-1, 2)])

    def tracer(self, finished: Callable[[Array, Array], bool] = lambda *_: False) -> Tracer:
        """The means to follow these cycles."""
        return Tracer(self.equations, 1, finished, stride=0.02, precision=1e-6, reach=0.2, differentiated=True)
