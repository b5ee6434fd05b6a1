"""The bifurcations of equilibria, and of cycles, along one parameter."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..language.model import Interval, Model, takes_model
from ..stability import spectrum
from ..stability.conservation import at_total
from ..stability.equilibria import equilibria
from ..stability.scales import scales
from ..stability.waves import pencil
from ..support.errors import RefugiaError, one_of
from ..support.reuse import reused
from . import kinks
from .branches import Branch, trace, warn_of_negatives
from .chart import Chart
from .continuation import AT_EDGE
from .detection import Detector, band_margin
from .following import cycle_bifurcations, follow_cycles, refuse_delays
from .point import Bifurcation, distinct

_BEYOND = 1e-3  # the share of a range by which it is left, to see a point on its very end


def _points(traced: Iterable[Branch], masked: bool) -> list[Bifurcation]:
    """The points on some branches, folds last: the side branch of a pitchfork turns at it, and that is no fold."""
    points: list[Bifurcation] = []
    for chart, branch in traced:
        detector = Detector(chart, branch, masked)
        points += detector.uniform()
        if not chart.model.equations.diffusion.is_zero_matrix:
            points += detector.spatial()
    return sorted(points, key=lambda point: point.kind == "fold")


def _is_critical(model: Model, name: str, value: float, nearby: float) -> bool:
    """Whether some equilibrium is about neutral at this value: a quick test, which may say yes too often."""
    there = model.with_parameters(**{name: value})
    for rest in equilibria(there):
        x = rest.densities
        gap = abs(rest.eigenvalues.real).min()
        moved = abs(spectrum.linearise(model, x, model.varied({name: nearby})).roots().real).min()
        if gap <= 10 * _BEYOND * moved or gap <= _BEYOND**2 / scales(model).time:
            return True
        waves = pencil(there, x)
        margins = [band_margin(waves.edges(kind), count) for kind in waves.kinds for count in (1, 3)]
        if min(map(abs, margins), default=1) < 10 * _BEYOND**2:
            return True
    return bool(kinks.gaps(model.equations)(model.start, model.values).size)  # A leap gives no sign of its coming.


def _at_ends(chart: Chart, interior: bool, masked: bool) -> Iterator[Bifurcation]:
    """The points on the very ends of a range, which show only when the branches are followed a little beyond."""
    ((name, limits),) = chart.ranges.items()
    free = tuple(dataclasses.replace(each, valid=Interval()) for each in chart.model.declared)
    model = dataclasses.replace(chart.model, declared=free)
    for s, end in enumerate(limits):
        # A model is often singular at an end, or has a whole line of equilibria there. That is no bifurcation.
        with contextlib.suppress(RefugiaError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if _is_critical(chart.model, name, end, chart.value(abs(s - _BEYOND))):
                around = model.span(name, (chart.value(s - _BEYOND), chart.value(s + 1.3 * _BEYOND)))
                for point in _points(trace(model, name, around, interior), masked):
                    if abs(chart.axes[0].locate(point.value) - s) < AT_EDGE / 10:
                        yield dataclasses.replace(point, value=end)


def _exact_zero(chart: Chart, point: Bifurcation) -> Bifurcation:
    """The point, with the value 0 if the search cannot tell its value from that."""
    (axis,) = chart.axes
    is_zero = axis.low <= 0 <= axis.high and abs(axis.locate(point.value) - axis.locate(0)) < AT_EDGE / 10
    return dataclasses.replace(point, value=0.0) if is_zero else point


@takes_model
@reused
def bifurcations(
    model: Model,
    name: str,
    limits: tuple[float, float],
    *,
    interior: bool = False,
    masked: bool = False,
    cycles: bool = False,
) -> list[Bifurcation]:
    """The bifurcations of all non-negative equilibria in a range of one parameter, ends included, sorted by value.

    A change of stability at a kink of min, max or abs counts too, and so does the opening of each further band of
    waves. The parameter may be a delay. A "turing" point with a frequency is the onset of waves that oscillate, as
    a delay can cause. With `interior`, only the states with all species present are followed.
    Two kinds of point change nothing that can be seen, and are listed only with `masked`: Turing thresholds of
    a state that is unstable without diffusion, and Hopf points of an absent species that is invading anyway.
    `cycles` adds the folds, period doublings and torus points of the cycles that `cycle_branches` follows.
    If a total is conserved, the points are those at the total of the file's initial densities.

    >>> import refugia as rf
    >>> (hopf,) = rf.bifurcations(rf.load("roy2019"), "a2", (0.3, 0.55), interior=True)
    >>> hopf.kind, round(hopf.value, 4), hopf.supercritical
    ('hopf', 0.5075, True)
    """
    name, limits = model.parameter(name).name, model.span(name, limits)
    if cycles:
        refuse_delays(model, name, limits)
    model = at_total(model, {name: limits})
    chart = Chart(model, (), {name: limits})
    traced = trace(model, name, limits, interior)
    warn_of_negatives(traced)
    points = distinct(chart, [*_at_ends(chart, interior, masked), *_points(traced, masked)])
    if cycles:
        points += cycle_bifurcations(follow_cycles(model, name, limits, points, interior))
    return sorted((_exact_zero(chart, point) for point in points), key=lambda point: point.value)


@takes_model
def threshold(model: Model, name: str, limits: tuple[float, float], kind: str) -> float:
    """The value at the first bifurcation of one kind on a coexistence state, or NaN if there is none.

    >>> import refugia as rf
    >>> round(rf.threshold(rf.load("chakraborty2017"), "m", (0, 1), "turing"), 4)
    0.169
    """
    kinds = ("hopf", "turing", "fold", "transcritical", "pitchfork")
    one_of("kind", kind, kinds)
    # Coexistence usually crosses another branch where it loses one species, and that point is found on the other.
    points = bifurcations(model, name, limits, interior=kind not in ("transcritical", "pitchfork"))
    return next((p.value for p in points if p.kind == kind and list(p.state.values()).count(0) < 2), math.nan)
