"""A solution together with its small disturbances, for Lyapunov exponents and for following cycles.

Densities are followed as logarithms and signed variables in units of their own size. A disturbance is then
relative, and neither the units nor the depth of a crash matter.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..language.equations import Array, Equations, Function
from ..language.model import Model
from ..language.seasons import periods
from ..native import compiler
from .integrator import advance
from .variables import rates_when_absent

Kinds = tuple[str, ...]  # for each species "log", "plain" or "absent"


@dataclass(frozen=True, eq=False)
class Coordinates:
    """x = scale * exp(y) for a "log" species, and scale * y for a "plain" one.

    For an "absent" species x = 0, and y adds up the growth that a few of them would have.
    """

    kinds: Kinds
    scales: Array

    @classmethod
    def near(cls, model: Model, x: Array, sizes: Array) -> "Coordinates":
        """Coordinates for runs through `x`. `sizes` are those of the variables that can change their sign."""
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        per_head = np.array([rate is not None for rate in model.equations.per_capita])
        probes = sizes * 10.0 ** np.random.default_rng(0).uniform(-4, 4, (128, len(x)))
        logs = (per_head | ((rates_when_absent(model, probes) >= 0).all() and (x >= 0).all())) & (x != 0)
        kinds = np.where(logs, "log", np.where(per_head, "absent", "plain"))
        return cls(tuple(kinds.tolist()), np.where(logs, x, sizes))

    def of_kind(self, kind: str) -> Array:
        """Which species are of one kind."""
        return np.array(self.kinds) == kind

    @functools.cached_property
    def present(self) -> Array:
        """The indices of the species that are not absent."""
        return np.flatnonzero(~self.of_kind("absent"))

    def densities(self, y: Array) -> Array:
        """The states at the coordinates `y`."""
        return self.scales * np.where(self.of_kind("log"), np.exp(np.minimum(y, 340)), y * self.of_kind("plain"))

    def locate(self, x: Array) -> Array:
        """The coordinates of the states `x`."""
        ratios = x / self.scales
        return np.where(self.of_kind("log"), np.log(np.maximum(ratios, 1e-300)), ratios)


def _symbols(name: str, count: int) -> tuple[sp.Symbol, ...]:
    return sp.symbols(f"{name}#:{count}", real=True)  # no declared name has this character


@functools.lru_cache(maxsize=64)
def _transformed(equations: Equations, kinds: Kinds, delayed: bool) -> Equations:
    """The equations in the coordinates, whose scales follow the parameters. Without `delayed`, every lag is 0."""
    count = len(kinds)
    scales = _symbols("scale", count)
    frame = Equations(_symbols("y", count), equations.parameters + scales, (), equations.diffusion, equations.lags)
    densities = {}
    for index, x in enumerate(equations.variables):
        y, kind = frame.variables[index if delayed else index % count], kinds[index % count]
        densities[x] = scales[index % count] * {"log": sp.exp(y), "plain": y, "absent": sp.S.Zero}[kind]
    rates = []
    for x, reaction, per_head, scale, kind in zip(
        equations.species, equations.reactions, equations.per_capita, scales, kinds
    ):
        if per_head is None:
            per_head = sp.Add(*(term / (scale if kind == "plain" else x) for term in sp.Add.make_args(reaction)))
        rates.append(per_head.xreplace(densities))
    return Equations(frame.species, frame.parameters, tuple(rates), frame.diffusion, frame.lags if delayed else ())


def _compiled(base: Equations, added: Sequence[sp.Symbol], more: Sequence[sp.Symbol], rates: Sequence[sp.Expr]) -> int:
    """The address of the rates of `base` and of `added` variables, with `more` parameters."""
    whole = Equations((*base.species, *added), (*base.parameters, *more), (), base.diffusion, base.lags)
    return compiler.point_function(whole, (*base.reactions, *rates), True)


@functools.lru_cache(maxsize=64)
def _with_matrix(base: Equations, present: tuple[int, ...], columns: int, moved: bool) -> int:
    """Added to `base`: the Jacobian's trace, and columns of disturbances. See `Variation.run` for `moved`."""
    jacobian = sp.Matrix([[base.reactions[i].diff(base.species[j]) for j in present] for i in present])
    entries, others = _symbols("v", len(present) * columns), _symbols("p", len(base.parameters))
    rates = jacobian * sp.Matrix(len(present), columns, entries)
    for row, i in enumerate(present if moved else ()):
        rates[row, -1] += base.reactions[i].xreplace(dict(zip(base.parameters, others))) - base.reactions[i]
    return _compiled(base, (*_symbols("trace", 1), *entries), others, (sp.S(jacobian.trace()), *rates))


@functools.lru_cache(maxsize=64)
def _with_history(base: Equations, present: tuple[int, ...]) -> int:
    """Added to `base`: one disturbance exp(size) * w. `size` takes up its growth, so that w stays near length 1."""
    (size,), w, (gain,) = _symbols("size", 1), _symbols("w", len(present)), _symbols("gain", 1)
    whole = Equations((*base.species, size, *w), (), (), base.diffusion, base.lags)
    count, growth = len(base.species), gain * (sum(entry**2 for entry in w) - 1)
    rates = [-growth * entry for entry in w]
    for then in np.reshape(whole.variables, (len(base.lags) + 1, -1)):
        for row, i in enumerate(present):
            pull = sum(base.reactions[i].diff(then[j]) * entry for j, entry in zip(present, then[count + 1 :]))
            rates[row] += sp.exp(then[count] - size) * pull
    return _compiled(base, (size, *w), (gain,), (growth, *rates))


@functools.lru_cache(maxsize=64)
def _slopes(base: Equations, present: tuple[int, ...]) -> Function:
    count = len(base.species)
    columns = [base.variables[lag * count + j] for lag in range(len(base.lags) + 1) for j in present]
    entries = [base.at_rest(base.reactions[i].diff(column)) for i in present for column in columns]
    return base.frozen.function(entries, (len(present), len(base.lags) + 1, len(present)), guarded=True)


class Variation:
    """Runs of one model in `coordinates`, with the disturbances of the species that are present."""

    def __init__(self, model: Model, coordinates: Coordinates, tolerance: float) -> None:
        self.coordinates, self.tolerance, self.present = coordinates, tolerance, coordinates.present
        self.model = model
        self.lags = np.array(model.delays if model.delays.any() else [], float)
        self.base = _transformed(model.equations, coordinates.kinds, bool(len(self.lags)))
        self._key = (self.base, tuple(self.present.tolist()))
        self._addresses = functools.cache(functools.partial(_with_matrix, *self._key))

    def _values(self, y: Array, p: Array) -> Array:
        """The parameters of `base`. With seasons, the rows of `y` are given times spread over the year."""
        values = np.append(p, self.coordinates.scales)
        if not self.base.seasonal:
            return values
        times = np.arange(len(y)) * 0.618034 % 1 * max(periods(self.model), default=0)
        return np.column_stack([np.tile(values, (len(y), 1)), times])

    def rates(self, y: Array, p: Array) -> Array:
        """How fast the coordinates change."""
        return self.base.frozen.rates(y, self._values(y, p))

    def jacobians(self, y: Array, p: Array) -> Array:
        """The slopes of the rates for a constant history: [..., lag, row, column], with the present as lag 0."""
        return _slopes(*self._key)(y, self._values(y, p)).swapaxes(-2, -3)

    def run(
        self, y: Array, p: Array, vectors: Array, times: Array, moved: Array | None = None, begin: float = 0.0
    ) -> tuple[Array, Array, Array]:
        """At `times`: the coordinates, the logarithm of the growth of volumes, and the columns of `vectors`.

        The last column also takes up the difference that the nearby parameters `moved` would make. `times` count
        from `begin`. Several runs are made at once if `y` and `times` have a row for each.
        """
        scales, count = self.coordinates.scales, y.shape[-1]
        start = np.zeros((*y.shape[:-1], count + 1 + vectors.size))
        start[..., :count], start[..., count + 1 :] = y, vectors.ravel()
        floors = np.ones(start.shape[-1])
        floors[count:] = 10
        values = np.concatenate([p, scales, p if moved is None else moved, scales])
        rates = self._addresses(vectors.shape[1], moved is not None)
        out = advance(rates, values, self.lags, start, floors, self.tolerance, times, self.model, begin)
        return out[..., :count], out[..., count], out[..., count + 1 :].reshape(*times.shape, *vectors.shape)

    def run_delayed(self, y: Array, p: Array, vector: Array, times: Array, gain: float) -> tuple[Array, Array]:
        """At `times`: the coordinates, and the logarithm of a disturbance's size. `gain` must exceed its decay rate."""
        start = np.concatenate([y, [0.0], vector])
        values = np.concatenate([p, self.coordinates.scales, [gain]])
        rates = _with_history(*self._key)
        out = advance(rates, values, self.lags, start, np.ones(len(start)), self.tolerance, times, self.model)
        return out[:, : len(y)], out[:, len(y)]
