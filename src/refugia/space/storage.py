"""Save runs to NetCDF, and repeat or resume them from their own record."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..language.model import Model
from ..language.modelfile import loads
from ..support import files
from ..support.errors import RefugiaError, positive
from .checks import check
from .record import RUN_FORMAT
from .simulate import run_problem

_SCHEME = ("dx", "dt", "seed", "method", "boundary", "tolerance")


def _require_record(run: Any, source: str) -> None:
    record = getattr(run, "attrs", {})
    if not isinstance(run, xr.Dataset) or not {"format", "model", "parameters", "shape", *_SCHEME} <= set(record):
        raise RefugiaError(
            f"{source} has no record of a simulation. Use a result of simulate, or a file from save_run."
        )
    if str(record["format"]) != str(RUN_FORMAT):
        raise RefugiaError(
            f"{source} has format {record['format']}, and this version reads format {RUN_FORMAT}. Update Refugia."
        )


def save_run(run: xr.Dataset, path: files.PathLike) -> None:
    """Write a run and its record to a NetCDF file. An earlier file is replaced only by a complete one."""
    _require_record(run, "This run")
    with files.atomic(path) as scratch:
        run.to_netcdf(scratch, engine="h5netcdf")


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
    return loads(run.attrs["model"]).with_parameters(**json.loads(run.attrs["parameters"]))


def _continued(run: xr.Dataset, frame: int, duration: float, frames: Any, cache: bool = True) -> xr.Dataset:
    model = model_of(run)
    shape = tuple(np.atleast_1d(run.attrs["shape"]))
    if any(name not in run or run[name].dims[:1] != ("t",) or run[name].shape[1:] != shape for name in model.species):
        raise RefugiaError("This run lacks its time axis, a species or part of its grid. Use the whole run.")
    initial = {name: run[name].values[frame] for name in model.species}
    problem = check(model, shape, t_end=duration, initial=initial, frames=frames, **{k: run.attrs[k] for k in _SCHEME})
    stopped = problem.stopped | np.isin(model.species, str(run.attrs.get("stopped", "")).split())
    result = run_problem(replace(problem, stopped=stopped), cache)
    for name in model.species:
        result[name].attrs = run[name].attrs
    return result.assign_coords(t=result.t + float(run.t[frame]))


def repeat(run: xr.Dataset) -> xr.Dataset:
    """Compute a run again from its record and its first frame."""
    _require_record(run, "This run")
    times = np.atleast_1d(run.t) - np.min(run.t.values)
    return _continued(run, 0, times[-1], frames=times, cache=False).assign_coords(t=run.t)


def resume(run: xr.Dataset, duration: float, *, frames: Any = None) -> xr.Dataset:
    """The run with `duration` more time units. `frames` are counted, or timed, from its present end."""
    more = _continued(run, -1, positive("duration", duration), frames=frames)
    joined = xr.concat([run, more.isel(t=slice(1, None))], "t", combine_attrs="override")
    notes = dict.fromkeys(f"{run.attrs.get('warnings', '')}\n{more.attrs['warnings']}".split("\n"))
    return joined.assign_attrs(warnings="\n".join(filter(None, notes)))
