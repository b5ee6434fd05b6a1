"""Keep as much of a run's past as its delays read. `compiled.past` says how it is read."""

import math

import numpy as np

from ..compiled.kernel import MARGIN, aligned_zeros
from ..compiled.past import Past
from ..compiled.solvers import solver
from ..language.equations import Array
from .checks import Problem
from .delays import Nodes

_MARGIN_OF_NODES = 3  # kept before the longest delay, of which two may have the same time
_FURTHEST = 3  # a step that passes a brief delay continues the latest cubic for at most this many of its gaps


@solver
def _fill(node: Array, species: Array, grid: Array, later: Array, per_instant: float) -> None:
    """Write the densities and their rates in one pass, which takes half the time of NumPy's three."""
    for y in range(len(grid)):
        for layer, i in enumerate(species):
            for x in range(grid.shape[2]):
                node[layer, 0, y, x] = grid[y, i, x]
                node[layer, 1, y, x] = (later[y, i, x] - grid[y, i, x]) * per_instant


class History:
    """The nodes of the delayed species, each in a slot that is used again. Rows have the `width` of the grids'."""

    def __init__(self, problem: Problem, width: int) -> None:
        self.problem, self.delays = problem, problem.delays
        self.inside = slice(MARGIN, MARGIN + problem.field.shape[-1])
        self.species = np.unique(self.delays.species)
        earlier, self.times = problem.past or self._at_rest()
        self.values = aligned_zeros(*earlier.shape[:-1], width)
        self.values[..., self.inside] = earlier
        self.slots = np.arange(len(earlier))  # those of the nodes, and then the free ones
        self.due = -math.inf  # up to this time, a new node takes the place of the latest

    def _at_rest(self) -> Nodes:
        """The initial field, held constant before the start."""
        field = self.problem.field[self.species]
        node = np.stack([field, 0 * field], axis=1)
        return Nodes(np.array([node, node]), np.array([-self.delays.longest - self.problem.times[-1], 0]))

    def nodes(self) -> Nodes:
        return Nodes(self.values[self.slots[: len(self.times)], ..., self.inside], self.times)

    def past(self, until: float) -> Past:
        return Past(self.values, self.slots, self.times, self.delays.lengths, until)

    def horizon(self) -> float:
        """How long the next step may be. It reads at most three gaps of the past, so that it passes over nothing."""
        times, longest = self.times, math.inf
        for delay in self.delays.lengths.tolist():
            if delay > self.delays.brief:
                beyond = min(times.searchsorted(times[-1] - delay) + 2, len(times) - 1)
                longest = min(longest, times[beyond] + delay - times[-1])
            else:
                longest = min(longest, _FURTHEST * (times[-1] - times[times.searchsorted(times[-1]) - 1]))
        return longest

    def append(self, time: float, grid: Array, later: Array, instant: float, reach: float) -> None:
        """Add a node, from `grid[y, species, x]` and the same an `instant` later.

        `reach` is the longest gap that a cubic could bridge here. It may spare the node before.
        """
        self.due = min(self.due, self.times[-2] + reach)
        if time < self.due:
            self.times[-1] = time
        else:
            self.due = self.times[-1] + reach
            stale = max(int(self.times.searchsorted(time - self.delays.longest)) - _MARGIN_OF_NODES, 0)
            self.slots[: len(self.times)] = np.roll(self.slots[: len(self.times)], -stale)
            self.times = np.append(self.times[stale:], time)
        if len(self.times) > len(self.slots):
            self._widen()
        _fill(self.values[self.slots[len(self.times) - 1]], self.species, grid, later, 1 / instant)

    def _widen(self) -> None:
        size = len(self.slots)
        self.problem.require_room(size)
        wider = aligned_zeros(2 * size, *self.values.shape[1:])
        wider[:size] = self.values
        self.values, self.slots = wider, np.append(self.slots, size + np.arange(size))
