"""Formulas as one would write them by hand: short, with the parameters first, and in lines that fit a page."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from ..language.notation import latex

_WIDTH = 50  # letters on a line
_MOST_LINES = 10  # for one formula
_WORTH_TIDYING = 150  # operations; a longer formula is slow to factorise, and is not shown anyway


def keeping(change: Callable[[Any], Any], formula: sp.Expr, parts: Iterable[sp.Expr]) -> sp.Expr:
    """Change a formula, but leave some of its parts as they are."""
    held = {part: sp.Dummy() for part in sp.ordered(parts)}
    return change(formula.xreplace(held)).xreplace({symbol: part for part, symbol in held.items()})


def brackets(formula: sp.Expr, densities: Collection[sp.Symbol]) -> set[sp.Expr]:
    """The sums of parameters inside a formula, such as 1 - m. By hand, one would not multiply these out."""
    return {each for each in formula.atoms(sp.Add) - {formula} if not each.has(*densities)}


def _factorised(formula: sp.Expr) -> sp.Expr:
    factors = sp.factor(sp.nsimplify(formula, rational=True))
    return sp.nfloat(factors) if formula.has(sp.Float) else factors


def tidy(formula: sp.Expr, densities: Collection[sp.Symbol], shorthand: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The shortest of a few forms of a formula. Its `shorthand` is written out where that lets terms cancel.

    >>> N, Z, h = sp.symbols("N Z h")
    >>> tidy(1 / Z - h * N / Z**2, [N], {Z: 1 + h * N})
    Z**(-2)
    """
    if sp.count_ops(formula) > _WORTH_TIDYING:
        return formula
    above, below = _fraction(keeping(sp.together, formula, formula.atoms(sp.Function)))
    written = above.xreplace(shorthand)
    kept = brackets(formula.xreplace(shorthand), densities)  # but not the new sum that a common factor leaves
    forms = [
        formula,
        keeping(sp.factor_terms, above, above.atoms(sp.Function)) / below,
        keeping(_factorised, written, kept | written.atoms(sp.Function)) / below,
    ]
    return min(forms, key=sp.count_ops)


def _is_subtracted(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def without_minus(product: sp.Expr) -> sp.Expr:
    """A product with its minus sign taken into a difference, if it has one: -r (x - k) as r (k - x)."""
    differences = [factor for factor in product.args if factor.is_Add and any(map(_is_subtracted, factor.args))]
    if not (product.is_Mul and _is_subtracted(product) and differences):
        return product
    chosen = max(differences, key=lambda factor: len(factor.free_symbols))
    return -(product / chosen) * -chosen


def _fraction(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The numerator and the denominator of a term. exp(-x) stays above the line."""
    decay = sp.Mul(*(factor for factor in sp.Mul.make_args(product) if isinstance(factor, sp.exp)))
    above, below = sp.fraction(product / decay)
    return above * decay, below


def _letters(text: str) -> int:
    """About how many letters wide some LaTeX is. A sign with its spaces counts as two, and a subscript as one."""
    text = re.sub(r"_\{.*?\}", "i", re.sub(r"\\(left|right|frac|mathrm|,)", "", text))
    text = re.sub(r"[{}^ ]", "", re.sub(r"\\[A-Za-z]+", "x", text))
    return len(text) + text.count("+") + text.count("-")


class Printer(LatexPrinter):
    """SymPy's LaTeX in the book's notation. In a product, the `variables` come after the parameters."""

    def __init__(self, variables: Collection[sp.Symbol]) -> None:
        super().__init__({"ln_notation": True, "mat_str": "pmatrix", "mat_delim": ""})
        self.variables = variables

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "") -> str:
        return latex(symbol.name)

    def _print_Heaviside(self, step: sp.Expr, exp: Any = None) -> str:
        return rf"\left[{self._print(step.args[0])} > 0\right]"  # SymPy writes θ, which is often a parameter.

    def _as_ordered_terms(self, total: sp.Expr, order: Any = None) -> list[sp.Expr]:
        """A sum that does not begin with a minus sign, if that can be helped."""
        terms = total.as_ordered_terms()
        return sorted(terms, key=lambda term: (_is_subtracted(term), term.has(*self.variables)))

    def _place(self, factor: sp.Expr) -> tuple[bool, bool]:
        return factor.has(*self.variables), not factor.as_base_exp()[0].is_Atom or isinstance(factor, sp.exp)

    def _print_Mul(self, product: sp.Expr) -> str:
        if _is_subtracted(product):
            return f"- {self.parenthesize(-product, 50, strict=True)}"
        above, below = _fraction(product)
        if below != 1:
            return rf"\frac{{{self._print(above)}}}{{{self._print(below)}}}"
        factors = sorted(product.as_ordered_factors(), key=self._place)
        return r"\,".join(self.parenthesize(each, 50, strict=True) for each in factors)

    def _width(self, term: sp.Expr) -> int:
        return 2 + max(_letters(self.doprint(part)) for part in _fraction(term))

    def fits(self, formula: sp.Expr) -> bool:
        """Whether a formula fits on one line."""
        return sp.count_ops(formula) <= _WIDTH and self._width(formula) <= _WIDTH

    def _pieces(self, formula: sp.Expr) -> Iterator[sp.Expr]:
        """The terms of a formula. In one that is too wide for a line, the longest bracket is multiplied out."""
        for term in self._as_ordered_terms(formula):
            brackets = [factor for factor in term.args if term.is_Mul and factor.is_Add]
            if brackets and self._width(term) > _WIDTH:
                longest = max(brackets, key=sp.count_ops)
                yield from self._pieces(sp.Add(*(term / longest * each for each in longest.args)))
            else:
                yield term

    def lines(self, formula: sp.Expr) -> str:
        """A formula for the right side of an `aligned` environment, or the number of its terms if it is too long."""
        pieces, lines, used = list(self._pieces(formula)), [""], 0
        for piece in pieces:
            used += self._width(piece)
            if used > _WIDTH and lines[-1]:
                lines.append("")
                used = self._width(piece)
            if len(lines) > _MOST_LINES:
                return rf"\text{{(a sum of {len(pieces)} terms)}}"
            lines[-1] += f" {'' if _is_subtracted(piece) else '+ '}{self.doprint(piece)}"
        return " \\\\\n&\\quad".join(lines).removeprefix(" + ").strip()

    def equations(self, formulas: Mapping[Any, sp.Expr]) -> str:
        """A display with an equation for each entry."""
        return display(*(f"{self.doprint(name)} &= {self.lines(formula)}" for name, formula in formulas.items()))


def display(*rows: str) -> str:
    """Rows of LaTeX as a displayed formula in Markdown, aligned at their &."""
    return "$$\n\\begin{aligned}\n" + " \\\\[4pt]\n".join(rows) + "\n\\end{aligned}\n$$"
