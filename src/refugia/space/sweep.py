"""Simulate and classify over a grid of parameters and seeds, on local cores or a Dask cluster.

`sweep` makes a blank table with a place for every combination of values. Each place becomes a `_Point`, which is
looked up among those stored earlier, or else measured and stored. The `_Table` is the only thing that is written to.
"""

import contextlib
import functools
import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..language.equations import Array, as_array
from ..language.model import Model, takes_seasonal_model
from ..patterns.classify import classify, drift
from ..support import cache as disk
from ..support import files
from ..support.errors import NotAvailable, RefugiaError, numbers_in, whole
from ..support.memory import require_memory
from ..support.progress import Bar, bar
from ..support.workers import cores, on_threads
from .checks import check, require_options
from .landscape import checked_shape, rows_first
from .oscillation import OSCILLATING, oscillates
from .record import origin
from .simulate import run_quietly

MAX_POINTS = 1_000_000
_MEASURES = ("contrast", "wavelength", "drift", "cell_width")
_DENSITIES = ("mean", "minimum", "maximum")
_TEXTS = ("kind", "error", "warnings")
_RESERVED = (*_MEASURES, *_DENSITIES, *_TEXTS, "field", "seed", "species", "row", "column")

Values = dict[str, Any]  # what is known of one point, under the names of the table's variables


def _failure(reason: object) -> Values:
    return {"kind": "failed", "error": str(reason)}


def _listed(value: Any) -> Any:
    """An option as JSON can hold it."""
    if hasattr(value, "keys"):
        return dict(value)
    array = rows_first(value)
    return array.tolist() if array.dtype.kind in "iufb" else str(value)


@dataclass
class _Point:
    """One run of a sweep. It holds all that a worker on another machine needs."""

    place: tuple[int, ...]  # in the table
    model: Model
    options: dict[str, Any]  # of `simulate`
    keeps_field: bool
    refinements: int  # how often a grid that proves too coarse may still be made finer

    @functools.cached_property
    def key(self) -> str:
        """Stands for all that decides the result, and for nothing about the machine."""
        options = json.dumps([self.options, self.keeps_field, self.refinements], default=_listed, sort_keys=True)
        return disk.digest(disk.code_version(), self.model.text, self.model.formulas(), options)

    def measure(self) -> Values:
        """Run the model, and describe how it ends."""
        # The frame just before the end shows how fast the pattern still drifts.
        options: dict[str, Any] = self.options | {"frames": [0.95 * self.options["t_end"]]}
        try:
            for _ in range(1 + self.refinements):
                problem = check(self.model, **options)
                run = run_quietly(problem, cache=False)
                if "finer_dx" not in run.attrs:
                    break
                options |= {"dx": run.attrs["finer_dx"], "dt": None}  # The old step may be unstable there.
        except RefugiaError as error:
            return _failure(error)
        first_species = run[self.model.species[0]]
        pattern = classify(first_species[-1])
        densities = problem.landscape.cells(run.isel(t=-1).to_dataarray().values)
        values = {
            "kind": OSCILLATING if oscillates(run, cache=False) else pattern.kind,
            "warnings": run.attrs["warnings"],
            "contrast": pattern.contrast,
            "wavelength": pattern.wavelength or math.nan,
            "drift": drift(first_species),
            "cell_width": run.attrs["dx"],
            "mean": densities.mean(axis=1),
            "minimum": densities.min(axis=1),
            "maximum": densities.max(axis=1),
        }
        if self.keeps_field:
            values["field"] = first_species[-1].astype(np.float32)
        return values


@dataclass
class _Table:
    """The result as it fills. Finished points are kept on a `shelf`: the cache, a user's folder, or nowhere."""

    dataset: xr.Dataset
    shelf: Any
    shown: Bar

    def enter(self, place: tuple[Any, ...], values: Values) -> None:
        for name, value in values.items():
            self.dataset[name].values[*place, ...] = value
        self.shown.update()

    def finish(self, point: _Point, outcome: Callable[[], Values]) -> None:
        """Enter and store what `outcome` gives. A crash may not happen again, so it is entered but not stored."""
        try:
            values = outcome()
        except Exception as crash:
            values = _failure(repr(crash))
        else:
            if self.shelf:
                self.shelf.put(point.key, {name: np.asarray(value) for name, value in values.items()})
        self.enter(point.place, values)


@contextlib.contextmanager
def _connected(client: Any) -> Iterator[Any]:
    """A Dask client: the user's own, or one for an address, which is closed afterwards."""
    if hasattr(client, "get_executor"):
        yield client
        return
    if not isinstance(client, str):
        raise RefugiaError(f"client must be a Dask client or the address of a scheduler, not {client!r}.")
    try:
        from distributed import Client

        ours = Client(client, timeout=10, set_as_default=False)
    except ImportError:
        raise RefugiaError('A cluster needs Dask. In the checkout, run: pip install ".[cluster]"') from None
    except (OSError, ValueError) as error:
        raise RefugiaError(f"Cannot reach the scheduler {client}: {error}. Check the address.") from None
    with ours:
        yield ours


def _on_cluster(table: _Table, points: Iterable[_Point], client: Any, workers: int | None) -> None:
    """Keep a Dask cluster supplied with points, and enter each as it comes back."""
    executor = client.get_executor(pure=False)
    running: dict[Future[Values], _Point] = {}

    def capacity() -> int:
        """Two points for each thread. It is asked again and again, because workers may join late."""
        return cores(workers) if workers is not None else max(8, 2 * sum(client.nthreads().values()))

    def collect() -> None:
        # The wait is short, since on Windows a notebook notices an interrupt only between two waits.
        for job in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            table.finish(running.pop(job), job.result)

    try:
        for point in points:
            running[executor.submit(point.measure)] = point
            while len(running) >= capacity():
                collect()
        while running:
            collect()
    finally:
        executor.shutdown(wait=False)


def _axes(model: Model, grid: Mapping[str, Any], seeds: Any) -> dict[str, list[Any]]:
    """The checked values of each parameter, and then the seeds."""
    lists: list[Any] = [*grid.values(), seeds] if hasattr(grid, "items") else [None]
    if any(as_array(values).ndim != 1 or not len(values) for values in lists):
        raise RefugiaError('Give lists of values and of seeds, such as {"m": [0, 0.1], "A": [0, 5]} and seeds=[0, 1].')
    if math.prod(map(len, lists)) > MAX_POINTS:
        raise RefugiaError(f"A sweep is limited to {MAX_POINTS:,} runs. Split it up.")
    axes = {model.parameter(name).name: numbers_in(name, values) for name, values in grid.items()}
    if clash := [name for name in axes if name in _RESERVED]:
        raise RefugiaError(f"The result uses the name {clash[0]} itself. Rename that parameter in the model file.")
    return axes | {"seed": [whole("A seed", seed, 0) for seed in seeds]}


def _check_options(model: Model, axes: Mapping[str, list[Any]], adapt: Any, options: Mapping[str, Any]) -> None:
    """Stop at once for a mistake that would fail every point."""
    if len(options["shape"]) != 2 or min(options["shape"]) < 4 or "seed" in options or "frames" in options:
        raise RefugiaError("A sweep needs a 2-D shape of at least (4, 4). It takes seeds=[...], and no seed or frames.")
    if not (adapt is None or callable(adapt)):
        raise RefugiaError('adapt must be a function of the model, such as lambda model: {"dx": 0.5}.')
    require_options(options)
    habitat = options.get("habitat")
    mapped = [model.parameter(name).name for name in habitat] if isinstance(habitat, Mapping) else []
    if overruled := [name for name in mapped if name in axes and adapt is None]:
        raise RefugiaError(
            f"The habitat fixes {overruled[0]} in every cell, so sweeping it would change nothing. Make the map "
            f'from the swept value: adapt=lambda model: {{"habitat": {{"{overruled[0]}": ...}}}}.'
        )
    with contextlib.suppress(NotAvailable):
        check(model, **{"initial": model.initial, **options, "frames": 2})


def _blank(axes: Mapping[str, list[Any]], model: Model, field_shape: tuple[int, ...] | None) -> xr.Dataset:
    """The result, before any point is entered."""
    point: dict[str, Any] = dict.fromkeys(_TEXTS, np.array("", object)) | dict.fromkeys(_MEASURES, np.array(np.nan))
    point |= dict.fromkeys(_DENSITIES, ("species", np.full(len(model.species), np.nan)))
    if field_shape:
        point["field"] = ("row", "column"), np.full(field_shape, np.nan, np.float32)
    view = xr.Dataset(point, {"species": list(model.species)}).expand_dims(axes)  # It takes no memory yet.
    # It is held once, and once more to save it.
    require_memory("The result", 2 * view.nbytes, "Leave out fields, or split the sweep up.")
    return view.copy(deep=True)


@takes_seasonal_model
def sweep(
    model: Model,
    grid: Mapping[str, Sequence[float] | Array],
    shape: tuple[int, int],
    dx: float,
    t_end: float,
    *,
    seeds: Sequence[int] = (0,),
    fields: bool = False,
    refinements: int = 0,
    adapt: Callable[[Model], Mapping[str, Any]] | None = None,
    client: Any = None,
    workers: int | None = None,
    store: files.PathLike | None = None,
    cache: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run `simulate` and `classify` at every combination of the values in `grid` and of `seeds`.

    The result has the first species' `kind`, `contrast`, `wavelength` and `drift`, each species' final `mean`,
    `minimum` and `maximum`, the `cell_width` used, and any `warnings`. A point that fails has the kind "failed", and
    its `error`. One that has not stopped swinging up and down has the kind "oscillating".

    fields: also keep the first species' last `field`.
    refinements: how often a point whose grid proves too coarse may be run again, on as many cells of a finer dx.
    adapt: gives `simulate`'s arguments for one point, such as a dx that suits its wavelength.
    client: a Dask client, or the address of a scheduler. By default all local cores are used.
    workers: the most points that are computed at once.
    store: a folder for finished points, by default in the cache. The same call resumes from it.
    cache: False keeps no finished points, unless `store` is given.
    options: further arguments of `simulate`.

    >>> import refugia as rf
    >>> result = rf.sweep(rf.load("chakraborty2017"), {"D_P": [0.01, 1]}, shape=(48, 48), dx=1 / 3, t_end=2000)
    >>> result["kind"].sel(seed=0).values.tolist()
    ['uniform', 'holes']
    """
    axes = _axes(model, grid, seeds)
    refinements = whole("refinements", refinements, 0)
    options |= {"shape": checked_shape(shape), "dx": dx, "t_end": t_end}
    _check_options(model, axes, adapt, options)
    result = _blank(axes, model, options["shape"] if fields else None)
    shelf = disk.Store(store) if store else disk if cache else None

    def unfinished() -> Iterator[_Point]:
        """The points to measure, one at a time, since there may be a million. The others are entered on the way."""
        for place, (*values, seed) in zip(np.ndindex(result.kind.shape), itertools.product(*axes.values())):
            try:
                changed = model.with_parameters(**dict(zip(axes, values)))
                own = {**options, **(adapt(changed) if adapt else {}), "seed": seed}
            except RefugiaError as error:
                table.enter(place, _failure(error))
                continue
            require_options(own)
            if fields and tuple(own["shape"]) != options["shape"]:
                raise RefugiaError("With fields=True every point needs the same shape. Do not adapt it.")
            point = _Point(place, changed, own, fields, refinements)
            if stored := shelf and shelf.get(point.key):
                table.enter(place, stored)
            else:
                yield point

    with bar("Sweeping", result.kind.size, progress) as shown:
        table = _Table(result, shelf, shown)
        if client is None:
            on_threads((functools.partial(table.finish, point, point.measure) for point in unfinished()), workers)
        else:
            with _connected(client) as cluster:
                _on_cluster(table, unfinished(), cluster, workers)
    settings = {name: value for name, value in options.items() if name != "initial" and value is not None}
    return result.assign_attrs(origin(model), settings=json.dumps(settings, default=_listed))
