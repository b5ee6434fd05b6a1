"""The delays of a run in space, and what they ask of its steps."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..language.equations import Array
from ..stability import spectrum
from ..stability.scales import scales
from ..support.errors import RefugiaError
from .landscape import Landscape

_BRIEF = 0.03  # a delay below this share of the reactions' time may be shorter than a step
_SAME_TIME = 1e-9  # as a share of the run


class Nodes(NamedTuple):
    """The end of a run's history: its `values` as [node, layer, derivative, y, x], and their `times`."""

    values: Array
    times: Array


@dataclass(frozen=True, eq=False)
class Delays:
    """For each delayed density in the reactions, its number among the equations' `variables` and its delay's `lengths`.

    A delay of 0 is left out. `rate` is about the fastest at which the species drive each other. `brief` is the longest
    of the delays that are brief beside that, and `longest` the longest of all.
    """

    variables: tuple[int, ...]
    lengths: Array
    species: Array
    rate: float
    brief: float
    longest: float

    def with_echoes(self, stops: Array, earlier: Array) -> Array:
        """The times at which a step must end, given those of the rates and the kinks `earlier` in the history.

        A kink in the solution, as at the start, returns after each delay, one derivative higher. After two returns it
        no longer harms a scheme of fourth order. These are the breaking points of the method of steps.
        """
        shifts = [sum(each) for count in (1, 2) for each in itertools.product(self.lengths, repeat=count)]
        echoes = np.unique(np.add.outer(np.append(earlier, stops), shifts))
        margin = _SAME_TIME * stops[-1]
        is_apart = np.searchsorted(stops, echoes - margin) == np.searchsorted(stops, echoes + margin)
        is_new = np.diff(echoes, prepend=-np.inf) > margin
        return np.union1d(stops, echoes[is_apart & is_new & (echoes > margin) & (echoes < stops[-1])])


def delays_in(landscape: Landscape, state: Array) -> Delays:
    """The delays of a landscape, whose rates are judged at one typical `state`."""
    equations, count = landscape.model.equations, len(state)
    by_cell = equations.delays(state, landscape.values)
    if np.ptp(by_cell, axis=0).any():
        raise RefugiaError("The habitat makes a delay differ from cell to cell. Give it one value everywhere.")
    lengths = np.repeat([0.0, *by_cell[0]], count)
    is_read = [any(rate.has(variable) for rate in equations.reactions) for variable in equations.variables]
    variables = np.flatnonzero(lengths * is_read)
    sites = [site.at_time(0) for site in landscape.sites] if len(variables) else []
    rates = [(spectrum.linearise(site, state).reach(), 1 / scales(site).time) for site in sites]
    lengths, rate = lengths[variables], np.nan_to_num(rates).max(initial=0)
    brief, longest = lengths[lengths * rate < _BRIEF].max(initial=0), lengths.max(initial=0)
    return Delays(tuple(variables.tolist()), lengths, variables % count, rate, brief, longest)
