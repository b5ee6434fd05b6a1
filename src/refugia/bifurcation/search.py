"""The bifurcations of equilibria, and of cycles, along one parameter."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ..language.model import Model, takes_model
from ..stability.equilibria import equilibria
from ..support.errors import RefugiaError, one_of
from ..support.reuse import reused
from .branches import trace, warn_of_negatives
from .census import census
from .chart import Chart, chart_over
from .continuation import RESOLUTION
from .detection import points_on
from .following import cycle_bifurcations, follow_cycles, refuse_delays
from .point import Bifurcation, distinct

_ACROSS = np.array([-1e-3, 0, 1.3e-3])  # shares of a range: a little before an end, the end, and a little beyond


def _at_ends(chart: Chart, interior: bool, masked: bool) -> Iterator[Bifurcation]:
    """The points on the very ends of a range, which show only when the branches are followed a little beyond.

    That is done where the `census` changes across an end.
    """
    model, axis = chart.model, chart.axis
    for s, end in enumerate(axis.limits):
        # A model is often singular at an end, or has a whole line of equilibria there. That is no bifurcation.
        with contextlib.suppress(RefugiaError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            p = chart.parameters(s + _ACROSS[None, :, None])
            has_meaning = (model.equations.delays(model.start, p) >= 0).all()
            if has_meaning and any(map(np.ptp, census(model, p))):
                equilibria(chart.at(s))  # This refuses a line of them.
                around = dataclasses.replace(axis, limits=tuple(axis.value(s + _ACROSS[::2])))
                for point in points_on(trace(Chart(model, (around,)), interior), masked):
                    if abs(axis.locate(point.value) - s) < RESOLUTION:
                        yield dataclasses.replace(point, value=end)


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
    chart = chart_over(model, (name, limits))
    if cycles:
        refuse_delays(chart)
    traced = trace(chart, interior)
    warn_of_negatives(traced)
    points = distinct(chart, [*_at_ends(chart, interior, masked), *points_on(traced, masked)])
    if cycles:
        points += cycle_bifurcations(follow_cycles(chart, points, interior))
    return sorted(points, key=lambda point: point.value)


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
