"""Measure the error of a whole run, by making it again with shorter steps.

The error of each step is under control, but what becomes of it is not: a cycle lets errors add up, and a young pattern
magnifies them. Two runs with different steps show that. If the errors of the steps of one are g times those of the
other, then the better run is off by about their difference over g - 1. This is Richardson's estimate.
"""

import functools
from dataclasses import replace

import numpy as np

from ..language.equations import Array
from ..support.floats import TINY
from ..support.progress import Tick
from ..support.workers import on_threads
from .checks import Problem
from .field import peaks
from .stepping import Result, integrate

ACCURACY = 0.01  # of each species' peak, which a default run promises
_AIM = ACCURACY / 2  # since the estimate is itself uncertain
_UNRELATED = 0.2  # runs that differ by more have parted, and their difference is no measure of an error
_ROUGHER = 8  # the tolerance of the rough run over that of the fine one
_CAUTION = 0.8  # the fine run's share of any limit on the rough run's steps
_MOST_TIGHTENING = 1000  # of the tolerance, from one pair of runs to the next
_TIGHTEST = 1e-11
_NOISE = 1e-9  # a variable that stays below this share of its size holds only the rounding errors of others
_CHEAP = 3e10  # cell updates that a finer run may take, some tens of seconds,
_DEAREST = 4  # or this many times the work of the last, if that is more


def _rough(problem: Problem, threads: int, tick: Tick) -> Result:
    """The run with longer steps. To save memory, its frames are shares of their `peaks`, in single precision."""
    result = integrate(replace(problem, tolerance=_ROUGHER * problem.tolerance), threads, tick)
    sizes = np.maximum(peaks(result["frames"]), _NOISE * problem.sizes)[:, None, None] + TINY
    result["frames"] /= sizes[:, None]
    return result | {"frames": result["frames"][:, 1:].astype(np.float32), "peaks": sizes}


def _errors(rough: Result, fine: Result) -> Array:
    """The largest error of the fine run in each frame, as a share of that species' peak. Infinite once they part."""
    differences = np.full(len(fine["times"]), np.inf)
    differences[0] = 0
    for frame in range(1, min(len(rough["times"]) - bool(rough["fault"].item()), len(fine["times"]))):
        differences[frame] = abs(fine["frames"][:, frame] / rough["peaks"] - rough["frames"][:, frame - 1]).max()
    gain = np.clip(rough["error_sum"] / (fine["error_sum"] + TINY), _CAUTION**-2, _ROUGHER)
    return np.where(differences < _UNRELATED, differences / (gain - 1), np.inf)


def _measured(problem: Problem, threads: int, side_by_side: bool, tick: Tick) -> Result:
    """A run with the `errors` of its frames. Its steps are shorter than the rough run's, whatever sets them."""
    fine = replace(problem, caution=_CAUTION * problem.caution)
    jobs = [
        functools.partial(_rough, problem, threads, lambda share: tick(0.4 * share)),
        functools.partial(integrate, fine, threads, lambda share: tick(share if side_by_side else 0.4 + 0.6 * share)),
    ]
    first, second = on_threads(jobs, 2) if side_by_side else (job() for job in jobs)
    return second | {"errors": _errors(first, second)}


def converged(problem: Problem, threads: int, side_by_side: bool, tick: Tick) -> Result:
    """A run with its `errors`, which are within the aim unless it is chaotic, or a finer run would take too long.

    The two runs of a pair may be made `side_by_side`.
    """
    has_parted = False
    while True:
        result = _measured(problem, threads, side_by_side, tick)
        error = result["errors"].max()
        is_chaotic = has_parted and error == np.inf
        if error <= _AIM or is_chaotic or result["fault"].item():
            return result
        has_parted = error == np.inf
        # Try for half the aim. That needs a power between 1, for "rk4", and 1.5, for "rkc".
        tightening = min((2 * error / _AIM) ** 1.25, _MOST_TIGHTENING, problem.tolerance / _TIGHTEST)
        is_too_dear = result["work"] * tightening ** (1 / 4) > max(_CHEAP, _DEAREST * result["work"])
        if is_too_dear or tightening < 2:
            return result
        problem = replace(problem, tolerance=problem.tolerance / tightening, caution=_CAUTION * problem.caution)
