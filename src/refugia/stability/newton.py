"""Compiled Newton searches for the equilibria at which a given set of species is present.

The unknowns are the logarithms of the densities and the equations are the rates per head. So the search is
blind to units, stays positive, and is not drawn to states where a species is absent.
"""

from typing import Any

import numpy as np

from ..language.equations import Array
from ..native.compiler import call, jit

_ITERATIONS = 60
_SAME = 2e-6  # relative distance below which two roots are one

System = tuple[int, int, int]  # the addresses of the rates, their Jacobian, and the scale of each rate


@jit(_nrt=False)
def _eliminate(a: Array, columns: Array, step: Array) -> float:
    """Solve the augmented system `a` with full pivoting. Returns the smallest pivot, or -1 if inconsistent."""
    n = len(step)
    rank, smallest = n, 1.0
    for k in range(n):
        columns[k], step[k] = k, 0.0
    for k in range(n):
        best, r, c = 0.0, k, k
        for i in range(k, n):
            for j in range(k, n):
                if abs(a[i, columns[j]]) > best:
                    best, r, c = abs(a[i, columns[j]]), i, j
        smallest = min(smallest, best)
        if best < 1e-14:
            rank = k
            break
        columns[k], columns[c] = columns[c], columns[k]
        for j in range(n + 1):
            a[k, j], a[r, j] = a[r, j], a[k, j]
        for i in range(k + 1, n):
            factor = a[i, columns[k]] / a[k, columns[k]]
            for j in range(n + 1):
                a[i, j] -= factor * a[k, j]
    for k in range(rank - 1, -1, -1):
        total = a[k, n]
        for j in range(k + 1, rank):
            total -= a[k, columns[j]] * step[columns[j]]
        step[columns[k]] = total / a[k, columns[k]]
    for k in range(rank, n):
        if abs(a[k, n]) > 1e-9:
            return -1.0
    return smallest


@jit(_nrt=False)
def _balanced(system: System, p: Array, present: Array, x: Array, rates: Array, scales: Array) -> bool:
    call(system[0], (x, p, rates))
    call(system[2], (x, p, scales))
    balanced = True
    for i in present:
        balanced = balanced and abs(rates[i]) <= 1e-7 * scales[i]
    return balanced


@jit(_nrt=False)
def _converge(system: System, p: Array, present: Array, x: Array, work: Any) -> bool:
    """Move `x` to a root, if Newton's method finds one."""
    (rates, jacobian, _), (f, slopes, a, columns, step) = system, work
    n, m = len(x), len(present)
    previous = np.inf
    for _ in range(_ITERATIONS):
        call(rates, (x, p, f))
        call(jacobian, (x, p, slopes))
        weakest = np.inf
        for i in range(m):
            own, size, total = present[i], 0.0, 0.0
            for j in range(m):
                a[i, j] = slopes[own * n + present[j]] * x[present[j]] - (f[own] if i == j else 0.0)
                size, total = max(size, abs(a[i, j])), total + a[i, j]
            if not np.isfinite(total + f[own]) or (size == 0 and f[own] != 0):
                return False
            a[i, m] = -f[own]
            weakest = min(weakest, size / x[own])
            for j in range(m + 1):
                a[i, j] /= size if size > 0 else 1.0
        pivot = _eliminate(a, columns, step)
        length, least = 0.0, np.inf
        for i in range(m):
            length, least = max(length, abs(step[i])), min(least, x[present[i]])
        # At a double root the steps stop shrinking near the square root of the rounding error.
        settled = previous <= length < 3e-7
        if not settled:
            for i in range(m):
                x[present[i]] *= np.exp(step[i] / max(1.0, length / 1.5))
        if length < 1e-10 or settled:
            # A short step proves a root only if the matrix is regular.
            if pivot < 1e-9 and not _balanced(system, p, present, x, f, slopes):
                return False
            # A degenerate root next to zero is a boundary state seen through rounding.
            return pivot >= 0 and not (least < 1e-7 and min(pivot, weakest) < 1e-7 * min(1.0, max(weakest, 1e-4)))
        if not 1e-40 < least < 1e40:
            return False
        previous = length
    return False


@jit(_nrt=False)
def _try(system: System, p: Array, present: Array, start: Array, found: Array, x: Array, work: Any) -> None:
    """Add the root reached from `start` to `found`, whose free rows hold NaN."""
    for i in range(len(x)):
        x[i] = start[i]
    if not _converge(system, p, present, x, work):
        return
    for k in range(len(found)):
        if np.isnan(found[k, 0]):
            for i in range(len(x)):
                found[k, i] = x[i]
            return
        same = True
        for i in present:
            same = same and abs(found[k, i] - x[i]) <= _SAME * x[i]
        if same:
            return


@jit(inline="always")
def _count(found: Array) -> int:
    k = 0
    while k < len(found) and not np.isnan(found[k, 0]):
        k += 1
    return k


@jit()
def search(system: System, p: Array, present: Array, starts: Array, spacing: int, tries: int, found: Array) -> None:
    """Fill `found[row, column]` with the roots for each parameter vector in the grid `p`.

    Every `spacing`-th cell tries the next `tries` of the `starts`. The roots then spread from neighbour to
    neighbour, forwards and backwards.
    """
    rows, columns, _, n = found.shape
    m, used = len(present), 0
    x = np.empty(n)
    work = (np.empty(n), np.empty(n * n), np.empty((m, m + 1)), np.empty(m, np.int64), np.empty(m))
    for sweep in range(3):
        way = -1 if sweep == 1 else 1
        for index in range(rows * columns):
            i, j = divmod(index if way == 1 else rows * columns - 1 - index, columns)
            for r, c in ((i, j - way), (i - way, j)):
                if 0 <= r < rows and 0 <= c < columns and _count(found[r, c]) > _count(found[i, j]):
                    for k in range(_count(found[r, c])):
                        _try(system, p[i, j], present, found[r, c, k], found[i, j], x, work)
            if sweep == 0 and (i % spacing == 0 or i == rows - 1) and (j % spacing == 0 or j == columns - 1):
                for _ in range(tries):
                    _try(system, p[i, j], present, starts[used % len(starts)], found[i, j], x, work)
                    used += 1
