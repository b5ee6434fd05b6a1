"""Where a solution ends up: on an equilibrium or on a limit cycle."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability.equilibria import Equilibrium, coexistence, equilibria
from ..support.errors import BlowUp, NotAvailable
from .integrator import Integrator
from .series import dataset
from .solve import solve

_ROUNDS = 11
_SAMPLES = 8000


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


def _periodic(run: Integrator, start: Array, times: Array, values: Array) -> Cycle | None:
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


def _has_reached(rest: Equilibrium, target: Array, start: Array, values: Array, backwards: bool) -> bool:
    size = np.where(target > 0, target, np.maximum(abs(values).max(axis=0), abs(start))) + 1e-300
    early, late = ((abs(half - target) / size).max() for half in np.array_split(values, 2))
    attracts = rest.eigenvalues.real.min() > 0 if backwards else rest.stable
    # Close to an attracting state, a shrinking distance is enough. Any other state holds a run only if it is
    # degenerate, or the run started on it, lacks the species that would invade it, or is balanced on a saddle.
    balanced = (target > 0).all() and max(early, late) < 1e-10
    stuck = (
        rest.stable is None or "degenerate" in rest.kind or (start[target == 0] == 0).any() or (start == target).all()
    )
    return bool(late < (0.02 if attracts and late < 0.7 * early else 1e-4) and (attracts or stuck or balanced))


@takes_model
def attractor(
    model: Model, initial: Mapping[str, float] | None = None, *, backwards: bool = False
) -> Equilibrium | Cycle:
    """The equilibrium or the cycle that a run reaches, by default from next to the coexistence state.

    Running `backwards` finds the repelling cycles of two species.
    """
    if backwards:
        model.require_no_delay("Running backwards")
    start = 1.02 * model.vector(coexistence(model).state) if initial is None else model.vector(initial)
    run, rests = Integrator(model, 1e-9 if model.delays.any() else 1e-12, backwards), equilibria(model)
    rates = [abs(each.eigenvalues[0]) for each in rests if each.stable is not None]
    t_end = 60 / (max(rates[-1:], default=0) or 1) + 20 * model.delays.max(initial=0)
    for doublings in range(_ROUNDS):
        times = np.linspace(t_end / 2, t_end, _SAMPLES * max(1, 2**doublings // 32))
        try:
            values = run(start, times)
        except BlowUp:
            if backwards or model.delays.any():
                raise
            # Only the slower solver can follow a species that reaches zero in a finite time.
            values = solve(model, model.named(start), t_end, times=times).to_dataarray().values.T[1:]
        for rest in rests:
            if _has_reached(rest, model.vector(rest.state), start, values, backwards):
                return rest
        if cycle := _periodic(run, start, times, values):
            return cycle
        t_end *= 2
    raise NotAvailable(
        f"The run has reached neither an equilibrium nor a cycle by t = {t_end / 2:.3g}. It may be chaotic, or "
        "very close to a bifurcation. Look at it with solve."
    )


@takes_model
def limit_cycle(model: Model, initial: Mapping[str, float] | None = None, *, backwards: bool = False) -> Cycle | None:
    """The cycle that a run reaches, or None if it comes to rest. See `attractor`."""
    found = attractor(model, initial, backwards=backwards)
    return found if isinstance(found, Cycle) else None


def outcome(found: Equilibrium | Cycle) -> str:
    """An attractor in words: "cycles", "steady coexistence", "only x, y left" or "extinction"."""
    if isinstance(found, Cycle):
        return "cycles"
    if len(found.present) == len(found.state):
        return "steady coexistence"
    return f"only {', '.join(found.present)} left" if found.present else "extinction"


@takes_model
def fate(model: Model, initial: Mapping[str, float] | None = None) -> str:
    """The `outcome` of a run, or "undecided"."""
    initial = initial or {name: 1.02 * density for name, density in coexistence(model).state.items()}
    try:
        return outcome(attractor(model, initial))
    except NotAvailable:
        return "undecided"


@takes_model
def cycle_ranges(model: Model, name: str, values: Array, initial: Mapping[str, float] | None = None) -> xr.Dataset:
    """The `minimum`, `maximum` and `period` of the cycle at each value of a parameter. NaN where there is none.

    `settled` is False where there is no coexistence state to start from, or no attractor was reached.
    """
    extremes = np.full((2, len(values), len(model.species)), np.nan)
    periods, settled = np.full(len(values), np.nan), np.zeros(len(values), bool)
    for i, value in enumerate(values):
        with contextlib.suppress(NotAvailable, BlowUp):
            cycle, settled[i] = limit_cycle(model.with_parameters(**{name: value}), initial), True
            if cycle:
                extremes[:, i], periods[i] = (model.vector(cycle.minimum), model.vector(cycle.maximum)), cycle.period
    data = {"period": ("value", periods), "settled": ("value", settled)}
    ends = {key: (("value", "species"), array) for key, array in zip(("minimum", "maximum"), extremes)}
    return xr.Dataset(data | ends, {"value": values, "species": list(model.species)}, {"parameter": name})
