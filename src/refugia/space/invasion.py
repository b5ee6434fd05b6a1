"""Whether a rare species can grow in a landscape."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..compiled import fluxes
from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import NotAvailable, RefugiaError, one_of, warn
from ..support.floats import HUGE
from .landscape import Landscape

_ACCURACY = 1e-9  # the relative change of the rate at which its iteration ends
_SOLVER_NOISE = 1e-9  # the share of its size by which a computed resident may be negative or uneven
# Two densities that stand for "rare" in any units. As powers of two, they round a ratio in the same way.
_RARE, _RARER = 2.0**-100, 2.0**-166
_FADING = 1e-3  # a slope that shrinks by this factor between them tends to 0


def _residents(landscape: Landscape, species: str, resident: Any) -> Array:
    """The densities as [species, y, x]."""
    names = landscape.model.species
    if not hasattr(resident, "keys"):
        raise RefugiaError('resident must be a dictionary from species to densities, such as {"P": 0.5}.')
    for name in (species, *resident):
        one_of("species", name, names)
    maps = np.array([landscape.read(f"The resident {name}", resident.get(name, 0)) for name in names])
    if maps[names.index(species)].any():
        raise RefugiaError(f"{species} is the rare species, so it cannot be resident too. Leave it out of resident.")
    sizes = (landscape.coupling * abs(maps).max(axis=(1, 2))).max(axis=1)
    for name, values, size in zip(names, maps, sizes):
        if values.min() < -_SOLVER_NOISE * size:
            raise RefugiaError(f"The resident {name} is negative ({values.min():.3g}). Give densities of 0 or more.")
    return maps


def _spreading(landscape: Landscape, i: int, states: Array) -> Any:
    """The matrix by which `simulate` moves species i while it is rare among the residents `states`.

    Beside its diagonal stand the rates at which one cell gains from another. A cell loses all that the others gain from
    it, and what the empty ground beyond a hostile edge would.
    """
    face = fluxes.face(landscape.model.equations, landscape.varying, careful=True)
    diffusion, velocity = face.spread[i, i], face.velocity[i]
    formulas = [fluxes.fitted(diffusion, velocity, sp.S.One) + velocity / 2, abs(velocity) / 2 - diffusion]
    states = states + _RARE * np.eye(states.shape[1])[i]  # a drift may have no value at 0

    faces = landscape.faces()
    gain, excess_drift = landscape.on_faces(formulas, faces, states[faces]).T
    gains = sparse.csr_array((gain, faces), (len(states), len(states)))
    losses = gains.sum(axis=0)

    exposure = landscape.cells(landscape.exposure())
    edge = np.flatnonzero(exposure)
    outside = landscape.on_faces(formulas, np.array([edge, edge]), np.array([0 * states[edge], states[edge]]))
    losses[edge] += exposure[edge] * outside[:, 0]

    if (np.append(excess_drift, outside[:, 1]) > 0).any():
        warn(
            f"On this grid the drift of {landscape.model.species[i]} outruns its diffusion within one cell, so the "
            "rate is only rough. Compare it with that for a smaller dx."
        )
    return (gains - sparse.diags_array(losses)) / landscape.dx**2


def _slopes(landscape: Landscape, states: Array, rare: int) -> Array:
    """The Jacobian by cell. Where a ratio such as u/(u + v) has no value, the rare species is the first to arrive."""
    arriving = np.eye(states.shape[1])[rare]
    at_zero, near, nearer = (
        landscape.model.equations.jacobian(states + few * arriving, landscape.values) for few in (0, _RARE, _RARER)
    )
    with np.errstate(all="ignore"):
        settled = np.isclose(near, nearer, atol=0)
        fading = abs(nearer) < _FADING * abs(near)
    return np.select([np.isfinite(at_zero), settled, fading], [at_zero, nearer, 0], np.nan)


def _stages(slopes: Array, absent: Any, rare: int) -> Array:
    """The rare species, and the absent ones that both arise from it and give rise to it, such as its larvae."""
    links = (np.nan_to_num(slopes) != 0).any(axis=0) & absent & absent[:, None]
    group = csgraph.connected_components(links, connection="strong")[1]
    return np.flatnonzero(group == group[rare])


def _principal(matrix: Any) -> float:
    """The largest eigenvalue of a matrix A with no negative entry off its diagonal, by Noda's iteration.

    That eigenvalue is at most the largest sum of a row, s. The solution of (s - A) y = 1 is then positive. Measuring
    each unknown in units of y keeps the eigenvalues, and gives the rows the sums s - 1/y. So s falls, in the end
    quadratically (Jia, Lin and Liu, arXiv:1309.3926).
    """
    ones = np.ones(matrix.shape[0])
    rate = matrix.sum(axis=1).max()
    with contextlib.suppress(RuntimeError):  # The shifted matrix is singular if the rate is exact.
        while True:
            shifted = sparse.csc_array(sparse.diags_array(rate * ones) - matrix)
            # Such a matrix needs no pivoting, and without it even the tiny entries of the solution are accurate.
            units = linalg.splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(ones)
            fall = (1 / units).min()
            rate -= max(0, fall)  # It is negative only if rounding has taken the rate too far.
            if not fall > _ACCURACY * abs(rate):
                break
            matrix = sparse.diags_array(1 / units) @ matrix @ sparse.diags_array(units)
    return float(rate)


@takes_model
def invasion_rate(
    model: Model,
    species: str,
    shape: int | tuple[int, ...],
    dx: float,
    *,
    resident: Mapping[str, Any] | None = None,
    habitat: Mapping[str, Any] | None = None,
    mask: Any = None,
    boundary: str = "no-flux",
) -> float:
    """The rate at which a rare species grows in the long run, per unit of time. It can invade if that is positive.

    It is the principal eigenvalue of the linearised equation, on the grid of `simulate`. If the movement depends on
    density, the rare species spreads and drifts as the residents make it.

    resident: the densities at which other species are held, each a number or an array. By default they are absent.
    habitat, mask, boundary: as in `simulate`.

    A population that grows at the rate 1 and diffuses at the rate 1 needs an island longer than π:

    >>> import refugia as rf
    >>> model = rf.loads('reactions.u = "u*(1 - u)"\\n diffusion.u = 1')
    >>> [round(rf.invasion_rate(model, "u", cells, dx=0.01, boundary="hostile"), 2) for cells in (300, 330)]
    [-0.1, 0.09]
    """
    landscape = Landscape(model, shape, dx, boundary, habitat, mask)
    for site in landscape.sites:
        site.require_no_delay("invasion_rate")
    field = _residents(landscape, species, {} if resident is None else resident)
    states = landscape.cells(field).T
    landscape.require_well_posed(field)
    diffusion = landscape.diffusion_at(field)
    rare = model.species.index(species)
    slopes = _slopes(landscape, states, rare)
    stages = _stages(slopes, ~states.any(axis=0), rare)
    own = slopes[:, stages][:, :, stages]
    others = ~np.eye(len(stages), dtype=bool)
    if not np.isfinite(own).all():
        raise NotAvailable(
            f"{species} has no finite growth rate per head when it is rare, as under a root or when it is divided by "
            "an absent species. Give that species in resident, or use simulate with a small start."
        )
    if (abs(model.equations.rates(states, landscape.values)[:, stages]) > 1 / HUGE).any():
        raise NotAvailable(
            f"{species} changes even where it is absent, by a supply or a fixed harvest, so it has no growth rate "
            "when rare. Set that term to 0, or use simulate."
        )
    if (own[:, others] < 0).any() or diffusion[:, stages][:, :, stages][:, others].any():
        raise NotAvailable(
            f"{species} is linked to other absent species by losses or by cross-diffusion, so it has no single "
            "growth rate. Use simulate with a small start."
        )
    for other in np.flatnonzero(diffusion[:, rare].any(axis=0) & states.any(axis=0)):
        if boundary == "hostile" or np.ptp(states[:, other]) > _SOLVER_NOISE * states[:, other].max():
            warn(
                f"Constant cross-diffusion moves {species} along the gradients of {model.species[other]} even where "
                "it is absent. The rate leaves that out, so check it with simulate."
            )
    growth = sparse.block_array([[sparse.diags_array(entry) for entry in row] for row in own.transpose(1, 2, 0)])
    return _principal(growth + sparse.block_diag([_spreading(landscape, i, states) for i in stages]))
