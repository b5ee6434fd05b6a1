"""Branches of equilibria along one parameter."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability.conservation import conserved_attribute
from ..stability.equilibria import face_roots, faces, spread
from ..stability.search import is_at_rest
from ..support import progress
from ..support.errors import NotAvailable, spelt, warn
from ..support.memory import memo
from ..support.reuse import reused
from .chart import MOVING, Chart, chart_over
from .continuation import AT_EDGE, balanced, covers, differences

# The scan of a range keeps off its ends and off round numbers, where models tend to be degenerate.
SCAN = np.linspace(0.00013, 0.99983, 201)
_BESIDE = 1.3e-5  # of the scaled parameter: so near to a point that a branch which starts there has not yet ended
_DESCENTS, _DESCENT_STEPS = 67, 30  # in the search for loops between the values of the scan
# Shares of the range that count there as much as a factor e in a density. A descent is quickest if a loop looks round.
_E_FOLDS = (0.01, 0.04, 0.16, 0.64)
_ARRIVED = 1e-6  # the length of a descent's last step
_REGULAR = 1e-4  # the least determinant of the scaled slopes at a point that is clear of folds and crossings

Branch = tuple[Chart, Array]  # a chart, and the points of a branch in it


def _invasions(chart: Chart, points: Array) -> Iterator[float]:
    """The scaled parameters at which an absent species becomes able to invade, and another branch sets off."""

    def growth(species: int, z: Array) -> Any:
        return chart.model.equations.jacobian(*chart.unpack(z))[..., species, species]

    for species in set(range(len(chart.model.species))) - set(chart.face):
        for zero in chart.tracer.zeros(points, functools.partial(growth, species), growth(species, points)):
            yield zero.z[-1]


@np.errstate(all="ignore")
def _descents(chart: Chart) -> Array:
    """Points of branches, reached by moving the parameter together with the densities.

    Each step is the shortest that solves the linearised equations, -Jᵀ(JJᵀ)⁻¹f (the Gauss-Newton method). That leads
    from afar to a closed loop of equilibria (an isola), even one that lies between two values of the scan.
    """

    def growth(z: Array) -> Array:
        x, p = chart.unpack(z)
        return (chart.model.equations.rates(x, p) / x)[..., chart.face]

    count = len(chart.face)
    z = np.column_stack([np.log(spread(count)[: 2 * _DESCENTS : 2]), np.linspace(0, 1, _DESCENTS)])
    units = np.column_stack([np.ones((_DESCENTS, count)), np.resize(_E_FOLDS, _DESCENTS)])
    for _ in range(_DESCENT_STEPS):
        z[:, -1] = z[:, -1].clip(SCAN[0], SCAN[-1])
        values, slopes = differences(growth, z, 1)
        values, slopes = balanced(values, slopes * units[:, None])
        squared = slopes @ slopes.mT + _ARRIVED**2 * np.eye(count)
        steps = -(slopes.mT @ np.linalg.solve(squared, values[..., None]))[..., 0]
        lengths = abs(steps).max(axis=1)
        z += units * steps / np.maximum(lengths, 1)[:, None]
        if not (lengths >= _ARRIVED).any():
            break
    is_regular = abs(np.linalg.det(slopes[..., :-1])) > _REGULAR
    return z[(lengths < _ARRIVED) & is_regular & is_at_rest(chart.model, *chart.unpack(z))]


@memo
def _on_face(chart: Chart, special: tuple[float, ...]) -> list[Branch]:
    """The branches of one face, each followed from where it is met: on the scan, or beside a `special` place."""
    beside = np.add.outer(special, [-_BESIDE, _BESIDE])
    scan = np.union1d(SCAN, beside[(beside > 0) & (beside < 1)])
    roots = face_roots(chart.model, chart.parameters(scan[None, :, None]), chart.face)[0]
    found = np.isfinite(roots[..., 0])
    places = scan[np.nonzero(found)[0]]
    # The plain values of the scan come first, from the middle outwards: the others may lie where branches cross.
    order = np.argsort(np.where(np.isin(places, SCAN), abs(places - 0.5), 1), kind="stable")
    seeds = np.column_stack([chart.logarithms(roots[found]), places])[order]
    if chart.face:
        seeds = np.vstack([seeds, _descents(chart)])
    traced = []
    while len(seeds):
        points = chart.tracer.follow(seeds[0], chart.runs_off, "branch of equilibria", chart.describe)
        traced.append((chart, points))
        seeds = seeds[1:][~covers(points, seeds[1:])]
    return traced


def trace(chart: Chart, interior: bool) -> list[Branch]:
    """Every branch of non-negative equilibria, or with `interior` those with all species present.

    A branch too short for the scan is met beside the model's own value, or where it leaves one with fewer species.
    """
    special = chart.place(chart.model.parameters)
    count = len(chart.model.species)
    if interior:  # The states that lack one species are followed only to see where it invades.
        searched = [*itertools.combinations(range(count), count - 1), tuple(range(count))]
    else:
        searched = list(faces(chart.model.equations))
    found: list[Branch] = []
    for face in progress.counted(f"Following branches along {chart.axis.name}", searched):
        is_wanted = not interior or len(face) == count
        with contextlib.nullcontext() if is_wanted else contextlib.suppress(NotAvailable):
            for branch in _on_face(dataclasses.replace(chart, face=face), tuple(special)):
                found += [branch] if is_wanted else []
                special += _invasions(*branch)
    return found


def _going_negative(chart: Chart, a: Array, b: Array) -> list[str]:
    """The species that go on below zero, if a branch ends so with the step from `a` to `b`.

    A species that cannot leave zero meets another branch there instead, and that is a transcritical point.
    """
    if not chart.runs_off(a, b) or (b - a > MOVING).any() or chart.tracer.margin(b) < 10 * AT_EDGE:
        return []
    gone = chart.states(b) < (1 - MOVING) * chart.states(a)
    x, p = chart.unpack(b + AT_EDGE * np.linspace(1, 3, len(b)) ** 2)  # beside the end, where nothing cancels
    rates = chart.model.equations.rates(x * ~gone, p)
    return list(itertools.compress(chart.model.species, gone & (rates != 0) & np.isfinite(rates)))


def warn_of_negatives(traced: Iterable[Branch]) -> None:
    """Say so, once, if a branch leaves the non-negative states without meeting another."""
    for chart, points in traced:
        for a, b in (points[[1, 0]], points[-2:]) if len(points) > 1 else ():
            for species in _going_negative(chart, a, b):
                warn(
                    f"At {spelt(chart.values(b), 6)} a branch of equilibria goes on to negative values of {species}. "
                    f"It is not followed there, so bifurcations may be missing. If {species} may be negative, measure "
                    f"it from a lower level: write ({species} - 10) for {species} in the reactions, say."
                )
                return


@takes_model
@reused
def branches(model: Model, name: str, limits: tuple[float, float], *, interior: bool = False) -> list[xr.Dataset]:
    """Each branch of equilibria along a parameter: `value`, `state` and `stable`, over `point`.

    With `interior`, only the branches with all species present. A conserved total is that of the file's initial
    densities, and `attrs["conserved"]` gives it.
    """
    whole = chart_over(model, (name, limits))
    traced = trace(whole, interior)
    warn_of_negatives(traced)
    attributes = {"parameter": whole.axis.name} | conserved_attribute(whole.model)
    found = []
    for chart, points in traced:
        data = {
            "value": ("point", chart.axis.value(points[:, -1])),
            "state": (("point", "species"), chart.states(points)),
            "stable": ("point", [roots[0].real < 0 for roots in chart.spectra(points)]),
        }
        found.append(xr.Dataset(data, {"species": list(model.species)}, attributes))
    return found
