"""A model: equations, parameter values and what they mean."""

import dataclasses
import functools
import graphlib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ParamSpec, TypeVar

import numpy as np
import sympy as sp

from ..support.errors import RefugiaError, finite, numbers_in, one_of, spelt
from ..support.files import located
from ..support.memory import memo
from . import parser, printer
from .equations import Array, Equations, Function, not_constant

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_MISSING = re.compile(r"|\.?nan|null|none|nil|na|#?n/a|n\.a\.|<na>|tbd|[-–—~?]")


@dataclass(frozen=True)
class Interval:
    """The valid values of a parameter."""

    low: float = -math.inf
    high: float = math.inf
    brackets: str = "()"

    def __contains__(self, value: float) -> bool:
        above = value > self.low or (value == self.low and self.brackets[0] == "[")
        return above and (value < self.high or (value == self.high and self.brackets[1] == "]"))

    def __str__(self) -> str:
        return f"{self.brackets[0]}{self.low:g}, {self.high:g}{self.brackets[1]}"

    def require(self, name: str, value: float) -> None:
        """Refuse a value outside the interval."""
        if value not in self:
            raise RefugiaError(f"{name} = {value:g} is out of range. Choose a value in {self}.")


@dataclass(frozen=True)
class Parameter:
    """A parameter's value, as a number or a formula in other parameters, and its meaning."""

    name: str
    formula: sp.Expr
    description: str = ""
    valid: Interval = Interval()
    slider: tuple[float, float] | None = None

    @functools.cached_property
    def value(self) -> sp.Expr | float:
        """A float, unless it follows from other parameters."""
        return plain(self.formula)


@dataclass(frozen=True)
class Model:
    """An immutable model. Make one with `load`, and change its values with `with_parameters`."""

    name: str
    equations: Equations
    declared: tuple[Parameter, ...]
    description: str = ""
    roles: tuple[str, ...] = ()  # what each species is
    start_formulas: tuple[sp.Expr | float, ...] = ()  # each initial density, as a number or in parameters
    suggested: tuple[tuple[str, float], ...] = ()  # the file's [simulation] table
    text: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        for parameter, value in zip(self.declared, self.values):
            if not np.isfinite(value):
                raise RefugiaError(f"{parameter.name} = {parameter.formula} has no finite value. Change it.")
            parameter.valid.require(parameter.name, value)
        if not np.isfinite(self.start).all():
            raise RefugiaError(f"An initial density has no finite value: {self.initial}. Check the parameters in it.")
        for lag, value in zip(self.equations.lags, self.delays):
            if not 0 <= value < math.inf:
                raise RefugiaError(f"The delay {lag} is {value:g}. A delay must be zero or positive.")
        if not (self.equations.responsive or np.isfinite(self.diffusion).all()):
            raise RefugiaError("A diffusion coefficient has no finite value. Check the parameters in it.")
        for season in _seasons(self.equations):
            start, length, period = (self._value(formula, self.values) for formula in season.args[1:])
            if not (math.isfinite(start) and 0 <= length < math.inf and 0 < period < math.inf):
                raise RefugiaError(
                    f"A season has the start {start:g}, the length {length:g} and the period {period:g}. All must "
                    "be finite, the length zero or positive, and the period positive."
                )

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in the order of the file."""
        return tuple(s.name for s in self.equations.species)

    @property
    def parameters(self) -> Mapping[str, float]:
        """Each parameter's value, read-only."""
        return MappingProxyType({p.name: value for p, value in zip(self.declared, self.values.tolist())})

    @property
    def free(self) -> list[Parameter]:
        """The declarations of the parameters that are numbers. The others follow these by their formulas."""
        return [each for each in self.declared if each.formula.is_number]

    @functools.cached_property
    def start(self) -> tuple[float, ...]:
        """The initial density that the file suggests for each species."""
        return tuple(float(self._value(formula, self.values)) for formula in self.start_formulas)

    @property
    def initial(self) -> dict[str, float]:
        """The initial state that the file suggests."""
        return self.named(self.start)

    @property
    def diffusion(self) -> Array:
        """The diffusion matrix, at the file's initial densities if it depends on any."""
        return self.equations.diffusivities(self.start, self.values)

    @property
    def delays(self) -> Array:
        """The value of each distinct delay."""
        return self.equations.delays(self.start, self.values)

    @functools.cached_property
    def values(self) -> Array:
        """The parameter values, in the order of the file."""
        values = self.varied({})
        values.flags.writeable = False
        return values

    def parameter(self, name: str) -> Parameter:
        """The declaration of one parameter."""
        known = {p.name: p for p in self.declared}
        return known[one_of("parameter", parser.normalise(str(name)), known)]

    def with_parameters(self, /, **changes: float | str) -> "Model":
        """A copy with other values. A value is a number, or a formula in the other parameters."""
        declared = {p.name: p for p in self.declared}
        names = {s.name: s for s in self.equations.parameters}
        for name, value in changes.items():
            parameter = self.parameter(name)
            with located(f"Parameter {name}"):
                declared[parameter.name] = dataclasses.replace(parameter, formula=read_formula(value, names))
        return dataclasses.replace(self, declared=tuple(declared.values()))

    def at_time(self, time: float) -> "Model":
        """A copy whose rates stay as they are at one time. If they changed with t, that is now a parameter."""
        held = Parameter("t", parser.number(finite("time", time)), "the time at which the rates are held")
        if parser.TIME not in self.equations.frozen.parameters:
            return self
        others = (each for each in self.declared if each.name != "t")
        return dataclasses.replace(self, equations=self.equations.frozen, declared=(*others, held))

    def formulas(self) -> dict[str, float | str]:
        """Each parameter as `with_parameters` takes it: a number, or the text of its formula."""
        return {p.name: written(p.value) for p in self.declared}

    def varied(self, changes: Mapping[str, Any]) -> Array:
        """Parameter vectors for arrays of some parameters. Those defined by formulas follow."""
        values = np.empty((*np.broadcast(0, *changes.values()).shape, len(self.declared)))
        for index, parameter in self._in_order:
            value = changes.get(parameter.name, parameter.value)
            values[..., index] = self._value(value, values) if isinstance(value, sp.Expr) else value
        return values

    def _value(self, formula: sp.Expr | float, values: Array) -> Array | float:
        """A number as it is, or a formula in the parameters at their `values`."""
        if isinstance(formula, float):
            return formula
        return _function(self.equations, formula)(np.ones(len(self.species)), values)

    @functools.cached_property
    def _in_order(self) -> list[tuple[int, Parameter]]:
        """Each parameter with its index, after those from which it follows."""
        symbols = self.equations.parameters
        needs = {i: map(symbols.index, each.formula.free_symbols) for i, each in enumerate(self.declared)}
        try:
            return [(i, self.declared[i]) for i in graphlib.TopologicalSorter(needs).static_order()]
        except graphlib.CycleError as error:
            circle = " -> ".join(self.declared[i].name for i in error.args[1])
            raise RefugiaError(f"Parameters are defined in a circle ({circle}). Give one a number.") from None

    def __hash__(self) -> int:
        return hash((self.equations, self.start, *self.values.tolist()))  # far quicker than that of all fields

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}

    def evaluate(self, text: str, state: Mapping[str, Any] | None = None, /, **known: str) -> float:
        """The value of a formula at the model's parameters and a state. `known` names other formulas."""
        (formula,) = self.equations.parse([text], known)
        if state is None and formula.has(*self.equations.species):
            raise RefugiaError(f"{text} depends on a species. Pass a state as well.")
        x = self.start if state is None else self.vector(state)
        return float(_function(self.equations, formula)(x, self.values))

    def named(self, vector: Any) -> dict[str, float]:
        """A vector of densities as a dictionary by species."""
        return {name: float(value) for name, value in zip(self.species, vector)}

    def ordered(self, state: Mapping[str, Any]) -> list[Any]:
        """The entries of a dictionary by species, in the model's order."""
        if not hasattr(state, "keys"):
            raise RefugiaError(f"Give the state as a dictionary, such as {self.initial}.")
        for name in state:
            one_of("species", name, self.species)
        if missing := [name for name in self.species if name not in state]:
            raise RefugiaError(f"The state lacks {', '.join(missing)}. Give a value for every species.")
        return [state[name] for name in self.species]

    def vector(self, state: Mapping[str, Any]) -> Array:
        """A dictionary of densities as a vector."""
        return np.array([finite(name, value) for name, value in zip(self.species, self.ordered(state))])

    def span(self, name: str, limits: Any) -> tuple[float, float]:
        """Checked limits over which to vary a parameter."""
        valid = self.parameter(name).valid
        if len(numbers_in(f"The range of {name}", limits)) != 2 or not limits[0] < limits[1]:
            raise RefugiaError(f"Give the range of {name} as (low, high) with low < high, not {limits!r}.")
        for limit in limits:
            Interval(valid.low, valid.high, "[]").require(name, limit)
        if (self.equations.delays(self.start, self.varied({name: np.array(limits, float)})) < 0).any():
            raise RefugiaError(f"{name} in {limits} makes a delay negative. Narrow the range.")
        return float(limits[0]), float(limits[1])

    def is_delayed(self, ranges: Mapping[str, tuple[float, float]]) -> bool:
        """Whether there is a delay anywhere in the ranges of some parameters."""
        ends = self.varied({name: np.array(limits) for name, limits in ranges.items()})
        return bool(self.equations.delays(self.start, ends).any())

    def require_no_delay(self, analysis: str) -> None:
        """Refuse to run an analysis that would ignore a delay."""
        if self.delays.any():
            raise RefugiaError(
                f"{analysis} does not support delays, and {self.name} has one. Set the delay to 0, "
                "or use solve, simulate, dispersion, bifurcations, region_map or critical_delay."
            )

    def __repr__(self) -> str:
        return f"<Model {self.name!r} of {', '.join(self.species)}: {spelt(self.parameters, 6, '=')}>"


def takes_seasonal_model(function: Callable[Arguments, Result], seasons: bool = True) -> Callable[Arguments, Result]:
    """Give a clear error if a public function's first argument is not a model."""

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        model = arguments[0] if arguments else options.get("model")
        if not isinstance(model, Model):
            raise RefugiaError(
                f"{function.__name__} needs a model first, not {repr(model)[:60]}. Make one with "
                "rf.load(name or path) or rf.loads(text)."
            )
        if model.equations.seasonal and not seasons:
            raise not_constant(function.__name__, model.name)
        return function(*arguments, **options)

    return checked


def takes_model(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`takes_seasonal_model` for a function that also needs constant rates."""
    return takes_seasonal_model(function, seasons=False)


def with_reactions(model: Model, reactions: Iterable[sp.Expr], **changes: Any) -> Model:
    """A copy of a model with other reactions, and any further `changes` to its `Equations`."""
    equations = dataclasses.replace(model.equations, reactions=tuple(reactions), **changes)
    return dataclasses.replace(model, equations=equations)


def started(model: Model, start: Mapping[str, float]) -> Model:
    """A copy of a model with another start. A density that stays as it was still follows its formula."""
    entries = zip(model.vector(start).tolist(), model.start, model.start_formulas)
    return dataclasses.replace(model, start_formulas=tuple(own if new == old else new for new, old, own in entries))


def plain(formula: sp.Expr) -> sp.Expr | float:
    """A formula without names as a float, and any other as it is."""
    return formula if formula.free_symbols else float(formula)


def written(value: sp.Expr | float) -> str | float:
    """A float as it is, and a formula as its text."""
    return value if isinstance(value, float) else printer.text(value)


def is_missing(value: Any) -> bool:
    """Whether this is one of the ways in which people and programs write that they have no number."""
    return bool(_MISSING.fullmatch(str(value).strip().lower()))


def read_formula(value: Any, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """A number, or the text of a formula in `names`."""
    if is_missing(value) and not (names.keys() >= set(parser.NAME.findall(str(value)) or [""])):
        raise RefugiaError(f"The number is missing: {value!r} stands in its place. Give a finite one, or no entry.")
    if isinstance(value, str):
        return parser.parse(value, names)
    return parser.number(finite("The value", value))


@memo
def _seasons(equations: Equations) -> set[parser.Season]:
    return sp.Tuple(*equations.reactions).atoms(parser.Season)


@memo
def _function(equations: Equations, formula: sp.Expr) -> Function:
    return equations.function([formula], ())
