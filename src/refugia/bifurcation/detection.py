"""Find the points at which the stability of a branch of equilibria changes, and name them."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..stability import normal_form, spectrum
from ..stability.dispersion import undamped
from ..stability.waves import is_real_wave
from . import kinks
from .branches import Branch
from .chart import Chart
from .continuation import Zero
from .point import Bifurcation, point_at

DEGENERATE = 1e-9  # a Lyapunov coefficient below this share of the whole cubic coefficient has no certain sign
_BESIDE = 1e-6  # the distance along a branch at which the two sides of a point are looked at
_FOR_SLOPE = 1e-3  # the share of a step over which the speed of an eigenvalue is measured
_NEARLY_REAL = 1e-4  # two real roots that meet can get this share of their change over a step as an imaginary part
_MOST_ROOTS = 400  # that are watched, of the endless number that a delay brings


def band_margin(edges: Array, count: int) -> float:
    """Positive if at least `count` band edges are real, and otherwise negative.

    It passes smoothly through zero where two complex edges meet and become real, which opens a band.
    """
    logs = np.sort(np.log(edges[is_real_wave(edges)].real))
    if len(logs) >= count:
        spare = max(len(logs) - count, 1)  # This many edges, and one more, must meet and go.
        return float((logs[spare:] - logs[:-spare]).min(initial=2) / 2) ** 2
    angles = abs(np.angle(edges))
    return -float(angles[angles > spectrum.ROUNDING].min(initial=np.pi) ** 2)


def is_invasion(model: Model, x: Array, p: Array) -> bool:
    """Whether the eigenvalue nearest zero belongs to an absent species, so that the branch itself is regular."""
    jacobian = spectrum.linearise(model, x, p).jacobian
    own, other = (abs(np.linalg.eigvals(jacobian[rows][:, rows])).min(initial=np.inf) for rows in (x != 0, x == 0))
    return bool(other < own)


def _real_parts(roots: Array, count: int) -> Array:
    """The `count` largest real parts. Each is continuous along a smooth branch, whichever root supplies it."""
    real = np.where(abs(roots.real) <= spectrum.rounding(roots) / 100, 0, roots.real)
    return np.append(real, np.full(count, -abs(roots).max()))[:count]


@dataclass(frozen=True)
class Detector:
    """The tests along the branch through some `points`. `masked` is as in `bifurcations`."""

    chart: Chart
    points: Array
    masked: bool

    def real_part(self, rank: int, z: Array) -> float:
        return float(_real_parts(self.chart.linear(z).roots(2), rank + 1)[rank])

    def margin(self, travelling: bool, count: int, z: Array) -> float:
        return band_margin(self.chart.waves(z).edges(travelling), count)

    def swing(self, z: Array) -> float:
        return float(self.chart.waves(z[None]).fastest_swing()[0])

    def point(self, kind: str, zero: Zero, switches: bool, **details: Any) -> Bifurcation:
        return point_at(self.chart, kind, zero, self.chart.states(zero.z), switches, **details)

    def arms(self, zero: Zero, share: float) -> Array:
        """The points of the branch a share of a step to each side of a zero, first where the test is negative."""
        ahead = zero.z + zero.positive - zero.negative
        return np.array([self.chart.tracer.between(zero.z, ahead, side * share) for side in (-1, 1)])

    def sides(self, zero: Zero) -> Array:
        """The `arms` that are just beside a zero."""
        return self.arms(zero, _BESIDE / math.dist(zero.negative, zero.positive))

    def is_kink(self, zero: Zero) -> bool:
        """Whether the test leaps across a kink. In a corner it may take any value, and so seem not to."""
        in_corner = math.dist(zero.negative, zero.positive) < _BESIDE
        return (zero.jumps or in_corner) and kinks.kink_at(self.chart, zero.z) is not None

    def uniform(self) -> Iterator[Bifurcation]:
        """The points at which an eigenvalue crosses the imaginary axis, or leaps over it."""
        spectra = self.chart.spectra(self.points)
        count = min(max(map(len, spectra)), _MOST_ROOTS)
        table = np.array([_real_parts(roots, count) for roots in spectra])
        if not self.masked and not self.chart.face:
            # With nobody present and an invader, all of a delay's many Hopf points are masked: do not locate them.
            for row, roots in zip(table, spectra):
                row[: len(roots)][(roots.imag[:count] != 0) & (roots[0].imag == 0) & (row[0] > 0)] = np.nan
        for rank in range(count):
            for zero in self.chart.tracer.zeros(self.points, functools.partial(self.real_part, rank), table[:, rank]):
                if self.is_kink(zero):
                    yield from self.leap(zero, rank)
                elif not zero.jumps:
                    yield from self.crossing(zero, rank)
            if not (table[:, rank] > 0).any():  # A root can cross only if all those to the right of it have.
                break

    def leap(self, zero: Zero, rank: int) -> Iterator[Bifurcation]:
        """The point at a kink, unless a root to the right of this one leaps too, and so has reported it."""
        calmer, livelier = (self.chart.linear(z).roots(rank + 2) for z in self.sides(zero))
        if kinks.growing(calmer) == rank and (kind := kinks.leap(calmer, livelier)):
            yield self.point(kind, zero, rank == 0, frequency=abs(float(livelier[rank].imag)) or None, kink=True)

    def crossing(self, zero: Zero, rank: int) -> Iterator[Bifurcation]:
        """The point at which the root of one rank lies on the imaginary axis."""
        roots = self.chart.linear(zero.z).roots(rank + 2)
        for frequency in roots.imag[rank : rank + 1].tolist():
            if abs(frequency) <= max(_NEARLY_REAL * zero.change, spectrum.rounding(roots)):
                yield self.steady_point(zero, rank == 0)
            elif frequency > 0:  # The lower root of a pair repeats the upper one.
                yield from self.hopf(zero, frequency, rank == 0, roots[0].imag == 0)

    def steady_point(self, zero: Zero, switches: bool) -> Bifurcation:
        """The point at which a real eigenvalue is zero: a fold if the branch turns back, and otherwise a crossing."""
        chart = self.chart
        if not is_invasion(chart.model, *chart.unpack(zero.z)):
            ends = [chart.tracer.correct(end, zero.positive - zero.negative) for end in (zero.negative, zero.positive)]
            if math.prod(end[1][-1] if end else 0 for end in ends) < 0:  # the parameter's part of each tangent
                return self.point("fold", zero, switches)
            zero = zero._replace(z=chart.crossing_near(zero.z))
        kind = normal_form.branch_point_kind(chart.model, *chart.unpack(zero.z))
        # Rounding can make a pitchfork's side branch report it too. That one turns, and so gives way to the stem's.
        turns = kind == "pitchfork" and (self.arms(zero, 1) - zero.z)[:, -1].prod() > 0
        return self.point("fold" if turns else kind, zero, switches)

    def hopf(self, zero: Zero, frequency: float, switches: bool, invaded: bool) -> Iterator[Bifurcation]:
        """A Hopf point, with its normal form and the speed at which its eigenvalue crosses.

        It is masked if an absent species oscillates while a real eigenvalue says that it has `invaded` anyway.
        """
        z, chart = zero.z, self.chart
        x, p = chart.unpack(z)
        cubic, mode = normal_form.hopf_coefficient(chart.model, x, p, frequency)
        shares = abs(mode) / chart.linear(z).sizes
        if invaded and not self.masked and (shares[x == 0] > DEGENERATE).any():
            return
        arms = self.arms(zero, _FOR_SLOPE)
        first, last = (roots[abs(roots - 1j * frequency).argmin()] for roots in chart.spectra(arms))
        (speed,) = (last - first).real / np.diff(chart.axis.value(arms[:, -1]))
        decided = abs(cubic.real) > DEGENERATE * abs(cubic)
        length = np.linalg.norm(mode)
        yield self.point(
            "hopf", zero, switches, frequency=frequency, supercritical=cubic.real < 0 if decided else None,
            lyapunov=float(decided * cubic.real / length**2), speed=float(speed),
            mode=chart.model.named(abs(mode) / length),
        )  # fmt: skip

    def spatial(self) -> Iterator[Bifurcation]:
        """The points at which the number of real band edges changes so that a band of growing waves opens."""
        waves = self.chart.waves(self.points)
        if waves.is_delayed:  # Its travelling waves have no closed form, so their growth is watched instead.
            for zero in self.chart.tracer.zeros(self.points, self.swing, waves.fastest_swing()):
                yield from self.turing(zero, travelling=True)
        for travelling in [False] if waves.is_delayed else waves.kinds:
            edges = waves.edges(travelling)
            # A band brings two edges, or one if it is open at an end. Either takes their number past an odd count.
            for count in range(1, edges.shape[-1] + 1, 2):
                margins = np.array([band_margin(each, count) for each in edges])
                for zero in self.chart.tracer.zeros(
                    self.points, functools.partial(self.margin, travelling, count), margins
                ):
                    yield from self.turing(zero, travelling)

    def turing(self, zero: Zero, travelling: bool) -> Iterator[Bifurcation]:
        """A Turing point for each band that one side has and the other lacks.

        A band opens where two edges meet, or at once at a kink. It opens from k = ∞ if a species does not diffuse,
        and from k = 0 if a total is conserved.
        """
        sides = self.sides(zero)
        closed, opened = (self.chart.waves(z) for z in sides)
        if any(
            spectrum.parity(self.chart.linear(z).jacobian) <= 0 or undamped(self.chart.waves(z).diffusion)
            for z in sides
        ):
            return
        roots = self.chart.linear(sides[1]).roots(2)
        stable = bool(roots[0].real < -normal_form.NEGLIGIBLE * abs(roots[0]) - spectrum.rounding(roots))
        switches = stable and not any(closed.bands(kind) for kind in closed.kinds)
        for band in opened.bands(travelling) if stable or self.masked else ():
            if any(old.low < band.high and band.low < old.high for old in closed.bands(travelling)):
                continue
            kink = self.is_kink(zero)
            if kink or (travelling and opened.is_delayed):
                k2 = band.fastest if kink or band.high < math.inf else math.inf
            elif zero.jumps:
                k2 = math.inf if band.low else 0.0
            else:  # Each of the two edges that meet is known far less well than their mean.
                edges = self.chart.waves(zero.z).edges(travelling)
                k2 = edges[abs(edges - band.fastest).argsort()[:2]].real.mean()
            details = {"frequency": band.frequency or None, "wavenumber": math.sqrt(k2), "kink": kink}
            yield self.point("turing", zero, switches, **details)


def points_on(traced: Iterable[Branch], masked: bool) -> list[Bifurcation]:
    """The points on some branches, folds last: the side branch of a pitchfork turns at it, and that is no fold."""
    points: list[Bifurcation] = []
    for chart, branch in traced:
        detector = Detector(chart, branch, masked)
        points += detector.uniform()
        if not chart.model.equations.diffusion.is_zero_matrix:
            points += detector.spatial()
    return sorted(points, key=lambda point: point.kind == "fold")
