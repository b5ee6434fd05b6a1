"""The grids of a run in memory, and the order in which their rows are worked on."""

import functools
import itertools
from concurrent.futures import Executor

import numpy as np

from ..compiled.kernel import MARGIN, Terrain, aligned_zeros, kernel
from ..compiled.past import NO_PAST
from ..compiled.solvers import for_arguments_like
from ..language.equations import Array
from ..support.floats import ROUNDING, TINY
from .checks import Problem
from .history import History
from .schemes import Table, euler
from .stages import DEFICIT, DEPTH, RULE, make_stages

WORK = 2e8  # cell updates that may pass before Python gets a turn: about a tenth of a second
_BLOCK = 2**17  # bytes of rows that a stage does at a time, so that those in use fit the processor's second cache
# Shares of a species' size below which a cell no longer counts by itself in the error of a step.
_FLOOR = 1e-8
_FLOOR_AT_ZERO = 1e-3  # for a species that may reach zero or pass it, where no error is small beside the density
_INSTANT = 1e-3  # the share of a step over which the rates of change are measured
_ONE_STEP = euler(1, False, False)


def peaks(values: Array) -> Array:
    """The largest size of each species in `values[species, ...]`, found without a copy."""
    others = tuple(range(1, values.ndim))
    return np.maximum(values.max(axis=others), -values.min(axis=others))


def _rounds(rows: int, block: int, bands: int, depth: int) -> list[list[Array]]:
    """The work of one pass, as rounds of schedules that may run side by side, with lines (stage, first row, end row).

    A stage needs the rows beside its own from the stage before. So each stage of a pass can follow one row behind the
    last, while those rows are still in the cache. This is time skewing (Muranushi and Makino 2015, Procedia Computer
    Science 51, 1303). A band narrows by a row at each end with each stage, so that it needs nothing from outside.
    The wedges that this leaves at the edges come last.
    """
    edges = np.linspace(0, rows, bands + 1, dtype=int)
    parts = [
        [
            (stage, max(front - stage, first + stage), min(front + block, end) - stage)
            for front, stage in itertools.product(range(first, end, block), range(depth))
        ]
        for first, end in itertools.pairwise(edges)
    ]
    wedges = [(stage, max(edge - stage, 0), min(edge + stage, rows)) for stage in range(depth) for edge in edges]
    rounds = [parts, [wedges]] if bands > 1 else [[parts[0] + wedges]]
    return [[np.array(part) for part in each] for each in rounds]


class Field:
    """The densities of a run, and room for the stages of a step. An attempted step counts only once it is accepted.

    `time` is that of the densities, counted from the start of the run.
    """

    def __init__(self, problem: Problem, pool: Executor, threads: int) -> None:
        landscape = problem.landscape
        species, rows, self.cells = problem.field.shape
        self.problem, self.pool, self.periodic = problem, pool, landscape.boundary == "periodic"
        self.time, self.season = 0.0, (0.0, 0.0)

        stopped, signed = (tuple(np.flatnonzero(each).tolist()) for each in (problem.stopped, ~problem.non_negative))
        delayed, hostile = problem.delays.variables, landscape.boundary == "hostile"
        terrain = Terrain(landscape.varying, landscape.masked, hostile, stopped, delayed, signed)
        layers = [landscape.spread(landscape.values[:, index]) for index in terrain.varying]
        layers += [landscape.land] * terrain.masked + ([landscape.exposure()] if hostile else [])

        width = MARGIN * (self.cells // MARGIN + 2)
        maps = aligned_zeros(rows, len(layers), width)
        self._write(maps, np.reshape(layers, (-1, rows, self.cells)))
        self.grids = aligned_zeros(3 if problem.method == "euler" and not delayed else 5, rows, species, width)
        self._write(self.grids[0], problem.field)
        self.order = np.arange(len(self.grids))
        self.history = History(problem, width) if delayed else None

        self.rules = np.zeros(species, RULE)
        self.rules["is_density"] = problem.non_negative
        self.rules["is_cut"] = problem.stopped if problem.method == "euler" else problem.non_negative
        self.rules["dies_out"] = problem.dies_out
        self.set_floors(problem.sizes)

        block = max(2, _BLOCK // self.grids[0, 0].nbytes)
        depth = min(DEPTH, 1 + rows // threads // 2) if rows > block or threads > 1 else 1
        self.rounds = _rounds(rows, block, threads, depth)
        self.stages_at_once = depth * (1 + int(WORK / depth / landscape.land.size) if threads == 1 else 1)
        self.seen = np.zeros((threads, DEFICIT + species))
        lasting = (
            kernel(problem.model.equations, terrain), landscape.values[0].copy(), maps, self.cells, self.periodic,
            landscape.dx**-2, self.rules, self.grids, self.order, depth,
        )  # fmt: skip
        example = (NO_PAST, _ONE_STEP, 0.0, 0.0, self.season, self.rounds[0][0], self.seen[0])
        self._make = functools.partial(for_arguments_like(make_stages, *lasting, *example), *lasting)

    def _write(self, grid: Array, layers: Array) -> None:
        """Put `layers[layer, y, x]` into a grid, with a ghost cell at each end of each row."""
        columns = np.pad(np.arange(self.cells), 1, "wrap" if self.periodic else "edge")
        grid[..., MARGIN - 1 : MARGIN + self.cells + 1] = layers[..., columns].swapaxes(0, 1)

    def set_floors(self, sizes: Array) -> None:
        """Say down to which densities the error of a step is relative, given the size of each species."""
        problem = self.problem
        reaches_zero = problem.dies_out | ~problem.non_negative
        # Cross-diffusion brings a species the rounding errors of others, which no step can remove.
        self.rules["least"] = _FLOOR_AT_ZERO * reaches_zero * (problem.landscape.coupling @ sizes) + TINY
        self.rules["floor"] = self.rules["least"] + _FLOOR * sizes

    def read(self, table: Table | None = None) -> Array:
        """A view [species, y, x] of the present densities, or of the result of the table that was last attempted."""
        grid = self.order[0 if table is None else table["target"][-1]]
        return self.grids[grid, :, :, MARGIN : MARGIN + self.cells].swapaxes(0, 1)

    def begin(self, stop: float, dt: float) -> None:
        """Begin a stretch of time in which the rates do not jump, with steps of about `dt`."""
        start = self.problem.start
        margin = ROUNDING * (start + stop)  # Rounding must not put a rate into the season before or after.
        self.season = (start + self.time + margin, start + stop - margin)
        self._remember(self.time, dt, 0.0)

    def attempt(self, table: Table, time: float, dt: float) -> list[float]:
        """Make the stages of a step with the rates from `time` on, and return what was `seen`."""
        now = self.problem.start + time
        past = self.history.past(now + dt * table["moment"][-1]) if self.history else NO_PAST
        self.seen.fill(0)
        for done in range(0, len(table), self.stages_at_once):
            make = functools.partial(self._make, past, table[done : done + self.stages_at_once], now, dt, self.season)
            for schedules in self.rounds:
                list((self.pool.map if len(schedules) > 1 else map)(make, schedules, self.seen))
        return self.seen.max(axis=0).tolist()

    def after(self, table: Table, dt: float) -> Array:
        """The result of a step from the present, which is not accepted."""
        self.attempt(table, self.time, dt)
        return self.read(table)

    def rates(self, dt: float) -> Array:
        """The present rates of change, where the steps are about `dt` long."""
        return (self.after(_ONE_STEP, _INSTANT * dt) - self.read()) / (_INSTANT * dt)

    def accept(self, table: Table, dt: float, end: float, reach: float) -> None:
        """Make the result of the attempted step the present field. `reach` is as for `History.append`."""
        result = table["target"][-1]
        self.order[0], self.order[result] = self.order[result], self.order[0]
        # The curve through Euler's points has at each the slope of half a step before.
        behind = dt / 2 if self.problem.method == "euler" else 0
        known = self.time + self.horizon()
        self.time = end
        self._remember(min(end - behind, known), dt, reach)

    def horizon(self) -> float:
        """How far from the present the rates can be taken."""
        return self.history.horizon() if self.history else np.inf

    def _remember(self, time: float, dt: float, reach: float) -> None:
        """Add the present field to any history, with the rates of a `time`."""
        if self.history:
            self.attempt(_ONE_STEP, time, _INSTANT * dt)
            present, later = self.grids[self.order[0]], self.grids[self.order[1]]
            self.history.append(self.problem.start + self.time, present, later, _INSTANT * dt, reach)
