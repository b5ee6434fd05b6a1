"""Turn a finished run into a dataset that carries its own record, and any warnings about it."""

import importlib.metadata
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model
from .checks import Problem
from .diagnostics import warnings_about
from .resolution import coarseness

FORMAT = 4
_HISTORY_AXES = ("past", "past_species", "derivative")


def free_name(model: Model, name: str) -> str:
    """The name of a coordinate, which gives way to a species of the same name."""
    return free_name(model, name + "_") if name in model.species else name


def origin(model: Model) -> dict[str, Any]:
    """What a stored result needs to say about its model and its origin."""
    return {
        "format": FORMAT,
        "refugia_version": importlib.metadata.version("refugia"),
        "model": model.text,
        "parameters": json.dumps(model.formulas()),
    }


def record(problem: Problem, result: Mapping[str, Array]) -> xr.Dataset:
    """The frames, with all that is needed to repeat them."""
    model, landscape = problem.model, problem.landscape
    frames = result["frames"].reshape(len(model.species), -1, *landscape.shape)
    axes = [free_name(model, axis) for axis in "yx"[4 - frames.ndim :]]
    maps = {f"habitat_{name}": values for name, values in landscape.habitat.items()}
    maps |= {"mask": landscape.land} if landscape.masked else {}
    coordinates: dict[str, Any] = {"t": problem.start + result["times"]}
    coordinates |= {axis: (np.arange(cells) + 0.5) * landscape.dx for axis, cells in zip(axes, landscape.shape)}
    coordinates |= {free_name(model, name): (axes, each.reshape(landscape.shape).copy()) for name, each in maps.items()}
    if "past" in result:
        dims = [*(free_name(model, each) for each in _HISTORY_AXES), *axes]
        past = result["past"].reshape(*result["past"].shape[:3], *landscape.shape)
        coordinates[free_name(model, "history")] = (dims, past, {"times": result["past_times"]})
    coarse = None if result["fault"].item() else coarseness(problem, result["frames"], result["times"])
    attributes = origin(model) | {
        "seed": problem.seed,
        "shape": list(frames.shape[2:]),
        "dx": landscape.dx,
        "boundary": landscape.boundary,
        "method": str(result["method"]),
        "dt": float(result["dt"]),
        "tolerance": problem.tolerance,
        "chosen": "method dt" if problem.method == "auto" else "dt" if problem.dt is None else "",
        "warnings": "\n".join(warnings_about(problem, result, coarse)),
    }
    if coarse:
        attributes["finer_dx"] = float(f"{coarse.finer_dx:.2g}")
    if "errors" in result:
        attributes["error"] = float(result["errors"].max())
    if maps:
        attributes["maps"] = " ".join(maps)
    if problem.stopped.any():
        attributes["stopped"] = " ".join(np.array(model.species)[problem.stopped])
    edge = {"boundary": "hostile"} if landscape.boundary == "hostile" else {}
    data = {}
    for i, (name, role) in enumerate(zip(model.species, model.roles)):
        typical = float(abs(problem.cells[i]).mean())
        own = {"long_name": role or name, "typical": typical, "swing_time": float(result["swing_times"][i])}
        data[name] = (("t", *axes), frames[i], own | edge)
    return xr.Dataset(data, coordinates, attributes)
