"""Lay a field out in memory for the compiled loops, and advance it by some steps."""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..language.equations import Array
from ..native.barrier import together
from ..native.compiler import Kernel
from . import faces, loops
from .checks import Problem
from .scheme import Scheme
from .stiffness import Stiffness

_RING = 200_000  # values in the ring; the half that is in use at a time fits the processor's second cache

Stretch = tuple[loops.Clock, int, float]  # when it begins, and the number and the length of its steps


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


def _stretches(switches: Array, clock: loops.Clock, steps: int, dt: float) -> Iterator[Stretch]:
    """The steps in stretches without a switch. A step that holds one is made in parts."""
    time, first = clock
    near = switches[slice(*switches.searchsorted([time + first * dt, time + (first + steps) * dt]))]
    places = (near - time) / dt
    places = np.where(abs(places - places.round()) < 1e-7, places.round(), places)
    cuts = np.unique(np.r_[first, places, np.floor(places), np.ceil(places), first + steps].clip(first, first + steps))
    for begin, end in itertools.pairwise(cuts.tolist()):
        if end - begin >= 1:
            yield (time, int(begin)), int(end - begin), dt
        else:
            yield (time + begin * dt, 0), 1, (end - begin) * dt


def _season_around(switches: Array, time: float) -> tuple[float, float]:
    """The earliest and latest times whose rates, whatever the rounding, are of the same season as at `time`."""
    after = switches.searchsorted(time)
    begin, end = switches[after - 1] if after else -math.inf, switches[after] if after < len(switches) else math.inf
    margin = min(1e-9 * (end - begin), 1e-9 * time) + 1e-14 * time
    return begin + margin, end - margin


class Stepper:
    """The kernel's buffer, and the position of the present field in it."""

    def __init__(
        self, problem: Problem, scheme: Scheme, kernel: Kernel, pool: ThreadPoolExecutor, threads: int
    ) -> None:
        landscape, field = problem.landscape, problem.field
        count, ny, nx = field.shape
        width = -(-nx // loops.LANES) * loops.LANES + loops.LANES
        self.problem, self.scheme, self.pool = problem, scheme, pool
        self.layout = (ny, nx, count, width, int(landscape.boundary == "periodic"))
        self.tiling = _tiling(self.layout, threads)
        self.size, ring = ny * count * width, self.tiling[2] * count * width
        grids = 2 if scheme.method == "euler" else 5
        edges = np.linspace(0, ny, threads + 1).astype(int).tolist()
        self.bands = list(zip(edges[:-1], edges[1:]))
        maps, first_map = faces.maps(landscape), loops.LANES + grids * self.size + threads * ring
        raw = np.ones(first_map + (ny + 1) * len(maps) * width + 3 * loops.LANES)
        self.buffer = raw[-raw.ctypes.data % (8 * loops.LANES) // 8 :]  # rows start on a cache line
        self.grids = loops.LANES + self.size * np.arange(grids)
        self.rings = [loops.LANES + grids * self.size + band * ring for band in range(threads)]
        room = self.buffer[first_map:][: (ny + 1) * len(maps) * width].reshape(ny + 1, len(maps), width)
        for index, values in enumerate(maps):
            room[:, index] = np.pad(values, [(0, ny + 1 - len(values)), (0, width - values.shape[1])], "edge")
        p, unit = np.array(landscape.values[0]), [0.0, landscape.dx**-2, 0.0, 0.0, 0.0]
        constants = (loops.DEPTH if problem.model.equations.seasonal else 1, kernel.source.constants)
        self.steps = [
            (kernel.prepare, kernel.row, np.array(unit), p, np.empty(constants), first_map, len(maps) * width)
            for _ in range(threads)
        ]
        self.free_step = (kernel.prepare, kernel.free_row, *self.steps[0][2:])
        self.lowest = np.zeros((threads, count))
        stiffness = Stiffness.of(problem, field, problem.stopped * scheme.dt / 2**loops.ROOT_HALVINGS)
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
        padded[..., [0, nx + 1]] = field[..., [-1, 0] if self.layout[4] else [0, -1]]

    def _stretch(self, clock: loops.Clock, steps: int, dt: float) -> bool:
        season = _season_around(self.problem.calendar.switches, clock[0] + (clock[1] + steps / 2) * dt)
        for step in self.steps:
            step[2][3:] = season
        shared = (self.buffer, clock, dt, self.layout)
        if self.scheme.method == "rkc":
            control = (self.grids, self.radius, self.scheme.tolerance)
            return loops.chebyshev(self.free_step, self.steps[0], *shared, *control, steps, self.lowest[0])
        jobs = [
            (step, *shared, self.tiling, *self.grids.tolist(), ring, band, steps, lowest)
            for step, ring, band, lowest in zip(self.steps, self.rings, self.bands, self.lowest)
        ]
        if together(self.pool, loops.euler, jobs)[0] != self.grids[0]:
            self.grids = self.grids[::-1].copy()
        return True

    def advance(self, clock: loops.Clock, steps: int, dt: float) -> Array | None:
        """The field after some steps, or None if it has blown up."""
        switches = self.problem.calendar.switches
        stretches = _stretches(switches, clock, steps, dt) if len(switches) else [(clock, steps, dt)]
        if not all(self._stretch(*stretch) for stretch in stretches):
            return None
        field = self.read()
        # The kernel is built on the promise that there are no NaNs, so they are looked for here.
        return field if max(field.max(), -field.min()) < 1e100 and not np.isnan(field.min()) else None
