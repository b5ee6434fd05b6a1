"""Reaction-diffusion runs on a line or a rectangle."""

import dataclasses
import importlib.metadata
import json
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import numpy as np
import xarray as xr

from ..support import cache as disk
from ..native import compiler
from . import stepping
from ..language.equations import Array
from ..support.errors import BlowUp, RefugiaWarning, whole
from ..language.model import Model, takes_model
from .planning import Problem, coarseness, pose, require_options
from ..support.progress import bar

RUN_FORMAT = 1
_CELLS_PER_THREAD = 60_000  # below this, meeting after each pass costs more than a thread gains
_RETRIES = 5


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _compute(problem: Problem, threads: int, tick: Callable[[float], None]) -> dict[str, Array]:
    """Run the problem. If the reactions speed up beyond a step that we chose, start again with a shorter one."""
    scheme, failure = problem.scheme, None
    for retries_left in range(_RETRIES if problem.chosen_step and scheme.method == "euler" else 0, -1, -1):
        try:
            result = stepping.integrate(problem.model, problem.field, scheme, problem.times, threads, tick)
            if scheme.dt <= result["limit"] or not retries_left:
                break
        except BlowUp as error:
            if not retries_left or (failure and abs(error.time - failure) < 0.01 * failure and retries_left < 4):
                raise
            failure = error.time
        scheme = dataclasses.replace(scheme, dt=scheme.dt / 2)
    return result


def _result(problem: Problem, cache: bool, threads: int, tick: Callable[[float], None]) -> dict[str, Array]:
    if not (cache and problem.repeatable):
        return _compute(problem, threads, tick)
    model = problem.model
    key = disk.digest(
        disk.code_version(*stepping.SOLVER_MODULES), compiler.euler_step(model.equations), model.values,
        problem.field, problem.scheme, problem.chosen_step, problem.times, model.species,
    )  # fmt: skip

    def outcome() -> dict[str, Array]:
        try:
            return _compute(problem, threads, tick)
        except BlowUp as error:  # It may have cost as much as a result.
            return {"blow-up": np.array(str(error)), "time": np.array(error.time)}

    result = disk.remembered(key, outcome, lambda: tick(0))
    if "blow-up" in result:
        raise BlowUp(str(result["blow-up"]), float(result["time"]))
    return result


def _doubts(problem: Problem, result: Mapping[str, Array]) -> list[str]:
    notes = coarseness(problem)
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


def record(model: Model) -> dict[str, Any]:
    """What a stored result needs to say about its model and its origin."""
    return {
        "format": RUN_FORMAT,
        "refugia_version": importlib.metadata.version("refugia"),
        "model": model.text,
        "parameters": json.dumps(model.formulas()),
    }


def _dataset(problem: Problem, result: Mapping[str, Array]) -> xr.Dataset:
    model, scheme, frames = problem.model, problem.scheme, result["frames"]
    frames = frames[:, :, 0] if frames.shape[2] == 1 else frames
    coordinates = {"t": problem.times}
    for axis, cells in zip("yx"[4 - frames.ndim :], frames.shape[2:]):
        while axis in model.species:
            axis += "_"
        coordinates[axis] = (np.arange(cells) + 0.5) * scheme.dx
    attributes = record(model) | {
        "seed": problem.seed,
        "shape": list(frames.shape[2:]),
        "dx": scheme.dx,
        "boundary": "periodic" if scheme.periodic else "no-flux",
        "method": scheme.method,
        "dt": float(result["dt"]),
        "tolerance": scheme.tolerance,
        "warnings": "\n".join(_doubts(problem, result)),
    }
    data = {
        name: (tuple(coordinates), values, {"long_name": role or name, "typical": float(abs(start).mean())})
        for name, role, values, start in zip(model.species, model.roles, frames, problem.field)
    }
    return xr.Dataset(data, coordinates, attributes)


def run_problem(problem: Problem, cache: bool, threads: int, tick: Callable[[float], None]) -> xr.Dataset:
    """The result of a posed problem. Doubts about it go into its attributes, and are not raised."""
    return _dataset(problem, _result(problem, cache, threads, tick))


def _warned(run: xr.Dataset, depth: int = 3) -> xr.Dataset:
    for note in run.attrs["warnings"].splitlines():
        warnings.warn(note, RefugiaWarning, stacklevel=depth)
    return run


def _ticker(progress: Any, stop: threading.Event) -> Callable[[float], None]:
    shown = 0.0

    def tick(share: float) -> None:
        nonlocal shown
        if stop.is_set():
            raise KeyboardInterrupt
        progress.update(max(min(share, 1) - shown, 0))
        shown = max(shown, min(share, 1))

    return tick


@takes_model
def simulate(
    model: Model,
    shape: int | tuple[int, ...],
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
    cache: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run the model on a cell-centred grid of `shape` (ny, nx) or (nx,), with cells `dx` wide.

    dt: the time step, chosen safely if None. An unstable one is refused.
    seed: of the initial noise. If None, one is drawn and kept in the result's `attrs`.
    method: "euler" (the papers' scheme), "rkc" (second order with error control, for stiff diffusion), or
        "auto": Euler, unless dt is None and "rkc" is several times faster, or a Hopf point is near.
    boundary: "no-flux" or "periodic".
    initial: a number or an array for each species. By default the coexistence state.
    noise: each initial value is multiplied by a uniform random number within 1 ± noise. By default 0.01
        without `initial`, and 0 with it. A dictionary gives each species its own.
    frames: how many evenly spaced times to keep, or a list of times. The first and last are always kept.
    tolerance: the error that one "rkc" step may make, relative to each species' largest density.
    cache: False computes afresh and stores nothing.
    threads: for one large Euler run. By default all cores. The result does not depend on it.
    progress: whether to show a bar. By default in a terminal or a live notebook.
    """
    problem = pose(
        model, shape, dx, t_end, dt=dt, seed=seed, method=method, boundary=boundary,
        initial=initial, noise=noise, frames=frames, tolerance=tolerance,
    )  # fmt: skip
    useful = min(cores(), max(1, problem.field[0].size // _CELLS_PER_THREAD))
    threads = min(useful if threads is None else whole("threads", threads, 1), problem.field.shape[1])
    with bar("Simulating", 1, progress) as shown:
        run = run_problem(problem, cache, threads, _ticker(shown, threading.Event()))
    return _warned(run, 4)


def simulate_many(
    runs: Iterable[Model | tuple[Model, Mapping[str, Any]]],
    *,
    cache: bool = True,
    progress: bool | None = None,
    **shared: Any,
) -> list[xr.Dataset]:
    """Independent runs on all cores. Each is a model, or a model with its own arguments for `simulate`."""
    pairs = [run if isinstance(run, tuple) else (run, {}) for run in runs]
    for _, own in pairs:
        require_options({**shared, **own})
    problems = [pose(model, **{**shared, **own}) for model, own in pairs]
    stop = threading.Event()
    with bar("Simulating", len(problems), progress) as shown, ThreadPoolExecutor(cores()) as pool:
        try:
            jobs = [pool.submit(run_problem, problem, cache, 1, _ticker(shown, stop)) for problem in problems]
            for job in as_completed(jobs):
                job.result()
        finally:
            stop.set()
    return [_warned(job.result()) for job in jobs]
