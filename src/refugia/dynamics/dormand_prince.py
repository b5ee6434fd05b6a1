"""A compiled Dormand-Prince 5(4) integrator for equations with any number of constant delays, or none.

Each step leaves a quartic polynomial behind. Delayed values and outputs are read from these, so the steps do
not depend on the output times.
"""

from typing import Any

import numpy as np
from scipy.integrate import RK45

from ..language.equations import Array
from ..native.compiler import call, jit

DONE, SINGULAR, TOO_LONG = 0, 1, 2
MAX_STEPS = 20_000_000

_A = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_C, _E, _P = np.append(RK45.C, 1.0), np.array(RK45.E), np.array(RK45.P)


@jit(inline="always")
def _polynomial(pieces: Array, k: int, species: int, s: float) -> float:
    value = 0.0
    for power in range(4, -1, -1):
        value = value * s + pieces[k, species, power]
    return value


@jit(inline="always")
def _density(y: float, sign: float) -> float:
    """`sign` is NaN for a plain variable, and otherwise that of a density kept as a logarithm."""
    return y if np.isnan(sign) else sign * np.exp(min(y, 340.0))


@jit(_nrt=False)
def _delayed(x: Array, t: float, lags: Array, signs: Array, history: Array, past: Any, last: int) -> None:
    """Fill in the delayed part of `x` for a stage at time `t` of the step `last`."""
    n, (starts, widths, pieces) = len(signs), past
    longest = 0.0
    for j in range(len(lags)):
        longest = max(longest, lags[j])
    for j in range(len(lags)):
        lag = lags[j]
        when, offset = t - lag, n * (j + 1)
        if lag == 0:
            for i in range(n):
                x[offset + i] = x[i]
        elif starts[last] + widths[last] / 2 < lag:
            # Steps end at each lag, so a whole step sees one side of a jump at t = 0.
            position = (when + longest) / longest * len(history)
            k = min(max(int(position), 0), len(history) - 1)
            for i in range(n):
                x[offset + i] = _polynomial(history, k, i, position - k)
        else:
            low, high = 0, last
            while low < high:
                middle = (low + high + 1) // 2
                low, high = (middle, high) if starts[middle] <= when else (low, middle - 1)
            for i in range(n):
                x[offset + i] = _density(_polynomial(pieces, low, i, (when - starts[low]) / widths[low]), signs[i])


@jit(_nrt=False)
def _attempt(
    system: Any, rates: int, y: Array, past: Any, last: int, first_stage: int, work: Any
) -> tuple[float, float]:
    """Try the step `last` and store its polynomial. Returns its error, and how much the polynomial moved."""
    p, lags, signs, history, floors, tolerance, way = system
    slopes, x, new, rate = work
    starts, widths, pieces = past
    n, h = len(y), widths[last]
    for stage in range(first_stage, 7):
        largest = -np.inf
        for i in range(n):
            new[i] = y[i]
            for earlier in range(stage):
                new[i] += h * _A[stage, earlier] * slopes[earlier, i]
            largest = max(largest, new[i]) if abs(signs[i]) == 1 else largest
        # Close to extinction only ratios matter, and they would be lost to underflow.
        lift = max(0.0, -150.0 - largest) if largest > -np.inf and len(lags) == 0 else 0.0
        for i in range(n):
            x[i] = _density(new[i] + (lift if abs(signs[i]) == 1 else 0.0), signs[i])
        if len(lags):
            _delayed(x, starts[last] + _C[stage] * h, lags, signs, history, past, last)
        call(rates, (x, p, rate))
        for i in range(n):
            slopes[stage, i] = 0.0 if signs[i] == 0 else way * rate[i]
    error, moved = 0.0, 0.0
    for i in range(n):
        allowed = tolerance * (max(abs(y[i]), abs(new[i])) + floors[i] if np.isnan(signs[i]) else 1 + 1e-3 * abs(y[i]))
        estimate = 0.0
        for stage in range(7):
            estimate += h * _E[stage] * slopes[stage, i]
        error = max(error, abs(estimate) / allowed if np.isfinite(estimate) else np.inf)
        pieces[last, i, 0], change = y[i], 0.0
        for power in range(4):
            coefficient = 0.0
            for stage in range(7):
                coefficient += h * _P[stage, power] * slopes[stage, i]
            change += (coefficient - pieces[last, i, power + 1]) * 0.7 ** (power + 1)
            pieces[last, i, power + 1] = coefficient
        moved = max(moved, abs(change) / allowed)
    return error, moved


@jit()
def _make_room(past: Any, last: int, oldest: float) -> tuple[Any, int]:
    """Drop the steps before `oldest`, and leave as much space again as the others take."""
    starts, widths, pieces = past
    first = max(0, int(np.searchsorted(starts[:last], oldest)) - 1)
    kept = last - first
    fresh = (np.zeros(2 * kept + 64), np.zeros(2 * kept + 64), np.zeros((2 * kept + 64, pieces.shape[1], 5)))
    for k in range(kept):
        fresh[0][k], fresh[1][k] = starts[first + k], widths[first + k]
        for i in range(pieces.shape[1]):
            for power in range(5):
                fresh[2][k, i, power] = pieces[first + k, i, power]
    return fresh, kept


@jit()
def integrate(system: Any, rates: int, start: Array, stops: Array, times: Array, out: Array) -> tuple[int, float]:
    """Write the densities at `times` to `out`. Steps end on each of `stops`, the last of which is the end.

    Returns a status and the time reached.
    """
    lags, signs, n = system[1], system[2], len(start)
    longest, shortest = 0.0, np.inf
    for lag in lags:
        longest, shortest = max(longest, lag), min(shortest, lag) if lag > 0 else shortest
    past, last = (np.zeros(64), np.zeros(64), np.zeros((64, n, 5))), 0
    work = (np.zeros((7, n)), np.zeros(n * (len(lags) + 1)), np.zeros(n), np.zeros(n))
    slopes, new, y = work[0], work[2], start.copy()
    t, h, stop, written, first_stage = 0.0, 1e-6 * stops[0], 0, 0, 0
    for _ in range(MAX_STEPS):
        if last == len(past[0]):
            past, last = _make_room(past, last, t - longest)
        arrives = t + 1.01 * h >= stops[stop]
        width = stops[stop] - t if arrives else h
        past[0][last], past[1][last] = t, width
        for i in range(n):
            past[2][last, i, 0], past[2][last, i, 1] = y[i], width * slopes[0, i]
            for power in range(2, 5):
                past[2][last, i, power] = 0.0
        # With a delay shorter than the step, the step reads its own polynomial: repeat until that settles.
        for _repeat in range(12):
            error, moved = _attempt(system, rates, y, past, last, first_stage, work)
            if width <= shortest or not moved > 0.1 or error == np.inf:
                break
        else:
            error = max(error, 32.0)
        h = width * min(5.0, max(0.2, 0.9 * max(error, 1e-10) ** -0.2))
        if error > 1:
            if h <= 1e-14 * t or h < 1e-200:
                return SINGULAR, t
            continue
        t = stops[stop] if arrives else t + width
        while written < len(times) and times[written] <= t:
            for i in range(n):
                value = _polynomial(past[2], last, i, (times[written] - past[0][last]) / width)
                out[written, i] = _density(value, signs[i])
            written += 1
        for i in range(n):
            y[i], slopes[0, i] = new[i], slopes[6, i]
            if not abs(_density(y[i], signs[i])) < 1e140:
                return SINGULAR, t
        last, stop, first_stage = last + 1, stop + arrives, 0 if arrives else 1
        if stop == len(stops):
            return DONE, t
    return TOO_LONG, t
