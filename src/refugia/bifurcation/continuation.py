"""Follow a curve of solutions of m equations in m + 1 unknowns, round its turning points.

This is pseudo-arclength continuation: a step along the tangent, and then Newton's method on the plane across it.
The unknowns are logarithms and scaled parameters, so every length here is a pure number.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..language.equations import Array
from ..stability.newton import Limits, newton, solved
from ..support.errors import NotAvailable
from ..support.floats import ROUNDING, TINY

MAX_POINTS = 5000
RESOLUTION = 1e-8  # scaled parameters that differ by less than this cannot be told apart
AT_EDGE = 1e-7  # a scaled parameter this near to 0 or 1 is at the end of its range
PRECISE = Limits(precision=1e-8, reach=1.0, noise=1e-6)  # a long expanded formula can have that much rounding
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.002, 0.25, 1e-9
_NEAR_CORNER = 2e-5  # a step this short that still fails may have met a corner
_FLANK = 1e-8  # the distance from a corner of the two points that stand for it
_TINY_STEP = 1e-6  # a step this short may turn as sharply as it likes
_AIMED_TURN, _SHARPEST_TURN = 0.07, 0.1  # of the tangent in one step, in radians
_ON_CURVE = 4e-3  # with such steps the chords are nowhere further than this from the curve
_DETOUR = 1.005  # and the way over a point of the curve is at most this many times as long as its chord
_CLEAR_DIP = 1e-9  # a test must dip below zero by this share of its neighbours, to have crossed it
_VANISHES = 1e-3  # a test that does not get below this share of its change over a step has a pole or a jump

Linearised = tuple[Array, Array]  # the values of some equations at a point, and their slopes
Point = tuple[Array, Array]  # a point of a curve, and the tangent there


def differences(function: Callable[[Array], Array], z: Array, free: int, step: float = 1e-7) -> Linearised:
    """The values and the forward differences of a function of stacks of points, at one point or at a stack.

    The last `free` coordinates are scaled parameters. Their steps point into the range, and resolve values near 0.
    """
    steps = np.where(z > 0.5, -step, step * np.maximum(z, _FIRST_STEP))[..., None, :]
    steps[..., :-free] = step
    count = z.shape[-1]
    values = function(z[..., None, :] + steps * np.eye(count + 1, count, -1)).mT
    return values[..., 0], (values[..., 1:] - values[..., :1]) / steps


def balanced(values: Array, slopes: Array) -> Linearised:
    """Equations that are each divided by their largest slope, which takes away their units."""
    sizes = abs(slopes).max(axis=-1, initial=TINY)
    return values / sizes, slopes / sizes[..., None]


def covers(points: Array, zs: Array, tolerance: float = _ON_CURVE) -> Array:
    """Whether a point, or which of a stack of them, lies on the curve through some `points`."""
    chords = np.diff(points, axis=0, append=points[-1:])
    offsets = zs[..., None, :] - points
    share = np.vecdot(offsets, chords) / (np.vecdot(chords, chords) + TINY)
    gaps = offsets - share.clip(0, 1)[..., None] * chords
    return np.vecdot(gaps, gaps).min(axis=-1) < tolerance**2


class Zero(NamedTuple):
    """A change of sign of a test at `z`, between two points of a curve at which it is `negative` and `positive`.

    `change` is that of the test between those two. If it `jumps`, it does not vanish at `z`.
    """

    negative: Array
    z: Array
    positive: Array
    change: float
    jumps: bool


@dataclass(frozen=True)
class Tracer:
    """A curve on which some `equations` hold, and whose last `free` coordinates are parameters scaled to [0, 1]."""

    equations: Callable[[Array], Linearised]
    free: int
    stride: float = 0.01  # the longest step in a parameter
    limits: Limits = PRECISE

    @np.errstate(all="ignore")
    def _balanced(self, z: Array) -> Linearised:
        return balanced(*self.equations(z))

    def correct(self, z: Array, normal: Array) -> Point | None:
        """The point of the curve on the plane through `z` with this normal. Its tangent leads to the normal's side."""
        matrix = np.tile(normal, (len(z), 1))

        def correction(z: Array) -> Array:
            values, matrix[:-1] = self._balanced(z)
            return solved(matrix, np.append(-values, 0))

        if (found := newton(correction, z, self.limits)) is None:
            return None
        tangent = solved(matrix, np.eye(len(z))[-1])  # It changes no equation, and leads off the plane.
        return found, tangent / math.hypot(*tangent)

    def nearest(self, z: Array) -> Point | None:
        """The point of the curve next to `z`."""
        slopes = self._balanced(z)[1]
        return self.correct(z, np.linalg.svd(slopes)[2][-1]) if np.isfinite(slopes).all() else None

    def margin(self, z: Array) -> float:
        """How far the parameters are inside their ranges."""
        return 0.5 - abs(z[-self.free :] - 0.5).max()

    def _step(self, z: Array, tangent: Array, length: float, normal: Array) -> Point | None:
        """The next point, or None if the step is too long to be sure that it stays on this curve."""
        guess = z + length * tangent
        found = self.correct(guess, normal)
        if found is None or length <= _TINY_STEP:
            return found
        stays_near = math.dist(found[0], guess) <= _SHARPEST_TURN * length
        in_range = self.margin(found[0]) > -AT_EDGE  # A bend can cross an edge before its tangent does.
        return found if stays_near and in_range and math.dist(found[1], tangent) <= _SHARPEST_TURN else None

    def _corner(self, z: Array, tangent: Array, length: float) -> tuple[Point, Point] | None:
        """If the curve has a corner within a short step: a point just before it, and one just after.

        The equations beyond the corner are as good as linear. They give the new tangent, and the place at which they
        hold on the old one. Of the two senses of a tangent, the right one keeps the sign of det [slopes; tangent].
        """
        values, slopes = self._balanced(z + length * tangent)
        drift = slopes @ tangent
        if not math.hypot(*drift) > ROUNDING:
            return None
        corner = z + (length - values @ drift / (drift @ drift)) * tangent
        onward = np.linalg.svd(slopes)[2][-1]
        onward *= np.linalg.slogdet([[*self._balanced(z)[1], tangent], [*slopes, onward]])[0].prod()
        before = self.correct(corner - _FLANK * tangent, tangent)
        after = self.correct(corner + _FLANK * onward, onward)
        if not (before and after and math.dist(corner, z) < 2 * length):
            return None
        # A smooth curve, however sharply bent, has all but the same tangent at the two.
        fits = max(math.dist(before[1], tangent), math.dist(after[1], onward)) < _AIMED_TURN / 4
        return (before, after) if fits and math.dist(onward, tangent) > _AIMED_TURN else None

    def steps(self, z: Array, tangent: Array, length: float = _FIRST_STEP) -> Iterator[Point]:
        """The next points in one direction, until a parameter is at the end of its range or no step succeeds."""
        while length > _SHORTEST_STEP:
            gaps = np.where(tangent > 0, 1 - z, z)[-self.free :]
            if gaps.min() < RESOLUTION:
                return
            speeds = abs(tangent[-self.free :]) + TINY
            to_edges = gaps / speeds
            length = min(length, *to_edges, _LONGEST_STEP, self.stride / speeds.max())
            # A step that reaches an edge is corrected along that edge, and so ends on it.
            normal = tangent * np.eye(len(z))[to_edges.argmin() - self.free] if length in to_edges else tangent
            if found := self._step(z, tangent, length, normal):
                yield found
                length *= min(max(_AIMED_TURN / (math.dist(found[1], tangent) + TINY), 1.0), 1.6)
                z, tangent = found
            elif length < _NEAR_CORNER and (flanks := self._corner(z, tangent, length)):
                yield from flanks
                z, tangent = flanks[1]
            else:
                length /= 2

    def follow(
        self, seed: Array, finished: Callable[[Array, Array], bool], what: str, describe: Callable[[Array], str]
    ) -> Array:
        """The points of the whole curve through `seed`. If it is lost, an error says `what` was, and where.

        `finished(a, b)` says that the curve ends by itself with the step from `a` to `b`.
        """
        start, heading = self.nearest(seed) or (seed, 0 * seed)  # Without a tangent, no step succeeds.
        points = [start]
        for sense in (-1, 1):
            points.reverse()  # so that `start` is last
            for z, tangent in itertools.islice(self.steps(start, sense * heading), MAX_POINTS):
                last = points[-1]
                passes_start = math.dist(last, start) + math.dist(start, z) < _DETOUR * math.dist(last, z)
                if passes_start and last is not start and sense * tangent @ heading > 0.9:
                    return np.array([*points, start])
                points.append(z)
                if finished(last, z):
                    break
            else:
                # A range often ends where the model is singular, such as K = 0, and the very end is then out of reach.
                if self.margin(points[-1]) > AT_EDGE:
                    raise NotAvailable(
                        f"The {what} was lost at {describe(points[-1])}. The model may be singular, not smooth or "
                        "degenerate there. Choose ranges that leave this point out."
                    )
        return np.array(points)

    def between(self, a: Array, b: Array, share: float) -> Array:
        """The point of the curve a share of the way from `a` to `b`."""
        z = a + share * (b - a)
        for _ in range(2):  # the second round is for ranges much wider than the value sought
            found = self.correct(z, (b - a) / math.dist(a, b))
            z = z if found is None else found[0]
        return z

    def zeros(self, points: Array, test: Callable[[Array], float], values: Array | None = None) -> Iterator[Zero]:
        """Each place where `test` changes its sign along the curve through `points`.

        `values` may hold the test at `points`. A sample that dips towards zero is first moved to the bottom of its
        dip, so that a window narrower than a step is found.
        """

        def along(share: float, a: Array, b: Array, sign: float = 1) -> float:
            return sign * test(self.between(a, b, share))

        values = np.array([test(z) for z in points]) if values is None else values
        known = abs(values) > 0
        points, values = points[known], values[known]
        signs = np.sign(values[1:-1])
        before, here, after = signs * [values[:-2], values[1:-1], values[2:]]
        for i in np.flatnonzero((here < before) & (here <= after) & (3 * here < before + after)):
            a, b = points[i], points[i + 2]
            dip = minimize_scalar(along, bounds=(0, 1), args=(a, b, signs[i]))
            if dip.fun < -_CLEAR_DIP * max(before[i], after[i]):
                points[i + 1], values[i + 1] = self.between(a, b, dip.x), signs[i] * dip.fun
        for i in np.flatnonzero(np.diff(values > 0)):
            ends = i + values[i : i + 2].argsort()
            (a, b), (low, high) = points[ends], values[ends]
            try:
                z = self.between(a, b, brentq(along, 0, 1, (a, b), xtol=ROUNDING, disp=False))
            except ValueError:  # The zero is within rounding of a sample, whose sign has come out otherwise.
                z = a if -low < high else b
            yield Zero(a, z, b, high - low, jumps=not abs(test(z)) <= _VANISHES * (high - low))
