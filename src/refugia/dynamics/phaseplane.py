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
from ..stability import spectrum
from ..stability.equilibria import Equilibrium, equilibria
from ..stability.scales import scales
from ..support import progress
from ..support.errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning, numbers_in, whole
from .attractors import attractor, same_end
from .periodic import Cycle
from .run import Run
from .series import dataset

Window = Mapping[str, tuple[float, float]]

_BESIDE = 1e-6  # the share of the window at which a manifold is picked up, where it is still straight
_ARRIVED = 1e-3  # the share of the window within which a run has reached an attractor
_POINTS_PER_STEP = 12
_BATCH = 50  # runs in one chain
_MOST_STEPS = 2000  # along a manifold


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
    """The eigenvalues of a saddle, the stable one first, and their eigenvectors as rows, in the model's units."""
    linear = spectrum.linearise(model, x)
    values, vectors = np.linalg.eig(linear.jacobian)
    return np.sort(values.real), vectors.real.T[values.real.argsort()] * linear.sizes


def _orbit(model: Model, start: Array, rate: float, box: Array) -> xr.Dataset:
    """The run from beside a saddle, for a hundred times the time scale of its `rate` or until it leaves the box."""
    path = Run(model, start, backwards=rate < 0).path(100 / abs(rate), _MOST_STEPS)
    outside = (abs(path.densities - box.mean(axis=1)) > np.ptp(box, axis=1)).any(axis=1)
    outside[0] = False  # The saddle itself may lie far from the window.
    places = np.arange(0, outside.argmax() or len(outside) - 1, 1 / _POINTS_PER_STEP)
    return dataset(model, np.sign(rate) * path.time(places), path.coordinates.densities(path.at(places)))


@takes_model
def saddle_manifolds(model: Model, window: Window) -> list[Manifolds]:
    """The manifolds of each saddle, followed until they are well outside the window of densities."""
    require_planar(model, "saddle_manifolds")
    box = _box(model, window)
    found = []
    for saddle in (each for each in equilibria(model) if each.kind == "saddle"):
        x = saddle.densities
        sides = []
        for rate, vector in zip(*saddle_directions(model, x)):
            starts = [x + sign * _BESIDE * vector / abs(vector / np.ptp(box, axis=1)).max() for sign in (1, -1)]
            sides.append([_orbit(model, start, rate, box) for start in starts if (start >= 0).all()])
        found.append(Manifolds(saddle, *sides))
    return found


def _run_on(run: Run, y: Array, cells: Array, time: float) -> None:
    """Move some rows of the coordinates `y` on by some time. They become NaN where a run fails."""
    with progress.bar("Runs from each cell", len(cells)) as shown:
        while len(batch := cells[:_BATCH]):
            ends, _ = run.chain(run.model.values, y[batch], np.full(len(batch), time))
            done = batch[: np.isfinite(ends[:, 0]).sum() + 1]  # A chain ends at its first failure.
            y[done] = ends[: len(done)]
            cells = cells[len(done) :]
            shown.update(len(done))


@takes_model
def basins(model: Model, window: Window, points: int = 100) -> Basins:
    """Which attractor is reached from each cell of a grid over a window of densities."""
    require_planar(model, "basins")
    box = _box(model, window)
    points = whole("points", points, 2)
    if points > 2000:
        raise RefugiaError("basins is limited to 2000 points a side. Use fewer.")
    axes = [low + (np.arange(points) + 0.5) / points * (high - low) for low, high in box]
    states = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    width = np.ptp(box, axis=1)
    known: list[Equilibrium | Cycle] = [each for each in equilibria(model) if each.stable]
    index = np.full(len(states), -1)
    rates = [abs(each.eigenvalues).min() for each in equilibria(model) if each.stable is not None]
    slow_time = 1 / float(np.median([rate for rate in rates if rate > 0] or 1 / scales(model).time))
    run = Run(model, states[0], _ARRIVED**2)
    y = run.coordinates.locate(states)
    left = np.arange(len(states))
    for doublings in range(9):
        _run_on(run, y, left, 20 * 2**doublings * slow_time)
        left = left[np.isfinite(y[left, 0])]
        states = run.coordinates.densities(y)
        for number, each in enumerate(known):
            shape = each.orbit.to_dataarray().values.T if isinstance(each, Cycle) else each.densities[None]
            near = KDTree(shape / width).query(states[left] / width, distance_upper_bound=_ARRIVED)[0] < 1
            index[left[near]] = number
            left = left[~near]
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
