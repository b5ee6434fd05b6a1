"""How a kernel reads earlier densities.

The past is kept at some times, the *nodes*, as the densities and their rates of change. Between two nodes it is the
cubic with those values and slopes. This is Hermite's interpolation, which is of fourth order. Where the rates jump, two
nodes have the same time.
"""

from typing import NamedTuple

import numpy as np

from ..language.equations import Array
from .solvers import inlined

_SLACK = 1 + 1e-6  # on a delay, for a step that is just as long

Weights = tuple[float, float, float, float]


class Past(NamedTuple):
    """The nodes, as a kernel sees them during one step.

    values: as [slot, layer, derivative, y, x], with a layer for each delayed species.
    slots, times: those of the nodes, in their order.
    delays: that of each delayed density in the reactions.
    until: the latest time at which the step takes any rates.
    """

    values: Array
    slots: Array
    times: Array
    delays: Array
    until: float


NO_PAST = Past(np.empty((0, 0, 0, 0, 0)), np.empty(0, np.int64), np.empty(0), np.empty(0), 0.0)


@inlined
def _hermite(elapsed: float, gap: float) -> Weights:
    """The weights of the value and the slope before, and of those after, some time into a gap between nodes."""
    done = elapsed / gap
    left = 1 - done
    rise = done * done * (1 + 2 * left)
    return 1 - rise, elapsed * left * left, rise, -elapsed * done * left


@inlined
def reading(past: Past, number: int, time: float) -> tuple[tuple[int, int], Weights, bool]:
    """For a delayed density, the slots of two nodes, their weights, and whether to add the present density.

    A step that is longer than the delay reads times that have no nodes yet. The density is then the present one, less
    what the latest cubic gains over the delay. That is exact as the delay vanishes.
    """
    times, delay = past.times, past.delays[number]
    is_ahead = past.until - times[-1] > _SLACK * delay
    sought = times[-1] if is_ahead else min(time - delay, times[-1])
    node = 0
    while times[node + 1] < sought:
        node += 1
    elapsed, gap = time - times[node], times[node + 1] - times[node]
    weights = _hermite(elapsed - delay, gap)
    if is_ahead:
        now = _hermite(elapsed, gap)
        weights = weights[0] - now[0], weights[1] - now[1], weights[2] - now[2], weights[3] - now[3]
    return (past.slots[node], past.slots[node + 1]), weights, is_ahead
