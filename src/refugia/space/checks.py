"""Check what a simulation is asked to do, and make its initial field."""

import inspect
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dynamics.series import output_times
from ..language.equations import Array, as_array
from ..language.model import Interval, Model
from ..language.roots import require_real_roots, rooted
from ..stability.dispersion import well_posed
from ..stability.equilibria import coexistence
from ..support.errors import RefugiaError, finite, positive, unknown, whole

MAX_BYTES = 8 * 2**30


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that decides the result of a simulation. `method` may still be "auto", and `dt` None."""

    model: Model
    field: Array  # [species, y, x]; a line has one row
    dx: float
    periodic: bool
    times: Array
    method: str
    dt: float | None
    tolerance: float
    seed: int
    repeatable: bool  # the same call would start from the same field
    stopped: Array  # which species stop at 0


def _grid(shape: Any) -> tuple[int, ...]:
    sides = tuple(shape) if as_array(shape).ndim == 1 else (shape,)
    if len(sides) not in (1, 2):
        raise RefugiaError(f"shape must be (nx,) for a line or (ny, nx) for a rectangle, not {shape!r}.")
    return tuple(whole("Each side of shape", side, 2) for side in sides)


def require_options(given: Mapping[str, Any]) -> None:
    """Refuse a name that `check` does not take, where options are passed on to it."""
    known = list(inspect.signature(check).parameters)[1:]
    for name in given:
        if name not in known:
            raise unknown("option", name, known)
    if missing := [name for name in ("shape", "dx", "t_end") if name not in given]:
        raise RefugiaError(f"A simulation needs {' and '.join(missing)}. Pass each as a keyword.")


def _initial_field(model: Model, shape: tuple[int, ...], initial: Mapping[str, Any]) -> Array:
    field = np.empty((len(model.species), *shape))
    for layer, name, given in zip(field, model.species, model.ordered(initial)):
        values = as_array(given).T if getattr(given, "dims", ()) in (("x", "y"), ("x_", "y_")) else as_array(given)
        if values.dtype.kind not in "iufb" or not np.isfinite(values).all():
            raise RefugiaError(f"The initial {name} must be a finite number, or a full array of them. Mend it.")
        if values.shape not in ((), shape):
            raise RefugiaError(f"The initial {name} has shape {values.shape}. Give one number, or shape {shape}.")
        layer[:] = values
    return field.reshape(len(field), -1, shape[-1])


def check(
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
    lowest = field.min(axis=(1, 2))
    require_real_roots(model, lowest)
    # With explicit settings, a root that has a value below zero is stepped just as it is written.
    stopped = rooted(model, shielded=method == "auto" and dt is None) & (lowest >= 0)
    dt, tolerance = None if dt is None else positive("dt", dt), positive("tolerance", tolerance)
    return Problem(model, field, dx, boundary == "periodic", times, method, dt, tolerance, seed, repeatable, stopped)
