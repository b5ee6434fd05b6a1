"""Choose the scheme and the time step of a simulation."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..stability.equilibria import coexistence
from ..support.errors import NotAvailable, RefugiaError
from .checks import Problem
from .stiffness import Stiffness

MAX_STEPS = 1e9
MAX_UPDATES = 1e14


@dataclass(frozen=True)
class Scheme:
    """How time is made discrete: the method, and its longest step."""

    method: str
    dt: float


def _with_pace(stiffness: Stiffness, model: Model, field: Array) -> Stiffness:
    """Count how fast the densities are changing as one more rate: the Jacobian can vanish where they change fastest."""
    cells = field.reshape(len(field), -1)[:, :: max(1, field[0].size // 64)].T
    size = abs(field).max(axis=(1, 2))
    change = abs(model.equations.rates(cells, model.values)).mean(axis=0)
    pace = np.nan_to_num(change[size > 0] / size[size > 0], posinf=0).max(initial=0)
    return replace(stiffness, jacobians=np.concatenate([stiffness.jacobians, [-pace * np.eye(len(field))]]))


def inflation(model: Model, dt: float) -> float:
    """The false growth that Euler steps give to an oscillation about coexistence, over its true growth or damping."""
    with contextlib.suppress(NotAvailable):
        rates = np.nan_to_num(coexistence(model).eigenvalues)
        return float((dt * rates.imag**2 / (2 * abs(rates.real) + 1e-9 * abs(rates) + 1e-300)).max())
    return 0.0


def plan(problem: Problem) -> Scheme:
    """The scheme that was asked for, with a safe choice of whatever was left open."""
    model, field, method, dt = problem.model, problem.field, problem.method, problem.dt
    stiffness = Stiffness.of(model, field, problem.dx)
    stiffness = _with_pace(stiffness, model, field) if dt is None else stiffness
    if method == "auto":
        method = stiffness.best_method() if dt is None else "euler"
        if dt is None and inflation(model, stiffness.safe_step("euler")) > 0.5:
            method = "rkc"
    step = stiffness.safe_step(method) if dt is None else dt
    if method == "euler":
        stiffness.require_stable(step)
    passes = max(1, problem.times[-1] / step) * (1 if method == "euler" else stiffness.stages(step))
    if passes > MAX_STEPS or passes * field[0].size > MAX_UPDATES:
        raise RefugiaError(
            f"This run needs {passes:.2g} steps of {field[0].size:,} cells. The limits are {MAX_STEPS:.0e} steps "
            f'and {MAX_UPDATES:.0e} cell updates. Use a smaller t_end, a larger dx or dt, or method="rkc".'
        )
    return Scheme(method, step)
