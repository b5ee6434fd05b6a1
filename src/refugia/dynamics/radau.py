"""One step of the Runge-Kutta method Radau IIA with six stages, of order 11.

The step is the polynomial u of degree 6 that obeys the equations at six times, its nodes (collocation): its defect
f(u) - u' is zero there. A guess is improved by adding the defects to its slopes at the nodes (Picard's iteration). That
converges only if the step is short beside the fastest rate. For a longer one, as in a stiff model, Newton's method
gives the corrections z to the slopes. If the matrix A gives the changes of u at the nodes from its slopes there, and J
is the Jacobian at the start, they solve

    z_k - width sum_l A[k, l] J z_l = defect_k.

The documentation of SciPy's `Radau` describes the same method with three stages, after Hairer and Wanner.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_jacobi

from ..compiled import linear
from ..compiled.formulas import PointFunction
from ..compiled.solvers import inner
from ..language.equations import Array
from ..support.floats import TINY
from .system import DEGREE, System, polynomial, set_slopes

_ITERATIONS = 16
_STIFF = 2.5  # the width times the fastest rate, up to which Picard's iteration is the cheaper
_DEFECT = 100.0  # so many tolerances are allowed to a defect; the end of the step is then well within one
_SOLVED = 2e-3  # the iteration ends this far inside the tolerance, so that errors do not add up over many steps
_ROUNDING = 0.1  # an iteration that stalls this far inside the tolerance has met the rounding of the fast rates
_DIFFERENCE = 1e-8  # as a share of a variable: the square root of the rounding error
_SMALLEST_PROBED = 1e-3  # a difference at a smaller variable would be lost in the rounding of the rates

_NODES = np.append(roots_sh_jacobi(DEGREE - 1, 2, 1)[0], 1.0)
_POWERS = np.arange(1, DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(_POWERS * _NODES[:, None] ** (_POWERS - 1))  # of u, from its slopes at the nodes
_A = _NODES[:, None] ** _POWERS @ _TO_COEFFICIENTS
# The usual estimate of the error is the defect at the start. One inside shows how well a fast variable is interpolated.
_CHECKS = np.array([0.0, 0.57, 1.0])


class Room(NamedTuple):
    """The arrays that a step works in. Variable i at node k has the row 6 i + k of `z` and of Newton's `matrix`."""

    sizes: Array  # of each variable, beside which its error is measured
    y: Array  # [point, variable]
    slopes: Array  # at those points
    starts: Array  # the share 0 for each point of the Jacobian
    z: Array
    matrix: Array
    order: Array  # of its rows


def room_for(species: int, variables: int) -> Room:
    """Room for some variables, of which the first are the species."""
    y, slopes = np.empty((2, species + DEGREE, variables))
    rows = DEGREE * species
    z, matrix, order = np.empty(DEGREE * variables), np.empty((rows, rows)), np.empty(rows, np.int64)
    starts = np.zeros(species + 1)
    starts.flags.writeable = False  # like `_NODES`, or Numba would compile `set_slopes` twice
    return Room(np.empty(variables), y, slopes, starts, z, matrix, order)


@inner
def prepare(rates: PointFunction, system: System, last: int, width: float, room: Room) -> bool:
    """Whether the step `last` is stiff. If so, Newton's matrix is factored.

    The Jacobian is that of the species alone, by forward differences. It also serves each disturbance that follows.
    """
    sizes, y, slopes, starts, _, matrix, order = room
    species = len(starts) - 1
    for j in range(species + 1):
        for i in range(len(sizes)):
            y[j, i] = system.pieces[last, i, 0]
        if j < species:  # Each point but the last has one species moved.
            y[j, j] += _DIFFERENCE * (sizes[j] + _SMALLEST_PROBED)
    set_slopes(rates, system, last, starts, y, slopes)

    is_stiff = False
    for j in range(species):  # Row j of the slopes becomes column j of J, times the width.
        is_present = y[species, j] != 0 or system.variables[j]["is_log"]
        for i in range(species):
            # A density at zero acts only on those that rest there too, so the rounding of the others cannot move it.
            counts = is_present or y[species, i] == slopes[species, i] == 0
            slopes[j, i] = counts * width * (slopes[j, i] - slopes[species, i]) / (y[j, j] - y[species, j])
            is_stiff |= i <= j and abs(slopes[i, j] * slopes[j, i]) > _STIFF**2  # These products are free of units.
    if is_stiff:
        for row in range(len(order)):
            for column in range(len(order)):
                coupling = _A[row % DEGREE, column % DEGREE] * slopes[column // DEGREE, row // DEGREE]
                matrix[row, column] = (row == column) - coupling
        linear.factor(matrix, order, 0.0)
    return is_stiff


@inner
def attempt(
    rates: PointFunction, system: System, last: int, width: float, tolerance: float, is_stiff: bool, room: Room
) -> float:
    """Improve the guess at the polynomial of the step `last`, and return its error as a multiple of the `tolerance`.

    That is the correction which the defects between the nodes would call for. A fast reaction magnifies a defect and
    damps it as much, so only the part that lasts is counted. The rates are last taken at the end of the step.
    """
    sizes, y, slopes, _, z, matrix, order = room
    pieces = system.pieces
    solved = False
    previous = TINY
    for iteration in range(_ITERATIONS):  # The last round only measures the error.
        shares = _CHECKS if solved else _NODES  # The checks fill half of z. The rest keeps the last, tiny correction.
        for i in range(len(sizes)):
            for k in range(len(shares)):
                y[k, i], z[DEGREE * i + k] = polynomial(pieces, last, i, shares[k])
        set_slopes(rates, system, last, shares, y, slopes)
        for i in range(len(sizes)):
            for k in range(len(shares)):
                z[DEGREE * i + k] = width * slopes[k, i] - z[DEGREE * i + k]
        if is_stiff:
            # The species and each disturbance in turn. The last variable of a `Variation` needs no solving.
            for first in range(0, max(len(z) - DEGREE, 1), len(order)):
                linear.substitute(matrix, order, z[first:])

        size = 0.0
        for i in range(len(sizes)):
            weight = 1 / (_DEFECT * tolerance * sizes[i])
            for k in range(DEGREE):
                correction = z[DEGREE * i + k]
                if np.isnan(correction):
                    return np.inf
                size = max(size, abs(correction) * weight)
                for power in range(0 if solved else DEGREE):
                    pieces[last, i, power + 1] += _TO_COEFFICIENTS[power, k] * correction
        if solved:
            return size

        stalls = iteration > 1 and size >= previous
        if stalls and size >= _ROUNDING:
            break
        # The next correction would be smaller by about the same factor as this one.
        solved = stalls or size * min(size / previous, 1.0) < _SOLVED
        previous = size
    return np.inf
