"""The search for the equilibria at which a given set of species is present: Newton's method from many starts.

The unknowns are the logarithms of the densities and the equations are the rates per head. So a step does not depend
on the units, keeps the sign of each density, and is not drawn to states where a species is absent.

Plain Newton steps leap over a steep switch, or lead away from it. Two rules find such roots too. Where a step changes
the sign of a rate and does not bring it near zero, half of the step is taken back, which is bisection. And some runs
have a *heading* of ±1: they take short steps, forwards where the Jacobian's determinant has that sign and backwards
where it has the other (Branin's method). For one species such a run walks up or down until the growth rate changes
its sign. The heading 0 is plain Newton's method.
"""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from ..compiled import linear
from ..compiled.formulas import PointFunction, point_function
from ..compiled.solvers import solver
from ..language.equations import Array, Equations, Function
from ..language.model import Model
from ..support.floats import TINY
from ..support.memory import memo
from .conservation import has_right_totals
from .scales import scales

# At a double root the steps stop shrinking near the square root of the rounding error.
DOUBLE_ROOT = 3e-7
FARTHEST = 90.0  # the logarithm of the ratio to its typical size at which a density has run off
_RUN_OFF = np.exp(FARTHEST)
MAX_ROOTS = 64  # with the same species present
_PRECISION = 1e-10  # of a simple root; the step after one this short would be only rounding
_LONGEST_STEP = 1.5  # in logarithms; a longer one often leaps over a root
_SCAN_STEP = 0.2
_ITERATIONS = 80  # enough to cross all the starts' powers of ten, or to bisect down to the narrowest switch
_TILT = 1 + 1e-14  # The rates are divided by this power of the density, so that a constant rate per head has a slope.
_SAME = 2e-6  # the relative distance below which two roots are one: several times DOUBLE_ROOT
_FLATTEST = 1e-3  # the same for the flattest roots: a fivefold one is known to the fifth root of the rounding error
_SINGULAR = 1e-14  # a pivot that is only rounding; each row of the matrix has the largest entry 1
_DEGENERATE = 1e-9  # a pivot below which a short step proves no root, and rounding decides where one lies
_BALANCED = 1e-7  # at such a point each rate must be below this share of its terms
# A degenerate root beyond this factor from the typical sizes is a state at zero or infinity, seen through rounding.
_FAR = 1e4
_CANCELLED = 1e-10  # a sum below this share of its terms is zero, at a root that is known to about this share
ON_A_LINE = 8  # so many degenerate roots are points of a line
BESIDE = 1e-5  # the relative distance from a root at which a scan for its neighbours sets off
_SCANNED_CELLS = 200
_BATCH = 10_000  # starts in one call of compiled code, between two of which an interrupt is noticed

_absolute = sp.Function("absolute")  # SymPy's own would try to simplify its argument, slowly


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
    terms = sp.Add.make_args(rate)
    weakest = 1 / sum(size / (size**2 + TINY) for size in map(_gross, terms)) if rate != 0 else 0
    return sp.Add(weakest, *(abs(term) if term.is_number else _absolute(term) for term in terms))


@memo
def _formulas(equations: Equations) -> tuple[PointFunction, Function]:
    """A compiled function for the rates and then the rows of the Jacobian, and a NumPy function for the turnovers."""
    rates = equations.steady
    compiled = point_function(equations, (*rates, *equations.steady_jacobian), True)
    return compiled, equations.function(list(map(_turnover, rates)), (len(rates),), guarded=True)


@solver
def _newton(
    formulas: PointFunction, present: Array, sizes: Array, parameters: Array,
    headings: Array, states: Array, slopes: Array, pivots: Array,
) -> None:  # fmt: skip
    """Move each row of `states` to a root, at the same row of `parameters`. Each heading becomes that of its root.

    For a run that ends at a root, `slopes` gets the largest slope of each rate, and `pivots` the least pivot of the
    Jacobian whose rows are divided by those. It is all one function, since that compiles twice as fast.
    """
    n, m = len(sizes), len(present)
    values, matrix, order = np.empty(n * (n + 1)), np.empty((m, m)), np.empty(m, np.int64)
    step, last_step, last_rates = np.empty(m), np.empty(m), np.empty(m)
    for run in range(len(states)):
        x, p, heading = states[run], parameters[run], headings[run]
        limit = longest = _SCAN_STEP if heading else _LONGEST_STEP
        moved, last_length = 0.0, np.inf
        for iteration in range(_ITERATIONS):
            # Newton's linear system. Each row is scaled, so that the units of its rate do not matter.
            formulas(x, p, values)
            is_usable, has_leapt = True, False
            for i in range(m):
                own = present[i]
                rate, size = values[own], abs(x[own]) / sizes[own]
                largest = TINY
                for j in range(m):
                    matrix[i, j] = values[(1 + own) * n + present[j]] * x[present[j]] - (i == j) * _TILT * rate
                    largest = max(largest, abs(matrix[i, j]))
                    is_usable &= abs(matrix[i, j]) < np.inf
                for j in range(m):
                    matrix[i, j] /= largest
                step[i] = -rate / largest
                slopes[run, i] = largest
                is_usable &= (size > 1 / _RUN_OFF) & (size < _RUN_OFF)
                has_leapt |= (rate * last_rates[i] < 0) & (2 * abs(step[i]) > moved)
            if not is_usable:
                break

            # After a leap across a switch, go half way back.
            if has_leapt and moved > DOUBLE_ROOT:
                moved /= 2
                limit = moved / 2
                for i in range(m):
                    last_step[i] /= 2
                    x[present[i]] /= np.exp(last_step[i])
                continue

            # Otherwise make a step. Each negative pivot and each swap of rows changes the determinant's sign.
            pivot = linear.factor(matrix, order, _SINGULAR)
            linear.substitute(matrix, order, step)
            length, sign = 0.0, 1
            for i in range(m):
                length = max(length, abs(step[i]))
                sign *= 1 - 2 * ((matrix[i, i] < 0) != (order[i] != i))
            is_noise = last_length <= length < DOUBLE_ROOT and sign != -heading  # Steps backwards grow anyway.
            moved = 0.0 if is_noise else min(length, limit)
            share = (-moved if sign == -heading else moved) / (length + TINY)
            for i in range(m):
                last_rates[i] = values[present[i]]
                last_step[i] = share * step[i]
                x[present[i]] *= np.exp(last_step[i])
            if length <= _PRECISION or is_noise:
                pivots[run], headings[run] = pivot, sign
                break

            # Where full steps circle round a root for ever, shorter ones lead in.
            if iteration == _ITERATIONS // 2:
                longest = min(longest, length / 4)
            last_length, limit = length, min(2 * limit, longest)


def is_at_rest(model: Model, x: Array, p: Array) -> Array:
    """Whether states at which the species present are in balance are equilibria of the whole model.

    No absent species may have any growth, and any conserved totals must have their amounts.
    """
    has_totals = has_right_totals(model, x, p)
    if x.all():
        return has_totals
    with np.errstate(invalid="ignore"):
        terms = np.nansum(abs(model.equations.jacobian(x, p) * x[:, None]), axis=-1)
    return has_totals & ((x != 0) | (abs(model.equations.rates(x, p)) <= _CANCELLED * terms)).all(axis=-1)


class Search:
    """The `roots[cell, root, species]` found so far with the species `present`, for the parameter vectors `p[cell]`.

    NaN pads them. Each cell has `counts` of them, of which some are `degenerate`.
    """

    def __init__(self, model: Model, present: Array, p: Array) -> None:
        self.model, self.present, self.p = model, present, p
        self.roots = np.full((len(p), 1, len(model.species)), np.nan)
        self.headings = np.zeros((len(p), MAX_ROOTS + 1), np.int8)  # the one that leads to each root, and 0 after them
        self.counts, self.degenerate = np.zeros((2, len(p)), int)

    def _solve(self, cells: Array, x: Array, headings: Array) -> tuple[Array, Array, Array, Array]:
        """The true roots that are reached from the states `x`: their cells, states, headings and steepness.

        The steepness is the least slope of the rates, as a share of their terms.
        """
        compiled, turnovers = _formulas(self.model.equations)
        sizes, p, present = scales(self.model).sizes, self.p[cells], self.present
        slopes, pivots = np.empty((len(x), len(present))), np.full(len(x), np.nan)
        _newton(compiled, present, sizes, p, headings, x, slopes, pivots)
        ended = np.flatnonzero(pivots >= 0)
        x, p = x[ended], p[ended]
        turnover = turnovers(x, p)[:, present] + TINY
        steepness = pivots[ended] * (np.minimum(slopes[ended], turnover) / turnover).min(axis=1, initial=1)
        is_balanced = abs(self.model.equations.rates(x, p)[:, present]) <= _BALANCED * turnover
        is_near = abs(np.log(abs(x / sizes)[:, present])) < np.log(_FAR)
        is_root = ((steepness > _DEGENERATE) | (is_balanced & is_near).all(axis=1)) & is_at_rest(self.model, x, p)
        return cells[ended][is_root], x[is_root], headings[ended][is_root], steepness[is_root]

    def _keep(self, cells: Array, x: Array, headings: Array, steepness: Array) -> None:
        """Keep those of the roots `x` that are new, one for each cell at a time."""
        blur = np.clip(_SINGULAR / (steepness + TINY), _SAME, _FLATTEST)[:, None] * abs(x)  # what rounding can do
        left = np.arange(len(x))
        while self.roots.shape[1] <= MAX_ROOTS:
            is_known = (abs(self.roots[cells[left]] - x[left, None]) <= blur[left, None]).all(axis=2).any(axis=1)
            left = left[~is_known & (self.degenerate[cells[left]] < ON_A_LINE)]
            if not len(left):
                break
            homes, first = np.unique(cells[left], return_index=True)
            new = left[first]
            if self.counts[homes].max() == self.roots.shape[1]:
                self.roots = np.hstack([self.roots, np.nan * self.roots[:, :1]])
            self.roots[homes, self.counts[homes]] = x[new]
            self.headings[homes, self.counts[homes]] = headings[new]
            self.counts[homes] += 1
            self.degenerate[homes] += steepness[new] <= _DEGENERATE

    def _next_starts(self, gainers: Array, offsets: tuple[int, ...]) -> Iterator[tuple[Array, Array, Array]]:
        """The cells, states and headings from which to go on, after some cells have gained a root.

        Each offers all its roots to the cells at the `offsets` from it, if those have fewer or began with a root of the
        other heading. Some also set off from both sides of each root with the other heading, and so walk to the next.
        """
        gainer, root = np.nonzero(self.headings[gainers])
        cells = gainers[gainer]
        x, headings = self.roots[cells, root], self.headings[cells, root].astype(int)
        for offset in offsets:
            others = np.clip(cells + offset, 0, len(self.p) - 1)
            lacks = (self.counts[others] < self.counts[cells]) | (self.headings[others, 0] != self.headings[cells, 0])
            yield others[lacks], x[lacks], headings[lacks]
        scans = gainer % (1 + len(gainers) // _SCANNED_CELLS) == 0
        for side in (1 - BESIDE, 1 + BESIDE):
            yield cells[scans], x[scans] * side, -headings[scans]

    def spread(self, cells: Array, x: Array, headings: Array, offsets: tuple[int, ...]) -> None:
        """Search from the states `x`, each in its cell and with its heading, and then from what is found."""
        while len(cells):
            before = self.counts.copy()
            for first in range(0, len(cells), _BATCH):
                batch = slice(first, first + _BATCH)
                self._keep(*self._solve(cells[batch], x[batch], headings[batch]))
            starts = self._next_starts(np.flatnonzero(self.counts > before), offsets)
            cells, x, headings = map(np.concatenate, zip(*starts))
