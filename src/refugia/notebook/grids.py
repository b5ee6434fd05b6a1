"""Runs on a grid that we have chosen for the reader, and must therefore refine if it proves too coarse."""

import warnings
from typing import Any

import xarray as xr

from ..language.model import Model
from ..space.simulate import simulate, warned
from ..support.errors import RefugiaWarning

_TRIES = 4


def resolved_run(model: Model, cells: int, dx: float, t_end: float, **options: Any) -> xr.Dataset:
    """A pattern on a square, made again on finer cells while `simulate` measures them to be too wide.

    The square keeps its size until it has twice as many cells along a side, and shrinks from then on. The kind of the
    pattern is wanted and not its exact picture, so each try is one run of "rkc". Only the last one's warnings count.
    """
    side, most = cells * dx, 2 * cells
    for _ in range(_TRIES):
        with warnings.catch_warnings(action="ignore", category=RefugiaWarning):
            run = simulate(model, (cells, cells), dx, t_end, method="rkc", frames=2, **options)
        if "finer_dx" not in run.attrs:
            break
        dx = run.attrs["finer_dx"]
        cells = min(round(side / dx), most)
    return warned(run)
