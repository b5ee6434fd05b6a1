"""Print SymPy expressions as Python. Only generated names appear in it, never a user's text.

This one printer writes the NumPy functions, the formulas that Numba compiles, and the kernel of a simulation.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..support.floats import TINY
from .parser import Season

# How a function is spelled. One that is not listed is NumPy's, as np.exp, np.expm1, np.log, np.power and np.tanh are.
Dialect = Mapping[str, str]
NUMPY: Dialect = {"atan": "np.arctan", "min": "np.minimum", "max": "np.maximum"}
SCALAR: Dialect = {**NUMPY, "min": "min", "max": "max"}


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _sum(node: sp.Expr, dialect: Dialect) -> str:
    """Terms with their signs, those that are added first. A guard comes last, so that rounding does not lose it."""
    code = ""
    for term in sorted(sp.Add.make_args(node), key=lambda term: (term == TINY, _is_negative(term))):
        code += " - " if _is_negative(term) else " + "
        code += _product(term, dialect)
    return code[3:] if code.startswith(" + ") else "-" + code[3:]


def _product(term: sp.Expr, dialect: Dialect) -> str:
    """A term without its sign. It is divided by one factor at a time, since two tiny ones have the product 0."""
    coefficient, rest = term.as_coeff_Mul()
    above = [] if abs(float(coefficient)) == 1 else [repr(abs(float(coefficient)))]
    below = []
    for factor in sp.Mul.make_args(rest):
        if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
            below.append(_power(factor.base, -factor.exp, dialect))
        elif factor != 1:
            above.append(_power(factor.base, factor.exp, dialect) if factor.is_Pow else _factor(factor, dialect))
    return " / ".join([" * ".join(above) or "1.0", *below])


def _power(base: sp.Expr, exponent: sp.Expr, dialect: Dialect) -> str:
    """A whole exponent is written as an integer, for which Numba multiplies."""
    if exponent == 1:
        return _factor(base, dialect)
    if exponent.is_Integer:
        return f"{_factor(base, dialect)} ** {exponent}"
    return _call("sqrt", [base], dialect) if exponent == sp.S.Half else _call("power", [base, exponent], dialect)


def _factor(node: sp.Expr, dialect: Dialect) -> str:
    """A name, a number, a call, or anything else in brackets."""
    if node.is_Symbol:
        return str(node.name)
    if node.is_number:
        return repr(float(node))
    if isinstance(node, sp.DiracDelta):
        return "0.0"
    if isinstance(node, sp.Heaviside):
        return _factor((sp.sign(node.args[0], evaluate=False) + 1) / 2, dialect)
    if isinstance(node, Season):
        return _factor(node.written_out(), dialect)
    if node.is_Add or node.is_Mul or node.is_Pow:
        return f"({_sum(node, dialect)})"
    return _call(type(node).__name__.lower(), node.args, dialect)


def _call(name: str, arguments: Sequence[sp.Expr], dialect: Dialect) -> str:
    return _paired(dialect.get(name, f"np.{name}"), [_sum(argument, dialect) for argument in arguments])


def _paired(name: str, arguments: Sequence[str]) -> str:
    """A call with one or two arguments. SymPy merges nested minima into one call with more."""
    if len(arguments) == 1:
        return f"{name}({arguments[0]})"
    return functools.reduce(lambda first, second: f"{name}({first}, {second})", arguments)


def statements(
    expressions: Sequence[sp.Expr], names: Mapping[sp.Symbol, str], dialect: Dialect = NUMPY
) -> tuple[list[str], list[str]]:
    """Assignments of the shared parts to s0, s1, ..., and the code of each expression in terms of them.

    `names` has the code of each symbol, such as "x0" or "p[2]". To make 0/0 count as 0, apply `ratios.guard` first.

    >>> N, P = sp.symbols("N P")
    >>> statements([N - N * P / (1 + N), P / (1 + N) ** 2], {N: "x0", P: "x1"})
    (['s0 = 1.0 + x0'], ['x0 - x0 * x1 / s0', 'x1 / s0 ** 2'])
    """
    # Renaming first makes the order of terms, and so the rounding, independent of the user's names.
    plain = {symbol: sp.Symbol(name, real=True) for symbol, name in names.items()}
    shared, results = sp.cse([*sp.Tuple(*expressions).xreplace(plain)], symbols=sp.numbered_symbols("s", real=True))
    lines = [f"{symbol} = {_sum(value, dialect)}" for symbol, value in shared]
    return lines, [_sum(result, dialect) for result in results]


def function(expressions: Sequence[sp.Expr], names: Mapping[sp.Symbol, str]) -> Callable[..., list[Any]]:
    """A NumPy function that takes a value for each of the `names`, and lists those of the expressions."""
    lines, results = statements(expressions, names)
    scope: dict[str, Any] = {"np": np}
    body = "\n    ".join([*lines, f"return [{', '.join(results)}]"])
    exec(f"def generated({', '.join(names.values())}):\n    {body}", scope)
    return scope["generated"]


class _Plain(sp.StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Function(self, call: sp.Expr) -> str:
        return _paired(type(call).__name__.lower(), [self._print(argument) for argument in call.args])

    _print_LatticeOp = _print_Function


def text(expression: sp.Expr) -> str:
    """An expression in the notation of a model file, to full precision."""
    return _Plain().doprint(expression)
