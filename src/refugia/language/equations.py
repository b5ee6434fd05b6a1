"""A model's equations without its parameter values, and the NumPy functions derived from them."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..support.errors import NotAvailable
from ..support.floats import TINY
from ..support.memory import memo
from . import parser, printer, ratios

Array = NDArray[Any]
Function = Callable[[Any, Any], Array]


def not_constant(analysis: str = "This analysis", model: str = "this model") -> NotAvailable:
    """The error for an analysis that needs constant rates, when the reactions hold the time."""
    return NotAvailable(
        f"{analysis} needs constant rates, and the reactions of {model} change with the time t, so it has no fixed "
        "equilibria. Use solve, simulate or lyapunov, or hold the rates at one time with model.at_time(0)."
    )


def as_array(given: Any) -> Array:
    """`given` as an array. A ragged list gives an array of objects, which a check for numbers then refuses."""
    try:
        return np.asarray(given)
    except ValueError:
        return np.array(None)


def symbol(name: str) -> sp.Symbol:
    """The SymPy symbol of a declared name."""
    return sp.Symbol(name, real=True)


def delayed_symbol(species: sp.Symbol, lag: sp.Expr) -> sp.Symbol:
    """The symbol of `species(t - lag)`."""
    return symbol(f"{species}(t - ({lag}))")


class _Power(sp.Function):
    """x^q with the slope q x^(q - 1). SymPy's own is q x^q / x, which has no value at x = 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * _Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


class _Switch(sp.Function):
    """1/(a + b exp(z)). Its slopes are products of such switches, and so never ∞/∞ however large z is."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        a, b, z = self.args
        mirrored = _Switch(b, a, -z)  # exp(z)/(a + b exp(z))
        return -self * (self, mirrored, b * mirrored)[argindex - 1]


class _Hill(sp.Function):
    """b/(a + b), where b is a high power. Its slopes do not hold b², which overflows long before b does."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        a, b = self.args
        return (1 - self) * (-self / a, 1 / (a + b))[argindex - 1]


def _held_hill(product: sp.Expr) -> sp.Expr:
    powers = product.as_powers_dict()
    for total in [base for base, exponent in powers.items() if exponent == -1 and base.is_Add]:
        for term in total.args:
            high = [each for each in sp.Mul.make_args(term) if each.is_Pow and not (each.exp - 5).is_negative]
            if high and all((powers[each.base] - each.exp).is_nonnegative for each in high):
                return product * total / term * _Hill(total - term, term)
    return product


def _held(power: sp.Expr) -> sp.Expr:
    if parts := ratios.switch_parts(power):
        return _Switch(*parts) ** -power.exp
    return power if power.exp.is_Number else _Power(*power.args)


def slope(formula: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative, in a form that has a value at zero densities and far from a steep switch.

    On a kink at zero, as that of min(a N P, c P) at P = 0, it is the slope towards positive values.
    """
    held = formula.replace(lambda node: node.is_Mul, _held_hill).replace(lambda node: node.is_Pow, _held)
    found = held.diff(variable).replace(_Power, sp.Pow).replace(_Switch, lambda a, b, z: 1 / (a + b * sp.exp(z)))
    found = found.replace(_Hill, lambda a, b: b / (a + b))
    return found.xreplace(
        {side: side.xreplace({variable: variable + TINY**0.5}) for side in found.atoms(sp.Heaviside, sp.sign)}
    )


def quotient(expression: sp.Expr, factor: sp.Symbol) -> sp.Expr | None:
    """`expression / factor` with the factor cancelled from every term, or None if a term lacks it."""
    base, exponent = expression.as_base_exp()
    if expression == 0 or (base == factor and exponent.is_Number and exponent >= 1):
        return expression / factor
    parts = [quotient(part, factor) for part in expression.args] if expression.is_Add or expression.is_Mul else []
    if expression.is_Add and None not in parts:
        return sp.Add(*parts)
    for index, part in enumerate(parts if expression.is_Mul else []):
        if part is not None:
            return sp.Mul(*expression.args[:index], part, *expression.args[index + 1 :])
    return None


def _slope_when_absent(rate: sp.Expr, species: sp.Symbol, variable: sp.Symbol) -> sp.Expr:
    """A slope of a rate where a species x is absent. A term x g has the slope g there, however steep g is."""
    if (per_head := quotient(rate, species)) is not None:
        return per_head if variable == species else sp.S.Zero
    if not (rate.is_Add or rate.is_Mul):
        return slope(rate, variable)
    slopes = [_slope_when_absent(part, species, variable) for part in rate.args]
    if rate.is_Mul:
        slopes = [sp.Mul(*rate.args[:i], each, *rate.args[i + 1 :]) for i, each in enumerate(slopes)]
    return sp.Add(*slopes)


@dataclass(frozen=True)
class Equations:
    """Reactions, diffusion and delays in symbols.

    Every derived function is called as `f(x, p)`, with the species along the last axis of `x` and the
    parameters along the last axis of `p`. Other axes broadcast. If the reactions are `seasonal`, use the functions
    of `frozen`, and put the time at the end of `p`. `totals` has the excess of each conserved total over its
    amount, once `stability.conservation` has fixed these.
    """

    species: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    reactions: tuple[sp.Expr, ...]
    diffusion: sp.ImmutableMatrix
    lags: tuple[sp.Expr, ...] = ()
    totals: tuple[sp.Expr, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached functions cannot be pickled, and are cheap to make again.
        return Equations, (self.species, self.parameters, self.reactions, self.diffusion, self.lags, self.totals)

    @functools.cached_property
    def seasonal(self) -> bool:
        """Whether the reactions change with the time, whose symbol is `parser.TIME`."""
        return self.holds_time(self.reactions)

    @functools.cached_property
    def responsive(self) -> bool:
        """Whether the movement depends on density."""
        return self.diffusion.has(*self.species)

    def holds_time(self, formulas: Sequence[sp.Expr]) -> bool:
        """Whether the time runs in any of the formulas."""
        return parser.TIME not in self.parameters and sp.Tuple(*formulas).has(parser.TIME)

    @functools.cached_property
    def frozen(self) -> "Equations":
        """Seasonal equations with the time as their last parameter. Any others as they are."""
        return dataclasses.replace(self, parameters=(*self.parameters, parser.TIME)) if self.seasonal else self

    @functools.cached_property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The species now, followed by the species at each lag."""
        return self.species + tuple(delayed_symbol(s, lag) for lag in self.lags for s in self.species)

    @functools.cached_property
    def names(self) -> dict[sp.Symbol, str]:
        """The name of each symbol in generated code."""
        return {s: f"x{i}" for i, s in enumerate(self.variables)} | {s: f"p{i}" for i, s in enumerate(self.parameters)}

    def parse(self, texts: Sequence[str], shorthand: Mapping[str, str]) -> list[sp.Expr]:
        """Formulas in the declared names and in `shorthand`, whose entries may use those before them."""
        names = {s.name: s for s in self.species + self.parameters}
        for name, formula in shorthand.items():
            names[name] = parser.parse(formula, names)
        return [ratios.unnested(parser.parse(text, names), self.species) for text in texts]

    def at_rest(self, expression: sp.Expr) -> sp.Expr:
        """`expression` for a constant solution, where a delayed value equals the present one."""
        return expression.xreplace(dict(zip(self.variables, itertools.cycle(self.species))))

    @functools.cached_property
    def steady(self) -> sp.ImmutableMatrix:
        """The reactions at rest."""
        return sp.ImmutableMatrix([self.at_rest(reaction) for reaction in self.reactions])

    @functools.cached_property
    def steady_jacobian(self) -> sp.ImmutableMatrix:
        """The Jacobian of the reactions at rest."""
        return sp.ImmutableMatrix([[slope(rate, species) for species in self.species] for rate in self.steady])

    @functools.cached_property
    def per_capita(self) -> tuple[sp.Expr | None, ...]:
        """Each species' growth rate per head, or None if its reaction is not a multiple of it."""
        return tuple(quotient(reaction, s) for reaction, s in zip(self.reactions, self.species))

    def function(self, formulas: Sequence[sp.Expr], shape: tuple[int, ...], guarded: bool = False) -> Function:
        """A vectorised function of expressions in the species and the parameters."""
        if self.holds_time(formulas):
            raise not_constant()
        if guarded:
            formulas = [ratios.guard(formula, self.species) for formula in formulas]
        generated = printer.function(formulas, {s: self.names[s] for s in self.species + self.parameters})

        def evaluate(x: Any, p: Any) -> Array:
            x = np.asarray(x, float)
            p = np.asarray(p, float)
            with np.errstate(all="ignore"):
                if x.ndim == p.ndim == 1:
                    return np.array(generated(*x, *p), float).reshape(shape)
                values = generated(*np.moveaxis(x, -1, 0), *np.moveaxis(p, -1, 0))
            out = np.empty((*np.broadcast_shapes(x.shape[:-1], p.shape[:-1]), len(values)))
            for index, value in enumerate(values):
                out[..., index] = value
            return out.reshape(out.shape[:-1] + shape)

        return evaluate

    @functools.cached_property
    def rates(self) -> Function:
        """The reactions at rest."""
        return self.function(list(self.steady), (len(self.species),), guarded=True)

    @functools.cached_property
    def jacobian(self) -> Function:
        """The Jacobian at rest. It is not finite where the kinetics are singular."""
        return dataclasses.replace(self, reactions=tuple(self.steady), lags=()).derivatives(1)

    @functools.cached_property
    def total_weights(self) -> Function:
        """The weight of each species in each of the `totals`."""
        weights = [total.diff(species) for total in self.totals for species in self.species]
        return self.function(weights, (len(self.totals), len(self.species)))

    @functools.cached_property
    def diffusivities(self) -> Function:
        """The diffusion matrix."""
        return self.function(list(self.diffusion), self.diffusion.shape, guarded=self.responsive)

    @functools.cached_property
    def delays(self) -> Function:
        """The value of each lag."""
        return self.function(self.lags, (len(self.lags),))

    @functools.cached_property
    def growth(self) -> Function:
        """The growth rate per head where there is one, and otherwise the reaction."""
        mixed = [f if g is None else self.at_rest(g) for f, g in zip(self.steady, self.per_capita)]
        return self.function(mixed, (len(self.species),), guarded=True)

    def derivatives(self, order: int) -> Function:
        """All derivatives of one order with respect to `variables`, at rest."""
        return _derivatives(self, order)


@memo
def _derivative(rate: sp.Expr, variables: tuple[sp.Symbol, ...]) -> sp.Expr:
    return slope(_derivative(rate, variables[:-1]), variables[-1]) if variables else rate


@memo
def _derivatives(equations: Equations, order: int) -> Function:
    # The order of differentiation does not matter, so most entries are repeats.
    choices = [tuple(sorted(each, key=str)) for each in itertools.product(equations.variables, repeat=order)]
    entries = [_derivative(rate, variables) for rate in equations.reactions for variables in choices]
    shape = (len(equations.species),) + (len(equations.variables),) * order
    plain = equations.function([equations.at_rest(entry) for entry in entries], shape)
    return _with_limits(equations, plain) if order == 1 else plain


@memo
def _limits(equations: Equations, absent: int) -> Function:
    species = equations.species[absent]
    slopes = (_slope_when_absent(rate, species, each) for rate in equations.reactions for each in equations.variables)
    return equations.function(list(map(equations.at_rest, slopes)), (len(equations.species), len(equations.variables)))


def _with_limits(equations: Equations, slopes: Function) -> Function:
    """`slopes`, with the limit of each row that holds 0 × ∞ because a species is absent, if it has one.

    The row of prey that lose P √N has none at the origin, since its own slope is infinite however few the predators.
    """

    def evaluate(x: Any, p: Any) -> Array:
        values = slopes(x, p)
        if not np.isnan(values).any():
            return values
        for species, density in enumerate(np.moveaxis(x, -1, 0)):
            undefined = np.isnan(values).any(axis=-1) & (density == 0)[..., None]
            if undefined.any():
                beside = x + TINY**0.5 * np.eye(len(equations.species))[species]
                undefined &= ~((beside == 0) & np.isinf(np.linalg.diagonal(slopes(beside, p))))
                values[undefined] = _limits(equations, species)(x, p)[undefined]
        return values

    return evaluate
