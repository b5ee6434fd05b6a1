"""Turn a finished run into a dataset that carries its own record, and any doubts about it."""

import importlib.metadata
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model
from .checks import Problem
from .doubts import doubts
from .scheme import Scheme

RUN_FORMAT = 1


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
        "tolerance": scheme.tolerance,
        "warnings": "\n".join(doubts(problem, scheme, result)),
    }
    if problem.stopped.any():
        attributes["stopped"] = " ".join(np.array(model.species)[problem.stopped])
    data = {
        name: (tuple(coordinates), values, {"long_name": role or name, "typical": float(abs(start).mean())})
        for name, role, values, start in zip(model.species, model.roles, frames, problem.field)
    }
    return xr.Dataset(data, coordinates, attributes)
