"""Global structure of models with two species: saddle manifolds, basins of attraction and homoclinic loops."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.spatial import KDTree

from .attractors import Cycle, attractor
from ..bifurcation.branches import Chart
from ..bifurcation.continuation import Path, Tracer
from ..bifurcation.curves import Curve, scan_lines
from ..language.equations import Array
from ..stability.equilibria import Equilibrium, equilibria, face_roots
from ..support.errors import BlowUp, NotAvailable, RefugiaError, whole
from ..language.model import Model, takes_model
from .solve import Flow
from ..stability.regions import Ranges, plane
from .integrator import Integrator, dataset

Window = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Manifolds:
    """The orbits that run into a saddle, which separate basins, and those that leave it."""

    saddle: Equilibrium
    stable: list[xr.Dataset]
    unstable: list[xr.Dataset]


@dataclass(frozen=True, eq=False)
class Basins:
    """For each initial state, the `index` of the entry of `attractors` that it reaches, or -1 if undecided."""

    index: xr.DataArray
    attractors: list[Equilibrium | Cycle]


def _require_planar(model: Model, analysis: str) -> None:
    model.require_no_delay(analysis)
    if len(model.species) != 2:
        raise RefugiaError(f"{analysis} needs two species, and {model.name} has {len(model.species)}. Use solve.")


def _box(model: Model, window: Window) -> Array:
    limits = model.ordered(window)
    if any(np.shape(pair) != (2,) or not 0 <= pair[0] < pair[1] < math.inf for pair in limits):
        raise RefugiaError(f"Give each species' range as (low, high) with 0 <= low < high, not {window!r}.")
    return np.array(limits, float)


def _directions(model: Model, x: Array) -> tuple[Array, Array]:
    """The eigenvalues of a saddle, the stable one first, and their eigenvectors as rows."""
    values, vectors = np.linalg.eig(model.equations.jacobian(x, model.values))
    return np.sort(values.real), vectors.real.T[values.real.argsort()]


def _orbit(model: Model, start: Array, rate: float, box: Array) -> xr.Dataset:
    flow, times, values = Flow(model, start, 1e-9, backwards=rate < 0), [0.0], [start]
    with contextlib.suppress(BlowUp):
        for solver in flow.steps(100 / abs(rate)):
            between = np.linspace(times[-1], solver.t, 4)[1:]
            times += list(between)
            values += list(flow.densities(solver.dense_output()(between).T))
            if (abs(values[-1] - box.mean(axis=1)) > np.ptp(box, axis=1)).any() or len(times) > 30_000:
                break
    return dataset(model, np.sign(rate) * np.array(times), np.array(values))


@takes_model
def saddle_manifolds(model: Model, window: Window) -> list[Manifolds]:
    """The manifolds of each saddle, followed until they are well outside the window of densities."""
    _require_planar(model, "saddle_manifolds")
    box, found = _box(model, window), []
    for saddle in (each for each in equilibria(model) if each.kind == "saddle"):
        x, sides = model.vector(saddle.state), []
        for rate, vector in zip(*_directions(model, x)):
            starts = [x + sign * 1e-6 * np.ptp(box, axis=1).min() * vector for sign in (1, -1)]
            sides.append([_orbit(model, start, rate, box) for start in starts if (start >= 0).all()])
        found.append(Manifolds(saddle, *sides))
    return found


@takes_model
def basins(model: Model, window: Window, points: int = 100) -> Basins:
    """Which attractor is reached from each cell of a grid over a window of densities."""
    _require_planar(model, "basins")
    box, points = _box(model, window), whole("points", points, 2)
    if points > 2000:
        raise RefugiaError("basins is limited to 2000 points a side. Use fewer.")
    axes = [low + (np.arange(points) + 0.5) / points * (high - low) for low, high in box]
    states = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    rests, width = equilibria(model), np.ptp(box, axis=1)
    known: list[Equilibrium | Cycle] = [each for each in rests if each.stable]
    index, run = np.full(len(states), -1), Integrator(model, 1e-7)
    slowest = min((abs(each.eigenvalues).max() for each in rests if each.stable is not None), default=1.0) or 1.0

    def assign() -> None:
        for number, each in enumerate(known):
            shape = each.orbit.to_dataarray().values.T if isinstance(each, Cycle) else model.vector(each.state)[None]
            open_cells = np.flatnonzero((index < 0) & np.isfinite(states).all(axis=1))
            near = KDTree(shape / width).query(states[open_cells] / width, distance_upper_bound=1e-3)[0] < 1
            index[open_cells[near]] = number

    for doublings in range(9):
        ends = np.array([0, 40 * 2**doublings / slowest])
        for cell in np.flatnonzero((index < 0) & np.isfinite(states).all(axis=1)):
            states[cell] = run.attempt(states[cell], ends)[0][-1]
        assign()
        left = np.flatnonzero((index < 0) & np.isfinite(states).all(axis=1))
        if not len(left):
            break
        with contextlib.suppress(NotAvailable, BlowUp):
            candidate = attractor(model, model.named(states[left[len(left) // 2]]))
            if not any(np.allclose(_signature(candidate), _signature(each), rtol=1e-4) for each in known):
                known.append(candidate)
    grid = xr.DataArray(index.reshape(points, points), dict(zip(model.species, axes)), model.species[::-1])
    return Basins(grid, known)


def _signature(found: Equilibrium | Cycle) -> list[float]:
    ends = (found.minimum, found.maximum) if isinstance(found, Cycle) else (found.state, found.state)
    return [*ends[0].values(), *ends[1].values()]


def _saddle_and_centre(model: Model) -> tuple[Array, Array] | None:
    """The nearest two coexistence states of which one is a saddle and the other is not."""
    roots = face_roots(model.equations, model.values[None, None], (0, 1))[0, 0]
    is_saddle = np.linalg.det(model.equations.jacobian(roots, model.values)) < 0
    pairs = [(saddle, centre) for saddle in roots[is_saddle] for centre in roots[~is_saddle]]
    return min(pairs, key=lambda pair: np.linalg.norm(np.log(pair[0] / pair[1])), default=None)


def _reach(run: Integrator, start: Array, centre: Array, axis: Array, span: float) -> float:
    """How far behind the centre, in lengths of `axis`, an orbit first crosses the line of the axis."""
    across, times = np.array([-axis[1], axis[0]]), np.linspace(0, span, 300)
    for _ in range(15):
        path = run.attempt(start, times)[0]
        side = (path - centre) @ across
        for hit in np.flatnonzero((side[:-1] * side[1:] <= 0) & ((path[1:] - centre) @ axis > 0)):
            moments = np.linspace(0, 1.01 * times[1], 40)
            close = run(path[hit], moments) - centre
            # An orbit that has sunk into the centre crosses the line only through rounding.
            crossing = CubicSpline(moments, close @ across).solve(0, extrapolate=False)
            return float(CubicSpline(moments, close @ axis)(crossing[0]) / (axis @ axis)) if len(crossing) else 0.0
        start = path[-1]
        if not np.linalg.norm(start - centre) < 1e3 * np.linalg.norm(centre):
            break
    return 0.0 if np.linalg.norm(start - centre) < 0.5 * np.linalg.norm(axis) else math.inf


def _miss(model: Model) -> float:
    """By how much a saddle's unstable manifold passes outside its stable one, behind the state that they circle."""
    model.require_no_delay("The search for homoclinic loops")
    pair = _saddle_and_centre(model)
    if pair is None:
        return math.nan
    saddle, centre = pair
    rates, vectors = _directions(model, saddle)
    axis, reach = centre - saddle, []
    for rate, vector, part in zip(rates, vectors, np.linalg.solve(vectors.T, axis)):
        start = saddle + 1e-4 * np.sign(part) * min(np.linalg.norm(axis), saddle.min()) * vector
        reach.append(_reach(Integrator(model, 1e-11, backwards=rate < 0), start, centre, axis, 3 / abs(rate)))
    return math.atan(reach[1]) - math.atan(reach[0])


@takes_model
def homoclinic_points(model: Model, name: str, limits: tuple[float, float], samples: int = 25) -> list[float]:
    """The values at which a saddle's manifolds close into a loop round a coexistence state, where a cycle ends.

    They are looked for between `samples` evenly spaced values.
    """
    _require_planar(model, "homoclinic_points")
    low, high = model.span(name, limits)

    def miss(value: float) -> float:
        return _miss(model.with_parameters(**{name: value}))

    values = low + (high - low) * np.linspace(1e-4, 1 - 1e-4, whole("samples", samples, 2))
    misses, found = np.array([miss(value) for value in values]), []
    for i in np.flatnonzero(misses[:-1] * misses[1:] < 0):
        with contextlib.suppress(ValueError):  # The saddle may vanish between two samples.
            found.append(brentq(miss, values[i], values[i + 1], xtol=1e-11 * (high - low)))
    return [value for value in found if abs(miss(value)) < 1e-5]


@takes_model
def homoclinic_curves(model: Model, ranges: Ranges, *, lines: int = 5) -> list[Curve]:
    """The curves of homoclinic loops in a plane. The `state` is the saddle's.

    A curve ends at the edge of the plane, or just before the saddle meets another equilibrium, as at a
    Bogdanov-Takens point: there the loop takes too long to follow.
    """
    _require_planar(model, "homoclinic_curves")
    ranges = plane(model, ranges)
    chart = Chart(model, (), ranges)

    def at(z: Array) -> Model:
        return model.with_parameters(**{k: float(np.clip(v, *ranges[k])) for k, v in chart.values(z).items()})

    def clearance(z: Array) -> Array:
        """The saddle's weaker rate and its distance from the centre, which vanish where it meets another state."""
        pair = _saddle_and_centre(at(z))
        if pair is None:
            return np.zeros(2)
        return np.array([abs(_directions(at(z), pair[0])[0]).min(), np.linalg.norm(pair[0] - pair[1])])

    def residual(points: Array) -> Array:
        return np.array([[_miss(at(z))] for z in points])

    seeds = []
    for line, name in scan_lines(model, ranges, lines):
        for value in homoclinic_points(line, name, ranges[name], 13):
            seed = chart.pack(np.ones(2), {**line.parameters, name: value})
            seeds.append(seed)
    least = 0.08 * np.max([clearance(seed) for seed in seeds], axis=0, initial=0)
    tracer = Tracer(residual, 2, lambda _, z: bool((clearance(z) < least).any()), stride=0.06, precision=1e-6)
    paths: list[Path] = []
    for seed in seeds:
        if (clearance(seed) > 2 * least).all() and not any(path.passes(seed, 0.02) for path in paths):
            paths.append(tracer.follow(seed))
            chart.require_whole("homoclinic curve", paths[-1])
    saddles = [np.array([_saddle_and_centre(at(z)) for z in path.points])[:, 0] for path in paths]
    return [Curve("homoclinic", chart.values(p.points), dict(zip(model.species, s.T))) for p, s in zip(paths, saddles)]
