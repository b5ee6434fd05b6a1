"""Stability under a delay: characteristic roots, and the delay at which a state starts to oscillate."""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import sympy as sp
import xarray as xr
from scipy.optimize import elementwise

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import NotAvailable, RefugiaError, whole
from ..support.files import located
from ..support.floats import TINY
from ..support.reuse import reused
from ..support.workers import side_by_side
from . import spectrum
from .conservation import at_total
from .dispersion import State, undamped, well_posed
from .equilibria import state_vector
from .humps import Height, with_tops
from .regions import Ranges, coexistence_grid, parameter_grid, plane
from .scales import scales
from .waves import Pencil, pencil

_ON_AXIS = 1e-7  # the share of its size by which a double eigenvalue can miss the imaginary axis through rounding
_ON_CIRCLE = 1e-5  # how far that can put exp(-iωτ) from the unit circle
_PARTS, _CELLS = 16, 100  # the most parts of a map, which the cores share, and the fewest cells that make one
_EFFORT = 4  # starts of Newton's method for each species, in the search for coexistence
_SCANNED = np.append(0, 0.03 * 1.26 ** np.arange(60))  # delays, in units of the shortest time of the reactions
_ALWAYS_SCANNED = 100  # of those
_SLOW_TURNS = 10.0  # times the time of the slowest species; a crossing comes within one turn of its swing
_HALVINGS = 16  # of the step in which the state ends
_PRECISION = {"xrtol": 1e-10}


@takes_model
def characteristic_roots(model: Model, count: int = 6, at: State = None) -> Array:
    """The rightmost roots at a state, by default coexistence: about `count` of them, and all that are unstable.

    Without a delay these are the eigenvalues. Like those, they are for a disturbance that is the same everywhere.
    `wave_eigenvalues` gives the roots of a wave, with diffusion.
    """
    roots = spectrum.linearise(at_total(model), state_vector(model, at)).roots(whole("count", count, 1))
    if np.isnan(roots).any():
        raise NotAvailable("The kinetics are singular at this state, so it has no roots. Choose another.")
    return roots


def _first_crossing(linear: spectrum.Linearisation) -> Array:
    """The shortest delay at which x' = now x + then x(t - τ) has a root on the imaginary axis, for a row of states."""
    now, then = linear.matrices.swapaxes(0, 1)
    rate = abs(spectrum.eigenvalues(abs(now) + abs(then))).max(axis=-1, initial=TINY)
    now, then = (matrices / rate[:, None, None] for matrices in (now, then))  # times are now in units of 1/rate
    n = now.shape[-1]

    def kron(a: Array, b: Array) -> Array:
        return np.einsum("...ij,...kl->...ikjl", a, b).reshape(-1, n * n, n * n)

    # If iω is a root, so is -iω. Multiplying the two equations removes the delay, and leaves a quadratic
    # eigenvalue problem for the frequencies at which roots can cross.
    one = np.broadcast_to(np.eye(n), now.shape)
    constant, middle = kron(now, now) - kron(then, then), kron(now, one) - kron(one, now)
    roots = spectrum.eigenvalues(np.block([[0 * constant, kron(one, one)], [constant, middle]]))
    crossing = (abs(roots.real) < _ON_AXIS * abs(roots)) & (roots.imag > _ON_AXIS)
    cell = np.nonzero(crossing)[0]
    frequency = roots.imag[crossing]
    turns = spectrum.eigenvalues(np.linalg.pinv(1j * frequency[:, None, None] * one[cell] - now[cell]) @ then[cell])
    delays = np.where(abs(abs(turns) - 1) < _ON_CIRCLE, np.angle(turns) % (2 * np.pi) / frequency[:, None], np.inf)
    first = np.full(len(now), np.inf)
    np.minimum.at(first, cell, delays.min(axis=-1))
    return first / rate


def _urgency(waves: Pencil, k2: Array) -> Array:
    """The reciprocal of the first crossing for each wave, which is 0 if there is none."""
    return 1 / _first_crossing(waves.linear.damped(k2[:, None, None] * waves.diffusion))


def delay_names(model: Model) -> list[str]:
    """The parameters that are delays, in the order of the file. If there are none, those in the delays' formulas."""
    lags = model.equations.lags
    whole_delays = [each.name for each in model.equations.parameters if each in lags]
    return whole_delays or [each.name for each in model.equations.parameters if any(lag.has(each) for lag in lags)]


def slow_delay(model: Model, p: Array) -> Array:
    """How long a delay must be to stand out beside the slowest species too."""
    sizes = scales(model).sizes
    slopes = np.nan_to_num(abs(model.equations.derivatives(1)(sizes, p)))
    rates = slopes @ np.resize(sizes, slopes.shape[-1]) / sizes
    return _SLOW_TURNS / rates.min(axis=-1, where=rates > 0, initial=np.inf)


def _growth(waves: Pencil) -> Array:
    """For a row of states, a rate that is positive if anything grows. NaN without a state, or if it is ill-posed."""
    uniform = waves.linear.within_totals().leading().real.max(axis=-1)
    return np.where(undamped(waves.diffusion), np.nan, np.maximum(uniform, waves.band_growth(uniform < 0)))


def _exact(waves: Pencil) -> Array:
    """For one plain delay: the first crossing of the uniform state, or that of a wave if it comes sooner."""
    at_once = _growth(replace(waves, linear=replace(waves.linear, delays=np.zeros(2))))
    is_calm = at_once < 0
    first = np.select([is_calm, at_once >= 0], [_first_crossing(waves.linear.within_totals()), 0], np.nan)
    if waves.spreads:
        with np.errstate(divide="ignore"):
            first[is_calm] = np.fmin(first[is_calm], 1 / waves[is_calm].survey(_urgency)[1].max(axis=-1))
    return first


def _sampled(growth: Height, delays: Array) -> tuple[Array, Array]:
    """The `delays` [case, step] and the growth at them, up to the first at which something grows. NaN stands for none.

    If the state ends before that, more samples close in on its end by bisection.
    """
    steps = delays.shape[1]
    delays = np.pad(delays, [(0, 0), (0, _HALVINGS)], constant_values=np.inf)
    table = np.full(delays.shape, np.nan)
    for step in range(steps + _HALVINGS):
        if step >= steps:
            last = delays.max(axis=1, where=~np.isnan(table), initial=-np.inf)
            gone = delays.min(axis=1, where=delays > last[:, None], initial=np.inf)
            delays[:, step] = (last + gone) / 2
        if len(calm := np.flatnonzero(~(table >= 0).any(axis=1) & np.isfinite(delays[:, step]))):
            table[calm, step] = growth(delays[calm, step], calm)
    order = delays.argsort(stable=True)
    return np.take_along_axis(delays, order, 1), np.take_along_axis(table, order, 1)


def _scanned(model: Model, name: str, cases: dict[str, Array], at: Array | None = None) -> Array:
    """For any delays: the first value of the parameter `name` at which something grows, in a row of `cases`.

    The parameter rises in steps of a quarter. A hump of the growth rate between two steps is climbed, so that a narrow
    window of instability is found too. Unless the state is fixed `at` some densities, coexistence is found each time.
    """

    def waves(delays: Array, rows: Array) -> Pencil:
        p = model.varied({other: values[rows] for other, values in cases.items()} | {name: delays})
        x = coexistence_grid(model, p[None], effort=_EFFORT + 200 // len(p))[0] if at is None else at
        return pencil(model, x, p)

    def growth(delays: Array, rows: Array) -> Array:
        return _growth(waves(delays, rows))

    rows, valid = np.arange(np.broadcast(0, *cases.values()).size), model.parameter(name).valid
    start = np.full(len(rows), max(valid.low, 0.0))
    reach = waves(start, rows).linear.reach()
    time = np.where(reach > 0, 1 / np.fmax(reach, TINY), scales(model).time)
    longest = np.fmax(slow_delay(model, model.varied(cases | {name: start})), model.parameters[name])
    end = np.fmin(np.fmax(start + _ALWAYS_SCANNED * time, longest), valid.high)[:, None]
    delays = np.fmin(start[:, None] + time[:, None] * _SCANNED, end)
    delays[:, 1:][delays[:, :-1] == end] = np.inf
    with located(f"While raising {name} in search of an instability (bifurcations takes a range of your own)"):
        delays, table = with_tops(growth, *_sampled(growth, delays))
    first = np.select([np.isnan(table).all(axis=1), table[:, 0] >= 0], [np.nan, start], np.inf)
    after = (table >= 0).argmax(axis=1)
    if len(rows := rows[after > 0]):
        bracket = delays[rows, after[rows] - 1], delays[rows, after[rows]]
        first[rows] = elementwise.find_root(
            lambda delays, rows: np.nan_to_num(growth(delays, rows) * time[rows], nan=-1),
            bracket, args=(rows,), tolerances=_PRECISION,
        ).x  # fmt: skip
    return first


def depends(formulas: Iterable[sp.Expr], model: Model, name: str) -> bool:
    """Whether any of some formulas changes with a parameter, or with those that follow from it."""
    follows = np.isnan(model.varied({name: np.nan}))
    return sp.Tuple(*formulas).has(*itertools.compress(model.equations.parameters, follows))


def _to_scan(model: Model, delay: str | None) -> str | None:
    """The parameter to scan, or None if there is one plain delay, on which nothing else depends."""
    equations, lags = model.equations, model.equations.lags
    name = next(iter(delay_names(model)), None) if delay is None else model.parameter(delay).name
    others = sp.Tuple(*equations.reactions, equations.diffusion, *(each.formula for each in model.declared))
    if len(lags) == 1 and not others.has(*lags[0].free_symbols) and (delay is None or name == str(lags[0])):
        return None
    if name is None:
        raise RefugiaError(
            f"{model.name} has no delay that can be varied. Write one as x(t - tau), with tau among the parameters."
        )
    if not depends(lags, model, name):
        raise RefugiaError(f"{name} is in no delay. Name one that is, or use bifurcations for any parameter.")
    return name


@takes_model
def critical_delay(model: Model, at: State = None, *, delay: str | None = None) -> float:
    """The shortest delay at which a state is unstable: 0 if it is so without that delay, and infinite if never.

    With diffusion, a state is unstable as soon as any wave grows. Of several delays one is varied, and the others keep
    their values: it is the parameter named by `delay`, or else the first in the file. A coefficient in which it stands,
    such as the survival exp(-s*tau), changes with it, and so does the coexistence state.

    One delay that stands nowhere else has an exact answer. Otherwise the delay is raised until something grows, and
    "never" means not while the state exists, nor within the model's own delay, a hundred times the shortest time of
    the reactions, or ten times that of the slowest species. If its roots cannot be resolved that far, that is an error.

    >>> import refugia as rf
    >>> round(rf.critical_delay(rf.load("sahoo2015")), 4)
    0.4338
    """
    name, model = _to_scan(model, delay), at_total(model)
    if name is None:
        (first,) = _exact(pencil(model, state_vector(model, at)[None]))
    elif not depends(model.equations.steady, model, name):
        (first,) = _scanned(model, name, {}, state_vector(model, at))
    elif at is None:
        (first,) = _scanned(model, name, {})
    else:
        raise RefugiaError(
            f"The equilibria change with {name}, so no fixed state has a critical delay. Leave out `at` to follow "
            f'coexistence, or use bifurcations(model, "{name}", (low, high)) for every state.'
        )
    if np.isnan(first):
        well_posed(model, state_vector(model, at))  # Both raise with the cause.
    return float(first)


@takes_model
@reused
def critical_delay_map(
    model: Model, ranges: Ranges, points: int | None = None, *, delay: str | None = None
) -> xr.DataArray:
    """The `critical_delay` of the coexistence state over two parameters. NaN where there is no coexistence.

    There are 150 `points` a side for one plain delay without diffusion, and otherwise 30, since each costs far more.
    """
    name, model = _to_scan(model, delay), at_total(model, plane(model, ranges))
    is_quick = name is None and model.equations.diffusion.is_zero_matrix
    axes, p = parameter_grid(model, ranges, (150 if is_quick else 30) if points is None else points)
    x = coexistence_grid(model, p).reshape(-1, len(model.species))
    meshes = np.meshgrid(*axes.values())

    def critical(cells: Array) -> Array:
        cases = {key: mesh.flat[cells] for key, mesh in zip(axes, meshes)}
        return _scanned(model, name, cases) if name else _exact(pencil(model, x[cells], model.varied(cases)))

    parts = np.array_split(np.arange(len(x)), min(1 + len(x) // _CELLS, _PARTS))
    delays = np.concatenate(side_by_side("Mapping", [functools.partial(critical, cells) for cells in parts]))
    return xr.DataArray(delays.reshape(p.shape[:2]), axes, tuple(axes)[::-1], name="critical delay")
