"""When the rates of a landscape jump, and how fast they swing."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..dynamics.events import ends_of_steps, longest_step
from ..language import seasons
from ..language.equations import Array
from ..language.model import Model, with_reactions
from ..language.parser import TIME, Season
from ..support.errors import RefugiaError
from .landscape import Landscape

MAX_TIMINGS = 100
_SCATTERED = np.arange(48) * (5**0.5 - 1) / 2 % 1  # no period can hide between these shares of a run


@dataclass(frozen=True, eq=False)
class Forcing:
    """How the rates change with time. Times are counted from the start of the run, and both lists end with its end.

    switches: the times at which a season starts or ends.
    events: those, and the times of brief events such as pulses, which a long step could pass over.
    longest_step: a step that follows the fastest swing of the rates.
    moments: times that stand for all others. Constant rates have one.
    """

    switches: Array
    events: Array
    longest_step: float
    moments: Array


def _timings(landscape: Landscape) -> list[Model]:
    """For each timing that occurs in the landscape, a model whose only reactions are its functions of the time.

    They stand alone, because a term that is switched off in some cells may be at work in others.
    """
    equations = landscape.model.equations
    unused = np.flatnonzero(abs(landscape.values).max(axis=0) == 0)
    rates = sp.Tuple(*equations.reactions).xreplace({equations.parameters[index]: sp.S.Zero for index in unused})
    terms = tuple(term for term in rates.atoms(sp.Function, sp.Pow, sp.Min, sp.Max) if term.has(TIME))
    in_seasons = sp.Tuple(*rates.atoms(Season))
    timing = [index for index in landscape.varying if in_seasons.has(equations.parameters[index])]
    cells = np.unique(landscape.values[:, timing], axis=0, return_index=True)[1] if timing else np.empty(0, int)
    if len(cells) > MAX_TIMINGS:
        raise RefugiaError(
            f"The habitat gives the seasons {len(cells):,} different timings, and a step must end at every switch. "
            f"Round the map of {equations.parameters[timing[0]]} to at most {MAX_TIMINGS} values."
        )
    models = [*landscape.sites, *map(landscape.model_at, cells)]
    return [with_reactions(model, terms) for model in models]


def _without_seasons(timing: Model) -> Model:
    """Steps end where seasons do, and so need no limit on their length for those."""
    return with_reactions(timing, (term for term in timing.equations.reactions if not term.has(Season)))


def forcing_in(landscape: Landscape, state: Array, start: float, duration: float) -> Forcing:
    """How the rates change in a run from the time `start`. Its mean `state` sets any species that is a clock."""
    is_seasonal = landscape.model.equations.seasonal
    timings = _timings(landscape) if is_seasonal else []
    models = [seasons.later(each, start) for each in (landscape.sites[0], *timings)]
    switches = np.unique(np.concatenate([[duration], *(seasons.switches(each, 0, duration) for each in models)]))
    events = switches[:-1]
    for model in models:
        events = ends_of_steps(model, state, events, duration)
    step = min((longest_step(_without_seasons(each)) for each in timings), default=np.inf)
    middles = switches - np.diff(switches, prepend=0) / 2
    moments = np.r_[duration * _SCATTERED, middles[: 2 * MAX_TIMINGS], events[: 2 * MAX_TIMINGS]]
    return Forcing(switches, events, step, moments if is_seasonal else np.zeros(1))
