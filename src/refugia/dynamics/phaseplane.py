"""Global structure of models with two species: saddle manifolds and basins of attraction."""

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability.equilibria import Equilibrium, equilibria
from ..support.errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning, numbers_in, whole
from .attractors import attractor, same_end
from .integrator import Integrator
from .lsoda import Flow
from .periodic import Cycle
from .series import dataset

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


def require_planar(model: Model, analysis: str) -> None:
    """Refuse a model whose states do not lie in a plane."""
    model.require_no_delay(analysis)
    if len(model.species) != 2:
        raise RefugiaError(f"{analysis} needs two species, and {model.name} has {len(model.species)}. Use solve.")


def _box(model: Model, window: Window) -> Array:
    limits = model.ordered(window)
    limits = [numbers_in("A range of densities", pair) for pair in limits]
    if any(len(pair) != 2 or not 0 <= pair[0] < pair[1] for pair in limits):
        raise RefugiaError(f"Give each species' range as (low, high) with 0 <= low < high, not {window!r}.")
    return np.array(limits, float)


def saddle_directions(model: Model, x: Array) -> tuple[Array, Array]:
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
    require_planar(model, "saddle_manifolds")
    box, found = _box(model, window), []
    for saddle in (each for each in equilibria(model) if each.kind == "saddle"):
        x, sides = model.vector(saddle.state), []
        for rate, vector in zip(*saddle_directions(model, x)):
            starts = [x + sign * 1e-6 * np.ptp(box, axis=1).min() * vector for sign in (1, -1)]
            sides.append([_orbit(model, start, rate, box) for start in starts if (start >= 0).all()])
        found.append(Manifolds(saddle, *sides))
    return found


@takes_model
def basins(model: Model, window: Window, points: int = 100) -> Basins:
    """Which attractor is reached from each cell of a grid over a window of densities."""
    require_planar(model, "basins")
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
        # A cell on the border of two basins, or one that leaves the positive quadrant, is no cause for alarm here.
        with (
            contextlib.suppress(NotAvailable, BlowUp),
            warnings.catch_warnings(action="ignore", category=RefugiaWarning),
        ):
            candidate = attractor(model, model.named(states[left[len(left) // 2]]))
            if not any(same_end(candidate, each) for each in known):
                known.append(candidate)
    grid = xr.DataArray(index.reshape(points, points), dict(zip(model.species, axes)), model.species[::-1])
    return Basins(grid, known)
