"""Recognise that a run has come to rest, and whether that state holds it."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import sympy as sp
from scipy import linalg

from ..language.equations import Array
from ..language.model import Model
from ..language.roots import rooted
from ..stability import spectrum
from ..stability.equilibria import Equilibrium, equilibrium_at


def repels(model: Model, rest: Equilibrium, living: Array, way: float) -> bool:
    """Whether some small change of the `living` species grows. Those that never entered the run cannot invade."""
    if not living.any() or not (way * rest.eigenvalues.real > 0).any():
        return False
    whole = spectrum.linearise(model.equations, model.vector(rest.state), model.values)
    roots = spectrum.Linearisation(whole.matrices[:, living][:, :, living], whole.delays).roots(2)
    return bool((way * roots.real > spectrum.rounding(roots)).any())


def _gaps(x: Array, size: Array, values: Array) -> Array:
    """The relative distance of each of the values from `x`."""
    return (abs(values - x) / (np.where(x != 0, abs(x), size) + 1e-300)).max(axis=1)


def balances(model: Model, known: Sequence[Equilibrium], size: Array, values: Array, way: float) -> bool:
    """Whether a run passes so close to a saddle that rounding decides on which side it leaves.

    A saddle that lacks an invader has no second side, and a deep crash takes a run close to it in any case.
    """
    for rest in known:
        x, living = model.vector(rest.state), size > 0
        close = _gaps(x, size, values).min() < 1e-6
        if close and repels(model, rest, living & (x != 0), way) and not repels(model, rest, living & (x == 0), way):
            return True
    return False


def _refined(model: Model, x: Array, size: Array) -> Array:
    """Newton's method, in least squares because the equilibria may form a line."""
    for _ in range(8):
        slopes, rates = model.equations.jacobian(x, model.values), model.equations.rates(x, model.values)
        if not np.isfinite(slopes + rates).all():
            return np.full_like(x, np.nan)
        slopes, rates = slopes * size / size[:, None], rates / size
        step = np.linalg.lstsq(slopes, rates, rcond=1e-11)[0]
        x = x - step * size
    solved = abs(step).max() < 1e-12 and (abs(rates) <= 1e-12 * abs(slopes).max(axis=1)).all()
    return np.where(abs(x) < 1e-10 * size, 0, x) if solved else np.full_like(x, np.nan)


def _within_totals(model: Model, x: Array, size: Array) -> Equilibrium:
    """The equilibrium at `x`, without the zero eigenvalue of each conserved total: no run can change that."""
    probes = size * np.random.default_rng(0).uniform(0.1, 2, (4 * len(x), len(x)))
    changes = np.nan_to_num(model.equations.rates(probes, model.values) / size)
    free = linalg.orth(changes.T, rcond=1e-12)
    if model.delays.any() or free.shape[1] in (0, len(x)):
        return equilibrium_at(model, x)
    slopes = free.T @ (model.equations.jacobian(x, model.values) * size / size[:, None]) @ free
    values = spectrum.Linearisation(slopes[None], np.zeros(1)).roots()
    return Equilibrium(model.named(x), values, bool(values[0].real < -spectrum.rounding(values)))


def _held(model: Model, values: Array) -> Array:
    """The species under a root that the solver holds at zero against a loss, such as a fixed harvest."""
    gone = (values == 0).all(axis=0)
    if not gone.any():
        return gone
    return gone & rooted(model) & (model.equations.rates(values[-1] + 1e-280 * gone, model.values) < -1e-30)


def rest_reached(
    model: Model, known: Sequence[Equilibrium], size: Array, values: Array, way: float
) -> Equilibrium | None:
    """The equilibrium at which the end of a run lies, whether it attracts or not. `size` is each species' scale."""
    for rest in known:
        early, late = map(np.max, np.array_split(_gaps(model.vector(rest.state), size, values), 2))
        # Close to an attracting state, a shrinking distance is enough.
        attracts = (way * rest.eigenvalues.real < 0).all()
        if late < (0.02 if attracts and late < 0.7 * early else 1e-4) and late <= max(early, 1e-10):
            return rest
    if (held := _held(model, values)).any():
        reactions = tuple(sp.S.Zero if gone else rate for rate, gone in zip(model.equations.reactions, held))
        others = dataclasses.replace(model, equations=dataclasses.replace(model.equations, reactions=reactions))
        end = rest_reached(others, [], size, values, way)
        # It is no equilibrium of the equations, whose losses go on.
        return end and Equilibrium(end.state, np.full(len(size), np.nan + 0j), None)
    # The list lacks states with negative values, and those that form a line.
    size = np.where(size > 0, size, size.max() or 1)
    x = _refined(model, values[-1], size) if (np.ptp(values, axis=0) < 0.05 * size).all() else values[-1] * np.nan
    if np.isfinite(x).all():
        early, late = map(np.max, np.array_split(_gaps(x, size, values), 2))
        rest = _within_totals(model, x, size)
        isolated = (
            len(rest.eigenvalues) >= len(x) and (way * rest.eigenvalues.real < 0).all() and rest.kind != "degenerate"
        )
        if late < (0.02 if isolated and late < 0.7 * early else 1e-8):
            return rest
    return None


def takes_turns(model: Model, known: Sequence[Equilibrium], times: Array, values: Array) -> bool:
    """Whether a whole run goes from saddle to saddle, and stays longer each time by a margin that does not shrink."""
    size, recurring = abs(values).max(axis=0) + 1e-300, 0
    for rest in known:
        near = (abs(values - model.vector(rest.state)) / size).max(axis=1) < 1e-2
        changes = times[np.flatnonzero(np.diff(near, prepend=False))]
        stays = np.array([leaves - arrives for arrives, leaves in zip(changes[::2], changes[1::2])])[-30:]
        if len(stays) >= 3:
            halves = np.diff(stays[[-1 - 2 * ((len(stays) - 1) // 2), -1 - (len(stays) - 1) // 2, -1]])
            recurring += bool(5 * (times[1] - times[0]) < halves[0] < halves[1] and (np.diff(stays) > 0).all())
    return recurring > 1
