"""Maps of behaviour over two parameters."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import RefugiaError, whole
from . import spectrum
from .equilibria import face_roots, faces, preference

MAX_POINTS = 2000
_CAPACITY = 8  # equilibria kept for each set of species at one point of a map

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


def coexistence_grid(model: Model, p: Array) -> tuple[Array, Array]:
    """The coexistence state at each point of a grid (NaN if none), and how many there are."""
    count = len(model.species)
    roots = face_roots(model.equations, p, tuple(range(count)), _CAPACITY)
    if not roots.shape[2]:
        return np.full((*p.shape[:2], count), np.nan), np.zeros(p.shape[:2], int)
    best = preference(model.equations.jacobian(roots, p[:, :, None]), roots).argmax(axis=-1)
    return np.take_along_axis(roots, best[..., None, None], 2)[:, :, 0], np.isfinite(roots[..., 0]).sum(axis=-1)


@takes_model
def region_map(model: Model, ranges: Ranges, points: int = 400) -> xr.Dataset:
    """What the coexistence state does at each point of a plane of two parameters.

    `region` is "no coexistence", "stable", "Turing", "Hopf" (unstable with no Turing band), "Turing-Hopf",
    "saddle" or "ill-posed". `growth` is the largest growth rate without diffusion, `band` says that some waves
    grow, `state` holds the densities and `states` counts the coexistence states. `lost` says, for each
    species, that a stable equilibrium lacks it. A parameter with one of these names gets a `_` on its axis.
    """
    axes, p = parameter_grid(model, ranges, points)
    equations, count = model.equations, len(model.species)
    if equations.delays(model.start, p).any():
        raise RefugiaError("region_map does not support delays. Set the delay to 0, or use critical_delay_map.")
    state, states = coexistence_grid(model, p)
    jacobian, diffusion = equations.jacobian(state, p), equations.diffusivities(state, p)
    jacobian[states == 0] = np.nan
    growth = spectrum.growth(jacobian)
    saddle = np.linalg.det(-np.nan_to_num(jacobian)) < 0
    band = np.zeros_like(saddle)
    if diffusion.any():
        band = spectrum.has_band(jacobian, diffusion) & ~saddle
        if count > 2:
            band |= (growth < 0) & spectrum.has_band(spectrum.pair_sums(jacobian), spectrum.pair_sums(diffusion))
    cases = {
        "no coexistence": states == 0,
        "ill-posed": spectrum.growth(-diffusion) > 1e-12 * abs(diffusion).max() if diffusion.any() else False,
        "saddle": saddle,
        "Turing": (growth < 0) & band,
        "stable": growth < 0,
        "Turing-Hopf": band,
    }
    region = np.select([np.broadcast_to(case, band.shape) for case in cases.values()], list(cases), "Hopf")
    lost = np.zeros(state.shape, bool)
    for face in list(faces(equations))[:-1]:
        roots = face_roots(equations, p, face, _CAPACITY)
        # The margin takes in the points that lie exactly on the border of coexistence.
        stable = (spectrum.growth(equations.jacobian(roots, p[:, :, None])) < 1e-13) & np.isfinite(roots[..., 0])
        lost[..., [i for i in range(count) if i not in face]] |= stable.any(axis=-1, keepdims=True)
    flat = {"region": region, "growth": growth, "band": band, "states": states}
    axes = {name + "_" * (name in (*flat, "state", "lost", "species")): values for name, values in axes.items()}
    dims = tuple(axes)[::-1]
    data = {name: (dims, values) for name, values in flat.items()}
    data |= {name: ((*dims, "species"), values) for name, values in (("state", state), ("lost", lost))}
    return xr.Dataset(data, {**axes, "species": list(model.species)})
