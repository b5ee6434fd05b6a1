"""Recognise that a run has reached a cycle, and refine that cycle."""

import contextlib
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ..language.equations import Array
from ..language.model import Model
from ..support.errors import BlowUp
from .integrator import Integrator
from .series import dataset


@dataclass(frozen=True, eq=False)
class Cycle:
    """A periodic solution, with each species' extremes and one turn of its `orbit`.

    `multiplier` is the factor by which a small disturbance changes in one turn. It is None with a delay,
    and very close to a homoclinic loop.
    """

    period: float
    minimum: dict[str, float]
    maximum: dict[str, float]
    multiplier: float | None
    orbit: xr.Dataset = field(repr=False)


def _cycle(model: Model, times: Array, values: Array, multiplier: float | None) -> Cycle:
    fine = CubicSpline(times, values)(np.linspace(0, times[-1], 10 * len(times)))
    # A spline may swing below zero beside a deep crash.
    lowest = np.where(fine.min(axis=0) < 0.99 * values.min(axis=0), values.min(axis=0), fine.min(axis=0))
    extremes = model.named(lowest), model.named(fine.max(axis=0))
    return Cycle(float(times[-1]), *extremes, multiplier, dataset(model, times, values))


def _returns(times: Array, values: Array) -> tuple[Array, Array, int]:
    """The times and states at which the most variable species rises through its middle, and that species."""
    species = int((np.ptp(values, axis=0) / np.maximum(abs(values).max(axis=0), 1e-300)).argmax())
    column = values[:, species]
    level = (column.min() + column.max()) / 2
    index = np.flatnonzero((column[:-1] < level) & (column[1:] >= level))
    spline, moments = CubicSpline(times, values), times[index]
    with np.errstate(all="ignore"):
        for _ in range(5):
            step = np.nan_to_num((spline(moments)[:, species] - level) / spline(moments, 1)[:, species])
            moments = np.clip(moments - step, times[index], times[index + 1])
    return moments, spline(moments), species


def _shoot(run: Integrator, x: Array, period: float, fixed: int) -> Cycle | None:
    """Newton's method on the start and the period. None unless it finds a cycle that attracts this run."""
    free, scale = np.flatnonzero(x != 0), abs(x[x != 0])
    for _ in range(12):
        ends = np.array([0.0, period])
        end = run(x, ends)[-1]
        nudges = np.eye(len(x))[free] * 1e-6 * scale[:, None]
        monodromy = np.array([run(x + d, ends)[-1] - run(x - d, ends)[-1] for d in nudges])[:, free].T / 2e-6
        monodromy /= scale[:, None]
        system, column = monodromy - np.eye(len(free)), free.tolist().index(fixed)
        system[:, column] = run.way * run.model.equations.rates(end, run.p)[free] * period / scale
        step = np.linalg.lstsq(system, (x - end)[free] / scale)[0]
        if not abs(step).max() < 0.5:
            return None
        size, period, step[column] = abs(step).max(), period * (1 + step[column]), 0
        x = x + step @ nudges * 1e6
        if size < 1e-7:
            parts = period / np.arange(8, 1, -1)
            closes = (abs(run(x, parts) - x)[:, free] / scale).max(axis=1) < 1e-6
            if closes.any() and abs(run(x, parts[:1] / 2.3) - x)[0, fixed] > 1e-5 * abs(x[fixed]):
                return _shoot(run, x, parts[closes][0], fixed)  # it went round a shorter cycle several times
            times = np.linspace(0, period, 2001)
            orbit, multipliers = run(x, times), np.linalg.eigvals(monodromy)
            # One multiplier is 1 and belongs to a shift along the cycle.
            others = abs(np.delete(multipliers, abs(multipliers - 1).argmin())).max(initial=0)
            if others > 1 + 1e-5 or np.ptp(orbit[:, fixed]) < 1e-5 * abs(x[fixed]):
                return None
            return _cycle(run.model, times, orbit[:: int(run.way)], float(max(others, 1e-300) ** run.way))
    return None


def cycle_reached(run: Integrator, start: Array, times: Array, values: Array) -> Cycle | None:
    """The cycle that the end of a run has reached, if any."""
    early, late = (abs(half).max(axis=0) for half in np.array_split(values, 2))
    staying = (late > 1e-6 * abs(start)) | (late > 0.5 * early) | ~run.per_head  # the others are dying out
    values = values * staying
    moments, states, species = _returns(times, values)
    if np.ptp(values[:, species]) <= 1e-7 * abs(values[:, species]).max():  # only the integrator's noise
        return None
    swing = np.ptp(values, axis=0) + 1e-9 * abs(values).max(axis=0) + 1e-300
    gaps = (abs(states[::-1] - states[-1:]) / swing).max(axis=1)
    for loops in range(1, min(9, len(moments) - 1)):
        period = moments[-1] - moments[-1 - loops]
        # Several turns of a shorter cycle are no cycle of their own.
        if gaps[loops] > 0.01 or gaps[1:loops].min(initial=1) < 0.003:
            continue
        if not run.lags.any():
            with contextlib.suppress(BlowUp):
                if cycle := _shoot(run, values[np.searchsorted(times, moments[-1])], period, species):
                    return cycle
            if gaps[loops] > 1e-5:
                continue
        # With a delay the state is a whole history, and close to a saddle Newton's method fails. Then we
        # wait until a turn equals one from half the run earlier.
        turn = np.linspace(0, period, 2001)
        first = moments[(len(moments) - 1) % loops]
        if first + period < moments[-1] - period:
            early, late = np.split(run(start, np.r_[first + turn, moments[-1] - period + turn]), 2)
            if (abs(np.ptp(early, axis=0) - np.ptp(late, axis=0)) / swing).max() < 1e-4 and (
                abs(late[0] - late[-1]) / swing
            ).max() < 1e-3:
                return _cycle(run.model, turn, late[:: int(run.way)], None)
    return None
