"""Homoclinic loops of two species, where a cycle ends on a saddle.

A loop is an orbit that leaves a saddle and comes back to it. It always circles a state that is no saddle, so it crosses
the ray that leads from that centre straight away from the saddle. The saddle's unstable and stable manifolds are
followed to that ray, and there is a loop where the gap between them changes its sign (a split function).
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..dynamics.phaseplane import require_planar, saddle_directions
from ..dynamics.run import Run
from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability import spectrum
from ..stability.equilibria import all_roots
from ..stability.newton import Limits
from ..stability.regions import Ranges, plane
from ..support import progress
from ..support.errors import whole
from ..support.memory import memo
from ..support.reuse import reused
from .branches import SCAN, trace
from .chart import Chart, chart_over
from .continuation import Tracer, covers, differences
from .curves import Curve
from .detection import points_on
from .lines import scan_lines

_TOLERANCE = 1e-11  # of the runs; the slope of the gap is taken by differences
_DIFFERENCE = 1e-5
_LIMITS = Limits(precision=1e-6, reach=1.0)
_BESIDE = 1e-4  # the share of the way to the centre at which a manifold is picked up, where it is still straight
_MOST_STEPS = 800  # along a manifold: several turns round the centre
_CLOSED = 1e-5  # a larger gap at a change of sign is a jump, and no loop
_CLEAR = 0.08  # a curve ends where the saddle's rate or distance is down to this share of the largest met
_SHARES = (0.001, 0.1, 0.5, 0.9, 0.999)  # of the way from one fold or Hopf point to the next, at which to look too


class _Loop(NamedTuple):
    """One of the loops that could form. Its description stays the same while the parameters change."""

    saddle: int  # its number among the saddles, in the order of the first species
    sides: tuple[int, ...]  # whether the first species is above (1) or below (-1) the saddle, arriving and leaving
    centre: int  # how many coexistence states further on the circled one lies


@memo
def _loops(model: Model) -> dict[_Loop, Array]:
    """Each loop that could form, with its saddle and its centre."""
    model.require_no_delay("The search for homoclinic loops")
    roots = all_roots(model, (0, 1))
    saddles = np.flatnonzero(spectrum.parity(model.equations.jacobian(roots, model.values)) < 0)
    centres = np.setdiff1d(range(len(roots)), saddles)
    choices = itertools.product(enumerate(saddles), itertools.product((-1, 1), repeat=2), centres)
    return {_Loop(number, sides, int(j - i)): roots[[i, j]] for (number, i), sides, j in choices}


@memo
def _reach(model: Model, loop: _Loop, leaving: bool) -> float:
    """How far behind the centre one manifold first crosses the ray, as a multiple of the saddle's distance.

    An orbit that never crosses has sunk into the centre, which counts as 0, or has gone elsewhere.
    """
    saddle, centre = _loops(model)[loop]
    rate, vector = (each[int(leaving)] for each in saddle_directions(model, saddle))
    axis = 1 - saddle / centre  # Distances are in shares of the centre's densities.
    across = np.array([-axis[1], axis[0]])
    length = _BESIDE * min(np.linalg.norm(axis), (saddle / centre).min()) / np.linalg.norm(vector / centre)
    start = saddle + math.copysign(length, loop.sides[leaving] * vector[0]) * vector
    path = Run(model, start, _TOLERANCE, backwards=not leaving).path(45 / abs(rate), _MOST_STEPS)

    def offset(place: float) -> Array:
        return path.coordinates.densities(path.at(np.array([place])))[0] / centre - 1

    offsets = path.densities / centre - 1
    side = np.sign(offsets @ across)
    for step in np.flatnonzero((side[:-1] * side[1:] < 0) & (offsets[1:] @ axis > 0)):
        return float(offset(brentq(lambda place: offset(place) @ across, step, step + 1)) @ axis / (axis @ axis))
    return 0.0 if math.hypot(*offsets[-1]) < 0.5 * np.linalg.norm(axis) else math.inf


def _gap(model: Model, loop: _Loop) -> float:
    """By how much the unstable manifold passes outside the stable one. NaN if neither reaches the ray."""
    if loop not in _loops(model):
        return math.nan
    arriving, leaving = (_reach(model, loop._replace(sides=(side, side)), bool(i)) for i, side in enumerate(loop.sides))
    return math.nan if arriving == leaving == math.inf else math.atan(leaving) - math.atan(arriving)


def _closings(line: Chart, samples: int) -> list[tuple[float, _Loop]]:
    """The scaled parameters at which loops close, in order. A loop round several centres is listed once."""

    def gap(s: float, loop: _Loop) -> float:
        return _gap(line.at(s), loop)

    # A saddle may exist only in a narrow window, and a loop is often close to a fold or a Hopf point.
    points = points_on(trace(line, interior=True), masked=False)
    marks = np.unique([0, 1, *(line.axis.locate(point.value) for point in points)])
    places = np.union1d(marks[:-1, None] + np.outer(np.diff(marks), _SHARES), np.linspace(SCAN[0], SCAN[-1], samples))
    found = {}
    for a, b in itertools.pairwise(places):
        for loop in _loops(line.at(a)):
            if gap(a, loop) * gap(b, loop) < 0:
                with contextlib.suppress(ValueError):  # The saddle may vanish between two samples.
                    s = brentq(gap, a, b, (loop,), xtol=_TOLERANCE)
                    if abs(gap(s, loop)) < _CLOSED:
                        found[a, loop.saddle, loop.sides] = s, loop
    return sorted(found.values())


@takes_model
@reused
def homoclinic_points(model: Model, name: str, limits: tuple[float, float], samples: int = 25) -> list[float]:
    """The values at which a saddle's manifolds close into a loop round one or more coexistence states.

    A cycle ends there. They are looked for between `samples` values across the range, and some more between the
    bifurcations of the coexistence states.
    """
    require_planar(model, "homoclinic_points")
    line = chart_over(model, (name, limits))
    return [float(line.axis.value(s)) for s, _ in _closings(line, whole("samples", samples, 2))]


def _follow(chart: Chart, loop: _Loop, seeds: list[Array], known: list[Array]) -> Iterator[Curve]:
    """The curves of one loop through some points of the plane. It adds their paths to those that are `known`."""

    def gaps(zs: Array) -> Array:
        return np.array([[_gap(chart.at(z), loop)] for z in zs])

    def clearance(z: Array) -> Array:
        """The saddle's weaker rate and its distance from the centre, which vanish where it meets another state."""
        model = chart.at(z)
        saddle, centre = _loops(model)[loop]
        return np.array([abs(saddle_directions(model, saddle)[0]).min(), np.linalg.norm(np.log(saddle / centre))])

    least = _CLEAR * np.max([clearance(seed) for seed in seeds], axis=0)
    tracer = Tracer(lambda z: differences(gaps, z, 2, _DIFFERENCE), 2, stride=0.06, limits=_LIMITS)
    for seed in seeds:
        if (clearance(seed) > 2 * least).all() and not any(covers(path, seed, 0.02) for path in known):
            path = tracer.follow(seed, lambda _, z: (clearance(z) < least).any(), "homoclinic curve", chart.describe)
            known.append(path)
            saddles = np.array([_loops(chart.at(z))[loop][0] for z in path])
            yield Curve("homoclinic", chart.values(path), dict(zip(chart.model.species, saddles.T)))


@takes_model
@reused
def homoclinic_curves(model: Model, ranges: Ranges, *, lines: int = 5) -> list[Curve]:
    """The curves of homoclinic loops in a plane. The `state` is the saddle's.

    A curve ends at the edge of the plane, or just before the saddle meets another equilibrium, as at a
    Bogdanov-Takens point: there the loop takes too long to follow.
    """
    require_planar(model, "homoclinic_curves")
    chart = chart_over(model, *plane(model, ranges).items())
    seeds: dict[_Loop, list[Array]] = {}
    for line in progress.counted("Looking for homoclinic loops", scan_lines(chart, lines)):
        for s, loop in _closings(line, 13):
            seeds.setdefault(loop, []).append(np.array(chart.place(line.at(s).parameters)))
    known: dict[tuple[object, ...], list[Array]] = {}
    curves: list[Curve] = []
    for loop in progress.counted("Following homoclinic curves", seeds):
        curves += _follow(chart, loop, seeds[loop], known.setdefault((loop.saddle, loop.sides), []))
    return curves
