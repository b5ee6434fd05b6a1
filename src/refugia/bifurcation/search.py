"""The bifurcations of equilibria, and of cycles, along one parameter."""

import math

import numpy as np

from ..language.model import Model, takes_model
from ..stability import spectrum
from ..support.errors import RefugiaError, unknown
from .branches import trace
from .detection import Branch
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


def _is_masked(model: Model, point: Bifurcation) -> bool:
    if point.switches or point.mode is None:
        return point.kind == "turing" and not point.switches
    if not any(share > 1e-9 and point.state[name] == 0 for name, share in point.mode.items()):
        return False
    p = model.varied({point.parameter: point.value})
    return bool(spectrum.linearise(model.equations, model.vector(point.state), p).roots(2)[0].imag == 0)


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
    """The bifurcations of all non-negative equilibria in a range of one parameter, sorted by value.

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
    traced = [Branch(chart, tracer, path.points) for chart, tracer, path in trace(model, name, limits, interior)]
    found = [point for branch in traced for point in branch.bifurcations(still, masked)]
    distinct: list[Bifurcation] = []
    # The side branch of a pitchfork turns where it meets the main one; that is one point, not a fold.
    for point in sorted(found, key=lambda point: point.kind == "fold"):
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
    if kind not in ("hopf", "turing", "fold"):
        raise unknown("kind", kind, ("hopf", "turing", "fold"))
    return next((p.value for p in bifurcations(model, name, limits, interior=True) if p.kind == kind), math.nan)
