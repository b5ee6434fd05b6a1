"""Where a solution ends up: on an equilibrium, on a limit cycle, or on neither."""

import contextlib
import dataclasses
import warnings
from collections.abc import Mapping

import numpy as np
import sympy as sp
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability import spectrum
from ..stability.equilibria import MAX_OPTIONAL_SPECIES, Equilibrium, NotIsolated, coexistence, equilibria
from ..support.errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning, numbers_in
from .integrator import Integrator
from .lyapunov import divergence
from .periodic import Cycle, cycle_reached
from .resting import balances, repels, rest_reached, takes_turns
from .solve import solve

_ROUNDS = 11
_SAMPLES = 8000

End = Equilibrium | Cycle


class Unsettled(NotAvailable):
    """A run reaches neither an equilibrium nor a cycle. `outcome` is what it does instead."""

    def __init__(self, message: str, outcome: str = "undecided") -> None:
        super().__init__(message)
        self.outcome = outcome


def nudged(x: Array, share: float = 0.02) -> Array:
    """`x` with each density changed by another share, so that no symmetry between species survives."""
    return x * (1 + share / (1 + 1.618 * np.arange(len(x))))


def same_end(a: End, b: End) -> bool:
    """Whether two runs have reached one attractor."""
    ends = ((each.minimum, each.maximum) if isinstance(each, Cycle) else (each.state, each.state) for each in (a, b))
    first, second = (np.array([list(end.values()) for end in pair]) for pair in ends)
    return bool((abs(first - second) <= 1e-4 * abs(first).max(axis=0)).all())


def _known_rests(model: Model) -> list[Equilibrium]:
    with contextlib.suppress(NotIsolated):
        return equilibria(model) if len(model.species) <= MAX_OPTIONAL_SPECIES else []
    return []


def _first_span(model: Model, rests: list[Equilibrium], start: Array) -> float:
    """A length of time in which something happens, in the model's own units."""
    at_start = np.nan_to_num(abs(spectrum.eigenvalues(model.equations.jacobian(start, model.values)))).max()
    pace = abs(model.equations.rates(start, model.values) / np.where(start != 0, start, np.inf)).max()
    rates = [abs(each.eigenvalues[0]) for each in rests if each.stable is not None][-1:]
    rate = next(rate for rate in (*rates, at_start, pace, 1.0) if rate > 0)
    return 60 / rate + 20 * model.delays.max(initial=0)


def _drained(model: Model) -> Array:
    """The species that lose a constant amount even when none are left, as under a fixed harvest."""
    equations = model.equations
    rates = [rate.xreplace({species: sp.S.Zero}) for rate, species in zip(equations.steady, equations.species)]
    constant = [sp.S.Zero if rate.has(*equations.species, sp.nan, sp.zoo) else rate for rate in rates]
    return equations.function(constant, (len(rates),))(model.start, model.values) < 0


def _first_loss(run: Integrator, start: Array, t_end: float, watched: Array) -> tuple[float, int, Array] | None:
    """When the first of the `watched` species falls below zero, which it is, and the state just before."""
    # Short runs come first, because what follows a loss may be too stiff to integrate.
    for span in t_end / 2.0 ** np.arange(12, -1, -1):
        times = np.linspace(0, span, 1000)
        for closer in range(4):
            values, _, reached = run.attempt(start, times)
            lost = (values < 0) & watched
            if not lost.any() and reached >= times[-1]:
                break
            row = int((lost | np.isnan(values)).any(axis=1).argmax())
            if closer == 3 and lost[row].any():
                return times[row], int(lost[row].argmax()), values[row - 1]
            times = np.linspace(times[max(row - 1, 0)], times[row], 1000)
    return None


def _without(model: Model, gone: int, state: Array, time: float) -> End:
    """The end that the other species reach once one has died out."""
    reactions = list(model.equations.reactions)
    reactions[gone] = -model.equations.species[gone] / time  # any rate that holds it at zero
    others = dataclasses.replace(model, equations=dataclasses.replace(model.equations, reactions=tuple(reactions)))
    end = _follow(others, np.where(np.arange(len(state)) == gone, 0, state), False)[0]
    # It is no equilibrium of the equations, which would go on below zero.
    return end if isinstance(end, Cycle) else Equilibrium(end.state, np.full(len(state), np.nan + 0j), None)


def _follow(model: Model, start: Array, backwards: bool, may_balance: bool = True) -> list[End]:
    """The end of a run. If it is balanced on a saddle, the ends on both sides of that."""
    run, rests = Integrator(model, 1e-9 if model.delays.any() else 1e-12, backwards), _known_rests(model)
    t_end, size = _first_span(model, rests, start), abs(start)
    signed = backwards or (start < 0).any()
    drained = _drained(model) & (not signed)
    may_be_chaos = not backwards and (len(start) > 2 or model.delays.any())
    for doublings in range(_ROUNDS):
        if drained.any() and (loss := _first_loss(run, start, t_end, drained)):
            return [_without(model, loss[1], loss[2], loss[0])]
        times = np.linspace(0, t_end, 2 * _SAMPLES * max(1, 2**doublings // 32))
        try:
            whole = run(start, times)
        except BlowUp as error:
            if not signed and (loss := _first_loss(run, start, min(t_end, 1.001 * error.time), start >= 0)):
                return [_without(model, loss[1], loss[2], loss[0])]
            if backwards or model.delays.any():
                raise
            # Only the slower solver can follow a species that reaches zero in a finite time.
            whole = solve(model, model.named(start), t_end, times=times).to_dataarray().values.T
        size, half = np.maximum(size, abs(whole).max(axis=0)), len(times) // 2
        end: End | None = rest_reached(model, rests, size, whole[half:], run.way)
        if may_balance and balances(model, rests, size, whole, run.way):
            return _both_sides(model, start, 1e-3, backwards)
        if isinstance(end, Equilibrium) and repels(model, end, size > 0, run.way):
            end = None
        if end := end or cycle_reached(run, start, times[half:], whole[half:]):
            if not signed and (whole < -1e-9 * size).any():
                _warn_of_negatives(model, times, whole < -1e-9 * size)
            return [end]
        if doublings >= 6 and takes_turns(model, rests, times, whole):
            raise Unsettled(
                "No steady state or cycle attracts this run: it goes from one saddle to the next, so the species "
                "take turns, ever more slowly (a heteroclinic cycle). Look at it with solve.",
                "taking turns, ever more slowly",
            )
        if may_be_chaos and doublings >= 2 and _is_irregular(whole[half:]):
            may_be_chaos = False  # the exponent's own run is far longer than this one, so it is asked only once
            _refuse_chaos(model, start)
        t_end *= 2
    raise Unsettled(
        f"The run has reached neither an equilibrium nor a cycle by t = {t_end / 2:.3g}. It may be very close to "
        "a bifurcation, grow without limit, or mix two periods. Look at it with solve."
    )


def _is_irregular(values: Array) -> bool:
    """Whether some species' peaks keep going up and down, unlike those of a run that closes in on a simple end."""
    for column in values.T:
        steps = np.diff(column[1:-1][(column[1:-1] > column[:-2]) & (column[1:-1] >= column[2:])])
        if min((steps > 1e-3 * np.ptp(column)).sum(), (steps < -1e-3 * np.ptp(column)).sum()) > 5:
            return True
    return False


def _refuse_chaos(model: Model, start: Array) -> None:
    with contextlib.suppress(BlowUp):
        if (found := divergence(model, start)).chaotic:
            raise Unsettled(
                f"The run ends in chaos, not on an equilibrium or a cycle: its largest Lyapunov exponent is "
                f"{found.exponent:.2g} ± {found.error:.1g}. Look at it with solve, lyapunov or peaks.",
                "chaos",
            )


def _warn_of_negatives(model: Model, times: Array, negative: Array) -> None:
    row, species = np.argwhere(negative)[0]
    warnings.warn(
        f"{model.species[species]} falls below zero by t = {times[row]:.3g}, and the result follows the equations "
        "there. If it is a density, it has died out by then.",
        RefugiaWarning,
        stacklevel=2,
    )


def _both_sides(model: Model, x: Array, share: float, backwards: bool) -> list[End]:
    first, second = (_follow(model, nudged(x, side), backwards, False)[0] for side in (share, -share))
    return [first] if same_end(first, second) else [first, second]


def _ends(model: Model, initial: Mapping[str, float] | None, backwards: bool = False) -> list[End]:
    if initial is not None:
        return _follow(model, model.vector(initial), backwards)
    try:
        rest = coexistence(model)
    except NotIsolated:  # A nudge would change the conserved total.
        return _follow(model, np.array(model.start), backwards)
    x = model.vector(rest.state)
    if rest.kind in ("saddle", "unstable node") and not backwards:
        return _both_sides(model, x, 0.02, backwards)
    return _follow(model, nudged(x), backwards)


@takes_model
def attractor(model: Model, initial: Mapping[str, float] | None = None, *, backwards: bool = False) -> End:
    """The equilibrium or the cycle that a run reaches, by default from next to the coexistence state.

    A start that is balanced on a saddle is nudged off it, with a warning if the side decides the end. A species
    that a harvest takes to zero stays there. Running `backwards` finds the repelling cycles of two species.
    Chaos is neither, and raises an error that says so.
    """
    if backwards:
        model.require_no_delay("Running backwards")
    end, *others = _ends(model, initial, backwards)
    if others:
        warnings.warn(
            f"The end depends on the start, which lies between two attractors: this one ({outcome(end)}) and "
            f"another ({outcome(others[0])}). Give an initial state on one side.",
            RefugiaWarning,
            stacklevel=3,
        )
    return end


@takes_model
def limit_cycle(model: Model, initial: Mapping[str, float] | None = None, *, backwards: bool = False) -> Cycle | None:
    """The cycle that a run reaches, or None if it comes to rest. See `attractor`."""
    if backwards:
        model.require_no_delay("Running backwards")
    ends = _ends(model, initial, backwards)
    return next((end for end in ends if isinstance(end, Cycle)), None)


def outcome(found: End) -> str:
    """An attractor in words.

    They are "cycles", "steady coexistence", "only x, y left", "extinction" or "rest at negative values".
    """
    if isinstance(found, Cycle):
        return "cycles"
    if not isinstance(found, Equilibrium):
        raise RefugiaError(f"outcome needs a result of attractor, not {repr(found)[:60]}. For a model, use fate.")
    if min(found.state.values()) < 0:
        return "rest at negative values"
    if len(found.present) == len(found.state):
        return "steady coexistence"
    return f"only {', '.join(found.present)} left" if found.present else "extinction"


@takes_model
def fate(model: Model, initial: Mapping[str, float] | None = None) -> str:
    """The `outcome` of a run, or else "chaos", "taking turns, ever more slowly" or "undecided".

    From a start between two attractors it gives both, as in "only x left or only y left, depending on the start".
    """
    try:
        ends = _ends(model, None if isinstance(initial, Mapping) and not initial else initial)
    except Unsettled as error:
        return error.outcome
    words = list(dict.fromkeys(map(outcome, ends)))
    if len(ends) == 1:
        return words[0]
    return f"{' or '.join(words)}, {'at one of two states, ' * (len(words) == 1)}depending on the start"


@takes_model
def cycle_ranges(model: Model, name: str, values: Array, initial: Mapping[str, float] | None = None) -> xr.Dataset:
    """The `minimum`, `maximum` and `period` of the cycle at each value of a parameter. NaN where there is none.

    `settled` is False where there is no coexistence state to start from, or no attractor was reached.
    """
    values, name = np.array(numbers_in("values", values)), model.parameter(name).name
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
