"""Where runs end, at every value of one parameter.

An equilibrium can be stable and yet out of reach, or lose a species while the others go on cycling. So a statement
about the animals rests on runs. The scan of equilibria only says where to look.
"""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..bifurcation.profiles import profile, scanned_values
from ..dynamics.attractors import attractor, outcome
from ..dynamics.failures import UNBOUNDED, Unsettled
from ..dynamics.lyapunov import divergence
from ..dynamics.periodic import Cycle
from ..language.equations import Array, symbol
from ..language.model import Model, with_reactions
from ..language.seasons import repeats
from ..stability.conservation import at_total
from ..stability.equilibria import who_is_left
from ..stability.regions import stable_ends
from ..support.errors import BlowUp, RefugiaWarning
from ..support.memory import memo

_EVEN = np.array([0, 0.2, 0.4, 0.6, 0.8, 1])  # places in the scan of equilibria, at which runs are always made
_FARTHEST = 0.75  # of an endless scan, whose last values are a thousand times too large and make very stiff runs
_BESIDE = 0.03  # runs keep this far from a change of the equilibria at first, because they are slow next to one
_PRECISION = 0.002  # of a border; both are shares of the value


class Ending(NamedTuple):
    """The end of a run in `words`, the species that are `alive` then, and whether they still rise and fall."""

    words: str
    alive: tuple[str, ...]
    swings: bool


class Stretch(NamedTuple):
    """The values from `low` to `high`, at which runs have one `ending`."""

    low: float
    high: float
    ending: Ending


@memo
def ending(model: Model) -> Ending | None:
    """How the run from the model's start ends. None if it cannot be told, as at a bifurcation or a pole."""
    if not repeats(model):
        return None
    try:
        if model.equations.seasonal:
            found = divergence(model, np.array(model.start))
            words = "seasonal swings" if found.swings else who_is_left(found.present, model.species)
            return Ending("chaos" if found.chaotic else words, found.present, found.swings)
        with warnings.catch_warnings(action="error", category=RefugiaWarning):
            end = attractor(model, model.initial)
    except Unsettled as error:
        swings = error.outcome != UNBOUNDED
        return None if error.outcome == "undecided" else Ending(error.outcome, error.present, swings)
    except (BlowUp, RefugiaWarning):
        return None
    return Ending(outcome(end), tuple(end.present), isinstance(end, Cycle))


def _windows(model: Model, name: str, scanned: Array) -> list[Array]:
    """The scanned values, divided wherever the equilibria that are stable without a delay change."""
    held = at_total(with_reactions(model, model.equations.steady, lags=()), {name: tuple(scanned[[0, -1]])})
    (ends,) = stable_ends(held, held.varied({name: scanned[None, 1:]}))
    return np.split(scanned[1:], 1 + np.flatnonzero(ends[1:] != ends[:-1]))


def _first_values(model: Model, name: str, borders: list[float]) -> list[float]:
    """Values across the range, on both sides of each border, and in each of the `_windows`. And the model's own."""
    scanned, valid = scanned_values(model, name), model.parameter(name).valid
    is_endless = valid.high == np.inf and symbol(name) not in model.equations.lags  # A delay's scan is short.
    last = (len(scanned) - 1) * (_FARTHEST if is_endless else 1)
    even = scanned[(last * _EVEN).astype(int).clip(min=scanned[0] not in valid)]
    beside = np.outer(borders, [1 - _BESIDE, 1 + _BESIDE]).clip(max=scanned[-1])
    others = np.append(beside, model.parameters[name])
    values = np.union1d(even, others[others > scanned[0]])
    unseen = (each for each in _windows(model, name, scanned) if not ((each[0] <= values) & (values <= each[-1])).any())
    return np.union1d(values, [each[len(each) // 2] for each in unseen]).tolist()


@memo
def endings(model: Model, name: str) -> list[Stretch]:
    """How runs from the model's start end, as a parameter rises from 0, or from the start of its range.

    The last stretch has no end. Runs are made across the range, at the model's own value, and between any two changes
    of the stable equilibria. Between two that end differently, the change is found by bisection, but cycles that begin
    within 3 % of a Hopf point are put at that point. An ending that lies wholly between two equal ones can be missed.

    >>> import refugia as rf
    >>> for low, _, end in rf.checks.endings(rf.load("chakraborty2017"), "m"):
    ...     print(f"{low:.2f} {end.words}")
    0.00 cycles
    0.05 steady coexistence
    0.91 only N left
    """
    borders = profile(model, name).borders("stable", "unstable").tolist()
    lowest, second = scanned_values(model, name)[:2].tolist()

    def at(value: float) -> Ending | None:
        return ending(model.with_parameters(**{name: value}))

    def changes(values: list[float]) -> Iterator[tuple[float, Ending]]:
        """Each new ending among and between some rising values, with the place where it begins."""
        known = [(value, end) for value in values if (end := at(value))]
        for (low, before), (high, after) in pairwise(known):
            if before == after:
                continue
            inside = [border for border in borders if low < border < high]
            is_hopf_point = inside and before.alive == after.alive and high - low < 3 * _BESIDE * high
            middle = inside[0] if inside else (low + high) / 2
            probes = [middle * (1 - _PRECISION / 3), middle * (1 + _PRECISION / 3)] if inside else [middle]
            probes = [value for value in probes if low < value < high]
            if high - lowest < (second - lowest) / 100:  # At its very first value a model can be degenerate.
                yield lowest, after
            elif is_hopf_point or high - low < _PRECISION * high or not any(map(at, probes)):
                yield middle, after
            else:
                yield from changes([low, *probes, high])

    values = _first_values(model, name, borders)
    first = next(filter(None, map(at, values)), None)
    starts = dict([(lowest, first), *changes(values)]) if first else {}
    return [Stretch(low, high, starts[low]) for low, high in pairwise([*starts, np.inf])]
