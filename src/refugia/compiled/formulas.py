"""A model's formulas at one point, as a compiled function that any solver can call.

All such functions have the same type. So a solver takes one as an argument, and is compiled only once for all models.
The parameters are arguments too, so a new value never compiles anything.
"""

from collections.abc import Callable, Sequence

import numba
import sympy as sp

from ..language import printer, ratios
from ..language.equations import Array, Equations
from ..language.parser import TIME
from ..support.memory import memo
from .modules import compiled

PointFunction = Callable[[Array, Array, Array], None]

_VECTOR = numba.float64[::1]
_HEAD = '''"""Formulas of a model. x holds the densities now and at each lag, then any time. p holds the parameters."""

import numpy as np


def formulas(x, p, out):'''


def source(equations: Equations, expressions: Sequence[sp.Expr], guarded: bool) -> str:
    """The Python module of a `point_function`. It holds only generated names, never a user's text."""
    variables = equations.variables + (TIME,) * equations.holds_time(expressions)
    used = sp.Tuple(*expressions).free_symbols
    names = {}
    lines = []
    for array, symbols in (("x", variables), ("p", equations.parameters)):
        for index, symbol in enumerate(symbols):
            if symbol in used:
                names[symbol] = f"{array}{index}"
                lines.append(f"{array}{index} = {array}[{index}]")
    if guarded:
        expressions = [ratios.guard(each, equations.variables) for each in expressions]
    shared, results = printer.statements(expressions, names, printer.SCALAR)
    outputs = [f"out[{index}] = {result}" for index, result in enumerate(results)]
    return "\n    ".join([_HEAD, *lines, *shared, *outputs, "return\n"])


@memo
def point_function(equations: Equations, expressions: tuple[sp.Expr, ...], guarded: bool) -> PointFunction:
    """The function `f(x, p, out)`, which writes the value of each expression to `out`.

    The three are contiguous vectors of floats. `x` holds the `variables` of the equations, and then the time if the
    expressions have it. `guarded` applies `ratios.guard`.
    """
    return compiled("formulas", source(equations, expressions, guarded), numba.void(_VECTOR, _VECTOR, _VECTOR), False)
