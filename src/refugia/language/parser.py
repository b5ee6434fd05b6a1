"""Turn the text of a formula into SymPy. Only arithmetic is understood, and nothing is evaluated as code."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from ..support.errors import RefugiaError, unknown
from . import lacking

MAX_SIZE = 2000  # numbers, names and operators, with definitions written out
MAX_NESTING = 40
MAX_POWER = 100
_WIDEST = 1e240  # a power of a number that is further from 1 than this would lose the terms beside it

TIME = sp.Symbol("t", real=True)
NAME = re.compile(r"[^\W\d]\w*")


def _exponential(exponent: sp.Expr) -> sp.Expr:
    """SymPy takes a decimal constant out of an exponent, and exp(1001.5) overflows. A whole one stays inside."""
    constant, rest = exponent.as_coeff_Add()
    whole = number(round(float(constant)))
    return sp.exp(rest + whole) * sp.exp(constant - whole)


FUNCTIONS: dict[str, Any] = {
    "exp": _exponential, "log": sp.log, "ln": sp.log, "sqrt": sp.sqrt,
    # SymPy's own would split a logarithm or a root into real and imaginary parts.
    "abs": lambda x: sp.Abs(x) if x.is_real else sp.Max(x, -x),
    "sin": sp.sin, "cos": sp.cos, "tan": sp.tan, "atan": sp.atan,
    "sinh": sp.sinh, "cosh": sp.cosh, "tanh": sp.tanh, "min": sp.Min, "max": sp.Max,
}  # fmt: skip


class Season(sp.Function):
    """season(t, start, length, period): 1 from `start` for `length` in every `period`, and otherwise 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero

    def _eval_is_real(self) -> bool:
        return True

    def written_out(self) -> sp.Expr:
        """The number of seasons that have begun, less those that have ended."""
        moment, start, length, period = self.args
        begun, ended = (sp.floor((moment - edge) / period, evaluate=False) for edge in (start, start + length))
        return sp.Min(begun - ended, 1, evaluate=False)


NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\S")
_TYPOGRAPHY = str.maketrans("−–—‐‑×·⋅∗÷µ", "-----****/μ", "\u200b\ufeff")
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"


def normalise(text: str) -> str:
    """Spell typographic signs the plain way: − as -, × as *, x² as x^2."""
    digits = str.maketrans(_SUPERSCRIPTS, "0123456789-")
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda raised: f"^({raised[0].translate(digits)})", text)
    return unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).replace("**", "^").strip()


def number(value: float) -> sp.Expr:
    """Small integers stay exact. All else is a float, so that no arithmetic on it can take long."""
    if not math.isfinite(value):
        raise RefugiaError("A number is too large or undefined. Keep numbers below 1e308.")
    return sp.Integer(int(value)) if value == int(value) and abs(value) <= 1e6 else sp.Float(value)


def parse(
    text: str,
    names: Mapping[str, sp.Expr],
    delayed: Callable[[sp.Expr, sp.Expr], sp.Expr] | None = None,
) -> sp.Expr:
    """Read a formula in the declared `names`. `delayed(species, lag)` admits t, and `x(t - lag)`."""
    if not isinstance(text, str):
        raise RefugiaError(f"Give a formula as text in quotes, not {repr(text)[:60]}.")
    return _Parser(text, names, delayed).formula()


def _bounded(expression: sp.Expr) -> sp.Expr:
    powers = expression.atoms(sp.Pow)
    negative_base = any(power.base.is_Number and power.base < 0 for power in powers)
    if negative_base or expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise RefugiaError("The formula has no real value. Look for a division by zero or a negative root.")
    for power in powers:
        _check_exponent(power.exp)
    large = [n for n in expression.atoms(sp.Number) if n.is_Float or max(abs(n.p), n.q) > 1e6]
    return expression.xreplace({n: number(float(n)) for n in large})


def _check_exponent(exponent: sp.Expr) -> None:
    if exponent.is_Number and abs(exponent) > MAX_POWER:
        raise RefugiaError(f"A power is beyond the limit of {MAX_POWER}. Use a smaller exponent.")


def _in_range(power: sp.Expr) -> sp.Expr:
    size = abs(power.as_coeff_Mul()[0])
    if size.is_positive and size.is_finite and not 1 / _WIDEST < size < _WIDEST:
        raise RefugiaError(
            "A power of a number is too large or too small. Name that number under [parameters], as h in (N/h)^40."
        )
    return power


def _folded(expression: sp.Expr) -> sp.Expr:
    """A constant as one number, checked before anything is built on it."""
    if expression.is_number and not expression.is_Number and not expression.has(sp.zoo, sp.nan):
        expression = expression.evalf()
    return _bounded(expression)


class _Parser:
    """Recursive descent: a sum of products of signed powers of atoms."""

    def __init__(
        self, text: str, names: Mapping[str, sp.Expr], delayed: Callable[[sp.Expr, sp.Expr], sp.Expr] | None
    ) -> None:
        self.names = names
        self.delayed = delayed
        self.size = self.depth = 0
        self.grow(len(text) // 50)
        self.tokens = ["", *reversed(TOKEN.findall(normalise(text)))]  # the next is last, and "" marks the end
        self.grow(len(self.tokens) - 1)
        self.last = ""
        for before, token in itertools.pairwise(["", *reversed(self.tokens)]):
            is_product = token[:1] == "d" and token[1:] in names and before != "/"  # dy is d*y, except in dN/dy
            if token not in names and not is_product:
                lacking.refuse(token)

    def grow(self, amount: int) -> None:
        self.size += amount
        if self.size > MAX_SIZE:
            raise RefugiaError(f"The formula has more than {MAX_SIZE} numbers, names and signs. Shorten it.")

    def peek(self) -> str:
        return self.tokens[-1]

    def take(self) -> str:
        self.last = self.tokens.pop()
        return self.last

    def expect(self, wanted: str) -> None:
        found = self.peek()
        if found == wanted:
            self.take()
        elif found == "," and NUMBER.fullmatch(self.last):
            raise RefugiaError(
                f"The comma after {self.last} is ambiguous. Write decimals with a point (0.5), "
                "and no separator between thousands (1500)."
            )
        elif NUMBER.fullmatch(found) and NUMBER.fullmatch(self.last):
            raise RefugiaError(f"{self.last} and {found} are two numbers in a row. Write one number, or use *.")
        elif found == "(" or NAME.fullmatch(found) or NUMBER.fullmatch(found):
            raise RefugiaError(f"A sign is missing after {self.last}. For a product write {self.last}*{found}.")
        elif found in ("", ")") and wanted != ",":
            raise RefugiaError("The brackets do not match. Give each ( its ).")
        else:
            raise self.unexpected()

    def unexpected(self) -> RefugiaError:
        if self.last == "/" and self.peek() in ("/", "*"):
            return RefugiaError(
                f"/{self.peek()} is not understood. Start a comment with #, and divide with a single /."
            )
        what = f"{self.peek()!r} is not understood here" if self.peek() else "The formula ends too early"
        return RefugiaError(
            f"{what}. A formula may hold numbers, declared names, + - * / ^, round brackets "
            f"and the functions {', '.join(FUNCTIONS)} (min and max take two arguments)."
        )

    def formula(self) -> sp.Expr:
        result = self.sum()
        self.expect("")
        return result

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while self.peek() in ("+", "-"):
            terms.append(self.product() if self.take() == "+" else -self.product())
        return _bounded(sp.Add(*terms))

    def product(self) -> sp.Expr:
        result = self.power()
        while self.peek() in ("*", "/"):
            result = result * self.power() if self.take() == "*" else result * self.power() ** -1
        return _bounded(result)

    def power(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise RefugiaError(f"The formula is nested more than {MAX_NESTING} deep. Remove some brackets.")
        if self.peek() in ("+", "-"):
            result = self.power() if self.take() == "+" else -self.power()
        else:
            result = self.atom()
            if self.peek() == "^":
                self.take()
                exponent = self.power()
                _check_exponent(exponent)
                fraction = exponent.is_Rational and exponent.q > 12
                result = _folded(_in_range(result ** (sp.Float(exponent) if fraction else exponent)))
        self.depth -= 1
        return result

    def atom(self) -> sp.Expr:
        token = self.peek()
        if NUMBER.fullmatch(token):
            return number(float(self.take()))
        if token == "(":
            return self.arguments(1)[0]
        if not NAME.fullmatch(token):
            raise self.unexpected()
        self.take()
        called = self.peek() == "("
        if token in self.names:
            meaning = self.names[token]
            if called and self.tokens[-2] == "t" and self.delayed:
                (moment,) = self.arguments(1)
                return self.delayed(meaning, TIME - moment)
            self.grow(len(list(sp.preorder_traversal(meaning))) - 1)
            return meaning
        if called and token in FUNCTIONS:
            return _folded(FUNCTIONS[token](*self.arguments(2 if token in ("min", "max") else 1)))
        if token == "pi":
            return sp.Float(math.pi)
        if token == "t" or (token == "season" and called):
            if not self.delayed:
                raise RefugiaError("Time t and seasons may appear only in reactions and definitions. Move it there.")
            return TIME if token == "t" else self.season()
        if token[1:] in self.names:
            raise RefugiaError(f"Unknown name {token!r}. Declare it, or for a product write {token[0]}*{token[1:]}.")
        raise unknown("function", token, [*FUNCTIONS, "season"]) if called else unknown("name", token, self.names)

    def season(self) -> sp.Expr:
        try:
            arguments = self.arguments(4)
        except RefugiaError as error:
            raise RefugiaError(f"{error} A season is written season(t, start, length, period).") from None
        if not arguments[0].has(TIME) or sp.Tuple(arguments[0].diff(TIME), *arguments[1:]).has(TIME):
            raise RefugiaError("Write season(t, start, length, period), with the time in the first place only.")
        return Season(*arguments)

    def arguments(self, count: int) -> list[sp.Expr]:
        found = []
        for opening in "(,,,"[:count]:
            self.expect(opening)
            found.append(self.sum())
        self.expect(")")
        return found
