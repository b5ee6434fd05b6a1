"""How the solvers hold each species: as a logarithm, or as a density that may have to stop at zero."""

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..language.roots import rooted


def in_logarithms(model: Model) -> Array:
    """Which species have a reaction that is a multiple of their density, and so never reach zero."""
    per_head = np.array([rate is not None for rate in model.equations.per_capita])
    if (roots := rooted(model, shielded=True) & per_head).any():
        # In u*(1 - v/sqrt(u)) the loss per head has no bound, and u does reach zero.
        rare, rarer = (
            model.equations.growth(np.where(np.eye(len(roots)), own, 0.618), model.values).diagonal()
            for own in (1e-100, 1e-200)
        )
        per_head &= ~(roots & (rarer < -3 * abs(rare)))
    return per_head


def rates_when_absent(model: Model, states: Array) -> Array:
    """Each species' rate at each of the `states[state, species]`, with its own density put to zero."""
    without = states[:, None, :] * (1 - np.eye(len(model.species)))
    return np.diagonal(model.equations.rates(without, model.values), axis1=1, axis2=2)


def floors_for_supply(model: Model, time: float, state: Array, tolerance: float) -> Array:
    """The sizes below which errors must not count, for a run that stalls where a supply sets in. Otherwise 0.

    A species that is absent until, say, stocking begins cannot be followed from there to a relative accuracy.
    """
    moment = 1e-9 * time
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
    return closed & (model.equations.rates(np.zeros(len(start)), model.values) == 0)
