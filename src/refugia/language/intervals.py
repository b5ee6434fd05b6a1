"""Bound a formula over ranges of its variables, by interval arithmetic.

The bounds may be too wide, but never too narrow. So a sign that they show holds at every point of the ranges.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from .equations import Array
from .model import Model
from .parser import Season

Bounds = tuple[float, float]
Box = Mapping[sp.Symbol, Bounds]  # a symbol that is left out may have any value

ANY: Bounds = (-math.inf, math.inf)
ZERO: Bounds = (0.0, 0.0)
NON_NEGATIVE: Bounds = (0.0, math.inf)

# These rise with each of their arguments, so the lowest arguments give the lowest value.
_INCREASING: dict[Any, Callable[..., float]] = {
    sp.Add: lambda *terms: sum(terms), sp.Max: max, sp.Min: min,
    sp.exp: np.exp, sp.log: np.log, sp.tanh: np.tanh, sp.sinh: np.sinh, sp.atan: np.arctan,
}  # fmt: skip
_RANGES = {sp.sin: (-1.0, 1.0), sp.cos: (-1.0, 1.0), sp.cosh: (1.0, math.inf), Season: (0.0, 1.0)}


def parameter_box(model: Model, p: Array | None = None) -> dict[sp.Symbol, Bounds]:
    """The box in which each parameter has its value in the vector `p`, or else the model's own."""
    values = model.values if p is None else p
    return {symbol: (value, value) for symbol, value in zip(model.equations.parameters, values.tolist())}


def _product(first: Bounds, second: Bounds) -> Bounds:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    low, high = base
    if exponent[0] != exponent[1] or exponent[0] % 1:
        low, high = max(low, 0.0), max(high, 0.0)  # a fractional power has no value below zero
    elif low < 0 <= high and exponent[0] < 0:
        return ANY
    bases = [low, high, 0.0] if low < 0 < high else [low, high]
    corners = np.power.outer(bases, exponent)
    return float(corners.min()), float(corners.max())


def _combined(formula: sp.Expr, parts: list[Bounds]) -> Bounds:
    """The bounds of a formula, from those of its arguments."""
    lows, highs = zip(*parts)
    if function := _INCREASING.get(formula.func):
        return float(function(*lows)), float(function(*highs))
    if formula.is_Mul:
        return functools.reduce(_product, parts)
    if formula.is_Pow:
        return _power(*parts)
    if isinstance(formula, sp.Abs):
        low, high = parts[0]
        return max(low, -high, 0.0), max(-low, high)
    if lows == highs and formula.func in (sp.sin, sp.cos, sp.tan, sp.cosh):
        value = float(getattr(np, formula.func.__name__)(*lows))
        return value, value
    return _RANGES.get(formula.func, ANY)


@np.errstate(all="ignore")
def bounds(formula: sp.Expr, box: Box) -> Bounds:
    """The lowest and the highest value that a formula can have in a box."""
    if not formula.args:
        return (float(formula), float(formula)) if formula.is_Number and formula.is_finite else box.get(formula, ANY)
    low, high = _combined(formula, [bounds(part, box) for part in formula.args])
    return ANY if math.isnan(low) or math.isnan(high) else (low, high)
