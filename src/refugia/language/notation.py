"""Names and formulas in LaTeX."""

import ast
import re
from collections.abc import Iterable
from typing import Any

import sympy as sp

from . import parser
from .equations import symbol


def latex(name: str) -> str:
    """A declared name in LaTeX."""
    text = sp.latex(symbol(name))
    if not re.fullmatch(r"[^\W_]+(_[^\W_]+)*", name) or re.match(r"\w{3}", text):
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    return text


def latex_formula(text: Any, known: Iterable[str]) -> str:
    """LaTeX for a formula that has passed the parser, with its terms in the order in which they were written."""
    tokens: list[str] = []

    def placeholder(match: re.Match[str]) -> str:
        tokens.append(match[0])
        return f"_{len(tokens) - 1}"

    def grouped(node: ast.expr, *loose: type) -> str:
        signed = isinstance(node, ast.UnaryOp) or (isinstance(node, ast.BinOp) and isinstance(node.op, loose))
        return rf"\left({show(node)}\right)" if signed else show(node)

    def show(node: Any) -> str:
        if isinstance(node, ast.Name):
            token = tokens[int(node.id[1:])]
            return latex(token) if parser.NAME.fullmatch(token) else sp.latex(parser.number(float(token)))
        if isinstance(node, ast.Call):
            name = tokens[int(node.func.id[1:])]  # type: ignore[attr-defined]
            head = latex(name) if name in known else rf"\mathrm{{{name}}}"
            return rf"{head}\left({', '.join(map(show, node.args))}\right)"
        if isinstance(node, ast.UnaryOp):
            return ("-" if isinstance(node.op, ast.USub) else "") + grouped(node.operand, ast.Add, ast.Sub)
        if isinstance(node.op, ast.Div):
            return rf"\frac{{{show(node.left)}}}{{{show(node.right)}}}"
        if isinstance(node.op, ast.Pow):
            return f"{{{grouped(node.left, ast.operator)}}}^{{{show(node.right)}}}"
        right = grouped(node.right, ast.Add, ast.Sub)
        if isinstance(node.op, ast.Mult):
            left = show(node.left) if isinstance(node.left, ast.UnaryOp) else grouped(node.left, ast.Add, ast.Sub)
            return left + (r" \cdot " if right[0].isdigit() else r"\, ") + right
        return f"{show(node.left)} {'+' if isinstance(node.op, ast.Add) else '-'} {right}"

    known = set(known)
    source = re.sub(f"{parser.NUMBER.pattern}|{parser.NAME.pattern}", placeholder, parser.normalise(str(text)))
    try:
        return show(ast.parse(" ".join(source.replace("^", "**").split()), mode="eval").body)
    except RecursionError:
        return r"\text{(too long to show)}"
