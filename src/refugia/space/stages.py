"""The stages of a step in time, and the compiled loop that makes them.

Every scheme is a table of stages, which work on a few numbered grids. Grid 0 holds the field at the start of the step,
and is never changed, so a step that fails can be made again. Most stages are an Euler step from one grid to another.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled.kernel import MARGIN
from ..compiled.past import Past
from ..compiled.solvers import inlined, inner, solver
from ..language.equations import Array
from ..support.floats import TINY

DEPTH = 16  # the most stages in one pass over the grid
# The entries of what is `seen`, each the largest of its kind. From DEFICIT on, each species has its depth below zero.
ERROR, MOTION, DEFICIT = range(3)
_UNMIXED = (1.0, 0.0, 0.0)
_SUDDEN = 8  # a density that grows by more than this factor in a step is being supplied, and is not multiplying


class Stage(NamedTuple):
    """What is done to the grid `target`, in this order. A table is an array of these, with the dtype `STAGE`.

    length, moment: an Euler step from the grid `source`. Its length and its time are shares of the whole step.
    weights, others: a mix. The target's difference from grid 0 becomes a weighted sum of that difference and those
        of two other grids. A steady state so stays exactly as it is.
    estimate: the number of a grid whose difference from grid 0 is the error of the target, which is then judged.
    tidies: tiny densities become 0, and negative ones are noted or cut off.
    """

    target: int
    source: int = 0
    length: float = 0.0
    moment: float = 0.0
    weights: tuple[float, float, float] = _UNMIXED
    others: tuple[int, int] = (0, 0)
    estimate: int = 0
    tidies: bool = False


_TYPES = ("i8", "i8", "f8", "f8", "3f8", "2i8", "i8", "?")
STAGE = np.dtype((np.record, list(zip(Stage._fields, _TYPES))), align=True)

# How `_judge` and `_tidy` treat a species.
_RULES = [("floor", float), ("least", float), ("is_density", bool), ("is_cut", bool), ("dies_out", bool)]
RULE = np.dtype((np.record, _RULES), align=True)


@inlined
def _rank(size: float) -> np.int64:
    """The bits of a size, which are ordered as sizes are, with NaN last. The largest of these is quicker to find."""
    return np.float64(abs(size)).view(np.int64)


@inlined
def _mix(start: Array, target: Array, one: Array, other: Array, weights: tuple[float, ...]) -> None:
    """Let the difference of some rows from the start be a weighted sum of three such differences."""
    own, of_one, of_other = weights
    for k in range(start.size):
        old = start.flat[k]
        others = of_one * (one.flat[k] - old) + of_other * (other.flat[k] - old)
        target.flat[k] = old + (own * (target.flat[k] - old) + others)


@inner
def _judge(start: Array, result: Array, estimate: Array, y: int, cells: int, rules: Array, seen: Array) -> None:
    """Raise the `seen` error and motion to the largest in a row, each relative to the density in its own cell.

    So the troughs of a cycle and the leading edge of a front count as much as the peaks. Below the species' `floor`
    they no longer do, or the thin tail ahead of a front would set the step. But a cell that no neighbour exceeds is a
    foothold, from which a rare species may multiply, and it counts down to the much smaller `least`.

    A species that `is_density` cannot be negative, so whatever is counts as error. But one that `dies_out` can reach
    0 in a finite time. It is set to 0 where it is smaller than its error, or the steps would keep a trace of it alive.
    """
    up, down = max(y - 1, 0), min(y + 1, len(start) - 1)
    worst, fastest = _rank(seen[ERROR]), _rank(seen[MOTION])
    for i, rule in enumerate(rules):
        floor, least, is_density = rule.floor, rule.least, rule.is_density
        stays_positive = is_density and not rule.dies_out
        for cell in range(cells):
            x = cell + MARGIN
            old, new = start[y, i, x], result[y, i, x]
            beside = max(start[y, i, x - 1], start[y, i, x + 1], start[up, i, x], start[down, i, x])
            is_foothold = is_density & (old >= beside) & (new < _SUDDEN * old)
            per_size = 1 / (max(abs(old), abs(new)) + (least if is_foothold else floor))
            below_zero = min(new, 0.0) if stays_positive else 0.0
            worst = max(worst, _rank((abs(estimate[y, i, x] - old) - below_zero) * per_size))
            fastest = max(fastest, _rank((new - old) * per_size))
        if rule.dies_out:
            for x in range(MARGIN, MARGIN + cells):
                if result[y, i, x] < abs(estimate[y, i, x] - start[y, i, x]):
                    result[y, i, x] = 0.0
    seen[ERROR] = np.int64(worst).view(np.float64)
    seen[MOTION] = np.int64(fastest).view(np.float64)


@inner
def _tidy(grid: Array, y: int, cells: int, rules: Array, seen: Array) -> None:
    """Set tiny densities in a row to 0, so that none becomes a slow subnormal number, and note any deficit.

    A species that `is_cut` is also set to 0 where it is negative.
    """
    for i in range(len(rules)):
        suspects = 0
        for cell in range(cells):
            value = grid[y, i, cell + MARGIN]
            suspects += (value < TINY) & (value != 0)
        if not suspects:
            continue
        for x in range(MARGIN, MARGIN + cells):
            if grid[y, i, x] < TINY and (rules[i].is_cut or grid[y, i, x] > -TINY):
                grid[y, i, x] = 0.0
            seen[DEFICIT + i] = max(seen[DEFICIT + i], -grid[y, i, x])


@solver
def make_stages(
    kernel: Callable[..., None], parameters: Array, maps: Array, cells: int, periodic: bool, scale: float, rules: Array,
    grids: Array, order: Array, depth: int, past: Past, stages: Array, time: float, dt: float,
    season: tuple[float, float], schedule: Array, seen: Array,
) -> None:  # fmt: skip
    """Make some stages of a step from `time` to `time + dt`, in passes of `depth` stages.

    Grid k of the stages is `grids[order[k]]`, as [y, species, x]. Each line of the `schedule` names a stage of the pass
    and some rows to make it on; `field._rounds` explains their order. The rates are taken at times within the
    `season`, and `scale` is 1/dx².
    """
    start = grids[order[0]]
    for done in range(0, len(stages), depth):
        for line in range(len(schedule)):
            level, first, end = schedule[line, 0], schedule[line, 1], schedule[line, 2]
            if done + level >= len(stages) or first >= end:
                continue
            stage = stages[done + level]
            target = grids[order[stage.target]]
            if stage.length:
                source, length = grids[order[stage.source]], stage.length * dt
                now = min(max(time + stage.moment * dt, season[0]), season[1])
                kernel(source, target, maps, parameters, past, length, scale, now, first, end, cells, periodic)
            weights = stage.weights[0], stage.weights[1], stage.weights[2]
            if weights != _UNMIXED:
                one, other = grids[order[stage.others[0]]], grids[order[stage.others[1]]]
                _mix(start[first:end], target[first:end], one[first:end], other[first:end], weights)
            for y in range(first, end):
                if stage.estimate:
                    _judge(start, target, grids[order[stage.estimate]], y, cells, rules, seen)
                if stage.tidies:
                    _tidy(target, y, cells, rules, seen)
                for i in range(len(rules)):  # The ghost cells mirror the edge, or repeat the opposite one.
                    left, right = target[y, i, MARGIN], target[y, i, MARGIN + cells - 1]
                    target[y, i, MARGIN - 1] = right if periodic else left
                    target[y, i, MARGIN + cells] = left if periodic else right
