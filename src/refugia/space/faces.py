"""Diffusion in a landscape, as fluxes through the faces between cells."""

from collections.abc import Callable

import numpy as np

from ..language.equations import Array
from ..native.assembly import Terrain
from ..support.errors import NotAvailable
from .landscape import Landscape

Faces = tuple[Array, Array]  # on each cell's left and the last one's right; above each row and below the last


def _between(landscape: Landscape, values: Array, mean: Callable[[Array, Array], Array]) -> Faces:
    """The mean of a map's values on the two sides of each face."""
    margins = [(1, 1), (1, 1)] + [(0, 0)] * (values.ndim - 2)
    padded = np.pad(values, margins, "wrap") if landscape.boundary == "periodic" else np.pad(values, margins, "edge")
    return mean(padded[1:-1, :-1], padded[1:-1, 1:]), mean(padded[:-1, 1:-1], padded[1:, 1:-1])


def _in_series(a: Array, b: Array) -> Array:
    """The harmonic mean of diffusion matrices. It gives the true flux where they jump, and 0 beside a barrier."""
    mean, differ, own = a.copy(), (a != b).any(axis=(-2, -1)), np.eye(a.shape[-1], dtype=bool)
    a, b = a[differ], b[differ]
    coupled = np.linalg.matrix_power(own | (abs(a) + abs(b)).any(axis=0), len(own))
    if (coupled == own).all():
        mean[differ] = 2 * a * (b / np.where(a + b > 0, a + b, 1))
        return mean
    mean[differ] = coupled * (2 * a @ np.linalg.pinv(a + b) @ b)
    if (np.linalg.eigvals(mean[differ]).real < -1e-12 * abs(a + b).max()).any():
        raise NotAvailable(
            "The problem is ill-posed where two habitats meet: their mean diffusion matrix has a negative "
            "eigenvalue. Weaken the cross-diffusion, or let it change more gradually."
        )
    return mean


def open_faces(landscape: Landscape) -> Faces:
    """1 for a face with land on both sides, and otherwise 0."""
    return _between(landscape, landscape.land.astype(float), np.multiply)


def conductances(landscape: Landscape) -> Faces:
    """The diffusion matrix of each face. It is 0 at a shore."""
    matrices = np.broadcast_to(landscape.diffusion, (len(landscape.values), *landscape.diffusion.shape[1:]))
    left, above = _between(landscape, landscape.spread(matrices), _in_series)
    open_left, open_above = open_faces(landscape)
    return left * open_left[..., None, None], above * open_above[..., None, None]


def exposure(landscape: Landscape) -> Array:
    """2 for each hostile face of a cell: the density falls to 0 within half a cell."""
    weights = np.zeros(landscape.land.shape)
    if landscape.boundary == "hostile":
        weights[:, [0, -1]] += 2
        weights[[0, -1]] += 2 * (len(weights) > 1)
    return weights


def terrain(landscape: Landscape) -> Terrain:
    """What the kernel must read from maps."""
    varies, present = np.ptp(landscape.diffusion, axis=0) > 0, abs(landscape.diffusion).max(axis=0) > 0
    # With cross-diffusion, an entry that varies changes the means of all that are linked to it.
    linked = np.linalg.matrix_power(present | np.eye(len(present), dtype=bool), len(present))
    entries = tuple((int(i), int(j)) for i, j in np.argwhere(linked @ varies @ linked))
    return Terrain(landscape.varying, entries, landscape.masked, landscape.boundary == "hostile")


def maps(landscape: Landscape) -> list[Array]:
    """The maps of the `terrain`, in its order."""
    needed = terrain(landscape)
    found = [landscape.spread(landscape.values[:, index]) for index in needed.parameters]
    faces = conductances(landscape) if needed.faces else ()
    found += [side[..., i, j] for i, j in needed.faces for side in faces]
    found += [*open_faces(landscape), landscape.land] if needed.masked else []
    return found + ([exposure(landscape)] if needed.hostile else [])
