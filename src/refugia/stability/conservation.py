"""Conserved totals, such as the nutrient in a lake: weighted sums of the densities that the reactions never change.

With such a total the equilibria form a line, with one state for each amount. So `at_total` adds a term to the
reactions that pulls each total back to its initial amount. The term is zero wherever the totals are right, and leaves
an absent species absent. The model then has the same solutions at that amount, and its equilibria and cycles are
isolated. The term brings one decaying mode for each total, which the analyses leave out of what they report.
"""

import dataclasses
import itertools
from collections.abc import Mapping

import numpy as np
import sympy as sp

from ..language.equations import Array, symbol
from ..language.model import Model, Parameter
from ..support.memory import memo
from .scales import scales

_ROUNDING = 1e-13  # a sum of rates below this share of its terms is zero
_SAME_WEIGHT = 1e-8  # weights are known to about this share
_SAME_AMOUNT = 1e-6  # and the total of a double root to about this one
_MOST_CHOICES = 200  # of the species that stand for the totals; any choice is right, and some read better


def _sample_states(model: Model) -> Array:
    """Scattered states, first within a power of ten or so of the typical sizes, and then up to six from them."""
    count = len(model.species)
    spread = np.repeat([1.0, 6.0], 2 * count + 4)[:, None]
    return scales(model).sizes * 10 ** (spread * np.random.default_rng(0).uniform(-1, 1, (len(spread), count)))


def _weights(model: Model, values: Array) -> Array:
    """The weights w with w·f = 0 at every state, a row for each total: the left null space of the sampled rates.

    Each total has the weight 1 on a species that no other total holds.
    """
    count = len(model.species)
    states = _sample_states(model)
    rates = model.equations.rates(states, values)
    if model.equations.lags:  # What is lost now and gained only after a delay is not conserved in between.
        slopes = model.equations.derivatives(1)(states, values) * np.tile(states, len(model.delays) + 1)[:, None]
        rates = np.vstack([rates, *slopes.swapaxes(1, 2)])
    rates = rates[np.isfinite(rates).all(axis=1) & rates.any(axis=1)]
    if len(rates) < count:
        return np.empty((0, count))
    typical = np.array([np.median(abs(column[column != 0])) if column.any() else 1.0 for column in rates.T])
    rates /= typical
    _, strengths, directions = np.linalg.svd(rates / abs(rates).max(axis=1, keepdims=True), full_matrices=False)
    null = directions[strengths < _ROUNDING * strengths[0]]
    if not len(null):
        return null
    choices = []
    for pivots in map(list, itertools.islice(itertools.combinations(range(count), len(null)), _MOST_CHOICES)):
        if abs(np.linalg.det(null[:, pivots])) > _SAME_WEIGHT:
            weights = np.linalg.solve(null[:, pivots], null)
            weights[abs(weights) < _SAME_WEIGHT * abs(weights).max(axis=1, keepdims=True)] = 0
            choices.append(weights / typical * typical[pivots, None])
    return min(choices, key=lambda weights: (weights < 0).sum(), default=null / typical)


def _weight_formulas(model: Model, weights: Array) -> list[sp.Expr]:
    """The weights of one total as formulas in the parameters, as where a conversion efficiency is varied."""
    first, *others = np.flatnonzero(weights)
    rates = sp.Matrix([model.equations.steady[i] for i in (first, *others)]).T
    states = _sample_states(model)[: len(others)]
    samples = sp.Matrix([rates.xreplace(dict(zip(model.equations.species, map(sp.Float, x)))) for x in states])
    formulas = [sp.Float(weight) for weight in weights]
    for i, formula in zip(others, samples[:, 1:].LUsolve(-samples[:, 0], iszerofunc=lambda entry: entry == 0)):
        formulas[i] = formula * weights[first]
    return formulas


def _with_restoring_term(model: Model, totals: list[list[sp.Expr]], weights: Array, backwards: bool) -> Model:
    """The model with f_i - x_i * sum over totals of rate * sign(w_i) * (w·x - amount) as its reactions.

    The numbers enter as further parameters, so that other amounts need no compiling.
    """
    equations, typical = model.equations, scales(model)
    added: list[Parameter] = []

    def parameter(kind: str, formula: sp.Expr) -> sp.Symbol:
        added.append(Parameter(f"#{kind}{len(added)}", sp.sympify(formula)))  # no declared name holds a #
        return symbol(added[-1].name)

    reactions, excesses = list(equations.reactions), []
    for formulas, numbers in zip(totals, weights):
        members = np.flatnonzero(numbers)
        amount = parameter("amount", sum(formulas[i] * model.start_formulas[i] for i in members))
        excess = sum(parameter("weight", formulas[i]) * equations.species[i] for i in members) - amount
        size = abs(numbers) @ np.fmax(np.abs(model.start), typical.sizes * (not numbers @ model.start))
        rate = parameter("rate", (-1 if backwards else 1) / (typical.time * size))
        for i in members:
            reactions[i] -= int(np.sign(numbers[i])) * rate * equations.species[i] * excess
        excesses.append(excess)
    parameters = (*equations.parameters, *(symbol(each.name) for each in added))
    restored = dataclasses.replace(equations, parameters=parameters, reactions=tuple(reactions), totals=tuple(excesses))
    return dataclasses.replace(model, equations=restored, declared=(*model.declared, *added))


@memo
def _at_total(model: Model, ranges: tuple[tuple[str, tuple[float, float]], ...], backwards: bool) -> Model:
    # Two irregular points stand for all of the ranges.
    here, there = (
        model.varied({name: low + share * (high - low) for name, (low, high) in ranges}) for share in (0.382, 0.707)
    )
    weights = _weights(model, here)
    if not 0 < len(weights) < len(model.species):
        return model
    others = _weights(model, there) if ranges else weights
    if others.shape != weights.shape:
        return model
    totals = [
        list(map(sp.Float, row)) if np.allclose(row, other, _SAME_WEIGHT, 0) else _weight_formulas(model, row)
        for row, other in zip(weights, others)
    ]
    return _with_restoring_term(model, totals, weights, backwards)


def at_total(
    model: Model,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    start: Array | None = None,
    backwards: bool = False,
) -> Model:
    """The model held at the totals of `start`, by default its initial densities. Without totals it stays as it is.

    A total must be conserved throughout the `ranges` of any parameters that will be varied. With `backwards`, it is
    held for runs that go back in time.
    """
    if model.equations.totals:
        return model
    model = model if start is None else dataclasses.replace(model, start_formulas=tuple(start.tolist()))
    return _at_total(model, tuple((ranges or {}).items()), backwards)


def _added(model: Model, kind: str) -> Array:
    """Which parameters of a model from `at_total` are of one kind, such as the amounts."""
    return np.array([each.name.startswith(f"#{kind}") for each in model.declared], bool)


def without_restoring(model: Model, values: Array) -> Array:
    """Parameter vectors at which the reactions of `at_total` are those of the model's file."""
    return np.where(_added(model, "rate"), 0, values)


def has_right_totals(model: Model, x: Array, p: Array) -> Array:
    """Whether the states `x` hold the amounts of `at_total`. Its term also vanishes where nothing of them is left."""
    parts = model.equations.total_weights(x, p) * x[..., None, :]
    return (abs(parts.sum(axis=-1) - p[..., _added(model, "amount")]) <= _SAME_AMOUNT * abs(parts).sum(axis=-1)).all(
        axis=-1
    )


def totals_in_words(model: Model, values: Array | None = None) -> str:
    """The totals of a model from `at_total`, such as "N + P + Z = 5". Empty if there are none."""
    values = model.values if values is None else values
    sums = []
    for weights, amount in zip(model.equations.total_weights(model.start, values), values[_added(model, "amount")]):
        terms = (f"{weight:.6g} {name}".removeprefix("1 ") for weight, name in zip(weights, model.species) if weight)
        sums.append(f"{' + '.join(terms)} = {amount:.6g}".replace("+ -1 ", "- ").replace("+ -", "- "))
    return ", ".join(sums)


def conserved_attribute(model: Model) -> dict[str, str]:
    """The attribute by which a dataset gives the totals at the model's own parameters, if there are any."""
    return {"conserved": totals_in_words(model)} if model.equations.totals else {}
