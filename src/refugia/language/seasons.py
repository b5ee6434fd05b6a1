"""What a solver must know about rates that change with time: when they jump, and how fast they swing."""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..support.errors import RefugiaError
from ..support.memory import memo
from .equations import Array
from .model import Model, with_reactions
from .parser import TIME, Season

MAX_SWITCHES = 2_000_000
INSIDE = 4e-15  # this share of the time away from a switch, rounding cannot put a rate on its wrong side


def later(model: Model, time: float) -> Model:
    """The model with its clock put forward, so that a run from 0 goes on from `time`."""
    if not model.equations.seasonal:
        return model
    return with_reactions(model, (reaction.xreplace({TIME: TIME + time}) for reaction in model.equations.reactions))


class _Timing(NamedTuple):
    periods: tuple[float, ...] = ()
    edges: tuple[tuple[float, float], ...] = ()  # a time at which a season starts or ends, and its period
    repeats: bool = True


@memo
def _timing(model: Model) -> _Timing:
    """With numbers for parameters, a term with the amplitude 0 is gone."""
    if not model.equations.seasonal:
        return _Timing()
    numbers = dict(zip(model.equations.parameters, map(sp.Float, model.values)))
    rates = sp.Tuple(*model.equations.reactions).xreplace(numbers)
    periods, edges = {}, []
    for term in rates.atoms(Season, sp.sin, sp.cos):
        speed = term.args[0].diff(TIME)
        if not (speed.is_Number and speed.is_nonzero and speed.is_finite):
            continue
        periods[term] = float((term.args[3] if isinstance(term, Season) else 2 * math.pi) / abs(speed))
        if isinstance(term, Season) and 0 < term.args[2] < term.args[3]:
            start = term.args[1] - term.args[0].xreplace({TIME: sp.S.Zero})
            edges += [(float(edge / speed), periods[term]) for edge in (start, start + term.args[2])]
    rest = rates.xreplace({term: sp.Dummy(real=True) for term in periods})
    return _Timing(tuple(sorted(periods.values())), tuple(edges), not rest.has(TIME))


def periods(model: Model) -> list[float]:
    """The period of each season, and of each sine or cosine of a multiple of the time, shortest first."""
    return list(_timing(model).periods)


def repeats(model: Model) -> bool:
    """Whether the time stands only in terms that have one of the `periods`."""
    return _timing(model).repeats


def switches(model: Model, begin: float, end: float) -> Array:
    """The times between `begin` and `end` at which a season starts or ends, in order."""
    edges = _timing(model).edges
    if sum((end - begin) / period for _, period in edges) > MAX_SWITCHES:
        raise RefugiaError(
            f"Seasons start or end more than {MAX_SWITCHES:,} times in this run. Lower t_end, or check that "
            "their period is in the units of t."
        )
    found = [
        edge + period * np.arange(math.floor((begin - edge) / period), math.ceil((end - edge) / period) + 1)
        for edge, period in edges
    ]
    times = np.unique(np.concatenate([np.empty(0), *found]))
    return times[(times > begin) & (times < end)]
