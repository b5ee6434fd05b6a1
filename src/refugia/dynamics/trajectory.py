"""A run with all of its steps, and the one test of whether a stretch of values has settled.

Steps are short where much happens and long where little does. So a place on a run is counted in steps, not in time,
and a cycle that is slow for ages and then fast is seen as clearly as an even one.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ..language.equations import Array
from ..support.floats import TINY
from .coordinates import Coordinates

STEADY = 1e-6  # a swing below this share of a density is no more than the errors of a run can add up to
_FADING = 0.9  # a swing fades if it shrinks by this factor from the first half of a stretch to the second
_FLAT = 1e-3  # a swing below this share of a density counts for less
_HALVINGS = 36  # these find a point to within 1e-11 of an interval


class Trend(NamedTuple):
    """For each species: whether it has stopped changing, and whether it changes ever less."""

    steady: Array
    fading: Array


def trend(values: Array, floors: Array | float = 0.0) -> Trend:
    """What a stretch of `values[time, species]` does. Each is measured by its own size, or at least by its floor."""
    first, second = np.array_split(np.asfortranarray(values), 2)  # NumPy is far quicker down such columns
    early, late = np.ptp(first, axis=0), np.ptp(second, axis=0)
    return Trend(late <= STEADY * np.maximum(abs(second).max(axis=0), floors), late < _FADING * early)


def rises(curves: Callable[[Array], Array], grid: Array) -> Array:
    """Where any column of `curves(points)` rises through zero between two points of a grid, by bisection."""
    below = curves(grid) < 0
    cells, columns = np.nonzero(below[:-1] & ~below[1:])
    found, spacing = grid[cells], np.diff(grid)[cells]
    for _ in range(_HALVINGS if len(cells) else 0):
        spacing = spacing / 2
        found = found + spacing * (curves(found + spacing)[np.arange(len(cells)), columns] < 0)
    return found


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The polynomials [step, species, power] of the `coordinates`, from each of the `times`. The last is the end."""

    coordinates: Coordinates
    times: Array
    pieces: Array

    def __getitem__(self, steps: slice) -> "Trajectory":
        return Trajectory(self.coordinates, self.times[steps], self.pieces[steps])

    @property
    def y(self) -> Array:
        """The coordinates at the `times`."""
        return self.pieces[..., 0]

    @functools.cached_property
    def densities(self) -> Array:
        """The states at the `times`."""
        return self.coordinates.densities(np.asfortranarray(self.y))

    @functools.cached_property
    def peaks(self) -> Array:
        """Roughly the largest size of each density."""
        return abs(self.densities).max(axis=0)

    @property
    def swings(self) -> Array:
        """About how often each density swings. A swing covers its range twice, once up and once down."""
        travel = abs(np.diff(self.densities, axis=0)).sum(axis=0)
        return travel / (2 * (np.ptp(self.densities, axis=0) + _FLAT * self.peaks) + TINY)

    @functools.cached_property
    def tail(self) -> "Trajectory":
        """The second half of the steps."""
        return self[(len(self.times) - 1) // 2 :]

    @property
    def places(self) -> Array:
        """The places of the `times`."""
        return np.arange(len(self.times))

    def at(self, places: Array) -> Array:
        """The coordinates at some places."""
        steps = places.astype(int)
        return polyval(places - steps, self.pieces[steps].T, tensor=False).T

    def time(self, places: Array) -> Array:
        """The times of some places."""
        return np.interp(places, self.places, self.times)

    def at_times(self, times: Array) -> Array:
        """The coordinates at some times."""
        return self.at(np.interp(times, self.times, self.places))

    def peak_heights(self, species: int) -> Array:
        """The heights of the peaks of one density."""
        sign = np.sign(self.coordinates.scales[species])
        falls = Trajectory(self.coordinates, self.times, -sign * polyder(self.pieces[:, [species]], axis=-1))
        places = rises(falls.at, self.places[:-1])
        return self.coordinates.densities(self.at(places))[:, species]

    @functools.cached_property
    def turning_states(self) -> Array:
        """The states at which each species is lowest and highest: [lowest or highest, that species, species]."""
        slopes = polyder(self.pieces, axis=-1)
        turns = rises(Trajectory(self.coordinates, self.times, np.hstack([slopes, -slopes])).at, self.places)
        states = self.coordinates.densities(self.at(np.append(turns, self.places)))
        return states[[states.argmin(axis=0), states.argmax(axis=0)], :]

    @property
    def extremes(self) -> Array:
        """The smallest and the largest density of each species."""
        return self.turning_states.diagonal(0, 1, 2)


def joined(stretches: Iterable[Trajectory]) -> Trajectory:
    """One trajectory from stretches of which each begins with the end of the one before."""
    *earlier, last = stretches
    parts = [*(stretch[:-1] for stretch in earlier), last]
    times = np.concatenate([part.times for part in parts])
    return Trajectory(last.coordinates, times, np.concatenate([part.pieces for part in parts]))
