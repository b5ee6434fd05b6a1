"""Stability under a delay: characteristic roots, and the delay at which a state starts to oscillate."""

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import NotAvailable, RefugiaError, whole
from . import spectrum
from .dispersion import State
from .equilibria import state_vector
from .regions import Ranges, coexistence_grid, parameter_grid


@takes_model
def characteristic_roots(model: Model, count: int = 6, at: State = None) -> Array:
    """The rightmost roots at a state, by default coexistence: about `count` of them, and all that are unstable.

    Without a delay these are the eigenvalues.
    """
    roots = spectrum.linearise(model.equations, state_vector(model, at), model.values).roots(whole("count", count, 1))
    if np.isnan(roots).any():
        raise NotAvailable("The kinetics are singular at this state, so it has no roots. Choose another.")
    return roots


def _first_crossing(model: Model, x: Array, p: Array) -> Array:
    """The critical delay for stacks of states and parameters."""
    equations, n = model.equations, len(model.species)
    lag = equations.lags[0] if len(equations.lags) == 1 else None
    if lag is None or any(
        formula.has(*lag.free_symbols) for formula in (*equations.reactions, *(d.formula for d in model.declared))
    ):
        raise RefugiaError(
            "A critical delay needs exactly one delay, which appears nowhere else in the model. "
            'Use bifurcations(model, "tau", (low, high)), which has no such limit.'
        )
    unit = np.where(x > 0, x, 1)  # Relative densities keep the matrices balanced, whatever the species' units.
    now, then = (part * unit[:, None] / unit[..., None] for part in np.split(equations.derivatives(1)(x, p), 2, -1))

    def kron(a: Array, b: Array) -> Array:
        return np.einsum("...ij,...kl->...ikjl", *np.broadcast_arrays(a, b)).reshape(-1, n * n, n * n)

    # If iω is a root, so is -iω. Multiplying the two equations removes the delay, and leaves a quadratic
    # eigenvalue problem for the frequencies at which roots can cross.
    one, constant = np.eye(n), kron(now, now) - kron(then, then)
    top = np.broadcast_to(np.eye(2 * n * n)[n * n :], (len(x), n * n, 2 * n * n))
    bottom = np.concatenate([constant, kron(now, one) - kron(one, now)], axis=-1)
    roots = spectrum.eigenvalues(np.concatenate([top, bottom], axis=-2))
    crossing = (abs(roots.real) < 1e-7 * abs(roots)) & (roots.imag > 1e-7 * abs(roots).max(axis=-1, keepdims=True))
    cell, frequency = np.nonzero(crossing)[0], roots.imag[crossing]
    turns = spectrum.eigenvalues(np.linalg.pinv(1j * frequency[:, None, None] * one - now[cell]) @ then[cell])
    delays = np.where(abs(abs(turns) - 1) < 1e-5, np.angle(turns) % (2 * np.pi) / frequency[:, None], np.inf)
    first = np.full(len(x), np.inf)
    np.minimum.at(first, cell, delays.min(axis=-1))
    growth = spectrum.growth(now + then)
    return np.where(np.isnan(growth + x[:, 0]), np.nan, np.where(growth < 0, first, 0.0))


@takes_model
def critical_delay(model: Model, at: State = None) -> float:
    """The shortest delay at which a state is unstable: 0 if it is so without delay, and infinite if never."""
    return float(_first_crossing(model, state_vector(model, at)[None], model.values[None])[0])


@takes_model
def critical_delay_map(model: Model, ranges: Ranges, points: int = 150) -> xr.DataArray:
    """The `critical_delay` of the coexistence state over two parameters. NaN where there is no coexistence."""
    axes, p = parameter_grid(model, ranges, points)
    x = coexistence_grid(model, p)[0]
    delays = _first_crossing(model, x.reshape(-1, x.shape[-1]), p.reshape(-1, p.shape[-1]))
    return xr.DataArray(delays.reshape(p.shape[:2]), axes, tuple(axes)[::-1], name="critical delay")
