"""Reaction-diffusion runs on a line or a rectangle."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy as sp
import xarray as xr

from ..language.model import Model, takes_seasonal_model
from ..support import cache as disk
from ..support.errors import RefugiaError, warn, whole
from ..support.progress import Tick, bar, ticker
from ..support.workers import cores, on_threads
from . import stepping
from .checks import TOLERANCE, Problem, check, require_options
from .convergence import converged
from .diagnostics import why_it_failed
from .record import record

CELLS_PER_THREAD = 60_000  # below this, meeting after each pass costs more than a thread gains
CELLS_SIDE_BY_SIDE = 4000  # below this, two runs at once mostly wait for Python


def _key(problem: Problem) -> str:
    landscape = problem.landscape
    equations = problem.model.equations
    return disk.digest(
        sp.srepr((equations.species, equations.parameters, equations.reactions, equations.diffusion)),
        landscape.values[0], landscape.varying, landscape.values[:, landscape.varying], landscape.land, landscape.dx,
        landscape.boundary, problem.field, problem.times, problem.start, problem.method, problem.dt, problem.tolerance,
        problem.sizes, problem.is_measured, *(problem.past or ()),
    )  # fmt: skip


def carry_out(problem: Problem, cache: bool, threads: int | None, tick: Tick) -> xr.Dataset:
    """Step and record. Warnings about the result go into its attributes, and are not raised."""
    cells = problem.field[0].size
    useful = min(cores(), max(1, cells // CELLS_PER_THREAD))
    bands = min(useful if threads is None else whole("threads", threads, 1), problem.field.shape[1])
    if problem.method == "auto" and problem.is_measured:
        side_by_side = threads is None and bands == 1 < cores() and cells > CELLS_SIDE_BY_SIDE
        step = functools.partial(converged, problem, bands, side_by_side, tick)
    else:
        step = functools.partial(stepping.integrate, problem, bands, tick)
    result = disk.remembered(_key(problem), step) if cache and problem.repeatable else step()
    run = record(problem, result)
    if result["fault"].item():
        error = why_it_failed(problem, result)
        error.run = run
        raise error
    return run


def run_quietly(problem: Problem, cache: bool) -> xr.Dataset:
    """Carry a problem out on one thread, as a part of some larger job. It stops when that job's bar ends."""
    with bar("", 1, show=False) as unseen:
        return carry_out(problem, cache, 1, ticker(unseen))


def warned(result: xr.Dataset) -> xr.Dataset:
    """A run, once the warnings in its attributes have been raised."""
    for note in result.attrs["warnings"].splitlines():
        warn(note)
    return result


@takes_seasonal_model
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
    habitat: Mapping[str, Any] | None = None,
    mask: Any = None,
    initial: Mapping[str, Any] | None = None,
    noise: float | Mapping[str, float] | None = None,
    frames: Any = None,
    tolerance: float = TOLERANCE,
    cache: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run the model on a cell-centred grid of `shape` (ny, nx) or (nx,), with cells `dx` wide.

    The reactions may hold the time t, which starts at 0. A step always ends where a season does.
    They may hold delayed densities too. Before the start, the initial field is then taken to have been constant.
    If the run blows up or becomes ill-posed, the error `BlowUp` holds the frames so far as its attribute `run`.

    dt: leave it unset, and each step is as long as its measured error allows. If given, it is the step of "euler",
        which is refused if it is unstable, or the longest step of "rk4" and "rkc".
    seed: of the initial noise. If None, one is drawn and kept in the result's `attrs`.
    method: "euler" (the papers' scheme), "rk4" (fourth order with error control), "rkc" (second order with error
        control, for stiff problems), or "auto": Euler if dt is given. Otherwise whichever of the other two is cheaper
        at the time, in a run that measures its own error, `attrs["error"]`. That is within 1 % of each species' peak,
        or a warning says from when on it is not, as in chaos. Naming a method saves that measurement.
    boundary: "no-flux", "periodic", or "hostile", which holds every density at 0 on the outer faces of the grid.
    habitat: an array of the grid's shape for each parameter that differs from cell to cell, such as {"m": array}.
    mask: an array of the grid's shape that is False where nothing lives. Nothing crosses that shore.
    initial: a number or an array for each species. By default the coexistence state, of the mean habitat.
    noise: each initial value is multiplied by a uniform random number within 1 ± noise. By default 0.01
        without `initial`, and 0 with it. A dictionary gives each species its own.
    frames: how many evenly spaced times to keep, or a list of times. The first and last are always kept.
    tolerance: the largest error that one "rk4" or "rkc" step may make, relative to the density in each cell.
        With "auto" it is tightened if the whole run needs that. With 1 or more, "rk4" does not estimate its error.
    cache: False computes afresh and stores nothing.
    threads: for one large run. By default all cores. The result does not depend on it.
    progress: whether to show a bar. By default in a terminal or a live notebook.

    >>> import refugia as rf
    >>> run = rf.simulate(rf.load("chakraborty2017"), shape=(32, 32), dx=0.25, t_end=50, seed=0)
    >>> dict(run["N"].sizes)
    {'t': 11, 'y': 32, 'x': 32}
    """
    problem = check(
        model, shape, dx, t_end, dt=dt, seed=seed, method=method, boundary=boundary, habitat=habitat, mask=mask,
        initial=initial, noise=noise, frames=frames, tolerance=tolerance,
    )  # fmt: skip
    return run_problem(problem, cache, threads, progress)


def run_problem(
    problem: Problem, cache: bool = True, threads: int | None = None, progress: bool | None = None
) -> xr.Dataset:
    """Carry a checked problem out, and raise its warnings."""
    with bar("Simulating", 1, progress) as shown:
        result = carry_out(problem, cache, threads, ticker(shown))
    return warned(result)


def simulate_many(
    runs: Iterable[Model | tuple[Model, Mapping[str, Any]]],
    *,
    cache: bool = True,
    workers: int | None = None,
    progress: bool | None = None,
    keep_errors: bool = False,
    **shared: Any,
) -> list[xr.Dataset]:
    """Independent runs, side by side. Each is a model, or a model with its own arguments for `simulate`.

    workers: how many run at once. By default one for each core.
    keep_errors: a run that is impossible gives its error in its place in the list, and the others are still made.
    """
    pairs: list[Any] = [
        each if isinstance(each, tuple) else (each, {}) for each in (runs if isinstance(runs, Iterable) else [None])
    ]
    if not all(len(pair) == 2 and isinstance(pair[0], Model) and isinstance(pair[1], Mapping) for pair in pairs):
        raise RefugiaError('simulate_many needs a list of models, or of pairs such as (model, {"seed": 1}).')
    for _, own in pairs:
        require_options({**shared, **own})

    def attempt(step: Callable[..., Any], subject: Any, *more: Any) -> Any:
        try:
            return subject if isinstance(subject, RefugiaError) else step(subject, *more)
        except RefugiaError as error:
            if not keep_errors:
                raise
            return error

    def checked(model: Model, own: Mapping[str, Any]) -> Problem:
        problem = check(model, **{**shared, **own})
        stepping.pace_of(problem)  # so that a run that would be refused does not wait for the others
        return problem

    problems = [attempt(checked, *pair) for pair in pairs]
    with bar("Simulating", len(problems), progress) as shown:
        jobs = [functools.partial(attempt, carry_out, problem, cache, 1, ticker(shown)) for problem in problems]
        results = on_threads(jobs, workers)
    return [attempt(warned, result) for result in results]
