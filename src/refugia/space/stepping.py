"""Carry a field through time with the compiled kernel, and watch it on the way."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..native.compiler import Kernel, compile_kernel
from ..support.errors import BlowUp
from . import faces, loops
from .checks import Problem
from .scheme import Scheme
from .stepper import Stepper
from .stiffness import Stiffness

# A change to any of these outdates cached runs.
SOLVER_MODULES = (
    "native/barrier", "native/subnormals", "space/faces", "space/landscape", "space/loops", "space/stepper",
    "space/stepping", "space/stiffness", "space/calendar", "language/seasons",
)  # fmt: skip
_WORK = 2e8  # cell updates between two looks at the field: about a tenth of a second
_RETRIES = 5

Tick = Callable[[float], None]
Result = dict[str, Array]


def kernel_of(problem: Problem) -> Kernel:
    """The compiled step of a problem."""
    stopped = tuple(np.flatnonzero(problem.stopped).tolist())
    return compile_kernel(problem.model.equations, stopped, faces.terrain(problem.landscape))


def _blow_up(model: Model, time: float, lowest: Array) -> BlowUp:
    negative = " and ".join(name for name, low in zip(model.species, lowest) if low < 0)
    after = f", after {negative} had become negative" if negative else ""
    return BlowUp(f"The run blew up at t = {time:.6g}{after}.", time)


def _attempt(problem: Problem, scheme: Scheme, kernel: Kernel, threads: int, tick: Tick) -> Result:
    model, field, times = problem.model, problem.field, problem.times
    frames, limit = np.empty((len(field), len(times), *field.shape[1:])), math.inf
    with ThreadPoolExecutor(threads) as pool:
        stepper = Stepper(problem, scheme, kernel, pool, threads)
        longest = max(1, int(_WORK * threads / stepper.cost))
        longest = -(-longest // loops.DEPTH) * loops.DEPTH if scheme.method == "euler" else longest
        done, looked, narrowing = 0, 0, False
        for index, time in enumerate(times):
            target = math.floor(time / scheme.dt * (1 + 1e-12))
            while done < target:
                steps = min(longest, target - done, max(8, 4 * done))
                lowest = stepper.lowest.copy()
                reached = stepper.advance((problem.start, done), steps, scheme.dt)
                if reached is None:
                    stepper.lowest[:] = lowest  # what a failed attempt saw is meaningless
                if reached is None and steps == 1:
                    raise _blow_up(model, problem.start + done * scheme.dt, stepper.lowest.min(axis=0))
                if reached is None:
                    stepper.write(field)
                    longest, narrowing = steps // 2, True
                    continue
                field, done = reached, done + steps
                if scheme.method == "euler" and not narrowing and done - looked >= min(longest, looked):
                    stiffness = Stiffness.of(problem, field, problem.stopped * scheme.dt)
                    limit, looked = min(limit, stiffness.euler_limit()), done
                tick(done * scheme.dt / times[-1])
            frames[:, index] = field
            if (rest := time - done * scheme.dt) > 1e-11 * time:
                # A frame between two steps is a side trip, so the run does not depend on which are kept.
                reached = stepper.advance((problem.start + done * scheme.dt, 0), 1, float(rest))
                if reached is None:
                    raise _blow_up(model, problem.start + time, stepper.lowest.min(axis=0))
                frames[:, index] = reached
                stepper.write(field)
    lowest = np.minimum(stepper.lowest.min(axis=0), frames.min(axis=(1, 2, 3)))
    return {"frames": frames, "lowest": lowest, "limit": np.array(limit), "dt": np.array(scheme.dt)}


def integrate(problem: Problem, scheme: Scheme, kernel: Kernel, threads: int, tick: Tick) -> Result:
    """The `frames` at `times`, each species' `lowest` value below zero, and the smallest Euler `limit` met.

    `tick` receives the share done so far, and may raise to stop the run. If the reactions speed up beyond a
    step that we chose, the run starts again with a shorter one.
    """
    failure = None
    for retries_left in range(_RETRIES if problem.dt is None and scheme.method == "euler" else 0, -1, -1):
        try:
            result = _attempt(problem, scheme, kernel, threads, tick)
            if scheme.dt <= result["limit"] or not retries_left:
                break
        except BlowUp as error:
            if not retries_left or (failure and abs(error.time - failure) < 0.01 * failure and retries_left < 4):
                raise
            failure = error.time
        scheme = replace(scheme, dt=scheme.dt / 2)
    return result
