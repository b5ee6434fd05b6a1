"""Where a solution ends up: on an equilibrium, on a limit cycle, or on neither."""

import contextlib
import functools
from collections.abc import Mapping

import numpy as np
import sympy as sp
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model, with_reactions
from ..language.positivity import harvested
from ..stability.conservation import at_total
from ..stability.equilibria import Equilibrium, coexistence, who_is_left
from ..support import progress
from ..support.errors import BlowUp, NotAvailable, RefugiaError, numbers_in, warn
from ..support.reuse import reused
from ..support.workers import side_by_side
from .failures import UNBOUNDED, DiedOut, Unbounded, Unsettled
from .lyapunov import divergence
from .periodic import Cycle, end_of_swings, last_turns
from .run import Run
from .settling import FIRST_STEPS, MOST_STEPS, NUDGE, LongRun, known_equilibria, nudged
from .trajectory import Trajectory

_RUNAWAY = 1e12  # times a species' start, its typical size and its density at each equilibrium
_PATIENCE = 32 * FIRST_STEPS  # steps, for which a run that nearly repeats itself is trusted to reach a cycle
_SAME_END = 1e-4  # the share within which the densities of two ends agree, if they are one
_OFF_A_SADDLE = 1e-3  # the share by which a balanced start is nudged

End = Equilibrium | Cycle


def same_end(a: End, b: End) -> bool:
    """Whether two runs have reached one attractor."""
    ends = ((each.minimum, each.maximum) if isinstance(each, Cycle) else (each.state, each.state) for each in (a, b))
    first, second = (np.array([list(end.values()) for end in pair]) for pair in ends)
    return bool((abs(first - second) <= _SAME_END * abs(first).max(axis=0)).all())


def _without(run: LongRun, gone: Array, state: Array) -> End:
    """The end that the other species reach once some have died out."""
    equations = run.model.equations
    decay = [-species / sp.Float(run.typical.time) for species in equations.species]  # any rate that holds them at 0
    others = with_reactions(run.model, np.where(gone, decay, equations.reactions))
    end = follow(others, np.where(gone, 0, state))[0]
    # It is no equilibrium of the equations, whose losses go on.
    return end if isinstance(end, Cycle) else Equilibrium(end.state, np.full(len(state), np.nan + 0j), None)


def _end_of(run: LongRun, path: Trajectory, rest: Equilibrium | None) -> End | None:
    """The attractor that a path has reached, if any. `rest` is the equilibrium at its end."""
    if (gone := np.isfinite(run.current.zeros) & (run.late(path)[:-1] == 0).all(axis=0)).any():
        return _without(run, gone, path.densities[-1])
    return rest if rest and not run.repels(rest, run.living) else end_of_swings(run, path)


def _refuse_runaway(run: LongRun, path: Trajectory) -> None:
    last = path.densities[-1]
    known = [run.current.start, run.typical.sizes, *(rest.densities for rest in known_equilibria(run.model))]
    excess = last / np.max(known, axis=0)
    if excess.max() > _RUNAWAY and last.min() >= 0:  # Below zero the equations say nothing about animals.
        raise Unbounded(
            f"{run.model.species[excess.argmax()]} grows without limit, as far as a run can tell: it has reached "
            f"{last[excess.argmax()]:.2g} by t = {path.times[-1]:.3g}. Look at it with solve.",
            UNBOUNDED, run.survivors(path),
        )  # fmt: skip


def _looks_irregular(run: LongRun, path: Trajectory) -> bool:
    """Whether a path swings and does not repeat. Chaos may nearly repeat too, so a long path counts in any case."""
    steps = len(path.times)
    keeps_swinging = steps > 2 * FIRST_STEPS and path.tail.swings.max() > 1
    return keeps_swinging and (steps > _PATIENCE or not any(last_turns(run, path)))


def _refuse_chaos(model: Model, start: Array) -> None:
    with contextlib.suppress(BlowUp):
        if (found := divergence(model, start)).chaotic:
            raise Unsettled(
                f"The run ends in chaos, not on an equilibrium or a cycle: its largest Lyapunov exponent is "
                f"{found.exponent:.2g} ± {found.error:.1g}. Look at it with solve, lyapunov or peaks.",
                "chaos", found.present,
            )  # fmt: skip


def _warn_of_negatives(run: Run) -> None:
    times = np.where(run.stopped, np.inf, run.zeros)
    if np.isfinite(times).any() and run.direction > 0 and run.start.min() >= 0:
        warn(
            f"{run.model.species[times.argmin()]} falls below zero at t = {times.min():.3g}, and the result follows "
            "the equations there. If it is a density, it has died out by then."
        )


def _settle(run: LongRun, may_balance: bool, shown: progress.Bar) -> End | None:
    """The attractor of a run, or None if it is balanced on a saddle."""
    model = run.model
    may_be_chaos = run.direction > 0 and (len(model.species) > 2 or model.delays.any())
    for path in run.paths():
        shown.update(len(path.times) - shown.n)
        current = run.current
        _refuse_runaway(run, path)
        if current.failure:
            raise current.failure
        rest = run.rest(path)
        if may_balance and run.balances(path, rest):
            return None
        if end := _end_of(run, path, rest):
            _warn_of_negatives(current)
            return end
        if may_be_chaos and _looks_irregular(run, path):
            may_be_chaos = False  # the exponent's own run is far longer than this one, so it is asked only once
            _refuse_chaos(model, current.start)
    if run.takes_turns(path):
        raise Unsettled(
            "No steady state or cycle attracts this run: it goes from one saddle to the next, so the species "
            "take turns, ever more slowly (a heteroclinic cycle). Look at it with solve.",
            "taking turns, ever more slowly", run.survivors(path),
        )  # fmt: skip
    raise Unsettled(
        f"The run has reached neither an equilibrium nor a cycle by t = {path.times[-1]:.3g}. It may be very close "
        "to a bifurcation, grow without limit, or mix two periods. Look at it with solve.",
        present=run.survivors(path),
    )


def follow(model: Model, start: Array, backwards: bool = False, may_balance: bool = True) -> list[End]:
    """The end of a run. If it is balanced on a saddle, the ends on both sides of that."""
    are_densities = not backwards and start.min() >= 0
    stopped = harvested(model) & are_densities
    while True:
        try:
            with progress.watched("Long run", MOST_STEPS + 1) as shown:
                end = _settle(LongRun(model, start, backwards=backwards, stopped=stopped), may_balance, shown)
            return [end] if end else _both_sides(model, start, _OFF_A_SADDLE, backwards)
        except DiedOut as error:  # The equations run off below zero, so this species too must stop there.
            if not are_densities or stopped[model.species.index(error.species)]:
                raise
            stopped[model.species.index(error.species)] = True


def _both_sides(model: Model, x: Array, share: float, backwards: bool) -> list[End]:
    first, second = (follow(model, nudged(x, side), backwards, may_balance=False)[0] for side in (share, -share))
    return [first] if same_end(first, second) else [first, second]


def _ends(model: Model, initial: Mapping[str, float] | None, backwards: bool = False) -> list[End]:
    if backwards:
        model.require_no_delay("Running backwards")
    start = np.array(model.start) if initial is None else model.vector(initial)
    held = at_total(model, start=start, backwards=backwards) if at_total(model).equations.totals else model
    if initial is not None:
        return follow(held, start, backwards)
    try:
        rest = coexistence(model)
    except NotAvailable:
        return follow(held, start, backwards)
    x = rest.densities
    if rest.kind in ("saddle", "unstable node") and not backwards:
        return _both_sides(held, x, NUDGE, backwards)
    return follow(held, nudged(x), backwards)


@takes_model
def attractor(model: Model, initial: Mapping[str, float] | None = None, *, backwards: bool = False) -> End:
    """The equilibrium or the cycle that a run reaches, by default from next to the coexistence state.

    Without such a state it starts from the file's densities. A cycle is a closed orbit that attracts.
    A start that is balanced on a saddle is nudged off it, with a warning if the side decides the end. A species
    that a harvest takes to zero stays there. Running `backwards` finds the repelling cycles of two species.
    Chaos and growth without limit are neither, and raise an error that says so. A conserved total stays at that of
    the start.
    """
    end, *others = _ends(model, initial, backwards)
    if others:
        warn(
            f"The end depends on the start, which lies between two attractors: this one ({outcome(end)}) and "
            f"another ({outcome(others[0])}). Give an initial state on one side."
        )
    return end


@takes_model
def limit_cycle(model: Model, initial: Mapping[str, float] | None = None, *, backwards: bool = False) -> Cycle | None:
    """The cycle that a run reaches, or None if it comes to rest. See `attractor`.

    >>> import refugia as rf
    >>> round(rf.limit_cycle(rf.load("arancibia2019").with_parameters(S=0.235)).period, 2)
    57.44
    """
    ends = _ends(model, initial, backwards)
    return next((end for end in ends if isinstance(end, Cycle)), None)


def _listed(names: list[str]) -> str:
    return " and ".join(", ".join(names).rsplit(", ", 1))


def outcome(found: End) -> str:
    """An attractor in words.

    They are "cycles", "steady coexistence", "only x, y left", "extinction" or "rest at negative values".
    A cycle that lacks some species is, for example, "cycles of x and y; z has died out".
    """
    if isinstance(found, Cycle):
        gone = [name for name in found.maximum if name not in found.present]
        lost = f" of {_listed(found.present)}; {_listed(gone)} {'have' if gone[1:] else 'has'} died out"
        return "cycles" + lost * bool(gone)
    if not isinstance(found, Equilibrium):
        raise RefugiaError(f"outcome needs a result of attractor, not {repr(found)[:60]}. For a model, use fate.")
    if min(found.state.values()) < 0:
        return "rest at negative values"
    return who_is_left(found.present, found.state)


@takes_model
def fate(model: Model, initial: Mapping[str, float] | None = None) -> str:
    """The `outcome` of a run, or else what it does instead of settling.

    That is "chaos", "neutral oscillations", "taking turns, ever more slowly", "growth without limit" or "undecided".
    From a start between two attractors it gives both, as in "only x left or only y left, depending on the start".

    >>> import refugia as rf
    >>> rf.fate(rf.load("chakraborty2017").with_parameters(m=0.03))
    'cycles'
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
@reused
def cycle_ranges(model: Model, name: str, values: Array, initial: Mapping[str, float] | None = None) -> xr.Dataset:
    """The `minimum`, `maximum` and `period` of the cycle at each value of a parameter. NaN where there is none.

    `settled` is False where no attractor was reached.
    """
    values = np.array(numbers_in("values", values))
    name = model.parameter(name).name
    extremes = np.full((2, len(values), len(model.species)), np.nan)
    periods = np.full(len(values), np.nan)
    settled = np.zeros(len(values), bool)

    def fill(i: int, value: float) -> None:
        with contextlib.suppress(NotAvailable, BlowUp):
            cycle = limit_cycle(model.with_parameters(**{name: value}), initial)
            settled[i] = True
            if cycle:
                extremes[:, i] = model.vector(cycle.minimum), model.vector(cycle.maximum)
                periods[i] = cycle.period

    side_by_side(f"Long runs along {name}", [functools.partial(fill, *each) for each in enumerate(values)])
    data = {"period": ("value", periods), "settled": ("value", settled)}
    ends = {key: (("value", "species"), array) for key, array in zip(("minimum", "maximum"), extremes)}
    return xr.Dataset(data | ends, {"value": values, "species": list(model.species)}, {"parameter": name})
