"""The times at which a step must end, so that it cannot pass over anything that the formulas say will happen.

A brief event, such as the pulse exp(-(t - 50)²) or the cull max(0, 1 - |t - 50|), is a sharp function of something
smooth, here of t - 50. The event lies where that inner part changes its sign or turns, and a coarse grid finds both.
A step that ends there sees the event, and the control of its error does the rest.

The time of an event that a density sets off, such as exp(-(N - 5)²), is not known beforehand. Its inner part is a
trigger, which the driver watches during the run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from ..language import printer
from ..language.equations import Array, Equations
from ..language.model import Model
from ..language.parser import TIME, Season
from ..language.seasons import periods, switches
from ..support.floats import ROUNDING
from ..support.memory import memo
from .trajectory import rises

_STEPS_PER_SWING = 32
_GRID = 2000  # points, and one more for every few of the longest steps


def longest_step(model: Model) -> float:
    """A step that cannot pass over a swing of the rates, even while the densities are at rest."""
    return min(periods(model), default=np.inf) / _STEPS_PER_SWING


def _inner_parts(equations: Equations) -> set[sp.Expr]:
    """The arguments of every function and power. Seasons and swings have stops and steps of their own."""
    calls = sp.Tuple(*equations.reactions).atoms(sp.Function, sp.Pow, sp.Min, sp.Max)
    return {part for call in calls if not isinstance(call, Season | sp.sin | sp.cos) for part in call.args}


@memo
def triggers(equations: Equations) -> tuple[sp.Expr, ...]:
    """The differences and logarithms of densities within the inner parts. A difference is a share of its terms."""
    parts = sp.Tuple(*_inner_parts(equations))
    differences = [
        total for total in parts.atoms(sp.Add) if any(term.could_extract_minus_sign() for term in total.args)
    ]
    shares = [total / sp.sqrt(sum(term**2 for term in total.args)) for total in differences]
    return tuple(sp.ordered(each for each in (*shares, *parts.atoms(sp.log)) if each.has(*equations.variables)))


@memo
def _timers(equations: Equations) -> Callable[..., list[Any]] | None:
    """The inner parts that depend on the time alone, and their slopes, each with both signs.

    They are one function of the start, the parameters and t. A species that changes at a constant rate is a clock,
    and counts as the time.
    """
    reactions = zip(equations.species, equations.reactions)
    clocks = {x: x + rate * TIME for x, rate in reactions if not rate.has(TIME, *equations.variables)}
    others = set(equations.variables) - set(clocks)
    parts = {part.xreplace(clocks) for part in _inner_parts(equations) if not part.has(Season, *others)}
    timers = [sign * each for part in parts for each in (part, part.diff(TIME)) for sign in (1, -1) if each.has(TIME)]
    names = {each: equations.names[each] for each in equations.species + equations.parameters} | {TIME: "t"}
    return printer.function(timers, names) if timers and TIME not in equations.parameters else None


def ends_of_steps(model: Model, start: Array, kinks: Array, end: float, begin: float = 0.0) -> Array:
    """The times that no step may cross: the `kinks`, the switches of seasons, brief events, and last of all `end`.

    `start` is the state at t = 0, which sets any clock.
    """
    found = [kinks, switches(model, begin, end)]
    if timers := _timers(model.equations):
        grid = np.linspace(begin, end, _GRID + int((end - begin) / (4 * longest_step(model))))
        with np.errstate(all="ignore"):
            found.append(rises(lambda t: np.column_stack(timers(*start, *model.values, t)), grid))
    times = np.unique(np.concatenate(found))
    stops = np.append(times[(times > begin * (1 + ROUNDING)) & (times < end)], end)
    return stops[np.append(np.diff(stops) > ROUNDING * stops[1:], True)]
