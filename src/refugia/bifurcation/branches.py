"""Branches of equilibria along one parameter."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability.conservation import at_total, conserved_attribute
from ..stability.equilibria import Face, face_roots, faces, spread
from ..stability.search import is_at_rest
from ..support import progress
from ..support.errors import NotAvailable, warn
from ..support.floats import TINY
from ..support.memory import memo
from ..support.reuse import reused
from .chart import Chart
from .continuation import covers

# The scan of a range keeps off its ends and off round numbers, where models tend to be degenerate.
SCAN = np.linspace(0.00013, 0.99983, 201)
_BESIDE = 1.3e-5  # of the scaled parameter: so near to a point that a branch which starts there has not yet ended
_DESCENTS, _DESCENT_STEPS = 67, 30  # in the search for loops between the values of the scan
# Shares of the range that count there as much as a factor e in a density. A descent is quickest if a loop looks round.
_E_FOLDS = (0.01, 0.04, 0.16, 0.64)
_DIFFERENCE = 1e-6
_REGULAR = 1e-4  # the least determinant of the scaled slopes at a point that is clear of folds and crossings

Branch = tuple[Chart, Array]  # a chart, and the points of a branch in it


def _invasions(chart: Chart, points: Array) -> Iterator[float]:
    """The scaled parameters at which an absent species becomes able to invade, and another branch sets off."""

    def growth(species: int, z: Array) -> Any:
        return chart.model.equations.jacobian(*chart.unpack(z))[..., species, species]

    for species in set(range(len(chart.model.species))) - set(chart.face):
        for zero in chart.tracer.zeros(points, functools.partial(growth, species), growth(species, points)):
            yield zero.z[-1]


def _descents(chart: Chart) -> Array:
    """Points of branches, reached by moving the parameter together with the densities.

    Each step is the shortest that solves the linearised equations, -Jᵀ(JJᵀ)⁻¹f (the Gauss-Newton method). That leads
    from afar to a closed loop of equilibria (an isola), even one that lies between two values of the scan.
    """
    count = len(chart.face)
    z = np.column_stack([np.log(spread(count)[: 2 * _DESCENTS : 2]), np.linspace(0, 1, _DESCENTS)])
    units = np.column_stack([np.ones((_DESCENTS, count)), np.resize(_E_FOLDS, _DESCENTS)])
    nudges = _DIFFERENCE * np.eye(count + 2, count + 1, -1) * units[:, None]  # The first is none.
    for _ in range(_DESCENT_STEPS):
        z[:, -1] = z[:, -1].clip(SCAN[0], SCAN[-1])
        x, p = chart.unpack(z[:, None] + nudges)
        rates = (chart.model.equations.rates(x, p) / x)[..., chart.face].mT
        slopes = (rates[..., 1:] - rates[..., :1]) / _DIFFERENCE
        sizes = abs(slopes).max(axis=-1, keepdims=True) + TINY
        slopes /= sizes
        squared = slopes @ slopes.mT + _DIFFERENCE**2 * np.eye(count)
        steps = -(slopes.mT @ np.linalg.solve(squared, rates[..., :1] / sizes))[..., 0]
        lengths = abs(steps).max(axis=1)
        z += units * steps / np.maximum(lengths, 1)[:, None]
        if not (lengths >= _DIFFERENCE).any():
            break
    has_arrived = (lengths < _DIFFERENCE) & (abs(np.linalg.det(slopes[..., :-1])) > _REGULAR)
    return z[has_arrived & is_at_rest(chart.model, x[:, 0], p[:, 0])]


@memo
def _on_face(
    model: Model, face: Face, name: str, limits: tuple[float, float], special: tuple[float, ...]
) -> list[Branch]:
    """The branches of one face, each followed from where it is met: on the scan, or beside a `special` place."""
    chart = Chart(model, face, {name: limits})
    beside = np.add.outer(special, [-_BESIDE, _BESIDE])
    scan = np.union1d(SCAN, beside[(beside > 0) & (beside < 1)])
    roots = face_roots(model, model.varied(chart.values(scan[:, None]))[None], face)[0]
    found = np.isfinite(roots[..., 0])
    places = scan[np.nonzero(found)[0]]
    # The plain values of the scan come first, from the middle outwards: the others may lie where branches cross.
    order = np.argsort(np.where(np.isin(places, SCAN), abs(places - 0.5), 1), kind="stable")
    seeds = np.column_stack([chart.logarithms(roots[found]), places])[order]
    if face:
        with np.errstate(all="ignore"):
            seeds = np.vstack([seeds, _descents(chart)])
    traced = []
    while len(seeds):
        points = chart.tracer.follow(seeds[0], "branch of equilibria", chart.describe)
        traced.append((chart, points))
        seeds = seeds[1:][~covers(points, seeds[1:])]
    return traced


def trace(model: Model, name: str, limits: tuple[float, float], interior: bool) -> list[Branch]:
    """Every branch of non-negative equilibria, or with `interior` those with all species present.

    A branch too short for the scan is met beside the model's own value, or where it leaves one with fewer species.
    """
    special = [Chart(model, (), {name: limits}).axes[0].locate(model.parameters[name])]
    count = len(model.species)
    if interior:  # The states that lack one species are followed only to see where it invades.
        searched = [*itertools.combinations(range(count), count - 1), tuple(range(count))]
    else:
        searched = list(faces(model.equations))
    found: list[Branch] = []
    for face in progress.counted(f"Following branches along {name}", searched):
        is_wanted = not interior or len(face) == count
        with contextlib.nullcontext() if is_wanted else contextlib.suppress(NotAvailable):
            for branch in _on_face(model, face, name, limits, tuple(special)):
                found += [branch] if is_wanted else []
                special += _invasions(*branch)
    return found


def warn_of_negatives(traced: Iterable[Branch]) -> None:
    """Say so if a branch leaves the non-negative states without meeting another."""
    for chart, points in traced:
        for a, b in (points[[1, 0]], points[-2:]) if len(points) > 1 else ():
            if species := chart.turns_negative(a, b):
                ((name, value),) = chart.values(b).items()
                warn(
                    f"At {name} = {value:.6g} a branch of equilibria goes on to negative values of {species}. It is "
                    f"not followed there, so bifurcations may be missing. If {species} may be negative, measure it "
                    f"from a lower level: write ({species} - 10) for {species} in the reactions, say."
                )
                return


@takes_model
@reused
def branches(model: Model, name: str, limits: tuple[float, float], *, interior: bool = False) -> list[xr.Dataset]:
    """Each branch of equilibria along a parameter: `value`, `state` and `stable`, over `point`.

    With `interior`, only the branches with all species present. A conserved total is that of the file's initial
    densities, and `attrs["conserved"]` gives it.
    """
    name, limits = model.parameter(name).name, model.span(name, limits)
    model = at_total(model, {name: limits})
    traced = trace(model, name, limits, interior)
    warn_of_negatives(traced)
    found = []
    for chart, points in traced:
        data = {
            "value": ("point", chart.values(points)[name]),
            "state": (("point", "species"), chart.unpack(points)[0]),
            "stable": ("point", [roots[0].real < 0 for roots in chart.spectra(points)]),
        }
        attributes = {"parameter": name} | conserved_attribute(model)
        found.append(xr.Dataset(data, {"species": list(model.species)}, attributes))
    return found
