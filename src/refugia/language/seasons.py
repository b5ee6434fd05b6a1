"""What a solver must know about rates that change with time: when they jump, and how fast they swing."""

import functools
import math

import numpy as np
import sympy as sp

from ..support.errors import RefugiaError
from .equations import Array, Equations
from .model import Model
from .parser import TIME, Season

MAX_SWITCHES = 2_000_000
INSIDE = 4e-15  # this share of the time away from a switch, rounding cannot put a rate on its wrong side


def scattered_values(model: Model) -> Array:
    """Rows of parameter values for `model.equations.frozen`: at times of all sizes, or one row for constant rates."""
    if not model.equations.seasonal:
        return model.values[None]
    return model.at_time(0).varied({"t": 10.0 ** np.random.default_rng(0).uniform(-6, 12, 256)})


@functools.lru_cache(maxsize=256)
def _active(equations: Equations, values: tuple[float, ...]) -> sp.Tuple:
    """The reactions with numbers for parameters, so that a term with the amplitude 0 is gone."""
    numbers = dict(zip(equations.parameters, map(sp.Float, values)))
    return sp.Tuple(*(reaction.xreplace(numbers) for reaction in equations.reactions))


def _terms(model: Model, *kinds: type) -> set[sp.Expr]:
    return _active(model.equations, tuple(model.values)).atoms(*kinds) if model.equations.seasonal else set()


def periods(model: Model, *kinds: type) -> list[float]:
    """The period of each season, and of each sine or cosine of a multiple of the time. Or only of some `kinds`."""
    terms = {term: term.args[0].diff(TIME) for term in _terms(model, *(kinds or (Season, sp.sin, sp.cos)))}
    return sorted(
        float((term.args[3] if isinstance(term, Season) else 2 * math.pi) / abs(speed))
        for term, speed in terms.items()
        if speed.is_Number and speed.is_nonzero and speed.is_finite
    )


def switches(model: Model, begin: float, end: float) -> Array:
    """The times between `begin` and `end` at which a season starts or ends, in order."""
    found = [np.empty(0)]
    for season in _terms(model, Season):
        moment, (start, length, period) = season.args[0], map(float, season.args[1:])
        offset, speed = float(moment.xreplace({TIME: sp.S.Zero})), float(moment.diff(TIME))
        if not (speed and 0 < length < period):
            continue
        first, last = sorted((offset + speed * time - start) / period for time in (begin, end))
        if 2 * (last - first) > MAX_SWITCHES:
            raise RefugiaError(
                f"A season starts or ends more than {MAX_SWITCHES:,} times in this run. Lower t_end, or check that "
                "its period is in the units of t."
            )
        starts = start - offset + period * np.arange(math.floor(first), math.ceil(last) + 1)
        found += [starts / speed, (starts + length) / speed]
    times = np.unique(np.concatenate(found))
    return times[(times > begin) & (times < end)]
