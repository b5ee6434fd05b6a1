"""Each part of a derivation: its formula in the model's own names, and the Markdown that shows it in shorthand."""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ..language import parser
from ..language.model import Model, with_reactions
from ..language.notation import latex
from ..support import files
from ..support.errors import NotAvailable, RefugiaError
from .display import Printer, brackets, display, keeping, tidy, without_minus
from .elimination import at_totals, eliminate

_SHORT = 4  # operations; a longer denominator gets a name


class Part(NamedTuple):
    """A formula and its Markdown. If the `formula` is None, the `text` gives the reason."""

    formula: Any
    text: str


def _look(name: str) -> str:
    """The letter or word of a name, without any subscript, and the same for lambda as for λ."""
    return str(sp.pretty(sp.Symbol(re.split(r"[\d_]", name)[0] or name), use_unicode=True))


def _with_whole_numbers(formula: sp.Expr) -> sp.Expr:
    """With 2 for 2.0, and without a factor 1.0."""
    return formula.xreplace({n: sp.Integer(n) for n in formula.atoms(sp.Float) if float(n).is_integer()})


def _with_merged_powers(product: sp.Expr) -> sp.Expr:
    """With N^(n - 1) for N^n/N, which has no value at N = 0."""
    return sp.Mul(*(base**exponent for base, exponent in product.as_powers_dict().items()))


def _characteristic_coefficients(matrix: sp.Matrix) -> list[sp.Expr]:
    """Those of det(λ I - matrix), the highest power first."""
    exact = DomainMatrix.from_Matrix(matrix)
    return [exact.domain.to_sympy(each) for each in exact.charpoly()]


def hurwitz(a: Sequence[sp.Expr]) -> list[sp.Expr]:
    """What must be positive for all roots of a[0] λ^n + ... + a[n] to lie in the left half-plane, if a[0] is 1.

    This is Liénard and Chipart's short form of Routh and Hurwitz's test: the last coefficient, the odd ones, and every
    other leading minor of Hurwitz's matrix. The largest minor comes last, and is zero at a Hopf point.

    >>> hurwitz([1, *sp.symbols("a1:4")])
    [a1, a3, a1*a2 - a3]
    """
    n = len(a) - 1
    matrix = sp.Matrix(n, n, lambda i, j: a[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= n else 0)
    minors = [_characteristic_coefficients(-matrix[:size, :size])[-1] for size in range(n - 1, 1, -2)]
    return [*a[1:n:2], a[n], *minors[::-1]]


class Algebra:
    """The derivation for a model that conserves so many `totals`. Symbols of our own avoid the model's names."""

    def __init__(self, model: Model, totals: int) -> None:
        self.model, self.totals = model, totals
        # A delay that is zero at the model's values is left out.
        self.equations = (
            model if model.delays.any() else with_reactions(model, model.equations.steady, lags=())
        ).equations
        self.species, self.lags = self.equations.species, self.equations.lags
        self.definitions = files.parse_toml(model.text, model.name).get("definitions", {})
        own = [*self.species, *self.equations.frozen.parameters]
        self.taken = {_look(parser.normalise(name)) for name in [*map(str, own), *self.definitions]}
        self.eigenvalue = sp.Symbol(self._letter("lambda", "sigma", "mu", "z"))
        self.wavenumber = sp.Symbol(self._letter("k", "q", "kappa", "nu"))
        self.printer = Printer([*self.species, self.eigenvalue, self.wavenumber])
        # Symbols without assumptions are those that a reader gets from sp.symbols("r K").
        self.meanings: dict[sp.Symbol, sp.Expr] = {symbol: sp.Symbol(symbol.name) for symbol in own}
        self.letters = [self._letter(*"JAM"), *(self._letter(*"BCFGW") for _ in self.lags)]
        self.denominator_letter, self.polynomial_letter = self._letter(*"ZUW"), self._letter(*"pqsuw")

    def _letter(self, *choices: str) -> str:
        """The first of some letters that is still free."""
        repeated = (choices[0] * times for times in itertools.count(2))
        letter = next(each for each in itertools.chain(choices, repeated) if _look(each) not in self.taken)
        self.taken.add(_look(letter))
        return letter

    def _named(self, letter: str, formulas: dict[Any, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """Some formulas under new symbols, whose subscripts are the keys."""
        named = {sp.Symbol(f"{letter}_{key}"): _with_whole_numbers(formula) for key, formula in formulas.items()}
        self.meanings |= {symbol: self._written(formula) for symbol, formula in named.items()}
        return named

    def _written(self, formula: Any) -> Any:
        """A formula in the model's own names only."""
        return formula.xreplace(self.meanings)

    def _is_positive(self, formula: sp.Expr) -> Any:
        return sp.Gt(self._written(formula), 0, evaluate=False)

    def _math(self, formula: Any) -> str:
        return f"${self.printer.doprint(formula)}$"

    def _require_constant_rates(self) -> None:
        if self.equations.seasonal:
            raise NotAvailable("The rates change with time, so nothing is at rest. Hold them with model.at_time(0).")

    @functools.cached_property
    def _denominators(self) -> dict[sp.Symbol, sp.Expr]:
        """A name for each long denominator: that of the file's definitions, or else one of ours."""
        defined: dict[sp.Expr, str] = {}
        earlier: dict[str, str] = {}
        for name, text in self.definitions.items():
            with contextlib.suppress(RefugiaError):  # One with the time or a delay is written out.
                defined[self.equations.parse([str(text)], earlier)[0]] = name = parser.normalise(name)
                earlier[name] = str(text)
        bases = {power.base for power in self.equations.steady.atoms(sp.Pow) if power.exp.is_negative}
        sums = [base for base in sp.ordered(bases) if base.is_Add and base.has(*self.species)]
        long = [base for base in sums if base not in defined and sp.count_ops(base) > _SHORT]
        ours = {base: self.denominator_letter + f"_{i}" * (len(long) > 1) for i, base in enumerate(long, 1)}
        return {sp.Symbol(name): base for base, name in (defined | ours).items() if base in sums}

    def _slope(self, terms: Sequence[sp.Expr], variable: sp.Symbol, neat: bool) -> sp.Expr:
        """The derivative of a sum, at rest. If it is to be `neat`, each term is tidied and long denominators named."""

        def derivative(term: sp.Expr) -> sp.Expr:
            return self.equations.at_rest(term.diff(variable)).replace(lambda node: node.is_Mul, _with_merged_powers)

        slopes = [keeping(derivative, term, brackets(term, self.equations.variables)) for term in terms]
        if neat:
            names = {base: symbol for symbol, base in self._denominators.items()}
            slopes = [tidy(slope.xreplace(names), self.species, self._denominators) for slope in slopes]
        return _with_whole_numbers(sp.Add(*slopes))

    def _entries(self, neat: bool) -> list[dict[str, sp.Expr]]:
        """The slopes in the present densities, and then in those at each lag, by their subscripts."""
        count = len(self.species)
        terms = [
            sp.Add.make_args(rate) if g is None else [x * term for term in sp.Add.make_args(g)]
            for rate, g, x in zip(self.equations.reactions, self.equations.per_capita, self.species)
        ]
        return [
            {
                self._subscript(i, j): self._slope(terms[i], self.equations.variables[lag * count + j], neat)
                for i, j in itertools.product(range(count), repeat=2)
            }
            for lag in range(len(self.letters))
        ]

    def _subscript(self, row: int, column: int) -> str:
        digits = len(str(len(self.species)))
        return f"{row + 1:0{digits}}{column + 1:0{digits}}"

    def _matrix(self, entries: dict[sp.Symbol, sp.Expr]) -> sp.Matrix:
        """The matrix of some named entries, with 0 for those that are."""
        symbols = [symbol if formula != 0 else 0 for symbol, formula in entries.items()]
        return sp.Matrix(len(self.species), len(self.species), symbols)

    @functools.cached_property
    def _matrices(self) -> list[sp.Matrix]:
        """The Jacobian in shorthand, and then that for each lag."""
        return [self._matrix(self._named(*each)) for each in zip(self.letters, self._entries(neat=False))]

    def jacobian(self, neat: bool) -> Part:
        """The slopes of the rates. Where the rate is x g and g = 0, the slope in x itself is just x ∂g/∂x."""
        shorthand = self._denominators if neat else {}
        self.meanings |= {symbol: self._written(base) for symbol, base in shorthand.items()}
        named = [self._named(*each) for each in zip(self.letters, self._entries(neat))]
        matrices = [self._matrix(entries) for entries in named]
        entries = {symbol: formula for each in named for symbol, formula in each.items() if formula != 0}
        letters = [self._math(sp.Symbol(letter)) for letter in self.letters]
        order = ", ".join(map(self._math, self.species))
        text = [f"{letters[0]} holds the slope of each rate (a row) in each density (a column), in the order {order}."]
        for letter, lag in zip(letters[1:], self.lags):
            text[0] += f" {letter} holds those in the densities a time {self._math(lag)} ago, at a constant state."
        if self.model.equations.lags and not self.lags:
            text[0] += " The delays are zero at these values, and are left out."
        if sp.Tuple(*entries.values()).has(sp.Heaviside):
            text[0] += " A condition in square brackets is 1 where it holds, and otherwise 0."
        text += [display(*(f"{latex(name)} &= {self.printer.doprint(m)}" for name, m in zip(self.letters, matrices)))]
        text += [self.printer.equations(entries | shorthand)] * bool(entries)
        shorter = {}
        for x, g, symbol in zip(self.species, self.equations.per_capita, matrices[0].diagonal()):
            if g is not None and symbol != 0 and not self.equations.seasonal:
                shorter[symbol] = x * self._slope(sp.Add.make_args(g), x, neat)
        if shorter:
            text += ["Where a species is present and at rest, its growth per head is zero. So at coexistence,"]
            text += [self.printer.equations(shorter)]
        return Part(sp.ImmutableMatrix(self._written(sum(matrices[1:], matrices[0]))), "\n\n".join(text))

    @functools.cached_property
    def _coefficients(self) -> dict[sp.Symbol, sp.Expr]:
        """Those of det(λ I - J - B exp(-λ τ)) after the leading 1, without the root 0 of each conserved total."""
        self._require_constant_rates()
        present, *delayed = self._matrices
        decays = {sp.Dummy(): sp.exp(-self.eigenvalue * lag) for lag in self.lags}
        found = _characteristic_coefficients(sum((decay * each for decay, each in zip(decays, delayed)), present))
        found = [sp.collect(each, list(decays)).xreplace(decays) for each in found[1 : len(found) - self.totals]]
        return self._named(self._letter(*"abc", "Omega"), dict(enumerate(found, 1)))

    def _series(self, coefficients: Sequence[Any], variable: sp.Expr) -> tuple[sp.Expr, str]:
        """A polynomial from its coefficients, the constant one first, and its LaTeX with the highest power first."""
        terms = [each * variable**power for power, each in enumerate(coefficients) if each != 0]
        return sp.Add(*terms), " + ".join(map(self.printer.doprint, terms[::-1])).replace("+ -", "-") or "0"

    def characteristic(self) -> Part:
        """The polynomial whose roots are the growth rates of small disturbances."""
        polynomial, shown = self._series([*list(self._coefficients)[::-1], sp.S.One], self.eigenvalue)
        text = f"The growth rates {self._math(self.eigenvalue)} of a small disturbance of an equilibrium solve this."
        if self.totals:
            text += " The root 0 that belongs to each conserved total is divided out."
        equations = [display(f"&{shown} = 0"), self.printer.equations(self._coefficients)]
        return Part(self._written(polynomial), "\n\n".join([text, *equations]))

    def stability(self) -> Part:
        """Routh and Hurwitz's conditions."""
        if self.lags:
            raise NotAvailable(
                "These conditions are for a polynomial, and a delay brings exponentials. For the conditions without "
                "delay, set it to 0. critical_delay(model) gives the delay at which stability is lost."
            )
        positive = hurwitz([sp.S.One, *self._coefficients])
        text = "An equilibrium is stable without diffusion if all of these hold, and unstable if one is reversed."
        if len(positive) > 1:
            which = "last" if len(positive) > 2 else "first"
            text += f" At a Hopf point, where cycles start, the {which} becomes an equality."
        shown = display(*(f"&{self.printer.lines(each)} > 0" for each in positive))
        return Part(sp.And(*map(self._is_positive, positive)), f"{text}\n\n{shown}")

    def turing(self) -> Part:
        """H(k²) = det(k² D - J), and the condition for it to be negative at some k."""
        self._require_constant_rates()
        diffusion, count, k2 = self.equations.diffusion, len(self.species), sp.Dummy()
        if diffusion.is_zero_matrix:
            raise NotAvailable("Nothing diffuses in this model. Add a table [diffusion] to its file.")
        held = {entry: sp.Dummy() for entry in diffusion if entry != 0}
        waves = sum(self._matrices, -k2 * diffusion.applyfunc(lambda entry: held.get(entry, 0)))
        powers = sp.collect(_characteristic_coefficients(waves)[-1], k2, evaluate=False)
        entries = {symbol: entry for entry, symbol in held.items()}
        found = {i: sp.collect(powers.get(k2**i, sp.S.Zero), list(entries)).xreplace(entries) for i in range(count + 1)}
        degree = max((i for i, each in found.items() if each != 0), default=0)
        named = self._named(self._letter(*"hbgp"), {i: found[i] for i in range(self.totals, degree + 1)})
        h = list(named)
        polynomial, shown = self._series([0] * self.totals + h, self.wavenumber**2)
        name = f"{latex(self._letter(*'HLGQ'))}({self.printer.doprint(self.wavenumber**2)})"
        text = [
            f"${name}$ is the determinant of {self._math(self.wavenumber**2)} times the diffusion matrix, less the "
            f"Jacobian. Where it is negative, the stationary wave with the wavenumber {self._math(self.wavenumber)} "
            "grows.",
            display(f"{name} &= {shown}"),
            self.printer.equations(dict(reversed(named.items()))),
        ]
        if len(h) > 4:
            condition = self._is_positive(-polynomial)
            text.append("At this degree there is no short condition for that. `turing_band` finds the waves that grow.")
        else:
            # The end coefficients of a stable, well-posed state are positive, unless the true ones have dropped out.
            ends = dict.fromkeys(h[:1] * bool(self.totals) + h[-1:] * (self.totals < degree < count))
            condition, words = self._turing_condition(list(ends), h)
            text.append(words)
        if self.lags or count > 2:
            text.append(f"Waves that oscillate may grow even where ${name}$ is positive. See `dispersion` for those.")
        return Part(sp.Tuple(self._written(polynomial), condition), "\n\n".join(text))

    def _turing_condition(self, ends: list[sp.Symbol], h: list[sp.Symbol]) -> tuple[Any, str]:
        """When a polynomial up to a cubic, with the coefficients `h`, is negative somewhere to the right of 0.

        It is so if one of the `ends` is negative. If both end coefficients are positive, it needs two positive roots.
        By Descartes' rule of signs it has those if a middle coefficient is negative and all its roots are real.
        """
        ways = [self._is_positive(-end) for end in ends]
        rows = [f"{self.printer.doprint(end)} < 0" for end in ends]
        if middle := h[1:-1]:
            discriminant = sp.Poly(h, sp.Dummy()).discriminant().as_expr()
            ways.append(sp.Or(*(self._is_positive(-each) for each in middle)) & self._is_positive(discriminant))
            least = self.printer.doprint(sp.Min(*middle))
            rows.append(rf"{least} < 0 \quad\text{{and}}\quad {self.printer.lines(discriminant)} > 0")
        if len(middle) == 2:  # If only one species moves the cubic is a line, whose discriminant is zero.
            ways.append(sp.And(*(sp.Eq(self._written(each), 0) for each in h[2:]), self._is_positive(-h[1])))
            linear, square, cube = map(self.printer.doprint, h[1:])
            rows.append(rf"{linear} < 0 \quad\text{{and}}\quad {square} = {cube} = 0")
        if not rows:
            return sp.false, "It is never negative at a stable equilibrium, so there is no Turing instability."
        shown = display("&" + " \\\\\n\\text{or}\\quad &".join(rows))
        return sp.Or(*ways), f"**Turing's condition.** A stable equilibrium has such waves if and only if\n\n{shown}"

    @functools.cached_property
    def _eliminated(self) -> tuple[dict[sp.Symbol, list[sp.Expr]], list[sp.Expr]]:
        self._require_constant_rates()
        rates, conserved = at_totals(self.model, self.totals)
        return eliminate(rates, self.species), conserved

    def polynomial(self, neat: bool) -> Part:
        """The polynomial in the first species whose roots give the coexistence states."""

        def shortened(formula: sp.Expr) -> sp.Expr:
            return tidy(formula, self.species, {}) if neat else formula

        found, conserved = self._eliminated
        (first, coefficients), *others = found.items()
        sign = -1 if coefficients[-1].could_extract_minus_sign() else 1
        coefficients = [without_minus(shortened(sign * each)) for each in coefficients]
        polynomial, shown = self._series(coefficients, first)
        displays = [display(f"&{shown} = 0")]
        if not self.printer.fits(polynomial):
            named = self._named(self.polynomial_letter, dict(enumerate(coefficients)))
            displays = [display(f"&{self._series(list(named), first)[1]} = 0")]
            displays.append(self.printer.equations(dict(reversed(named.items()))))
        text = [f"At a coexistence state, {self._math(first)} is a positive root of this polynomial."]
        if conserved:
            totals = ", ".join(map(self._math, conserved))
            text[0] += f" It is for the totals of the initial densities: {totals}."
        text += displays
        rows = []
        for y, equation in others:
            solved = without_minus(shortened(-equation[0]) / shortened(equation[1])) if len(equation) == 2 else None
            if solved is not None and self.printer.fits(solved):
                rows.append(f"{self.printer.doprint(y)} &= {self.printer.doprint(solved)}")
            else:
                rows.append(f"0 &= {self.printer.lines(self._series(list(map(shortened, equation)), y)[0])}")
        if rows:
            text += ["The other densities follow, and must be positive too.", display(*rows)]
        zeros = {symbol: 0 for symbol, value in zip(self.equations.parameters, self.model.values) if value == 0}
        if any(equation[-1].subs(zeros) == 0 for equation in found.values()):
            text += [
                f"These formulas are for general values. At this model's, with {', '.join(map(self._math, zeros))} at "
                "zero, a leading coefficient or a denominator vanishes. For that case, write 0 into the rates."
            ]
        return Part(self._written(polynomial), "\n\n".join(text))


def _attempt(work: Callable[..., Part], **options: bool) -> Part:
    try:
        return work(**options)
    except NotAvailable as error:
        return Part(None, str(error))
    except Exception as error:  # SymPy has many ways to give up, and the other parts may still be had.
        return Part(None, f"SymPy could not work it out ({type(error).__name__}). Try shorter rates.")


def work_out(algebra: Algebra, first: str, *others: str) -> Iterator[tuple[str, Part]]:
    """Each of the named parts as soon as it is ready. The first comes again at the end, in a form that takes longer."""
    rough = _attempt(getattr(algebra, first), neat=False)
    yield first, rough
    for name in others:
        yield name, _attempt(getattr(algebra, name))
    if rough.formula is not None and (neat := _attempt(getattr(algebra, first), neat=True)).formula is not None:
        yield first, neat
