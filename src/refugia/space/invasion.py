"""Whether a rare species can grow in a landscape."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.linalg import matrix_balance
from scipy.sparse import csgraph, linalg

from ..compiled import fluxes
from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import NotAvailable, RefugiaError, one_of, warn
from ..support.floats import HUGE
from .landscape import Landscape, make_landscape

_DENSE = 50  # unknowns, below which all eigenvalues are computed
_ROUNDS = 8  # each of which takes the shift a hundred times nearer
_ROUND_TOLERANCE = 1e-3  # of the eigenvalue in one round, well below that hundredth
_ACCURACY = 1e-10  # the relative change of the rate at which the rounds end
_SOLVER_NOISE = 1e-9  # the share of its size by which a computed resident may be negative or uneven
# Two densities that stand for "rare" in any units. As powers of two, they round a ratio in the same way.
_RARE, _RARER = 2.0**-100, 2.0**-166
_FADING = 1e-3  # a slope that shrinks by this factor between them tends to 0


def _residents(landscape: Landscape, species: str, resident: Any) -> Array:
    """The densities as [cell, species]."""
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
    return landscape.cells(maps).T


def _spreading(landscape: Landscape, i: int, states: Array) -> Any:
    """The matrix by which `simulate` moves species i while it is rare among the residents `states`."""
    face = fluxes.face(landscape.model.equations, landscape.varying, careful=True)
    formulas = [face.spread[i, i], face.velocity[i], fluxes.fitted(face.spread[i, i], face.velocity[i], sp.S.One)]
    states = states + _RARE * np.eye(states.shape[1])[i]  # a drift may have no value at 0
    own = np.arange(len(states))
    matrix = sparse.csr_array((len(own), len(own)))
    resolved = True
    for beyond in [*landscape.neighbours(), None]:
        weight = landscape.cells(landscape.exposure()) if beyond is None else beyond != own
        diffusion, velocity, fitted = np.where(weight, weight * landscape.on_faces(formulas, states, beyond), 0)
        resolved &= not (abs(velocity) / 2 > diffusion).any()
        matrix -= sparse.diags_array(fitted - velocity / 2)
        if beyond is not None:
            matrix += sparse.csr_array((fitted + velocity / 2, (own, beyond)), matrix.shape)
    if not resolved:
        warn(
            f"On this grid the drift of {landscape.model.species[i]} outruns its diffusion within one cell, so the "
            "rate is only rough. Compare it with that for a smaller dx."
        )
    return matrix / landscape.dx**2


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


def _stages(slopes: Array, absent: Array, rare: int) -> Array:
    """The rare species, and the absent ones that both arise from it and give rise to it, such as its larvae."""
    links = (np.nan_to_num(slopes) != 0).any(axis=0) & absent & absent[:, None]
    group = csgraph.connected_components(links, connection="strong")[1]
    return np.flatnonzero(group == group[rare])


def _inverse(matrix: Any, shift: float) -> Any:
    """(shift - matrix)⁻¹, or None if the shift is not above every eigenvalue. Only then is that inverse positive."""
    with contextlib.suppress(RuntimeError):  # exactly singular
        factors = linalg.splu((shift * sparse.eye_array(matrix.shape[0]) - matrix).tocsc(), "MMD_AT_PLUS_A")
        if (factors.solve(np.ones(matrix.shape[0])) > 0).all():
            return linalg.LinearOperator(matrix.shape, factors.solve, dtype=float)
    return None


def _principal(matrix: Any) -> float:
    """The largest eigenvalue of a matrix with no negative entry off its diagonal.

    It is real, and no larger than the largest sum of a row. It is found by shift-and-invert Arnoldi iteration (SciPy's
    tutorial "Sparse eigenvalue problems with ARPACK"). The shift closes in on it from above, because in a wide
    landscape the next eigenvalues are too near to be told from it at a distance.
    """
    if matrix.shape[0] < _DENSE:
        return float(np.linalg.eigvals(matrix.toarray()).real.max())
    if not matrix.count_nonzero():
        return 0.0
    shift = matrix.sum(axis=1).max() + _ACCURACY * abs(matrix).max()
    inverse = _inverse(matrix, shift)
    rate = np.inf
    for _ in range(_ROUNDS):
        (nearest,), _ = linalg.eigs(inverse, 1, v0=np.ones(matrix.shape[0]), tol=_ROUND_TOLERANCE)
        before = rate
        rate = shift - 1 / nearest.real
        if abs(rate - before) <= _ACCURACY * abs(rate):
            break
        for share in (0.01, 0.1, 0.5):
            nearer = rate + share * (shift - rate)
            if (closer := _inverse(matrix, nearer)) is not None:
                inverse, shift = closer, nearer
                break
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
    landscape = make_landscape(model, shape, dx, boundary, habitat, mask)
    for site in landscape.sites:
        site.require_no_delay("invasion_rate")
    states = _residents(landscape, species, {} if resident is None else resident)
    field = np.moveaxis(landscape.spread(states), -1, 0)
    landscape.require_well_posed(field)
    diffusion = landscape.diffusion_at(field)
    rare = model.species.index(species)
    slopes = _slopes(landscape, states, rare)
    stages = _stages(slopes, abs(states).max(axis=0) == 0, rare)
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
    _, (units, _) = matrix_balance(abs(own).max(axis=0), permute=False, separate=True)  # of stages in unlike units
    own = own * units / units[:, None]
    growth = sparse.block_array([[sparse.diags_array(entry) for entry in row] for row in own.transpose(1, 2, 0)])
    return _principal(growth + sparse.block_diag([_spreading(landscape, i, states) for i in stages]))
