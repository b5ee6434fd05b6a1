"""The bifurcations of equilibria, and of cycles, along one parameter."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..language.equations import Array
from ..language.model import Interval, Model, takes_model
from ..stability import spectrum
from ..stability.equilibria import equilibria
from ..support.errors import RefugiaError, unknown
from .branches import Chart, trace, warn_of_negatives
from .continuation import Path, Tracer
from .detection import Branch, band_margin
from .following import cycle_bifurcations, follow_cycles, refuse_delays
from .point import Bifurcation


def _same(a: Bifurcation, b: Bifurcation, width: float) -> bool:
    states = np.array([list(a.state.values()), list(b.state.values())])
    return (
        (a.kind == b.kind or {a.kind, b.kind} <= {"fold", "transcritical", "pitchfork"})
        and math.isclose(a.value, b.value, rel_tol=1e-7, abs_tol=1e-10 * width)
        and math.isclose(a.frequency or 0, b.frequency or 0, rel_tol=1e-5)
        and np.allclose(states[0], states[1], rtol=1e-3, atol=1e-6 * states.max())
    )


def _is_fold(point: Bifurcation) -> bool:
    return point.kind == "fold"


def _is_masked(model: Model, point: Bifurcation) -> bool:
    if point.switches or point.mode is None:
        return point.kind == "turing" and not point.switches
    if not any(share > 1e-9 and point.state[name] == 0 for name, share in point.mode.items()):
        return False
    p = model.varied({point.parameter: point.value})
    return bool(spectrum.linearise(model.equations, model.vector(point.state), p).roots(2)[0].imag == 0)


def _points(traced: Iterable[tuple[Chart, Tracer, Path]], still: Array, masked: bool) -> Iterator[Bifurcation]:
    for chart, tracer, path in traced:
        yield from Branch(chart, tracer, path.points).bifurcations(still, masked)


def _is_critical(model: Model, name: str, value: float, step: float) -> bool:
    """Whether some equilibrium is about neutral at this value: a quick test, which may say yes too often."""
    equations, there = model.equations, model.with_parameters(**{name: value})
    for rest in equilibria(there):
        x, gap = model.vector(rest.state), abs(rest.eigenvalues.real).min()
        moved = abs(spectrum.linearise(equations, x, model.varied({name: value + step})).roots().real).min()
        if gap <= 0.01 * moved or gap <= 1e-6 * abs(rest.eigenvalues).max():
            return True
        if there.diffusion.any() and len(x) > 1 and np.isfinite(gap):
            pair = equations.jacobian(x, there.values), equations.diffusivities(x, there.values)
            pairs = [pair, tuple(map(spectrum.pair_sums, pair))][: len(x) - 1]
            if any(abs(band_margin(spectrum.band_edges(*each))) < 1e-5 for each in pairs):
                return True
    return False


def _at_ends(
    model: Model, name: str, limits: tuple[float, float], interior: bool, still: Array, masked: bool
) -> Iterator[Bifurcation]:
    """The points on the very ends of a range, which show only when the branches are followed a little beyond."""
    free = tuple(dataclasses.replace(each, valid=Interval()) for each in model.declared)
    for end, inwards in zip(limits, (1, -1)):
        scale = abs(end) or min(limits[1] - limits[0], abs(model.parameters[name]) or 1)
        # A model is often singular at an end, or has a whole line of equilibria there. That is no bifurcation.
        with contextlib.suppress(RefugiaError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if _is_critical(model, name, end, inwards * 1e-3 * scale):
                around = (end - 0.01 * scale, end + 0.013 * scale)
                traced = trace(dataclasses.replace(model, declared=free), name, around, interior)
                near = [point for point in _points(traced, still, masked) if abs(point.value - end) < 1e-8 * scale]
                yield from (dataclasses.replace(point, value=end) for point in near)


@takes_model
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

    The parameter may be a delay. With `interior`, only the states with all species present are followed.
    Two kinds of point change nothing that can be seen, and are listed only with `masked`: Turing thresholds of
    a state that is unstable without diffusion, and Hopf points of an absent species that is invading anyway.
    `cycles` adds the folds, period doublings and torus points of the cycles that `cycle_branches` follows.
    """
    if cycles:
        refuse_delays(model, name, limits)
    ends = model.varied({model.parameter(name).name: np.array(model.span(name, limits))})
    still = np.asarray(~model.equations.diffusivities(model.start, ends).any(axis=(0, 2)))
    if not still.all() and model.equations.delays(model.start, ends).any():
        raise RefugiaError(
            "Turing points are not computed for a model with both delay and diffusion. "
            "Remove [diffusion] to study the delay, or set the delay to 0."
        )
    name, traced = model.parameter(name).name, list(trace(model, name, limits, interior))
    warn_of_negatives(traced)
    on_ends = list(_at_ends(model, name, model.span(name, limits), interior, still, masked))
    distinct: list[Bifurcation] = []
    # The side branch of a pitchfork turns where it meets the main one; that is one point, not a fold.
    for point in (each for found in (on_ends, _points(traced, still, masked)) for each in sorted(found, key=_is_fold)):
        if (masked or not _is_masked(model, point)) and not any(
            _same(point, other, limits[1] - limits[0]) for other in distinct
        ):
            distinct.append(point)
    if cycles:
        distinct += cycle_bifurcations(follow_cycles(model, name, limits, distinct, interior))
    return sorted(distinct, key=lambda point: point.value)


@takes_model
def threshold(model: Model, name: str, limits: tuple[float, float], kind: str) -> float:
    """The value at the first bifurcation of one kind on a coexistence state, or NaN if there is none."""
    kinds = ("hopf", "turing", "fold", "transcritical", "pitchfork")
    if kind not in kinds:
        raise unknown("kind", kind, kinds)
    # Coexistence usually crosses another branch where it loses one species, and that point is found on the other.
    points = bifurcations(model, name, limits, interior=kind not in ("transcritical", "pitchfork"))
    return next((p.value for p in points if p.kind == kind and list(p.state.values()).count(0) < 2), math.nan)
