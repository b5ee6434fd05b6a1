"""Turn a finished run into a dataset that carries its own record, and any doubts about it."""

import contextlib
import importlib.metadata
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model
from ..stability.dispersion import turing_band
from ..support.errors import NotAvailable
from .checks import Problem
from .planning import Scheme, inflation

RUN_FORMAT = 1
CELLS_PER_WAVELENGTH = 5


def _coarseness(problem: Problem, scheme: Scheme) -> list[str]:
    """Notes if the time step is too long for an oscillation, or the grid too coarse for the fastest wave."""
    notes = []
    if scheme.method == "euler" and inflation(problem.model, scheme.dt) > 0.5:
        notes.append(
            "This close to a Hopf point, Euler steps make uniform oscillations much larger than they should be. "
            'Use a smaller dt, or method="rkc".'
        )
    with contextlib.suppress(NotAvailable):
        band, dx = turing_band(problem.model), problem.dx
        if band and band.wavelength < CELLS_PER_WAVELENGTH * dx:
            notes.append(
                f"The grid is too coarse for the pattern: its wavelength {band.wavelength:.3g} spans only "
                f"{band.wavelength / dx:.2g} cells. Use dx <= {band.wavelength / 8:.2g}."
            )
    return notes


def _doubts(problem: Problem, scheme: Scheme, result: Mapping[str, Array]) -> list[str]:
    notes = _coarseness(problem, scheme)
    # Cross-diffusion brings a species the rounding errors of others.
    sources = (problem.model.diffusion != 0) | np.eye(len(problem.field), dtype=bool)
    rounding = 1e-12 * (sources * result["frames"].max(axis=(1, 2, 3))).max(axis=1).clip(0)
    for name, lowest, start, allowed in zip(problem.model.species, result["lowest"], problem.field, rounding):
        if lowest < -allowed:
            cause = "Use a smaller dt; if that does not help, the model's cross-diffusion or reactions cause it."
            notes.append(
                f"{name} became negative (down to {lowest:.3g}), which no density can be. "
                + ("It was negative at the start." if start.min() < 0 else cause)
            )
    if result["dt"] > result["limit"] * (1 + 1e-12):
        notes.append(
            f"The reactions sped up during the run, and dt={result['dt']:g} passed the stability limit "
            f"{result['limit']:.3g}. Use a smaller dt or leave it unset."
        )
    return notes


def origin(model: Model) -> dict[str, Any]:
    """What a stored result needs to say about its model and its origin."""
    return {
        "format": RUN_FORMAT,
        "refugia_version": importlib.metadata.version("refugia"),
        "model": model.text,
        "parameters": json.dumps(model.formulas()),
    }


def record(problem: Problem, scheme: Scheme, result: Mapping[str, Array]) -> xr.Dataset:
    """The frames, with all that is needed to repeat them."""
    model, frames = problem.model, result["frames"]
    frames = frames[:, :, 0] if frames.shape[2] == 1 else frames
    coordinates = {"t": problem.times}
    for axis, cells in zip("yx"[4 - frames.ndim :], frames.shape[2:]):
        while axis in model.species:
            axis += "_"
        coordinates[axis] = (np.arange(cells) + 0.5) * problem.dx
    attributes = origin(model) | {
        "seed": problem.seed,
        "shape": list(frames.shape[2:]),
        "dx": problem.dx,
        "boundary": "periodic" if problem.periodic else "no-flux",
        "method": scheme.method,
        "dt": float(result["dt"]),
        "tolerance": problem.tolerance,
        "warnings": "\n".join(_doubts(problem, scheme, result)),
    }
    data = {
        name: (tuple(coordinates), values, {"long_name": role or name, "typical": float(abs(start).mean())})
        for name, role, values, start in zip(model.species, model.roles, frames, problem.field)
    }
    return xr.Dataset(data, coordinates, attributes)
