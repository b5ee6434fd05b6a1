"""Rearrange formulas so that all arithmetic on parameters is done once, and little is left for each cell."""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp


def _is_multiple(product: sp.Expr, variable: sp.Symbol) -> bool:
    power = sp.S(product.as_powers_dict()[variable])
    return power.is_Integer and power > 0


class _Folder:
    def __init__(self, variables: Sequence[sp.Symbol]) -> None:
        self.variables = variables
        self.constants: dict[sp.Expr, sp.Symbol] = {}

    def named(self, formula: sp.Expr) -> sp.Expr:
        """The formula as it stands, with a name for each part that holds no variable."""
        if formula.is_number or formula in self.variables:
            return formula
        if formula.has(*self.variables):
            return formula.func(*map(self.named, formula.args))
        return self.constants.setdefault(formula, sp.Symbol(f"c{len(self.constants)}", real=True))

    def terms(self, formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """The constant coefficient of each product of variables in a sum."""
        found: dict[sp.Expr, sp.Expr] = defaultdict(int)
        for term in sp.Add.make_args(formula):
            outer, product = term.as_independent(*self.variables, as_Add=False)
            for part, inner in (self.terms(product) if product.is_Add else {product: 1}).items():
                found[part] += outer * inner
        return found

    def factor(self, factor: sp.Expr) -> sp.Expr:
        base, exponent = factor.as_base_exp()
        # The argument of a root or a logarithm is left alone: rounding must not turn its zero negative.
        return self.sum(base) ** exponent if base.is_Add and exponent.is_Integer else self.named(factor)

    def sum(self, formula: sp.Expr) -> sp.Expr:
        """Horner's rule for several variables: take each in turn out of the terms that share it."""
        terms = self.terms(formula)
        total = sp.S.Zero
        for variable in self.variables:
            sharing = [product for product in terms if _is_multiple(product, variable)]
            if len(sharing) > 1:
                total += variable * self.sum(sum(terms.pop(product) * (product / variable) for product in sharing))
        for product in sp.ordered(terms):
            total += self.named(terms[product]) * sp.Mul(*map(self.factor, sp.Mul.make_args(product)))
        return total


def fold(formulas: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> tuple[list[sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """The formulas in the `variables` and in constants c0, c1, ..., and the formula of each constant.

    >>> N, r, K = sp.symbols("N r K", real=True)
    >>> fold([N + r * N - r * N**2 / K], [N])
    ([N*(N*c1 + c0)], {c0: r + 1, c1: -r/K})
    """
    folder = _Folder(variables)
    folded = [folder.sum(formula) for formula in formulas]
    return folded, {name: formula for formula, name in folder.constants.items()}
