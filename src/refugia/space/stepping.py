"""Carry a field through time with the compiled kernel, and watch it on the way."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..native import compiler
from . import loops
from ..native.barrier import together
from ..language.equations import Array
from ..support.errors import BlowUp
from ..language.model import Model
from .stiffness import Stiffness

SOLVER_MODULES = ("kernel", "barrier", "stepping", "timestep")  # a change to any of them outdates cached runs
_WORK = 2e8  # cell updates between two looks at the field: about a tenth of a second
_RING = 200_000  # values in the ring; the half that is in use at a time fits the processor's second cache


@dataclass(frozen=True)
class Scheme:
    """How space and time are made discrete."""

    method: str
    dt: float
    dx: float
    periodic: bool
    tolerance: float


def _tiling(layout: loops.Layout, threads: int) -> loops.Tiling:
    """The deepest passes whose ring stays in the cache."""
    ny, _, count, width, periodic = layout
    slots = 2 ** int(np.clip(math.log2(_RING / (count * width)), 5, 7))
    shared_edges = threads > 1 or (periodic and ny > 1)
    if ny < slots and not shared_edges:  # Each level is then one block.
        return loops.DEPTH, ny + 2 * loops.DEPTH, 2 ** ny.bit_length()
    # Rows beyond a shared edge are computed twice, and a deeper pass needs more of them.
    depth = min(slots // 4, max(ny // threads // 10, 4) if shared_edges else loops.DEPTH)
    return depth, slots - 2 * depth, slots


class _Stepper:
    """The kernel's buffer, and the position of the present field in it."""

    def __init__(self, model: Model, field: Array, scheme: Scheme, pool: ThreadPoolExecutor, threads: int) -> None:
        count, ny, nx = field.shape
        width = -(-nx // loops.LANES) * loops.LANES + loops.LANES
        self.scheme, self.pool, self.layout = scheme, pool, (ny, nx, count, width, int(scheme.periodic))
        functions, constants = compiler.step_functions(model.equations), compiler.euler_step(model.equations).constants
        p, unit = np.array(model.values), [0.0, scheme.dx**-2]
        self.steps = [(*functions, np.array(unit), p, np.empty(constants)) for _ in range(threads)]
        self.tiling = _tiling(self.layout, threads)
        self.size, ring = ny * count * width, self.tiling[2] * count * width
        grids = 2 if scheme.method == "euler" else 5
        edges = np.linspace(0, ny, threads + 1).astype(int).tolist()
        self.bands = list(zip(edges[:-1], edges[1:]))
        raw = np.ones(grids * self.size + threads * ring + 4 * loops.LANES)
        self.buffer = raw[-raw.ctypes.data % (8 * loops.LANES) // 8 :]  # rows start on a cache line
        self.grids = loops.LANES + self.size * np.arange(grids)
        self.rings = [loops.LANES + grids * self.size + band * ring for band in range(threads)]
        self.lowest = np.zeros((threads, count))
        stiffness = Stiffness.of(model, field, scheme.dx)
        # A round radius keeps the number of stages the same when a run is resumed.
        self.radius = 1.1 ** math.ceil(math.log(max(stiffness.radius, 1e-100), 1.1))
        self.cost = ny * (nx + 50) * (1 if scheme.method == "euler" else 2 * stiffness.stages(scheme.dt))
        self.write(field)

    def _padded(self) -> Array:
        ny, _, count, width, _ = self.layout
        first = self.grids[0] - 1
        return self.buffer[first : first + self.size].reshape(ny, count, width).swapaxes(0, 1)

    def read(self) -> Array:
        """A copy of the field as [species, y, x]."""
        return self._padded()[..., 1 : self.layout[1] + 1].copy()

    def write(self, field: Array) -> None:
        padded, nx = self._padded(), self.layout[1]
        padded[..., 1 : nx + 1] = field
        padded[..., [0, nx + 1]] = field[..., [-1, 0] if self.scheme.periodic else [0, -1]]

    def advance(self, steps: int, dt: float) -> Array | None:
        """The field after some steps, or None if it has blown up."""
        shared = (self.buffer, dt, self.layout)
        if self.scheme.method == "rkc":
            control = (self.grids, self.radius, self.scheme.tolerance)
            if not loops.chebyshev(self.steps[0], *shared, *control, steps, self.lowest[0]):
                return None
        else:
            jobs = [
                (step, *shared, self.tiling, *self.grids.tolist(), ring, band, steps, lowest)
                for step, ring, band, lowest in zip(self.steps, self.rings, self.bands, self.lowest)
            ]
            if together(self.pool, loops.euler, jobs)[0] != self.grids[0]:
                self.grids = self.grids[::-1].copy()
        field = self.read()
        # The kernel is built on the promise that there are no NaNs, so they are looked for here.
        return field if max(field.max(), -field.min()) < 1e100 and not np.isnan(field.min()) else None


def _blow_up(model: Model, time: float, lowest: Array) -> BlowUp:
    negative = " and ".join(name for name, low in zip(model.species, lowest) if low < 0)
    return BlowUp(
        f"The run blew up at t = {time:.6g}{f', after {negative} had become negative' if negative else ''}. Use "
        "a smaller dt or leave it unset. If the time stays the same, the model itself becomes infinite or undefined: "
        "check its reactions with solve, and weaken any cross-diffusion.",
        time,
    )


def integrate(
    model: Model, field: Array, scheme: Scheme, times: Array, threads: int, tick: Callable[[float], None]
) -> dict[str, Array]:
    """The `frames` at `times`, each species' `lowest` value below zero, and the smallest Euler `limit` met.

    `tick` receives the share done so far, and may raise to stop the run.
    """
    frames, limit = np.empty((len(field), len(times), *field.shape[1:])), math.inf
    with ThreadPoolExecutor(threads) as pool:
        stepper = _Stepper(model, field, scheme, pool, threads)
        longest = max(1, int(_WORK * threads / stepper.cost))
        longest = -(-longest // loops.DEPTH) * loops.DEPTH if scheme.method == "euler" else longest
        done, looked, narrowing = 0, 0, False
        for index, time in enumerate(times):
            target = math.floor(time / scheme.dt * (1 + 1e-12))
            while done < target:
                steps = min(longest, target - done, max(8, 4 * done))
                lowest = stepper.lowest.copy()
                reached = stepper.advance(steps, scheme.dt)
                if reached is None:
                    stepper.lowest[:] = lowest  # what a failed attempt saw is meaningless
                if reached is None and steps == 1:
                    raise _blow_up(model, done * scheme.dt, stepper.lowest.min(axis=0))
                if reached is None:
                    stepper.write(field)
                    longest, narrowing = steps // 2, True
                    continue
                field, done = reached, done + steps
                if scheme.method == "euler" and not narrowing and done - looked >= min(longest, looked):
                    limit, looked = min(limit, Stiffness.of(model, field, scheme.dx).euler_limit()), done
                tick(done * scheme.dt / times[-1])
            frames[:, index] = field
            if (rest := time - done * scheme.dt) > 1e-11 * time:
                # A frame between two steps is a side trip, so the run does not depend on which are kept.
                reached = stepper.advance(1, float(rest))
                if reached is None:
                    raise _blow_up(model, time, stepper.lowest.min(axis=0))
                frames[:, index] = reached
                stepper.write(field)
    lowest = np.minimum(stepper.lowest.min(axis=0), frames.min(axis=(1, 2, 3)))
    return {"frames": frames, "lowest": lowest, "limit": np.array(limit), "dt": np.array(scheme.dt)}
