"""The non-negative equilibria of a model, and their stability."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..language.equations import Array, Equations
from ..language.model import Model, takes_model
from ..native import compiler
from ..support.errors import NotAvailable, RefugiaError, unknown
from . import newton, spectrum

MAX_OPTIONAL_SPECIES = 12
MAX_ROOTS = 64

Face = tuple[int, ...]  # the indices of the species that are present


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A constant solution. With a delay, `eigenvalues` are the rightmost characteristic roots.

    Where the kinetics are singular there is no Jacobian: the eigenvalues are NaN and `stable` is None.
    """

    state: dict[str, float]
    eigenvalues: Array
    stable: bool | None

    @property
    def present(self) -> tuple[str, ...]:
        """The species with a positive density."""
        return tuple(name for name, density in self.state.items() if density > 0)

    @property
    def kind(self) -> str:
        """The type in words, such as "saddle" or "stable focus"."""
        if self.stable is None:
            return "singular"
        real, zero = self.eigenvalues.real, spectrum.rounding(self.eigenvalues)
        if (abs(real) <= zero).any():
            return "degenerate" if real[0] <= zero else "unstable, degenerate"
        if self.stable:  # The slowest mode decides how the approach looks.
            return "stable focus" if self.eigenvalues[0].imag != 0 else "stable node"
        spirals = bool(self.eigenvalues.imag[real > 0].any())
        # A delay always adds roots that decay, and those do not make a saddle.
        if real[: len(self.state)][-1] < 0:
            return "saddle-focus" if spirals else "saddle"
        return "unstable focus" if spirals else "unstable node"

    def __repr__(self) -> str:
        return f"<Equilibrium {', '.join(f'{k}={v:.6g}' for k, v in self.state.items())}: {self.kind}>"


class NotIsolated(NotAvailable):
    """The equilibria form a line, as they do where a total is conserved."""


def faces(equations: Equations) -> Iterator[Face]:
    """Every set of species that might be present together, smallest first."""
    count = len(equations.species)
    if count > MAX_OPTIONAL_SPECIES:
        raise RefugiaError(
            f"Listing all equilibria is limited to {MAX_OPTIONAL_SPECIES} species, as the work doubles with "
            "each. Use coexistence(model) for the state with all species."
        )
    for size in range(count + 1):
        yield from itertools.combinations(range(count), size)


@functools.lru_cache(maxsize=256)
def _starts(count: int, face: Face, number: int) -> Array:
    """Fixed starting states: half of order one, half spread over 18 powers of ten."""
    random = np.random.default_rng(0)
    exponents = random.normal(0, 1, (number, len(face)))
    exponents[1::2] += random.uniform(-8, 10, (number // 2, 1))
    exponents[3::4] += random.uniform(-5, 5, exponents[3::4].shape)
    starts = np.zeros((number, count))
    starts[:, face] = 10.0**exponents
    return starts


_absolute = sp.Function("absolute")


def _gross(formula: sp.Expr) -> sp.Expr:
    """The size that a formula would have if none of its parts cancelled."""
    if formula.is_Add or formula.is_Mul:
        return formula.func(*map(_gross, formula.args))
    if formula.is_Pow and formula.exp.is_Integer and formula.exp > 0:
        return _gross(formula.base) ** formula.exp
    return abs(formula) if formula.is_number else _absolute(formula)


def _turnover(rate: sp.Expr) -> sp.Expr:
    """The scale beside which a rate counts as zero: its terms as they are, and the weakest of them uncancelled.

    The strongest would not do: (1 - x) exp(y) is so steep that anything looks small beside it.
    """
    terms = [term for term in sp.Add.make_args(rate) if term != 0]
    sizes = [_gross(term) for term in terms]
    weakest = 1 / sp.Add(*(size / (size**2 + 1e-300) for size in sizes)) if terms else 0
    return sp.Add(weakest, *(abs(term) if term.is_number else _absolute(term) for term in terms))


@functools.lru_cache(maxsize=64)
def _compiled(equations: Equations) -> newton.System:
    return (
        compiler.point_function(equations, tuple(equations.steady), True),
        compiler.point_function(equations, tuple(equations.steady_jacobian), False),
        compiler.point_function(equations, tuple(map(_turnover, equations.steady)), True),
    )


def _stays_absent(equations: Equations, x: Array, p: Array, face: Face) -> Array:
    """Whether the species outside the face have no growth at the states `x`."""
    absent = [i for i in range(x.shape[-1]) if i not in face]
    rates = equations.rates(x, p)
    vanishing = np.isfinite(x) & (rates == 0)
    doubtful = (~vanishing[..., absent]).any(axis=-1) & np.isfinite(x[..., 0])
    x, p, rates = x[doubtful], np.broadcast_to(p, (*doubtful.shape, p.shape[-1]))[doubtful], rates[doubtful]
    terms = np.nansum(abs(np.where(x[:, None] > 0, equations.jacobian(x, p), 0) * x[:, None]), axis=-1)
    # Rates such as u*log(u) have a limit at zero but no value.
    limit = equations.rates(np.maximum(x, 1e-100), p)
    vanishing[doubtful] = np.where(np.isnan(rates), abs(limit) < 1e-20, abs(rates) <= 1e-10 * terms)
    return vanishing[..., absent].all(axis=-1)


def face_roots(equations: Equations, p: Array, face: Face, capacity: int = MAX_ROOTS) -> Array:
    """The equilibria of a face for a grid of parameter vectors: [row, column, root, species], NaN-padded."""
    count = len(equations.species)
    found = np.full((*p.shape[:2], capacity if face else 1, count), np.nan if face else 0.0)
    supplied = (equations.steady[i].xreplace({s: sp.S.Zero for k, s in enumerate(equations.species) if k not in face})
                for i in range(count) if i not in face)  # fmt: skip
    if any(rate.is_Number and rate.is_nonzero for rate in supplied):
        return found[:, :, :0]
    if face:
        cells = p.shape[0] * p.shape[1]
        spacing = 1 + cells // 20_000 if cells < 60_000 else 4
        starts, tries = _starts(count, face, 256 * len(face)), len(face) * max(4, 256 // cells, 2000 // (cells + 8))
        newton.search(_compiled(equations), np.array(p, order="C"), np.array(face), starts, spacing, tries, found)
        found = found[:, :, : np.isfinite(found[..., 0]).sum(axis=-1).max()]
    if len(face) < count:
        found[~_stays_absent(equations, found, p[:, :, None], face)] = np.nan
    return found


def _on_face(model: Model, face: Face) -> list[Equilibrium]:
    roots = face_roots(model.equations, model.values[None, None], face)[0, 0]
    roots = roots[np.isfinite(roots[:, 0])]
    if len(roots) == MAX_ROOTS:
        raise NotIsolated(
            f"The equilibria with {', '.join(model.species[i] for i in face)} present are not isolated: they "
            "form a line or an endless row. If a total is conserved, use it to remove one equation. "
            "solve, simulate and fate work from an initial state that you give."
        )
    return [equilibrium_at(model, x) for x in sorted(roots, key=tuple)]


def equilibrium_at(model: Model, x: Array) -> Equilibrium:
    """The equilibrium at the root `x`, with its stability."""
    values = spectrum.linearise(model.equations, x, model.values).roots()
    if np.isfinite(values).all() and not model.delays.any():
        # A double root is only found to about 1e-7, and its zero eigenvalue no better.
        nearby = spectrum.linearise(model.equations, x * (1 + 3e-7), model.values).roots()
        values = np.where(abs(values) <= abs(nearby - values), 0, values)
    stable = None if np.isnan(values).any() else bool(values[0].real < -spectrum.rounding(values))
    return Equilibrium(model.named(x), values, stable)


@takes_model
def equilibria(model: Model) -> list[Equilibrium]:
    """Every non-negative equilibrium, those with the fewest species first."""
    return [found for face in faces(model.equations) for found in _on_face(model, face)]


@takes_model
def equilibrium_with(model: Model, *species: str) -> Equilibrium | None:
    """The first equilibrium at which just these species are present, or None."""
    for name in species:
        if not isinstance(name, str) or name not in model.species:
            raise unknown("species", name, model.species)
    return next(iter(_on_face(model, tuple(sorted({model.species.index(name) for name in species})))), None)


def preference(jacobian: Array, x: Array) -> Array:
    """A rank for choosing among coexistence states: stable first, then non-saddles, then most prey."""
    jacobian = np.where(np.isfinite(jacobian).all(axis=(-2, -1), keepdims=True), jacobian, 0)
    stable = spectrum.growth(jacobian) < 0
    size = np.arctan(np.log(x[..., 0]) / 10) / np.pi + 0.5
    return np.where(np.isfinite(size), 2 * stable + (np.linalg.det(-jacobian) > 0) + size, -1)


@takes_model
def coexistence(model: Model) -> Equilibrium:
    """The equilibrium with all species present. Of several: a stable one, else no saddle, with most prey."""
    found = _on_face(model, tuple(range(len(model.species))))
    if not found:
        raise NotAvailable(
            f"{model.name} has no coexistence state at these parameter values. "
            "Change a parameter, or give a state of your own; equilibria(model) lists the others."
        )
    x = np.array([model.vector(each.state) for each in found])
    return found[int(preference(model.equations.jacobian(x, model.values), x).argmax())]


def state_vector(model: Model, at: Equilibrium | dict[str, float] | None) -> Array:
    """The densities of `at`, or of the coexistence state if it is None."""
    at = coexistence(model) if at is None else at
    return model.vector(at.state if isinstance(at, Equilibrium) else at)
