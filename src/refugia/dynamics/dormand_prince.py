"""A compiled Dormand-Prince 5(4) integrator for equations with any number of constant delays, or none.

A step can leave a quartic polynomial behind. Delayed values and outputs are read from these, so the steps do
not depend on the output times, unless a look between the stages finds something that they missed.
"""

from typing import Any

import numpy as np
from scipy.integrate import RK45

from ..language.equations import Array
from ..language.seasons import INSIDE
from ..native.compiler import call, jit

DONE, SINGULAR, TOO_LONG = 0, 1, 2
MAX_STEPS = 20_000_000
UNNOTICED = 1e3  # an event that changes a density by fewer tolerances than this may be stepped over
NOISE = 10  # a density is not called negative within this many tolerances of zero
MOMENT = 1e-9  # a density under a root is put to zero when it would get there within this share of the time so far

_A = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_C, _E, _P = np.append(RK45.C, 1.0), np.array(RK45.E), np.array(RK45.P)


@jit(_nrt=False)
def _polynomial(pieces: Array, k: int, species: int, s: float) -> float:
    value = 0.0
    for power in range(4, -1, -1):
        value = value * s + pieces[k, species, power]
    return value


@jit(_nrt=False)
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


@jit(_nrt=False, forceinline=True)
def _in_step(t: float, past: Any, last: int) -> float:
    """Steps end where a season does, and must see the rates on their own side of it."""
    begin, end = past[0][last], past[0][last] + past[1][last]
    return min(max(t, begin * (1 + INSIDE)), end * (1 - INSIDE))


@jit(_nrt=False, forceinline=True)
def _slopes(system: Any, rates: int, y: Array, t: float, past: Any, last: int, x: Array, out: Array) -> None:
    """Write to `out` the slopes at `y`, at the time `t` of the step `last`. `x` is room for the variables."""
    p, lags, signs, history, _, _, way, rooted = system
    n, largest = len(y), -np.inf
    for i in range(n):
        largest = max(largest, y[i]) if abs(signs[i]) == 1 else largest
    # Close to extinction only ratios matter, and they would be lost to underflow.
    lift = max(0.0, -150.0 - largest) if largest > -np.inf and len(lags) == 0 else 0.0
    for i in range(n):
        x[i] = _density(y[i] + (lift if abs(signs[i]) == 1 else 0.0), signs[i])
    if len(lags):
        _delayed(x, t, lags, signs, history, past, last)
    for i in range(len(x) - 1):
        if rooted[i] and x[i] < 0:
            x[i] = 0.0
    x[-1] = _in_step(t, past, last)
    call(rates, (x, p, out))
    for i in range(n):
        # A loss cannot take a stopped density below zero, and a term such as u log(u) has no value there.
        held = rooted[i] and np.isnan(signs[i]) and y[i] <= 0 and (np.isnan(out[i]) or (y[i] == 0 and way * out[i] < 0))
        out[i] = 0.0 if signs[i] == 0 or held else way * out[i]


@jit(_nrt=False)
def _size(old: float, new: float, sign: float, floor: float) -> float:
    """What an error in a variable is measured against."""
    return max(abs(old), abs(new)) + floor if np.isnan(sign) else 1 + 1e-3 * abs(old)


@jit(_nrt=False, forceinline=True)
def _stage(y: Array, slopes: Array, h: float, stage: int, new: Array) -> None:
    """Write to `new` the state at which a stage takes its slopes."""
    for i in range(len(y)):
        total = y[i]
        for earlier in range(stage):
            total += h * _A[stage, earlier] * slopes[earlier, i]
        new[i] = total


@jit(_nrt=False)
def _attempt(system: Any, rates: int, y: Array, past: Any, last: int, first_stage: int, work: Any) -> float:
    """Try the step `last`, and return its error."""
    p, signs, floors, tolerance = system[0], system[2], system[4], system[5]
    slopes, x, new, _, _, bare = work
    n, h = len(y), past[1][last]
    for stage in range(first_stage, 7):
        # With a constant in place of `stage`, the sums are compiled for whole vectors.
        if stage == 1:
            _stage(y, slopes, h, 1, new)
        elif stage == 2:
            _stage(y, slopes, h, 2, new)
        elif stage == 3:
            _stage(y, slopes, h, 3, new)
        elif stage == 4:
            _stage(y, slopes, h, 4, new)
        elif stage == 5:
            _stage(y, slopes, h, 5, new)
        elif stage == 6:
            _stage(y, slopes, h, 6, new)
        else:
            _stage(y, slopes, h, 0, new)
        t = past[0][last] + _C[stage] * h
        if bare:
            new[n] = _in_step(t, past, last)
            call(rates, (new, p, slopes[stage]))
        else:
            _slopes(system, rates, new[:n], t, past, last, x, slopes[stage])
    error = 0.0
    for i in range(len(y)):
        allowed, estimate = tolerance * _size(y[i], new[i], signs[i], floors[i]), 0.0
        for stage in range(7):
            estimate += h * _E[stage] * slopes[stage, i]
        error = max(error, abs(estimate) / allowed if np.isfinite(estimate) else np.inf)
    return error


@jit(_nrt=False)
def _keep_polynomial(system: Any, y: Array, past: Any, last: int, work: Any) -> float:
    """Store the polynomial of the step just tried. Returns how far it has moved, in tolerances."""
    signs, floors, tolerance = system[2], system[4], system[5]
    slopes, new, h, pieces, moved = work[0], work[2], past[1][last], past[2], 0.0
    for i in range(len(y)):
        pieces[last, i, 0], change = y[i], 0.0
        for power in range(4):
            coefficient = 0.0
            for stage in range(7):
                coefficient += h * _P[stage, power] * slopes[stage, i]
            change += (coefficient - pieces[last, i, power + 1]) * 0.7 ** (power + 1)
            pieces[last, i, power + 1] = coefficient
        moved = max(moved, abs(change) / (tolerance * _size(y[i], new[i], signs[i], floors[i])))
    return moved


@jit(_nrt=False)
def _missed(system: Any, rates: int, past: Any, last: int, work: Any, t: float, gap: float) -> bool:
    """Whether the polynomial of the step `last` disobeys the equations at `t`, by enough to matter over `gap`."""
    signs, floors, tolerance = system[2], system[4], system[5]
    _, x, new, rate, y, _ = work
    width, pieces = past[1][last], past[2]
    s = (t - past[0][last]) / width
    for i in range(len(y)):
        y[i] = _polynomial(pieces, last, i, s)
    _slopes(system, rates, y, t, past, last, x, rate)
    for i in range(len(y)):
        slope = 0.0
        for power in range(4, 0, -1):
            slope = slope * s + power * pieces[last, i, power]
        allowed = UNNOTICED * tolerance * _size(pieces[last, i, 0], new[i], signs[i], floors[i])
        if abs(slope / width - rate[i]) * gap > allowed:
            return True
    return False


@jit(_nrt=False)
def _zero_time(past: Any, last: int, species: int) -> float:
    """When a species falls through zero in the step `last`."""
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if _polynomial(past[2], last, species, middle) > 0 else (low, middle)
    return past[0][last] + low * past[1][last]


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
def integrate(
    system: Any, rates: int, y: Array, t: float, h: float, stops: Array, max_step: float, looks: Array,
    times: Array, out: Array, zeros: Array,
) -> tuple[int, float]:  # fmt: skip
    """Write the densities at `times` to `out`. Steps end on each of `stops`, the last of which is the end.

    `y` is the state at `t`, which with a delay must be 0, and receives the last state. `h` is the first step to
    try. A step that spans several of the times `looks` is checked at them. `zeros` receives the time at which each
    species first stopped at zero, or fell clearly below it. Returns a status and the time reached.
    """
    lags, signs, floors, tolerance, rooted, n = system[1], system[2], system[4], system[5], system[7], len(y)
    longest, shortest = 0.0, np.inf
    for lag in lags:
        longest, shortest = max(longest, lag), min(shortest, lag) if lag > 0 else shortest
    delayed = len(lags) > 0
    room = 64 if delayed else 1  # only a delay reads earlier steps
    past, last = (np.zeros(room), np.zeros(room), np.zeros((room, n, 5))), 0
    bare = not delayed and system[6] > 0  # whether the rates take the variables just as they are
    for i in range(n):
        bare = bare and np.isnan(signs[i]) and not rooted[i]
    work = (np.zeros((7, n)), np.zeros(n * (len(lags) + 1) + 1), np.zeros(n + 1), np.zeros(n), np.zeros(n), bare)
    slopes, new, peaks, crossed, look = work[0], work[2], np.zeros(n), np.zeros(n), 0
    stop, written, first_stage = 0, 0, 0
    for _ in range(MAX_STEPS):
        if last == len(past[0]):
            past, last = _make_room(past, last, t - longest)
        h = min(h, max_step)
        arrives = t + min(1.01 * h, max_step * (1 + 1e-9)) >= stops[stop]
        width = stops[stop] - t if arrives else h
        past[0][last], past[1][last] = t, width
        if delayed:
            for i in range(n):
                past[2][last, i, 0], past[2][last, i, 1] = y[i], width * slopes[0, i]
                for power in range(2, 5):
                    past[2][last, i, power] = 0.0
        # With a delay shorter than the step, the step reads its own polynomial: repeat until that settles.
        for _repeat in range(12):
            error = _attempt(system, rates, y, past, last, first_stage, work)
            moved = _keep_polynomial(system, y, past, last, work) if delayed else 0.0
            if width <= shortest or not moved > 0.1 or error == np.inf:
                break
        else:
            error = max(error, 32.0)
        h = width * min(5.0, max(0.2, 0.9 * max(error, 1e-10) ** -0.2))
        if error > 1:
            if h <= 1e-14 * t or h < 1e-200:
                return SINGULAR, t
            continue
        # Without a delay, few steps are ever read.
        read = len(looks) > 0 or arrives or (written < len(times) and times[written] <= t + width)
        for i in range(n):
            read |= y[i] >= 0 > new[i]
        if read and not delayed:
            _keep_polynomial(system, y, past, last, work)
        beyond, missed = look, False
        while beyond < len(looks) and looks[beyond] < t + 0.999 * width:
            beyond += 1
        for k in range(look, beyond if beyond > look + 1 else look):
            if looks[k] > t + 1e-9 * width and _missed(
                system, rates, past, last, work, looks[k], min(width, looks[k] - looks[k - 1])
            ):
                h, missed = (looks[k] - t) / (1.02 if arrives else 1.0), True
                break
        if missed:
            continue
        t, look, first_stage = stops[stop] if arrives else t + width, beyond, 0 if arrives else 1
        while written < len(times) and times[written] <= t:
            for i in range(n):
                value = _polynomial(past[2], last, i, (times[written] - past[0][last]) / width)
                value = _density(value, signs[i])
                out[written, i] = max(value, 0.0) if rooted[i] else value
            written += 1
        for i in range(n):
            if np.isnan(signs[i]):
                peaks[i] = max(peaks[i], y[i])
                if y[i] >= 0 > new[i]:
                    crossed[i] = _zero_time(past, last, i)
                if rooted[i] and new[i] < y[i] and new[i] < max(-MOMENT * t * slopes[6, i], tolerance * floors[i]):
                    zeros[i] = min(zeros[i], t if new[i] >= 0 else crossed[i]) if y[i] > 0 else zeros[i]
                    new[i], first_stage = 0.0, 0
                elif new[i] < -NOISE * tolerance * (peaks[i] + floors[i]):
                    zeros[i] = min(zeros[i], crossed[i])
            y[i], slopes[0, i] = new[i], slopes[6, i]
        for i in range(n):
            if not abs(_density(y[i], signs[i])) < 1e140:
                return SINGULAR, t
        last, stop = last + delayed, stop + arrives
        if stop == len(stops):
            return DONE, t
    return TOO_LONG, t


@jit()
def integrate_each(
    system: Any, rates: int, starts: Array, t: float, stops: Array, max_step: float, times: Array, out: Array
) -> None:
    """One short run for each row of `starts`, `stops`, `times` and `out`, from a constant history."""
    history, zeros = system[3], np.zeros(starts.shape[1])
    for k in range(len(starts)):
        for i in range(starts.shape[1]):
            history[0, i, 0] = starts[k, i]
        first = (1e-6 if len(system[1]) else 0.02) * (stops[k, 0] - t)
        integrate(system, rates, starts[k], t, first, stops[k], max_step, zeros[:0], times[k], out[k], zeros)
