"""The flux through the face between two cells, as formulas. This is the finite-volume method.

A cell gains what flows through its faces, and its neighbour loses the same, so totals are conserved. Times dx², the
flux of species i from the far cell into the near one is

    diffusion × (far_i - near_i) + velocity × (far_i + near_i) / 2 + crossing.

The coefficients are taken at the mean densities of the two cells, which is of second order where the solution is
smooth. A *careful* face is the same there, and differs only where the densities or the coefficients change sharply.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..language import ratios
from ..language.equations import Equations
from ..language.movement import movement
from ..support.floats import ROUNDING, TINY
from ..support.memory import memo

_CENTRAL = 0.4  # up to this cell Péclet number a face is central, and within 1 %; at twice that it is wholly fitted
_STEEPNESS = 4  # a face is wholly steep once one density is 5/3 of the other
_CURVED = 0.01  # a drift whose ends differ from twice its middle by this share is averaged along the face

# SymPy need not reason about these, and would take long to.
_min, _max, _abs, _sign, _tanh = map(sp.Function, ("min", "max", "abs", "sign", "tanh"))
_bracket = sp.Function("positive")  # +(...), which SymPy cannot multiply out; so both cells round a flux alike


class Cell(NamedTuple):
    """The symbols of the densities in a cell, and of the parameters that differ between cells."""

    densities: tuple[sp.Symbol, ...]
    habitat: tuple[sp.Symbol, ...]


class Face(NamedTuple):
    """The coefficients of a face, with an entry for each species. Any positive entry of `doubts` calls for care."""

    spread: sp.Matrix  # diffusion on the diagonal, and beside it the cross-diffusion that is no drift
    velocity: list[sp.Expr]
    doubts: list[sp.Expr]


def cells(equations: Equations, varying: Sequence[int]) -> tuple[Cell, Cell]:
    """The near cell and the far one. `varying` has the numbers of the parameters that differ between cells."""
    count = len(equations.species)
    near, far = (sp.symbols(f"{side}[:{count + len(varying)}]", real=True) for side in ("near", "far"))
    return Cell(near[:count], near[count:]), Cell(far[:count], far[count:])


def _clipped(share: sp.Expr) -> sp.Expr:
    return _min(_max(share, 0), 1)


def _half(velocity: sp.Expr) -> sp.Expr:
    """In brackets, so that a central flux and the doubt about it share the product."""
    return velocity if velocity == 0 else _bracket(velocity / 2)


def _nodes_crowded_at_the_ends() -> list[tuple[float, float]]:
    """Gauss's rule on (0, 1) after the substitution s = τ³/(τ³ + (1 - τ)³), for a pole just beyond either end."""
    roots, weights = np.polynomial.legendre.leggauss(16)
    rising, falling = (1 + roots) / 2, (1 - roots) / 2
    total = rising**3 + falling**3
    weights = weights * (rising * falling / total) ** 2
    return list(zip(rising**3 / total, weights / weights.sum()))


class _Habitat:
    """The coefficients of a face if both of its cells had the parameters of one."""

    def __init__(self, equations: Equations, varying: Sequence[int], own: Cell, careful: bool) -> None:
        self.species = equations.species
        self.near, self.far = (cell.densities for cell in cells(equations, varying))
        self.middle = {name: _bracket(a + b) / 2 for name, a, b in zip(self.species, self.near, self.far)}
        self.middle |= {equations.parameters[k]: local for k, local in zip(varying, own.habitat)}
        self.careful = careful
        self.doubts: list[sp.Expr] = []
        parts = movement(equations)
        self.spread = sp.Matrix(*parts.spread.shape, lambda i, j: self._spread(parts.spread[i, j], i, j))
        self.drift = sp.Matrix(*parts.drift.shape, lambda i, j: self._drift(parts.drift[i, j], i, j))

    def _at(self, entry: sp.Expr, i: int, density: sp.Expr | None = None) -> sp.Expr:
        """An entry at the mean densities, or with another density of species i."""
        changed = {} if density is None else {self.species[i]: density}
        return ratios.guard(entry, self.species).xreplace(self.middle | changed)

    def _ends(self, entry: sp.Expr, i: int) -> sp.Expr:
        return self._at(entry, i, self.near[i]) + self._at(entry, i, self.far[i])

    def _is_curved(self, entry: sp.Expr, i: int) -> bool:
        return entry.diff(self.species[i]).has(self.species[i])

    def _spread(self, entry: sp.Expr, i: int, j: int) -> sp.Expr:
        """A diffusion that is 0 at the mean would hold back the edge of a crowd, so Simpson's rule averages it."""
        if i == j and self._is_curved(entry, i):
            return (self._ends(entry, i) + 4 * self._at(entry, i)) / 6
        return self._at(entry, i)

    def _drift(self, entry: sp.Expr, i: int, j: int) -> sp.Expr:
        """The drift of species i along the gradient of species j."""
        drift = self._along(entry, j) if self._is_curved(entry, j) else self._at(entry, j)
        if not entry.has(self.species[i]):
            return drift
        # A drift into the denser cell is at most twice the drift within it, so that a full cell takes in no more.
        within = self._at(entry, i, _max(self.near[i], self.far[i]))
        excess = _max(_abs(drift) - 2 * _sign(drift) * within, 0)
        into_denser = _max(-_sign(drift * (self.far[j] - self.near[j]) * (self.far[i] - self.near[i])), 0)
        return drift - into_denser * _sign(drift) * excess

    def _along(self, entry: sp.Expr, j: int) -> sp.Expr:
        """A drift such as -chi/N across a jump in N. Its mean over all densities between gives the true velocity."""
        middle = self._at(entry, j)
        curvature = _abs(self._ends(entry, j) - 2 * middle)
        self.doubts.append(curvature - _CURVED * _abs(middle))
        if not self.careful:
            return middle
        rise = self.far[j] - self.near[j]
        mean = sum(weight * self._at(entry, j, self.near[j] + s * rise) for s, weight in _nodes_crowded_at_the_ends())
        share = _clipped(curvature / (_CURVED * _abs(middle) + TINY) - 1)
        return (1 - share) * middle + share * mean


def _share_of_rises(own: sp.Matrix, other: sp.Matrix) -> sp.Matrix:
    """(own + other)⁻¹ other: the part of each rise in density that falls in the own half of the way between cells."""
    shares = sp.eye(own.rows) / 2
    total = own + other + 2 * TINY * sp.eye(own.rows)
    for linked in total.connected_components():
        if own[linked, linked] != other[linked, linked]:
            # Cramer's rule needs no pivot, which might be 0 in some cells.
            with sp.matrices.dotprodsimp(False):
                determinant = total[linked, linked].det("laplace") + TINY * (len(linked) > 1)
                block = total[linked, linked].adjugate("laplace") * (other + TINY * sp.eye(own.rows))[linked, linked]
            for (row, column), entry in block.todok().items():
                shares[linked[row], linked[column]] = entry / determinant
    return shares


@memo
def face(equations: Equations, varying: tuple[int, ...], careful: bool) -> Face:
    """The coefficients between the two `cells`.

    Where two habitats meet, their halves of the way act in series. The diffusion matrices A and B then combine to
    their harmonic mean 2 A (A + B)⁻¹ B, which gives the true flux across the jump, and none across a barrier.
    """
    near, far = cells(equations, varying)
    first, second = (_Habitat(equations, varying, own, careful) for own in (near, far))
    in_first, in_second = _share_of_rises(first.spread, second.spread), _share_of_rises(second.spread, first.spread)
    spread = 2 * first.spread * in_first
    drift = 2 * sp.diag(*in_first.diagonal()) * first.drift * in_first
    drift += 2 * sp.diag(*in_second.diagonal()) * second.drift * in_second
    velocity = list(drift * sp.Matrix([_bracket(b - a) for a, b in zip(near.densities, far.densities)]))
    strong = [_abs(_half(speed)) - _CENTRAL / 2 * spread[i, i] for i, speed in enumerate(velocity) if speed != 0]
    return Face(spread, velocity, list(dict.fromkeys(strong + first.doubts + second.doubts)))


def fitted(diffusion: sp.Expr, velocity: sp.Expr, steepness: sp.Expr) -> sp.Expr:
    """What takes the place of the diffusion beside a strong drift: Scharfetter and Gummel's (v/2) coth(v / 2D).

    This exponential fitting is exact for a steady flux, however sharp the rise that drives it, and lets nothing leave
    an empty cell. Without diffusion it is the upwind flux, which is of first order only. So it counts in proportion to
    the `steepness` of the density, from 0 to 1.
    """
    half = _abs(velocity) / 2
    half_peclet = _max(half / (_abs(diffusion) + ROUNDING * half + TINY), _CENTRAL / 2)
    share = steepness * _clipped(half_peclet * (2 / _CENTRAL) - 1)
    # The maximum keeps rounding from taking anything out of an empty cell.
    return _max((1 - share) * diffusion + share * half / _tanh(half_peclet), share * half)


def inflows(equations: Equations, varying: tuple[int, ...], careful: bool) -> list[sp.Expr]:
    """The flux of each species from the far cell into the near one, times dx²."""
    near, far = (cell.densities for cell in cells(equations, varying))
    spread, velocities, _ = face(equations, varying, careful)
    found = []
    for i, velocity in enumerate(velocities):
        crossing = sum(spread[i, j] * _bracket(far[j] - near[j]) for j in range(len(near)) if j != i)
        if careful and velocity != 0:
            steepness = _clipped(_STEEPNESS * _abs(far[i] - near[i]) / (_abs(far[i]) + _abs(near[i]) + TINY))
            diffusion = fitted(spread[i, i], velocity, steepness)
            found.append(far[i] * (diffusion + velocity / 2) - near[i] * (diffusion - velocity / 2) + crossing)
        else:
            found.append(spread[i, i] * _bracket(far[i] - near[i]) + _half(velocity) * (far[i] + near[i]) + crossing)
    return found
