"""Follow a curve of solutions of m equations in m + 1 unknowns, round its turning points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..language.equations import Array

MAX_POINTS = 5000


@dataclass(frozen=True)
class Path:
    """Points along a curve. `failures` holds each end at which it was lost, with the reason."""

    points: Array
    failures: tuple[tuple[Array, str], ...] = ()

    def passes(self, z: Array, tolerance: float = 4e-3) -> bool:
        """Whether `z` lies on the curve."""
        points = self.points if len(self.points) > 1 else self.points[[0, 0]]
        chords = np.diff(points, axis=0)
        share = ((z - points[:-1]) * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
        nearest = points[:-1] + np.clip(share, 0, 1)[:, None] * chords
        return bool(np.linalg.norm(nearest - z, axis=1).min() < tolerance)


@dataclass(frozen=True)
class Tracer:
    """A curve `residual(z) = 0`, whose last `free` coordinates are parameters scaled to [0, 1].

    `residual` takes a stack of points. If it is `differentiated`, it takes one, and returns its slopes with its
    value in a last column. `finished(a, b)` says that the curve ends by itself at `b`.
    """

    residual: Callable[[Array], Array]
    free: int
    finished: Callable[[Array, Array], bool]
    stride: float = 0.01  # the longest step in a parameter
    precision: float = 1e-8  # the Newton step at which a point is accepted; larger for a noisy residual
    reach: float = 1.0  # the Newton step at which a point is given up
    differentiated: bool = False

    def _differences(self, z: Array) -> Array:
        steps = np.full(len(z), 10 * self.precision)
        # Differences point into the range, where the model is defined, and resolve values near its start.
        scaled = z[-self.free :]
        steps[-self.free :] *= np.where(scaled > 0.5, -1, np.maximum(scaled, 1e-3))
        values = self.residual(np.vstack([z, z + np.diag(steps)]))
        return np.column_stack([(values[1:] - values[0]).T / steps, values[0]])

    def _linear(self, z: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            table = self.residual(z) if self.differentiated else self._differences(z)
            table = table / np.maximum(abs(table[:, :-1]).max(axis=1), 1e-300)[:, None]
        return table[:, -1], table[:, :-1]

    def correct(self, z: Array, normal: Array) -> tuple[Array, Array] | None:
        """The point of the curve on the plane through `z` with this normal, and the tangent there."""
        before = 0.0
        for _ in range(10):
            values, slopes = self._linear(z)
            system, sides = np.vstack([slopes, normal]), np.zeros((len(z), 2))
            sides[:-1, 0], sides[-1, 1] = -values, 1
            try:
                step, tangent = np.linalg.solve(system, sides).T
            except np.linalg.LinAlgError:
                return None
            if not (size := abs(step).max()) < self.reach:
                return None
            z = z + step
            # With exact slopes the error squares, so two steps foretell the next one.
            if size < self.precision or (self.differentiated and size**3 < 1e-4 * self.precision * before**2):
                return z, tangent / np.linalg.norm(tangent)
            before = size
        return None

    def walk(self, start: Array, tangent: Array, length: float = 0.002) -> tuple[list[Array], str]:
        """The points in one direction, and why they end: "" for a natural end, or "closed"."""
        points, z, first, bend = [start], start, tangent, np.zeros(len(start))
        while len(points) < MAX_POINTS:
            length = min(length, 0.25, self.stride / max(abs(tangent[-self.free :]).max(), 1e-300))
            heading = tangent[-self.free :]
            room = np.where(heading > 0, 1 - z[-self.free :], z[-self.free :]) / np.maximum(abs(heading), 1e-300)
            # A curve may also close in on an edge for ever, while a density runs off.
            if room.min() < 1e-12 or ((room * abs(heading) < 1e-8) & (room > 1e-3) & (abs(heading) > 1e-12)).any():
                return points, ""
            at_edge = room.min() <= length
            step = min(length, room.min())
            normal = np.eye(len(z))[room.argmin() - self.free] * np.sign(heading[room.argmin()])
            guess = z + step * tangent + (0 if at_edge else step**2 * bend)
            found = self.correct(guess, normal if at_edge else tangent)
            if found is None or (
                length > 1e-6 and (found[1] @ tangent < 0.995 or np.linalg.norm(found[0] - guess) > 0.1 * step)
            ):
                length = step / 2
                if length < 1e-9:
                    # A parameter's range often ends where the model is singular, such as K = 0.
                    near_edge = np.minimum(z[-self.free :], 1 - z[-self.free :]).min() < 1e-7
                    return points, "" if near_edge else "Newton's method does not converge, even in tiny steps"
                continue
            # A curve that goes on turning as it did gives Newton's method a better start.
            turn = found[1] * (found[1] @ tangent) - tangent
            bend = turn / (2 * step) * (step > 1e-4)
            previous, (z, tangent) = z, found
            points.append(z)
            if self.finished(previous, z):
                return points, ""
            if len(points) > 8 and tangent @ first > 0.9 and Path(np.array([previous, z])).passes(start, 0.05 * step):
                return [*points[:-1], start], "closed"
            length *= min(1.6, max(1.0, 0.07 / (np.linalg.norm(turn) + 1e-9)))
        return points, f"it has not ended after {MAX_POINTS} steps"

    def nearest(self, z: Array) -> tuple[Array, Array] | None:
        """The point of the curve next to `z`, and the tangent there."""
        slopes = self._linear(z)[1]
        return self.correct(z, np.linalg.svd(slopes)[2][-1]) if np.isfinite(slopes).all() else None

    def follow(self, start: Array) -> Path:
        """The whole curve through a point."""
        found = self.nearest(start)
        if found is None:
            return Path(start[None], ((start, "the curve is singular at its first point"),))
        ahead, reason = self.walk(*found)
        if reason == "closed":
            return Path(np.array(ahead))
        behind, other = self.walk(found[0], -found[1])
        if other == "closed":
            return Path(np.array(behind))
        failures = tuple((side[-1], why) for side, why in ((ahead, reason), (behind, other)) if why)
        return Path(np.array(behind[:0:-1] + ahead), failures)

    def between(self, a: Array, b: Array, share: float) -> Array:
        """The point of the curve a share of the way from `a` to `b`."""
        z = a + share * (b - a)
        for _ in range(2):  # the second round is for ranges much wider than the value sought
            found = self.correct(z, (b - a) / np.linalg.norm(b - a))
            z = z if found is None else found[0]
        return z

    def zeros(
        self, points: Array, values: Array, test: Callable[[Array], float]
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Each place where `test` changes sign, between two points of the curve: (before, zero, after).

        `values` holds the test at `points`. A dip between samples is searched too, so a narrow window is found.
        """
        known = np.flatnonzero(np.isfinite(values) & (values != 0))
        points, values = points[known], values[known]
        brackets = [(points[i], points[i + 1]) for i in np.flatnonzero(values[:-1] * values[1:] < 0)]
        for i in range(1, len(values) - 1):
            before, here, after = values[i - 1 : i + 2] * np.sign(values[i])
            if here < before and here <= after and here < before + after - 2 * here:
                a, b, sign = points[i - 1], points[i + 1], np.sign(values[i])
                dip = minimize_scalar(
                    lambda s, a=a, b=b, sign=sign: sign * test(self.between(a, b, s)), bounds=(0, 1), method="bounded"
                )
                if dip.fun < -1e-9 * max(before, after):
                    lowest = self.between(a, b, dip.x)
                    brackets += [(a, lowest), (lowest, b)]
        for a, b in brackets:
            if test(self.between(a, b, 0)) * test(self.between(a, b, 1)) > 0:
                # The zero is within rounding of a sample.
                yield a, min((a, b), key=lambda z: abs(test(z))), b
                continue
            share = brentq(lambda s, a=a, b=b: test(self.between(a, b, s)), 0, 1, xtol=1e-12, disp=False)
            yield a, self.between(a, b, share), b
