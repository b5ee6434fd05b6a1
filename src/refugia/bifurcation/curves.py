"""Curves of bifurcations in a plane of two parameters, and the special points on them."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability import normal_form, spectrum
from ..stability.conservation import totals_in_words
from ..stability.regions import Ranges, plane
from ..support import progress
from ..support.errors import RefugiaError, warn
from ..support.reuse import reused
from . import kinks
from .branches import trace, warn_of_negatives
from .chart import Chart, chart_over
from .continuation import AT_EDGE, Linearised, Tracer, covers, differences
from .detection import DEGENERATE, is_invasion, points_on
from .lines import lines_through_islands, scan_lines
from .point import Bifurcation, distinct

_COMPLEX_STEP = 1e-30  # so small that its square is lost, which leaves the derivative exact
_DIFFERENCE = 3e-6  # for the slopes of a determinant, which in a long formula has only about nine digits
_SLOWEST = 1e-8  # the share of a Hopf curve's largest ω² below which its normal form is singular


@dataclass(frozen=True, eq=False)
class Curve:
    """A whole curve, with the `parameters` and the equilibrium `state` along it.

    `kind` is "fold", "hopf", "turing", "transcritical", "pitchfork" or "homoclinic".
    """

    kind: str
    parameters: dict[str, Array]
    state: dict[str, Array]

    def __repr__(self) -> str:
        spans = ", ".join(f"{name} from {v[0]:.6g} to {v[-1]:.6g}" for name, v in self.parameters.items())
        return f"<{self.kind} curve: {spans}>"


@dataclass(frozen=True)
class SpecialPoint:
    """A "bogdanov-takens", "cusp" or "bautin" point."""

    kind: str
    parameters: dict[str, float]
    state: dict[str, float]


@dataclass(frozen=True)
class Diagram:
    """All the curves in a plane, and their special points. `conserved` gives any totals at which they lie."""

    curves: list[Curve]
    points: list[SpecialPoint]
    conserved: str = ""


def _closest_pair_product(jacobian: Array) -> float:
    """ω² on a Hopf curve. It turns negative where the curve goes on as one of neutral saddles."""
    pairs = itertools.combinations(np.linalg.eigvals(jacobian), 2)
    return float(np.prod(min(pairs, key=lambda pair: abs(sum(pair)))).real)


@dataclass(frozen=True)
class _Family:
    """One kind of curve on one face: the equilibria that meet some further `conditions`.

    A Turing point has one more coordinate before the parameters, the logarithm of k². Its kind is "wave" if it travels.
    The points of a curve at a kink are the equilibria that lie on the kink with the index `kink`.
    """

    kind: str
    chart: Chart
    kink: int | None

    def block(self, z: Array) -> Array:
        """The part of the Jacobian that is singular: among the species present at a fold, and else among the others."""
        rows = [i for i in range(len(self.chart.model.species)) if (i in self.chart.face) == (self.kind == "fold")]
        return self.chart.linear(z).jacobian[..., rows, :][..., rows]

    def conditions(self, z: Array) -> Array:
        """For a stack of points, one value each that vanishes on the curve, or two for a Turing curve."""
        if self.kink is not None:
            return kinks.gaps(self.chart, z)[:, [self.kink]]
        if self.kind in ("turing", "wave"):
            waves = self.chart.waves(z).singular(travelling=self.kind == "wave")
            # A double root in k². The imaginary part of a complex step is the derivative.
            value = np.linalg.det(waves.at(np.exp(z[:, -3] + 1j * _COMPLEX_STEP)))
            return np.column_stack([value.real, value.imag / np.exp(z[:, -3]) / _COMPLEX_STEP])
        matrices = spectrum.pair_sums(self.chart.linear(z).jacobian) if self.kind == "hopf" else self.block(z)
        return np.linalg.det(matrices)[:, None]

    def linearised(self, z: Array) -> Linearised:
        """The values and the slopes of the equations of an equilibrium, and then of the `conditions`."""
        values, slopes = self.chart.linearised(z)
        more, their_slopes = differences(self.conditions, z, 2, _DIFFERENCE)
        return np.append(values, more), np.vstack([slopes, their_slopes])

    def validity(self, z: Array) -> float:
        """Positive while a solution of the equations is a bifurcation of this kind."""
        if self.kink is not None:
            around = kinks.around(z)
            gaps = self.conditions(around)
            sides = spectrum.eigenvalues(self.chart.linear(around[[gaps.argmin(), gaps.argmax()]]).jacobian)
            return 1.0 if kinks.leap(*sides) == self.kind else -1.0
        return _closest_pair_product(self.chart.linear(z).jacobian) if self.kind == "hopf" else 1.0

    def finished(self, a: Array, b: Array) -> bool:
        # The test for a fold, a Hopf or a Turing point jumps at a kink, so such a curve ends there.
        is_stuck = self.kink is None and self.kind != "transcritical" and math.dist(a, b) < kinks.AT_KINK
        if is_stuck and kinks.kink_at(self.chart, b) is not None:
            return True
        return self.validity(b) <= 0 or self.chart.runs_off(a, b)

    @property
    def tracer(self) -> Tracer:
        return Tracer(self.linearised, 2)

    def follow(self, seed: Array) -> Array:
        points = self.tracer.follow(seed, self.finished, f"{self.kind} curve", self.chart.describe)
        for end in ([0, 1], [-1, -2]):
            if self.validity(points[end[0]]) < 0:
                points[end[0]] = next(self.tracer.zeros(points[end], self.validity)).z
        return points

    def other_eigenvalues(self, z: Array) -> float:
        """On a fold curve: the product of the other eigenvalues, which vanishes at a Bogdanov-Takens point."""
        return float(np.poly(self.block(z))[-2].real)

    def cusp_test(self, points: Array) -> Callable[[Array], float]:
        """On a fold curve: the quadratic term of the normal form. Its sign needs a null vector that never flips."""
        face = self.chart.face
        lefts = [normal_form.null_vectors(block)[0] for block in self.block(points)]
        for before, left in itertools.pairwise(lefts):
            left *= np.sign(left @ before)

        def quadratic(z: Array) -> float:
            left, right = normal_form.null_vectors(self.block(z))
            left *= np.sign(left @ lefts[np.linalg.norm(points - z, axis=1).argmin()])
            second = normal_form.derivatives(self.chart.model, *self.chart.unpack(z), self.chart.linear(z).sizes, 2)
            return float(left @ normal_form.apply(second[np.ix_(face, face, face)], right, right))

        return quadratic

    def bautin_test(self, points: Array) -> Callable[[Array], float]:
        """On a Hopf curve: the first Lyapunov coefficient. Where a third eigenvalue is zero, it has a pole."""
        slowest = _SLOWEST * max(map(self.validity, points))

        def lyapunov(z: Array) -> float:
            with contextlib.suppress(np.linalg.LinAlgError):
                if (squared := self.validity(z)) > slowest:
                    cubic, _ = normal_form.hopf_coefficient(self.chart.model, *self.chart.unpack(z), squared**0.5)
                    return cubic.real * (abs(cubic.real) > DEGENERATE * abs(cubic))
            return math.nan

        return lyapunov

    def special_points(self, points: Array, cycles: bool) -> Iterator[SpecialPoint]:
        tests = {}
        if self.kink is None and self.kind == "fold":
            tests = {"bogdanov-takens": self.other_eigenvalues, "cusp": self.cusp_test(points)}
        if self.kink is None and self.kind == "hopf" and cycles:
            tests = {"bautin": self.bautin_test(points)}
        for kind, test in tests.items():
            for zero in self.tracer.zeros(points, test):
                if not zero.jumps:
                    values = {name: float(value) for name, value in self.chart.values(zero.z).items()}
                    yield SpecialPoint(kind, values, self.chart.model.named(self.chart.states(zero.z)))


def _is_irregular(line: Model, point: Bifurcation) -> bool:
    """Whether the curve through a point has no regular defining equation."""
    if point.kind == "turing":
        return point.kink or point.wavenumber in (0, np.inf)
    x, p = line.vector(point.state), line.varied({point.parameter: point.value})
    return point.kind in ("transcritical", "pitchfork") and not is_invasion(line, x, p)


def _seeds(chart: Chart, lines: int) -> list[tuple[_Family, Array]]:
    """The points at which curves cross the scan lines. Each kind of trouble on the way gives one warning."""
    seeds, traced, left_out = [], [], {}
    for line in progress.counted("Looking for curves", scan_lines(chart, lines) + lines_through_islands(chart, lines)):
        branches = trace(line, interior=False)
        traced += branches
        for point in distinct(line, points_on(branches, masked=True)):
            x = chart.model.vector(point.state)
            own = replace(chart, face=tuple(np.flatnonzero(x).tolist()))
            wave = [2 * math.log(point.wavenumber)] if point.wavenumber else []
            seed = np.r_[own.logarithms(x), wave, chart.place({**line.model.parameters, point.parameter: point.value})]
            if _is_irregular(line.model, point):
                left_out[point.kind] = point
            elif AT_EDGE < line.axis.locate(point.value) < 1 - AT_EDGE:
                kind = "wave" if wave and point.frequency else point.kind
                seeds.append((_Family(kind, own, kinks.kink_at(own, seed) if point.kink else None), seed))
    warn_of_negatives(traced)
    for point in left_out.values():
        warn(
            f"The curve through this point is left out: {point}. No regular equation defines a crossing of branches "
            "with the same species, nor a Turing threshold at a kink or of the very longest or shortest waves. "
            "Use bifurcations to find its points."
        )
    return seeds


@takes_model
@reused
def bifurcation_curves(model: Model, ranges: Ranges, *, lines: int = 5, cycles: bool = False) -> Diagram:
    """The fold, Hopf, Turing and transcritical curves in a plane, with Bogdanov-Takens and cusp points.

    `cycles` adds Bautin points, where a Hopf curve turns subcritical and a fold of cycles begins.
    Curves are picked up where they cross one of `lines` lines in each direction. A coarse map adds a line through each
    closed curve that fits between those, unless it is narrower than 1/40 of a range.
    A curve that cannot be followed to its end raises an error that says where.
    """
    ranges = plane(model, ranges)
    if model.is_delayed(ranges):
        raise RefugiaError("bifurcation_curves does not support delays. Set the delay to 0, or use critical_delay_map.")
    chart = chart_over(model, *ranges.items())
    traced: list[tuple[_Family, Array]] = []
    curves = []
    points: list[SpecialPoint] = []
    for family, seed in progress.counted("Following curves", _seeds(chart, lines)):
        if not any(other == family and covers(path, seed) for other, path in traced):
            path = family.follow(seed)
            traced.append((family, path))
            state = dict(zip(model.species, family.chart.states(path).T))
            curves.append(Curve(family.kind.replace("wave", "turing"), chart.values(path), state))
            points += family.special_points(path, cycles)
    return Diagram(curves, points, totals_in_words(chart.model))
