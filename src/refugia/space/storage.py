"""Save runs to NetCDF, and repeat or resume them from their own record."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..language.model import Model
from ..language.modelfile import stored
from ..support import files
from ..support.errors import RefugiaError, positive
from .checks import Problem, check
from .delays import Nodes
from .record import FORMAT, free_name
from .simulate import run_problem

_SCHEME = ("dx", "dt", "seed", "method", "boundary", "tolerance")


def _require_record(run: Any, source: str) -> None:
    record = getattr(run, "attrs", {})
    if not isinstance(run, xr.Dataset) or not {"format", "model", "parameters", "shape", *_SCHEME} <= set(record):
        raise RefugiaError(
            f"{source} has no record of a simulation. Use a result of simulate, or a file from save_run."
        )
    if str(record["format"]) not in map(str, range(1, FORMAT + 1)):
        raise RefugiaError(
            f"{source} has format {record['format']}, and this version reads up to {FORMAT}. Update Refugia."
        )


def save_run(run: xr.Dataset, path: files.PathLike) -> None:
    """Write a run and its record to a NetCDF file. An earlier file is replaced only by a complete one."""
    _require_record(run, "This run")
    with files.atomic(path) as scratch:
        scratch.write_bytes(files.netcdf(run))


def load_run(path: files.PathLike) -> xr.Dataset:
    """A saved run, read into memory."""
    try:
        run = xr.load_dataset(files.as_path(path) if not hasattr(path, "read") else path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError):
        raise RefugiaError(f"Cannot read {path} as a saved run. Check the path, and that the file is whole.") from None
    _require_record(run, str(path))
    return run


def model_of(run: xr.Dataset) -> Model:
    """The model of a run, with its parameter values."""
    _require_record(run, "This run")
    model = stored(run.attrs["model"])
    values = json.loads(run.attrs["parameters"])
    return (model.at_time(0) if "t" in values else model).with_parameters(**values)


def continuation(run: xr.Dataset, frame: int, duration: float, frames: Any) -> Problem:
    """The problem of going on from one frame of a run, at that frame's time and in the same landscape."""
    model = model_of(run)
    shape = tuple(np.atleast_1d(run.attrs["shape"]))
    if any(name not in run or run[name].dims[:1] != ("t",) or run[name].shape[1:] != shape for name in model.species):
        raise RefugiaError("This run lacks its time axis, a species or part of its grid. Use the whole run.")
    maps = {name: run.coords.get(free_name(model, name)) for name in str(run.attrs.get("maps", "")).split()}
    if lost := [name for name, values in maps.items() if values is None]:
        raise RefugiaError(f"This run has lost its coordinate {lost[0]}. Use the whole run.")
    mask = maps.pop("mask", None)
    habitat = {name.removeprefix("habitat_"): values for name, values in maps.items()}
    initial = {name: run[name][frame] for name in model.species}
    chosen = run.attrs.get("chosen", "").split()  # What we chose for the run, we choose again.
    scheme = {name: run.attrs[name] for name in _SCHEME if name not in chosen}
    problem = check(model, shape, t_end=duration, initial=initial, frames=frames, habitat=habitat, mask=mask, **scheme)
    start = float(run.t[frame])
    past = _past(run, model, start) if start and problem.delays.variables else None
    return replace(problem, start=start, continued=True, past=past)


def _past(run: xr.Dataset, model: Model, time: float) -> Nodes:
    """The history that a run with delays holds, provided that it leads up to this time."""
    history = run.coords.get(free_name(model, "history"))
    if history is None or not math.isclose(np.max(history.attrs.get("times", 0)), time):
        raise RefugiaError(
            f"This run has a delay, and lacks its history before t = {time:g}. Only the history at its very end is "
            "kept, so use the whole run."
        )
    values = history.transpose(..., *run[model.species[0]].dims[1:]).values
    return Nodes(values.reshape(*values.shape[:3], -1, values.shape[-1]), history.attrs["times"])


def repeat(run: xr.Dataset) -> xr.Dataset:
    """Compute a run again from its record and its first frame."""
    _require_record(run, "This run")
    times = np.atleast_1d(run.t) - np.min(run.t.values)
    return run_problem(continuation(run, 0, times[-1], times), cache=False).assign_coords(t=run.t.values)


def _joined(attributes: list[dict[str, Any]], context: Any = None) -> dict[str, Any]:
    """The attributes of a resumed run, or of one of its species: those of its first part, and the findings of both."""
    joined = attributes[-1] | attributes[0]
    for name, combine in (("error", sum), ("finer_dx", min), ("swing_time", min)):
        if name in joined:
            joined[name] = combine(each[name] for each in attributes if name in each)
    if "warnings" in joined:
        notes = (note for each in attributes for note in each.get("warnings", "").splitlines())
        joined["warnings"] = "\n".join(dict.fromkeys(notes))
    return joined


def resume(run: xr.Dataset, duration: float, *, frames: Any = None) -> xr.Dataset:
    """The run with `duration` more time units. `frames` are counted, or timed, from its present end."""
    more = run_problem(continuation(run, -1, positive("duration", duration), frames))
    parts = [run.drop_dims(free_name(model_of(run), "past"), errors="ignore"), more.isel(t=slice(1, None))]
    return xr.concat(parts, "t", coords="minimal", compat="override", combine_attrs=_joined)
