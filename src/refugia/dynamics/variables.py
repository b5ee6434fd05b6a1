"""How the solvers hold each species: as a logarithm, or as a density that may have to stop at zero."""

import numpy as np
import sympy as sp

from ..language.equations import Array
from ..language.model import Model
from ..language.parser import TIME
from ..language.roots import rooted
from ..language.seasons import scattered_values


def in_logarithms(model: Model) -> Array:
    """Which species have a reaction that is a multiple of their density, and so never reach zero."""
    per_head = np.array([rate is not None for rate in model.equations.per_capita])
    if (roots := rooted(model, shielded=True) & per_head).any():
        # In u*(1 - v/sqrt(u)) the loss per head has no bound, and u does reach zero.
        growth, p = model.equations.frozen.growth, scattered_values(model)[:, None]
        rare, rarer = (
            growth(np.where(np.eye(len(roots)), own, 0.618), p).diagonal(0, 1, 2) for own in (1e-100, 1e-200)
        )
        per_head &= ~(roots & (rarer < -3 * abs(rare)).any(axis=0))
    return per_head


def rates_when_absent(model: Model, states: Array) -> Array:
    """Each species' rate at each of the `states[state, species]`, with its own density put to zero.

    Of rates that change with time, the lowest at some scattered times.
    """
    without = states[:, None, :] * (1 - np.eye(len(model.species)))
    return model.equations.frozen.rates(without, scattered_values(model)[:, None, None]).diagonal(0, 2, 3).min(axis=0)


def floors_for_supply(model: Model, time: float, state: Array, tolerance: float) -> Array:
    """The sizes below which errors must not count, for a run that stalls where a supply sets in. Otherwise 0.

    A species that is absent until, say, stocking begins cannot be followed from there to a relative accuracy.
    """
    moment = 1e-9 * time
    model = model.at_time(time + moment)
    with np.errstate(all="ignore"):
        ahead = state + moment * model.equations.rates(state, model.values)
        gained = moment * abs(rates_when_absent(model, ahead[None])[0])
        # What is far larger at zero than just beside it is a pole, and no supply.
        gained[~(gained <= 2 * moment * abs(model.equations.rates(ahead, model.values)))] = 0
        calm = (abs(ahead - state) <= 1e-5 * abs(state) + gained).all()
    return np.where(calm & (gained > tolerance * abs(state)) & np.isfinite(gained), gained / tolerance, 0)


def stays_positive(model: Model, start: Array) -> Array:
    """Which species cannot turn negative and have no outside supply, such as the stages of one population.

    Their rates shrink with the densities, so they can be followed to a relative accuracy however rare they get.
    """
    probes = 10.0 ** np.random.default_rng(0).uniform(-3, 3, (64, len(start)))
    closed = (rates_when_absent(model, probes) >= 0).all() and (start >= 0).all()
    if model.equations.seasonal:  # A brief supply or harvest could hide between the scattered times.
        empty = dict.fromkeys(model.equations.species, sp.S.Zero)
        closed &= not model.equations.steady.xreplace(empty).has(TIME)
    return closed & (model.equations.frozen.rates(np.zeros(len(start)), scattered_values(model)) == 0).all(axis=0)
