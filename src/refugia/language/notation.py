"""Names and formulas in LaTeX."""

import ast
import re
from collections.abc import Collection
from typing import Any

import sympy as sp

from . import parser

# The letters for which LaTeX has a command. The other capitals, and omicron, would look like Latin ones.
_GREEK = re.compile(
    "alpha|beta|gamma|delta|zeta|eta|iota|lambda|mu|nu|xi|tau|upsilon|chi|psi|omega"
    "|(var)?(epsilon|theta|kappa|pi|rho|sigma|phi)|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_SYMBOL = re.compile(rf"(?P<letter>[^\W\d_]|{_GREEK.pattern})(?:(?P<digits>[0-9]+)|_(?P<subscript>[^\W_]+))?")


def _greek(word: str) -> str:
    return "\\" + word if _GREEK.fullmatch(word) else word


def _roman(word: str) -> str:
    return r"\mathrm{" + word.replace("_", r"\_") + "}"


def latex(name: str) -> str:
    """A name in LaTeX, as typed. Only Greek letters, and the subscript of a letter (K1, D_N), are converted."""
    parts = _SYMBOL.fullmatch(name)
    if not parts:
        return name if len(name) == 2 and name.isalpha() else _roman(name)
    subscript = parts["digits"] or parts["subscript"]
    return _greek(parts["letter"]) + (f"_{{{_greek(subscript)}}}" if subscript else "")


def quoted(formula: str) -> str:
    """A formula with its names and numbers in quotes. It then has the grammar of Python, but is never run."""
    tokens = parser.TOKEN.findall(parser.normalise(formula))
    return " ".join(token if token in "+-*/^()," else ascii(token) for token in tokens).replace("^", "**")


def latex_formula(text: Any, known: Collection[str]) -> str:
    """LaTeX for a formula that has passed the parser, with its terms in the order in which they were written.

    SymPy would reorder them, so Python's own parser gives the tree.
    """

    def grouped(node: ast.expr, loose: Any = ast.Add | ast.Sub) -> str:
        """In brackets, if it has a sign or its operator is one of the `loose` ones."""
        needs_brackets = isinstance(node, ast.UnaryOp) or isinstance(getattr(node, "op", None), loose)
        return rf"\left({show(node)}\right)" if needs_brackets else show(node)

    def show(node: Any) -> str:
        match node:
            case ast.Call(ast.Constant(str(name)), arguments):
                head = latex(name) if name in known else _roman(name)
                return rf"{head}\left({', '.join(map(show, arguments))}\right)"
            case ast.UnaryOp(sign, operand):
                return ("-" if isinstance(sign, ast.USub) else "") + grouped(operand)
            case ast.BinOp(left, ast.Div(), right):
                return rf"\frac{{{show(left)}}}{{{show(right)}}}"
            case ast.BinOp(left, ast.Pow(), right):
                return f"{{{grouped(left, ast.operator)}}}^{{{show(right)}}}"
            case ast.BinOp(left, ast.Mult(), right):
                first = show(left) if isinstance(left, ast.UnaryOp) else grouped(left)
                second = grouped(right)
                return first + (r" \cdot " if second[0].isdigit() else r"\, ") + second
            case ast.BinOp(left, operator, right):
                return f"{show(left)} {'+' if isinstance(operator, ast.Add) else '-'} {grouped(right)}"
        word = node.value
        return latex(word) if parser.NAME.fullmatch(word) else sp.latex(parser.number(float(word)))

    try:
        return show(ast.parse(quoted(str(text)), mode="eval").body)
    except RecursionError:
        return r"\text{(too long to show)}"
