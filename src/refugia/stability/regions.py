"""Maps of behaviour over two parameters."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import RefugiaError, whole
from ..support.reuse import reused
from ..support.workers import side_by_side
from . import spectrum
from .conservation import at_total, conserved_attribute
from .dispersion import undamped
from .equilibria import Face, face_roots, faces, preferred, who_is_left
from .waves import pencil

MAX_POINTS = 2000
_RARE = 1e-4  # of a typical size: small, and yet its square is not lost in rounding

Ranges = Mapping[str, tuple[float, float]]


def plane(model: Model, ranges: Ranges) -> dict[str, tuple[float, float]]:
    """Two checked parameter ranges."""
    if not hasattr(ranges, "items") or len(ranges) != 2:
        raise RefugiaError('Give two parameters with their ranges, such as {"m": (0, 1), "A": (0, 20)}.')
    return {model.parameter(name).name: model.span(name, limits) for name, limits in ranges.items()}


def parameter_grid(model: Model, ranges: Ranges, points: int) -> tuple[dict[str, Array], Array]:
    """The two axes, and the parameter vectors with the first parameter along the rows."""
    if whole("points", points, 2) > MAX_POINTS:
        raise RefugiaError(f"A map is limited to {MAX_POINTS} points a side. Use fewer, or narrow the ranges.")
    axes = {name: np.linspace(*limits, int(points)) for name, limits in plane(model, ranges).items()}
    return axes, model.varied(dict(zip(axes, np.meshgrid(*axes.values()))))


def coexistence_grid(model: Model, p: Array, effort: int | None = None) -> Array:
    """The coexistence state at each point of a grid, or NaN. See `face_roots`."""
    return preferred(model, face_roots(model, p, tuple(range(len(model.species))), effort=effort), p)


def regions_of(model: Model, state: Array, p: Array) -> dict[str, Array]:
    """The `region`, `growth` and `band` of `region_map`, for the coexistence states of a grid."""
    waves = pencil(model, state, p)
    uniform = waves.linear.within_totals()
    roots = uniform.leading()
    # At a centre, as in Lotka and Volterra's model, rounding must not decide.
    growth = np.where(abs(roots.real) < spectrum.ROUNDING * abs(roots.imag), 0, roots.real).max(axis=-1)
    stable, saddle = growth < 0, spectrum.parity(uniform.jacobian) < 0
    band = (waves.band_growth(stable) > 0) & ~saddle
    cases = {
        "no coexistence": np.isnan(state[..., 0]),
        "ill-posed": waves.spreads and undamped(waves.diffusion),
        "saddle": saddle,
        "Turing": stable & band,
        "stable": stable,
        "Turing-Hopf": band,
    }
    return {"region": np.select(list(cases.values()), list(cases), "Hopf"), "growth": growth, "band": band}


class _Survey(NamedTuple):
    """The equilibria with one set of species, over a grid.

    `stable` counts the stable ones. `holds` says that one is stable or neutral, as on the very border of coexistence.
    """

    roots: Array
    stable: Array
    holds: Array


def _survey(model: Model, p: Array, face: Face) -> _Survey:
    roots = face_roots(model, p, face, lines=len(face) < len(model.species))
    linear = spectrum.linearise(model, roots, p[:, :, None])
    zero = spectrum.ROUNDING * abs(linear.jacobian).max(axis=(-2, -1))
    zero[np.isinf(zero)] = np.nan  # A state with an infinite slope gets no verdict.
    # An absent species whose own slope is zero, as with the deaths -d y², is judged just above zero.
    is_neutral = (roots == 0) & (abs(np.linalg.diagonal(linear.jacobian)) <= zero[..., None])
    if is_neutral.any():
        linear = spectrum.linearise(model, roots + is_neutral * _RARE * linear.sizes, p[:, :, None])
    growth = linear.within_totals().leading().real.max(axis=-1)
    return _Survey(roots, (growth < -zero).sum(axis=-1), (growth <= zero).any(axis=-1))


def _ends(model: Model, surveys: Mapping[Face, _Survey]) -> Array:
    """The stable equilibria at each point in words, such as "steady coexistence or only y left"."""
    ends = np.full(surveys[()].stable.shape, "", object)
    for face, survey in surveys.items():
        name = who_is_left([model.species[i] for i in face], model.species)
        for count in range(1, survey.stable.max() + 1):
            here = survey.stable == count
            ends[here & (ends != "")] += " or "
            ends[here] += name if count == 1 else f"{name} ({count} states)"
    return ends


def stable_ends(model: Model, p: Array) -> Array:
    """The `ends` of `region_map`, for a grid of parameter vectors."""
    return _ends(model, {face: _survey(model, p, face) for face in faces(model.equations)})


@takes_model
@reused
def region_map(model: Model, ranges: Ranges, points: int | None = None) -> xr.Dataset:
    """What the coexistence state does at each point of a plane of two parameters.

    `region` is "no coexistence", "stable", "Turing", "Hopf" (unstable or neutral, with no Turing band),
    "Turing-Hopf", "saddle" or "ill-posed". `growth` is the largest growth rate without diffusion, `band` says that
    some waves grow, `state` holds the densities and `states` counts the coexistence states. `lost` says, for each
    species, that a stable equilibrium lacks it.

    `stable` counts all equilibria that are stable without diffusion, with or without every species, and `ends` names
    them, as in "steady coexistence or only y left". Where there are several, the end of a run depends on its start.
    Cycles are not counted, and nor is a state at which the rates have no slopes, as the origin of a ratio.
    An absent species that neither grows nor declines at the density 0 is judged just above it.

    With a delay, "Turing" includes waves that the delay makes swing. Each point then costs about a hundred times as
    much, so there are 80 `points` a side by default, where otherwise there are 400.

    A parameter with one of these names gets a `_` on its axis.
    If a total is conserved, the map is for that of the file's initial densities, and `attrs["conserved"]` gives it.

    >>> import refugia as rf
    >>> rf.region_map(rf.load("chakraborty2017"), {"m": (0.1, 0.3), "A": (0, 1)}, points=2).region.values[0].tolist()
    ['Turing', 'stable']
    """
    if points is None:
        points = 80 if model.is_delayed(plane(model, ranges)) else 400
    model = at_total(model, plane(model, ranges))
    axes, p = parameter_grid(model, ranges, points)
    every_face = list(faces(model.equations))[::-1]
    jobs = [functools.partial(_survey, model, p, face) for face in every_face]
    surveys = dict(zip(every_face, side_by_side("Mapping", jobs)))
    coexisting = surveys[every_face[0]].roots
    state = preferred(model, coexisting, p)
    flat = regions_of(model, state, p) | {
        "states": np.isfinite(coexisting[..., 0]).sum(axis=-1),
        "stable": sum(survey.stable for survey in surveys.values()),
        "ends": _ends(model, surveys),
    }
    lost = np.zeros(state.shape, bool)
    for face, survey in surveys.items():
        lost[..., [i for i in every_face[0] if i not in face]] |= survey.holds[..., None]
    axes = {name + "_" * (name in (*flat, "state", "lost", "species")): values for name, values in axes.items()}
    dims = tuple(axes)[::-1]
    data = {name: (dims, values) for name, values in flat.items()}
    data |= {name: ((*dims, "species"), values) for name, values in (("state", state), ("lost", lost))}
    return xr.Dataset(data, {**axes, "species": list(model.species)}, conserved_attribute(model))
