"""Curves of bifurcations in a plane of two parameters, and the special points on them."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability import normal_form, spectrum
from ..stability.conservation import at_total, totals_in_words
from ..stability.regions import Ranges, plane
from ..support import progress
from ..support.errors import RefugiaError, RefugiaWarning, warn
from ..support.reuse import reused
from . import kinks
from .chart import Chart
from .continuation import Tracer, by_differences, covers
from .detection import DEGENERATE, is_invasion
from .lines import lines_through_islands, scan_lines
from .point import Bifurcation
from .search import bifurcations

_COMPLEX_STEP = 1e-30  # so small that its square is lost, which leaves the derivative exact
_DIFFERENCE = 3e-6  # for the slopes of a determinant, which in a long formula has only about nine digits
_AT_KINK = 1e-5  # a point this near to a kink, in the coordinates of a chart, is on it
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


def _around(z: Array) -> Array:
    """Points close to `z`, on both sides in each coordinate."""
    return z + _AT_KINK * np.vstack([np.eye(len(z)), -np.eye(len(z))])


@dataclass(frozen=True)
class _Family:
    """One kind of curve on one face. A Turing point has one more coordinate: k² = unit * sinh(z[-3]).

    The points of a curve at a kink are the equilibria that lie on the kink with the index `kink`.
    """

    kind: str
    chart: Chart
    unit: float = 1.0
    kink: int | None = None

    def block(self, z: Array, inside: bool = True) -> Array:
        rows = [i for i in range(len(self.chart.model.species)) if (i in self.chart.face) == inside]
        return self.chart.linear(z).jacobian[..., rows, :][..., rows]

    def conditions(self, z: Array) -> list[Array]:
        if self.kink is not None:
            return [kinks.gaps(self.chart.model.equations)(*self.chart.unpack(z))[..., self.kink]]
        if self.kind == "fold":
            return [np.linalg.det(self.block(z))]
        if self.kind in ("transcritical", "pitchfork"):
            return [np.linalg.det(self.block(z, inside=False))]
        if self.kind == "hopf":
            return [np.linalg.det(spectrum.pair_sums(self.chart.linear(z).jacobian))]
        waves = self.chart.waves(z).singular(travelling=self.kind == "wave")
        # A double root in k². The imaginary part of a complex step is the derivative.
        value = np.linalg.det(waves.at(self.unit * (np.sinh(z[..., -3]) + 1j * _COMPLEX_STEP)))
        return [value.real, value.imag / _COMPLEX_STEP]

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """The values and the slopes of the equations of an equilibrium, and then of the `conditions`."""
        values, slopes = self.chart.linearised(z)
        more, their_slopes = by_differences(lambda zs: np.stack(self.conditions(zs), axis=-1), 2, _DIFFERENCE)(z)
        return np.append(values, more), np.vstack([slopes, their_slopes])

    def validity(self, z: Array) -> float:
        """Positive while a solution of the equations is a bifurcation of this kind."""
        if self.kink is not None:
            around = _around(z)
            gaps = self.conditions(around)[0]
            sides = spectrum.eigenvalues(self.chart.linear(around[[gaps.argmin(), gaps.argmax()]]).jacobian)
            return 1.0 if kinks.leap(*sides) == self.kind else -1.0
        if self.kind in ("turing", "wave"):
            return float(z[-3])
        return _closest_pair_product(self.chart.linear(z).jacobian) if self.kind == "hopf" else 1.0

    def finished(self, a: Array, b: Array) -> bool:
        # The test for a fold, a Hopf or a Turing point jumps at a kink, so such a curve ends there.
        is_stuck = self.kink is None and self.kind != "transcritical" and math.dist(a, b) < _AT_KINK
        if is_stuck and self.chart.kink_among(_around(b)) is not None:
            return True
        return self.validity(b) <= 0 or self.chart.runs_off(a, b)

    @property
    def tracer(self) -> Tracer:
        return Tracer(self.linearised, 2, self.finished)

    def follow(self, seed: Array) -> Array:
        points = self.tracer.follow(seed, f"{self.kind} curve", self.chart.describe)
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
                    yield SpecialPoint(kind, values, self.chart.model.named(self.chart.unpack(zero.z)[0]))


def _irregular(line: Model, point: Bifurcation) -> str:
    """What a point is, if its curve has no regular defining equation."""
    if point.wavenumber in (0, np.inf):
        return "a Turing threshold of the longest or the shortest waves, as where a species does not diffuse"
    if point.kink and point.wavenumber:
        return "a Turing threshold at a kink"
    x, p = line.vector(point.state), line.varied({point.parameter: point.value})
    if point.kind in ("transcritical", "pitchfork") and not is_invasion(line, x, p):
        return "a crossing of branches with the same species, such as a pitchfork"
    return ""


def _crossings(model: Model, ranges: dict[str, tuple[float, float]], lines: int) -> list[tuple[Model, Bifurcation]]:
    """The points on the scan lines from which curves can be followed. Each kind of trouble gives one warning."""
    with warnings.catch_warnings(record=True, action="always", category=RefugiaWarning) as caught:
        met = []
        scanned = [*scan_lines(model, ranges, lines), *lines_through_islands(model, ranges, lines)]
        for line, name in progress.counted("Looking for curves", scanned):
            points = bifurcations(line, name, ranges[name], masked=True)
            met += [(line, point) for point in points if point.value not in ranges[name]]
    for warning in caught[:1]:
        warn(str(warning.message), warning.category)
    for what, point in {_irregular(line, point): point for line, point in reversed(met)}.items():
        if what:
            message = f"A curve is left out: {what}, met at {point.parameter} = {point.value:.6g}."
            warn(f"{message} Use bifurcations to find its points.")
    return [(line, point) for line, point in met if not _irregular(line, point)]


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
    model = at_total(model, ranges)
    crossings = _crossings(model, ranges, lines)
    unit = next((point.wavenumber**2 for _, point in crossings if point.wavenumber), 1.0)
    traced: list[tuple[_Family, Array]] = []
    for line, point in progress.counted("Following curves", crossings):
        x = model.vector(point.state)
        chart = Chart(model, tuple(np.flatnonzero(x).tolist()), ranges)
        seed = chart.pack(x, {**line.parameters, point.parameter: point.value})
        kind = "wave" if point.kind == "turing" and point.frequency else point.kind
        family = _Family(kind, chart, unit, chart.kink_among(_around(seed)) if point.kink else None)
        if point.wavenumber:
            seed = np.insert(seed, -2, np.arcsinh(point.wavenumber**2 / unit))
        if not any(other == family and covers(path, seed) for other, path in traced):
            traced.append((family, family.follow(seed)))
    curves = []
    points: list[SpecialPoint] = []
    for family, path in traced:
        state = dict(zip(model.species, family.chart.unpack(path)[0].T))
        curves.append(Curve(family.kind.replace("wave", "turing"), family.chart.values(path), state))
        points += family.special_points(path, cycles)
    return Diagram(curves, points, totals_in_words(model))
