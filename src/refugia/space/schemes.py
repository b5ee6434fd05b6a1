"""The three schemes in time, each as a table of `stages`.

The last stage of a table names the grid with the result, and the latest moment at which any rates are taken.
"rk4" and "rkc" also estimate the error of that result.
"""

import functools
import math
from typing import Any

import numpy as np

from ..support.memory import memo
from .stages import DEPTH, STAGE, Stage

MOST_STAGES = 1000  # rounding errors grow with the square of their number
RK4_SUBSTEPS = 6  # each Euler step within "rk4" is this many times shorter than the whole
_DAMPING = 2 / 13  # keeps the stable region of "rkc" wide, and not only long
_STAGE_COST = 1.54  # with that damping, s stages are stable while this × dt × the fastest rate is below s² - 1

Table = Any  # a record array with the dtype STAGE


@memo
def euler(steps: int, tidy_each: bool, estimates: bool) -> Table:
    """Some Euler steps u + dt f(u), which take turns in two grids. Tidying costs half a step, so it is mostly rare.

    If it `estimates`, that is how far the n steps are from a parabola: u_n - u_0 - n/2 ((u_1 - u_0) + (u_n - u_(n-1))).
    """
    table = np.array([Stage(target=1, length=1.0)], STAGE).repeat(steps)
    number = np.arange(steps)
    table["target"] = 1 + number % 2
    table["target"][0] = 3 if estimates else 1
    table["source"][1:] = table["target"][:-1]
    table["moment"] = number
    table["tidies"] = tidy_each | (number[::-1] % DEPTH == 0)
    if not estimates or steps < 3:
        return table
    error, result = table["target"][-2:]
    defect = Stage(error, weights=(steps / 2, 1 - steps / 2, -steps / 2), others=(result, 3))
    return np.append(table, np.array([defect, Stage(result, moment=steps - 1, estimate=error)], STAGE))


@functools.cache
def rk4(estimates: bool) -> Table:
    """Ketcheson's strong-stability-preserving method SSPRK(10,4), as the page TSSSPRKS104 of PETSc's manual has it.

    From u0, five Euler steps of dt/6 lead to u5. Five more lead from v0 = 0.6 u0 + 0.4 u5 to v5, and the result is
    -0.5 u0 + 0.9 v0 + 0.6 v5. It keeps densities non-negative wherever those Euler steps do.

    If it `estimates` its error, that is by a formula of ours. With k1 to k10 for the rates of the ten steps, it is
    dt/600 × (-5 k1 + 5 (k2 + k3 + k4) - 10 k5 - (k6 + k7 + k8 + k9) + 4 k10), which vanishes to third order. For
    u' = λu it is (λ dt)⁴ u / 2160, where the true error is (λ dt)⁵ u / 2160.
    """
    start, one, two, v0, error = range(5)
    sixth = 1 / RK4_SUBSTEPS
    stages = [
        Stage(error, start, sixth, 0 * sixth),  # u1, which the estimate needs
        Stage(one, error, sixth, 1 * sixth),
        Stage(two, one, sixth, 2 * sixth),
        Stage(one, two, sixth, 3 * sixth),  # u4
        Stage(v0, one, sixth, 4 * sixth, weights=(0.4, 0, 0)),
        Stage(error, weights=(-0.1, 0.15, -0.3), others=(one, v0)),
        Stage(one, v0, sixth, 2 * sixth),
        Stage(two, one, sixth, 3 * sixth),
        Stage(one, two, sixth, 4 * sixth),
        Stage(two, one, sixth, 5 * sixth),  # v4
        Stage(one, two, sixth, 6 * sixth, weights=(0.6, 0.9, 0), others=(v0, start)),
        Stage(error, weights=(1, 1 / 15, -0.05), others=(one, two)),
    ]
    last = Stage(one, moment=1.0, estimate=error if estimates else 0, tidies=True)
    return np.array([*(each for each in stages if estimates or each.length), last], STAGE)


def rkc_stages(stiffness: float) -> int:
    """The fewest stages with which "rkc" is stable. `stiffness` is dt times the fastest rate."""
    return max(2, math.ceil(math.sqrt(1 + _STAGE_COST * stiffness)))


def rkc_longest(fastest_rate: float) -> float:
    """The longest step of "rkc"."""
    return (MOST_STAGES**2 - 1) / (_STAGE_COST * fastest_rate)


@memo
def rkc(stages: int) -> Table:
    """The Runge-Kutta-Chebyshev method of second order, and its estimate of the error.

    It is that of Sommeijer, Shampine and Verwer's program rkc.f. For u' = λu, stage j is a_j + b_j T_j(w0 + w1 λ dt)
    times the start, where T_j is Chebyshev's polynomial. That stays small for long, so s stages allow a step about
    s²/3 times as long as Euler's. The recurrence of the polynomials gives each stage from the two before it:

        Y_j = Y_0 + mu_j (Y_(j-1) + dt w1/w0 f(Y_(j-1)) - Y_0) + nu_j (Y_(j-2) - Y_0) + gamma_j (Y_1 - Y_0).

    With b_j = T_j'' / T_j'² and a_j = 1 - b_j T_j, at w0, each stage from the second on is of second order. The two
    before it borrow its b.
    """
    w0 = 1 + _DAMPING / stages**2
    degree = np.arange(stages + 1)
    angle = math.acosh(w0)
    T = np.cosh(degree * angle)  # and its first two derivatives, all at w0
    slope = degree * np.sinh(degree * angle) / math.sinh(angle)
    bend = (degree**2 * T - w0 * slope) / math.sinh(angle) ** 2
    w1 = slope[-1] / bend[-1]
    b = bend[degree.clip(2)] / slope[degree.clip(2)] ** 2
    moment = w1 * b * slope  # the share of the step that each stage has reached

    grid = [0, 1, *(2 + j % 3 for j in range(stages))]  # Y_0 and Y_1 are kept, and the others take turns
    table = [Stage(grid[1], grid[0], moment[1])]
    for j in range(2, stages + 1):
        mu = 2 * w0 * b[j] / b[j - 1]
        nu = -b[j] / b[j - 2]
        gamma = -(1 - b[j - 1] * T[j - 1]) * mu * w1 / w0 / moment[1]
        table.append(Stage(grid[j], grid[j - 1], w1 / w0, moment[j - 1], (mu, nu, gamma), (grid[j - 2], grid[1])))
    # The error is 0.8 (Y_0 - Y_s) + 0.4 dt (f(Y_0) + f(Y_s)).
    result, error = grid[-2:]
    table.append(Stage(error, result, 1.0, 1.0, (0.4, -1.2, 0.4 / moment[1]), (result, grid[1])))
    table.append(Stage(result, moment=1.0, estimate=error, tidies=True))
    return np.array(table, STAGE)
