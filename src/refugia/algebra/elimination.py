"""One polynomial for the coexistence states, by eliminating all species but the first.

The resultant of two polynomials in a species is a polynomial without that species, which vanishes wherever both do.
If one of them is linear, this is plain substitution. A resultant usually has spurious factors too: their roots are
states at which a species is absent or a denominator is zero, or no states at all.

A Gröbner basis has no such factors, but SymPy is far too slow to find one in a dozen parameters. With numbers in
their place it takes moments. So the basis is found for random numbers, and serves as a sieve for the factors of the
resultants. It computes with the remainders after division by a large prime, and so without rounding.
"""

import functools
import random
from collections.abc import Iterable, Sequence

import sympy as sp
from sympy.polys.rings import PolyElement

from ..language.model import Model
from ..support.errors import NotAvailable

_PRIME = 2**61 - 1  # so large that random numbers below it are never a special case


class _Sieve:
    """Knows the states at which all `equations` are zero and nothing in `nonzero` is, complex states included.

    The first `count` variables are the species. The first species takes `degree` values at these states.
    """

    def __init__(self, equations: Sequence[PolyElement], nonzero: Iterable[PolyElement], count: int) -> None:
        ring, source = equations[0].ring, random.Random(0)
        self.numbers = [(parameter, source.randrange(1, _PRIME)) for parameter in ring.gens[count:]]
        species, inverse = ring.symbols[:count], sp.Dummy()
        has_inverse = inverse * sp.prod(map(self._in_numbers, nonzero)) - 1
        system = [*map(self._in_numbers, equations), has_inverse]
        self.basis = sp.groebner(system, inverse, *species[::-1], modulus=_PRIME, order="grevlex")
        if self.basis.exprs == [1]:
            raise NotAvailable(
                "Except at special values of the parameters, no equilibrium has all species present. If formulas tie "
                "them to such values, write those formulas into the rates."
            )
        if not self.basis.is_zero_dimensional:
            raise NotAvailable("The equilibria with all species present are not isolated: they form a line.")
        self.degree = self.basis.fglm("lex").polys[-1].degree(species[0])

    def _in_numbers(self, polynomial: PolyElement) -> sp.Expr:
        return polynomial.subs(self.numbers).as_expr()

    def vanishes(self, polynomial: PolyElement) -> bool:
        """Whether a polynomial is zero at all the states."""
        return bool(self.basis.contains(self._in_numbers(polynomial)))

    def sifted(self, polynomial: PolyElement, suspects: Iterable[PolyElement]) -> PolyElement:
        """A polynomial without those of the suspected factors that it does not need in order to vanish."""
        for factor in suspects:
            while polynomial and not polynomial % factor and self.vanishes(polynomial // factor):
                polynomial //= factor
        return polynomial


def _factors(*polynomials: PolyElement) -> list[PolyElement]:
    return [factor for polynomial in polynomials for factor, _ in polynomial.factor_list()[1]]


def _coefficients(polynomial: PolyElement, species: PolyElement) -> list[PolyElement]:
    return [polynomial.coeff_wrt(species, power) for power in range(polynomial.degree(species) + 1)]


def _without_common_factor(polynomials: list[PolyElement]) -> list[PolyElement]:
    common = functools.reduce(PolyElement.gcd, sorted(polynomials, key=len))
    return [each // common for each in polynomials]


def _resultant(first: PolyElement, second: PolyElement, species: PolyElement) -> PolyElement:
    """The resultant, once a factor that both share is cancelled. With isolated states, such a factor is spurious."""
    last = first.subresultants(second, species)[-1]
    if last.degree(species) > 0:
        _, first, second = first.cofactors(second)
        last = first.subresultants(second, species)[-1]
    return last


def _shared_roots(pivot: PolyElement, others: Sequence[PolyElement], y: PolyElement, sieve: _Sieve) -> PolyElement:
    """A polynomial in y that has only those roots of the `pivot` that solve the `others` too.

    Of a quadratic's two roots, usually one does. At the states, the lowest subresultant whose leading coefficient
    does not vanish is the greatest common divisor of two polynomials.
    """
    for other in others:
        if pivot.degree(y) > 1 and other.degree(y) > 0:
            chain = (each for each in reversed(other.subresultants(pivot, y)) if each.degree(y) > 0)
            pivot = next((each for each in chain if not sieve.vanishes(_coefficients(each, y)[-1])), pivot)
    return pivot


def _held(rates: sp.Tuple, species: Sequence[sp.Symbol]) -> tuple[sp.Tuple, dict[sp.Symbol, sp.Expr]]:
    """The rates with single symbols for some formulas in parameters, and what those stand for.

    These are formulas that are not rational, such as exp(-s tau), and sums such as 1 - m, which keep the result short.
    A sum must have a parameter of its own, or its ties to the others would be lost.
    """
    meanings = {}
    for part in sp.preorder_traversal(rates):
        if isinstance(part, sp.Expr) and not part.has(*species) and rates.has(part):
            symbol = sp.Dummy()
            shorter = rates.xreplace({part: symbol})
            is_rational = part.is_Atom or part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer)
            if not is_rational or (part.is_Add and part.free_symbols - shorter.free_symbols):
                rates, meanings[symbol] = shorter, part
    return rates, meanings


def at_totals(model: Model, count: int) -> tuple[list[sp.Expr], list[sp.Eq]]:
    """The rates at rest, and an equation for each of `count` conserved totals, with the amount of the start.

    One rate in each total follows from the others, so the total's excess over its amount takes the place of that rate.
    The weights of a total are those with which all terms of the rates cancel.
    """
    rates, species = sp.Matrix(model.equations.steady), model.equations.species
    if not count:
        return list(rates), []
    declared = zip(model.equations.parameters, model.declared)
    formulas = {symbol: each.formula for symbol, each in declared if each.formula.free_symbols}
    for _ in formulas:  # The terms may cancel only through a parameter's formula, such as f = 1 - e.
        rates = rates.xreplace(formulas)
    weights = sp.symbols(f"w:{len(species)}", cls=sp.Dummy)
    change = sp.together(sp.nsimplify(rates.dot(weights), rational=True)).as_numer_denom()[0]
    terms = sp.expand(change).as_coefficients_dict(*species)
    solutions = sp.linear_eq_to_matrix(list(terms.values()), weights)[0].nullspace(simplify=True)
    if len(solutions) != count:
        raise NotAvailable(
            "A total is conserved only because of the values of some parameters. "
            'Give those as formulas, such as f = "1 - e", or write their numbers into the rates.'
        )
    totals = []
    reduced, members = sp.Matrix.hstack(*solutions).T.rref(simplify=True)
    for row, member in enumerate(members):
        amount = sp.nsimplify(reduced.row(row).dot(model.start_formulas), rational=True)
        totals.append(sp.Eq(reduced.row(row).dot(species), amount, evaluate=False))
        rates[member] = totals[-1].lhs - amount
    return list(rates), totals


def eliminate(rates: Sequence[sp.Expr], species: Sequence[sp.Symbol]) -> dict[sp.Symbol, list[sp.Expr]]:
    """For each species, the coefficients of a polynomial that vanishes at coexistence, the constant one first.

    They hold only the species that come earlier in the result, so those of the first species hold none.

    >>> N, P, a, d = sp.symbols("N P a d")
    >>> eliminate([N * (1 - N) - a * N * P / (1 + N), P * N / (1 + N) - d * P], [N, P])[N]
    [-d, 1 - d]
    """
    held, meanings = _held(sp.Tuple(*(sp.nsimplify(rate, rational=True) for rate in rates)), species)
    if not all(rate.is_rational_function(*species) for rate in held):
        raise NotAvailable(
            "The rates are not ratios of polynomials in the densities, so there is no such polynomial. "
            "If a power is a whole number, write the number in place of its name. equilibria(model) finds the states."
        )
    ring = sp.ring([*species, *sp.ordered(held.free_symbols - set(species))], sp.ZZ)[0]

    def numerator(formula: sp.Expr) -> PolyElement:
        return ring(sp.together(formula).as_numer_denom()[0])

    def written(polynomials: Iterable[PolyElement]) -> list[sp.Expr]:
        return [each.as_expr().xreplace(meanings) for each in polynomials]

    equations = [numerator(rate) for rate in held]
    denominators = [power.base for power in sp.ordered(held.atoms(sp.Pow)) if power.exp < 0]
    nonzero = _factors(*map(numerator, [*species, *denominators]))
    sieve = _Sieve(equations, dict.fromkeys(nonzero), len(species))

    # To factorise a long resultant takes minutes, but its spurious factors are mostly those of some short polynomials.
    suspects = [*ring.gens, *nonzero]
    equations = [sieve.sifted(equation, suspects) for equation in equations]
    first, *others = ring.gens[: len(species)]
    way_back = {}
    while choices := [(y, equation) for y in others for equation in equations if equation.degree(y) > 0]:
        y, pivot = min(choices, key=lambda choice: (choice[1].degree(choice[0]), len(choice[1])))
        suspects += _factors(pivot.coeff_wrt(y, 0), pivot.coeff_wrt(y, pivot.degree(y)))
        equations.remove(pivot)
        way_back[y.as_expr()] = written(
            _coefficients(sieve.sifted(_shared_roots(pivot, equations, y, sieve), suspects), y)
        )
        equations = [sieve.sifted(_resultant(e, pivot, y), suspects) if e.degree(y) > 0 else e for e in equations]

    polynomial = equations[0] if equations else ring.zero
    if polynomial.degree(first) > sieve.degree:
        polynomial = sieve.sifted(polynomial, _factors(polynomial))
    if polynomial.degree(first) != sieve.degree or not sieve.vanishes(polynomial):
        raise NotAvailable("The other species could not be eliminated. Try another species as the first.")
    way_back[species[0]] = written(_without_common_factor(_coefficients(polynomial, first)))
    return dict(reversed(way_back.items()))
