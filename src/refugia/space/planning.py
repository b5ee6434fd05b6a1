"""Check what a simulation is asked to do, and fill in what was left open."""

import contextlib
import inspect
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..stability.dispersion import turing_band, well_posed
from ..language.equations import Array
from ..stability.equilibria import coexistence
from ..support.errors import NotAvailable, RefugiaError, finite, positive, unknown, whole
from ..language.model import Interval, Model
from ..dynamics.solve import output_times
from .stepping import Scheme
from .stiffness import Stiffness

MAX_BYTES = 8 * 2**30
MAX_STEPS = 1e9
MAX_UPDATES = 1e14
CELLS_PER_WAVELENGTH = 5


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that decides the result of a simulation."""

    model: Model
    field: Array  # [species, y, x]; a line has one row
    scheme: Scheme
    times: Array
    seed: int
    chosen_step: bool  # dt was left to us
    repeatable: bool  # the same call would start from the same field


def _grid(shape: Any) -> tuple[int, ...]:
    sides = tuple(shape) if np.ndim(shape) == 1 else (shape,)
    if len(sides) not in (1, 2):
        raise RefugiaError(f"shape must be (nx,) for a line or (ny, nx) for a rectangle, not {shape!r}.")
    return tuple(whole("Each side of shape", side, 2) for side in sides)


def require_options(given: Mapping[str, Any]) -> None:
    """Refuse a name that `pose` does not take, where options are passed on to it."""
    known = list(inspect.signature(pose).parameters)[1:]
    for name in given:
        if name not in known:
            raise unknown("option", name, known)
    if missing := [name for name in ("shape", "dx", "t_end") if name not in given]:
        raise RefugiaError(f"A simulation needs {' and '.join(missing)}. Pass each as a keyword.")


def _initial_field(model: Model, shape: tuple[int, ...], initial: Mapping[str, Any]) -> Array:
    field = np.empty((len(model.species), *shape))
    for layer, name, given in zip(field, model.species, model.ordered(initial)):
        values = np.asarray(given).T if getattr(given, "dims", ()) in (("x", "y"), ("x_", "y_")) else np.asarray(given)
        if values.dtype.kind not in "iufb" or not np.isfinite(values).all():
            raise RefugiaError(f"The initial {name} must hold finite numbers only. Replace the other entries.")
        if values.shape not in ((), shape):
            raise RefugiaError(f"The initial {name} has shape {values.shape}. Give one number, or shape {shape}.")
        layer[:] = values
    return field.reshape(len(field), -1, shape[-1])


def _with_pace(stiffness: Stiffness, model: Model, field: Array) -> Stiffness:
    """Count how fast the densities are changing as one more rate: the Jacobian can vanish where they change fastest."""
    cells = field.reshape(len(field), -1)[:, :: max(1, field[0].size // 64)].T
    size = abs(field).max(axis=(1, 2))
    change = abs(model.equations.rates(cells, model.values)).mean(axis=0)
    pace = np.nan_to_num(change[size > 0] / size[size > 0], posinf=0).max(initial=0)
    return replace(stiffness, jacobians=np.concatenate([stiffness.jacobians, [-pace * np.eye(len(field))]]))


def _inflation(model: Model, dt: float) -> float:
    """The false growth that Euler steps give to an oscillation about coexistence, over its true growth or damping."""
    with contextlib.suppress(NotAvailable):
        rates = np.nan_to_num(coexistence(model).eigenvalues)
        return float((dt * rates.imag**2 / (2 * abs(rates.real) + 1e-9 * abs(rates) + 1e-300)).max())
    return 0.0


def pose(
    model: Model,
    shape: Any,
    dx: float,
    t_end: float,
    *,
    dt: float | None = None,
    seed: int | None = None,
    method: str = "auto",
    boundary: str = "no-flux",
    initial: Mapping[str, Any] | None = None,
    noise: float | Mapping[str, float] | None = None,
    frames: Any = None,
    tolerance: float = 1e-5,
) -> Problem:
    """A checked problem. See `simulate` for the arguments."""
    model.require_no_delay("simulate")
    well_posed(model)
    if method not in ("auto", "euler", "rkc"):
        raise unknown("method", method, ("auto", "euler", "rkc"))
    if boundary not in ("no-flux", "periodic"):
        raise unknown("boundary", boundary, ("no-flux", "periodic"))
    shape, dx = _grid(shape), positive("dx", dx)
    Interval(1e-50, 1e50).require("dx", dx)
    times = output_times(t_end, (201 if len(shape) == 1 else 11) if frames is None else frames, "frames")
    needed = 8 * len(model.species) * math.prod(shape) * (len(times) + 8)
    if needed > MAX_BYTES:
        raise RefugiaError(
            f"This grid with {len(times)} frames needs {needed / 2**30:.3g} GiB, and the limit is "
            f"{MAX_BYTES / 2**30:g}. Use a smaller shape or fewer frames."
        )
    noise = (0.01 if initial is None else 0.0) if noise is None else noise
    spread = model.vector(noise) if isinstance(noise, Mapping) else np.array([finite("noise", noise)])
    for share in spread:
        Interval(0, 1, "[]").require("noise", share)
    repeatable = seed is not None or not spread.any()
    seed = secrets.randbits(31) if seed is None else whole("seed", seed, 0)
    Interval(0, 2.0**63, "[)").require("seed", seed)
    field = _initial_field(model, shape, coexistence(model).state if initial is None else initial)
    if spread.any():
        field *= 1 + spread[:, None, None] * np.random.default_rng(seed).uniform(-1, 1, field.shape)

    stiffness = (
        _with_pace(Stiffness.of(model, field, dx), model, field) if dt is None else Stiffness.of(model, field, dx)
    )
    if method == "auto":
        method = stiffness.best_method() if dt is None else "euler"
        if dt is None and _inflation(model, stiffness.safe_step("euler")) > 0.5:
            method = "rkc"
    step = stiffness.safe_step(method) if dt is None else positive("dt", dt)
    if method == "euler":
        stiffness.require_stable(step)
    passes = max(1, times[-1] / step) * (1 if method == "euler" else stiffness.stages(step))
    if passes > MAX_STEPS or passes * math.prod(shape) > MAX_UPDATES:
        raise RefugiaError(
            f"This run needs {passes:.2g} steps of {math.prod(shape):,} cells. The limits are {MAX_STEPS:.0e} steps "
            f'and {MAX_UPDATES:.0e} cell updates. Use a smaller t_end, a larger dx or dt, or method="rkc".'
        )
    scheme = Scheme(method, step, dx, boundary == "periodic", positive("tolerance", tolerance))
    return Problem(model, field, scheme, times, seed, dt is None, repeatable)


def coarseness(problem: Problem) -> list[str]:
    """Notes if the time step is too long for an oscillation, or the grid too coarse for the fastest wave."""
    notes = []
    if problem.scheme.method == "euler" and _inflation(problem.model, problem.scheme.dt) > 0.5:
        notes.append(
            "This close to a Hopf point, Euler steps make uniform oscillations much larger than they should be. "
            'Use a smaller dt, or method="rkc".'
        )
    with contextlib.suppress(NotAvailable):
        band, dx = turing_band(problem.model), problem.scheme.dx
        if band and band.wavelength < CELLS_PER_WAVELENGTH * dx:
            notes.append(
                f"The grid is too coarse for the pattern: its wavelength {band.wavelength:.3g} spans only "
                f"{band.wavelength / dx:.2g} cells. Use dx <= {band.wavelength / 8:.2g}."
            )
    return notes
