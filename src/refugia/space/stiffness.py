"""The fastest rates in a field, which limit how long an explicit step can be."""

import decimal
import math
from typing import Any

import numpy as np

from ..language.equations import Array
from ..stability import spectrum
from ..support.errors import UnstableStep
from ..support.floats import HUGE, ROUNDING, TINY
from .checks import Problem

_SPREAD_CELLS = 32


def _digits(value: float, count: int, rounding: str) -> float:
    return float(decimal.Context(count, rounding).create_decimal(value))


def _extremes(values: Array) -> Array:
    """The cells in which each entry of `values[cell, ...]` is lowest and highest."""
    return np.append(values.argmin(axis=0), values.argmax(axis=0))


def _limiting(matrices: Array) -> Array:
    """The few diffusion matrices that may limit the step: those with the fastest, and the least damped, waves."""
    rates = spectrum.eigenvalues(matrices)
    least_damped = abs(rates) ** 2 / np.maximum(rates.real, ROUNDING * abs(rates).max() + TINY)
    return matrices[[each.max(axis=1).argmax() for each in (abs(rates), least_damped)]]


def _jacobians(problem: Problem, field: Array, moments: Any, instant: float) -> Array:
    """The Jacobian at some moments, in a sample of cells that includes the extremes of densities and of rates.

    The slope of a root has no bound near 0, but makes no step unstable, since the density stops there. It is left out
    where the density would change by its whole size within an `instant`.
    """
    landscape = problem.landscape
    equations = problem.model.equations.frozen
    cells = landscape.cells(field).T

    sample = np.r_[_extremes(cells), np.arange(0, len(cells), 1 + len(cells) // _SPREAD_CELLS)]
    if landscape.varying:  # The fastest reactions may be in one small patch.
        everywhere = equations.jacobian(cells, problem.timed(landscape.values, moments[0]))
        sample = np.r_[sample, _extremes(landscape.values), _extremes(np.nan_to_num(everywhere))]
    states = cells[sample]
    values = np.array([problem.timed(landscape.values[sample], moment) for moment in moments])
    jacobians = equations.jacobian(states, values)
    if problem.delays.variables:  # A loss acts by itself, though a gain with another delay may cancel it at rest.
        by_delay = np.split(equations.derivatives(1)(states, values), 1 + len(equations.lags), axis=-1)
        jacobians = np.array([jacobians, *by_delay])
    if problem.stopped.any():
        change = abs(equations.rates(states, values))
        with np.errstate(all="ignore"):
            is_root = abs(jacobians.diagonal(axis1=-2, axis2=-1)) * states < change
        jacobians = np.where((problem.stopped & is_root & (states < instant * change))[..., None, :], 0, jacobians)
    return np.nan_to_num(jacobians, posinf=0, neginf=0).reshape(-1, len(field), len(field))


class Stiffness:
    """The stiffness of `field[species, y, x]`, with the rates of some moments. An `instant` is about one step."""

    def __init__(self, problem: Problem, field: Array, moments: Any, instant: float) -> None:
        landscape = problem.landscape
        self.dx = landscape.dx
        self.jacobians = _jacobians(problem, field, moments, instant)
        # On the grid, the shortest wave decays at the rate 4 D/dx² for each dimension.
        self.shortest_wave = -4 * len(landscape.shape) / self.dx**2 * _limiting(landscape.extreme_diffusion(field))

    def kinetic(self) -> float:
        """The fastest rate of the reactions."""
        return abs(spectrum.eigenvalues(self.jacobians)).max() + 1 / HUGE

    def radius(self) -> float:
        """The fastest rate of all."""
        return float(abs(np.linalg.eigvals(self.shortest_wave)).max() + self.kinetic())

    def euler_limit(self, coarsening: float = 1.0) -> float:
        """The longest Euler step that does not amplify the shortest wave or a fast reaction: |1 + λ dt| <= 1."""
        shortest = self.shortest_wave / coarsening**2
        alone = np.linalg.eigvals(shortest).astype(complex).ravel()
        together = spectrum.eigenvalues(self.jacobians + shortest[:, None])
        alone = alone[alone.real < -spectrum.rounding(alone)]
        together = together[together.real < -1 / HUGE]
        # Euler inflates a weakly damped oscillation at any step. That is a matter of accuracy, not of this limit.
        damping = np.append(-alone.real, np.maximum(-together.real, abs(together) / 2))
        return float((2 * damping / abs(np.append(alone, together)) ** 2).min(initial=HUGE))

    def require_stable(self, dt: float) -> None:
        """Refuse an Euler step beyond the limit."""
        limit = self.euler_limit()
        if dt <= limit * (1 + ROUNDING):
            return
        coarser = math.sqrt(dt / limit) * 1.002 ** np.arange(40) ** 2
        enough = next((factor * self.dx for factor in coarser if self.euler_limit(factor) >= dt), None)
        other = f"use dx >= {_digits(enough, 2, decimal.ROUND_UP):g}" if enough else 'use method="rkc"'
        raise UnstableStep(
            f"dt={dt:g} is unstable on this grid (limit {_digits(limit, 3, decimal.ROUND_DOWN):g}). "
            f"Use a smaller dt, leave dt unset, or {other}.",
            limit,
        )
