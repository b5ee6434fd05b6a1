"""Where a model lives: the grid, its land and its edge, and the parameters in each cell."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ..compiled import fluxes
from ..language.equations import Array, Equations, Function, as_array
from ..language.model import Interval, Model
from ..language.movement import movement
from ..stability.dispersion import undamped, well_posed
from ..support.errors import NotAvailable, RefugiaError, one_of, positive, whole
from ..support.files import located
from ..support.memory import memo

BOUNDARIES = ("no-flux", "periodic", "hostile")
MAX_BYTES = 8 * 2**30
_CELL_WIDTHS = Interval(1e-50, 1e50)  # beyond these, a rate of diffusion may overflow


class Landscape:
    """A model on a grid, from the arguments of `simulate`, which are checked.

    Each map is [y, x], and a line has one row. Values "by cell" are those of the land.

    values: the parameters as [cell, parameter].
    varying: the numbers of the parameters that differ between cells.
    sites: the model in the cells where one of those is lowest, middling or highest.
    """

    def __init__(self, model: Model, shape: Any, dx: float, boundary: str, habitat: Any, mask: Any) -> None:
        self.model = model
        self.shape = checked_shape(shape)
        self.dx = positive("dx", dx)
        _CELL_WIDTHS.require("dx", dx)
        self.boundary = one_of("boundary", boundary, BOUNDARIES)
        if not isinstance(habitat, Mapping | None):
            raise RefugiaError(
                'habitat must be a dictionary from parameters to arrays, such as {"m": np.where(inside, 0.6, 0)}.'
            )
        require_memory(self.shape, 8 * len(model.species) + (2 * len(model.declared) if habitat else 0))

        self.land: Array = np.atleast_2d(np.ones(self.shape, bool))
        if mask is not None:
            self.land = _land(self.read("mask", mask))
        self.masked = not self.land.all()
        self.habitat = {
            model.parameter(name).name: self.read(f"The habitat's {name}", given)
            for name, given in (habitat or {}).items()
        }

        values = model.varied({name: self.cells(each) for name, each in self.habitat.items()})
        self.values = np.broadcast_to(values, (self.land.sum(), len(model.declared)))
        self.varying = tuple(np.flatnonzero((values != self.values[:1]).any(axis=0)).tolist())
        ranked = self.values[:, self.varying].argsort(axis=0, kind="stable")
        cells: Any = ranked[[0, len(ranked) // 2, -1]].flat if self.varying else [0]
        # Making these models refuses any value that is out of range, since the extremes are among them.
        self.sites = tuple(dict.fromkeys(map(self.model_at, cells)))

    def read(self, what: str, given: Any) -> Array:
        """A user's number or array as a map, with 0 in the water."""
        values = rows_first(given)
        if values.shape not in ((), self.shape):
            raise RefugiaError(
                f"{what} has shape {values.shape}. Give one number, or an array of the grid's shape {self.shape}."
            )
        if values.dtype.kind not in "iufb" or (self.land & ~np.isfinite(values)).any():
            raise RefugiaError(f"{what} must be a finite number, or a full array of them, without NaN. Mend it.")
        return np.where(self.land, values.astype(float), 0)

    def cells(self, maps: Array) -> Array:
        """Values [..., y, x] as [..., cell]."""
        return maps[..., self.land] if self.masked else maps.reshape(*maps.shape[:-2], -1)

    @functools.cached_property
    def numbers(self) -> Array:
        """A map of the number of each cell on land. The water has -1."""
        return self.land * self.land.cumsum().reshape(self.land.shape) - 1

    def spread(self, values: Array) -> Array:
        """Values [cell, ...] as [y, x, ...]. The water gets those of the last cell."""
        return values[self.numbers]

    def in_cell(self, cell: int) -> str:
        """The words for a cell in a message."""
        return f"in cell {np.argwhere(self.land.reshape(self.shape))[cell].tolist()}"

    def model_at(self, cell: int) -> Model:
        """The model with the parameters of one cell."""
        if not self.habitat:
            return self.model
        with located(f"With the habitat {self.in_cell(cell)}"):
            return self.model.with_parameters(**{name: self.cells(each)[cell] for name, each in self.habitat.items()})

    @functools.cached_property
    def spreading(self) -> Array:
        """The diffusion matrix without its drifts, at the file's start: by cell, or once if all have the same."""
        equations = self.model.equations
        varies = equations.diffusion.has(*(equations.parameters[index] for index in self.varying))
        spread = _without_drifts(equations)(self.model.start, self.values if varies else self.values[:1])
        return np.nan_to_num(spread, posinf=0, neginf=0) if equations.responsive else spread

    @functools.cached_property
    def crossing(self) -> Array:
        """Which species move along the gradients of others even where they are absent."""
        return np.count_nonzero(self.spreading * (1 - np.eye(len(self.model.species))), axis=(0, 2)) > 0

    @functools.cached_property
    def coupling(self) -> Array:
        """The density of species i that diffusion brings for each unit of species j, at most. It is 1 for i itself."""
        largest = abs(self.spreading).max(axis=0)
        fastest = abs(np.linalg.eigvals(largest)).max()
        return np.where(np.eye(len(largest)), 1, largest / (fastest or math.inf))

    def diffusion_at(self, field: Array) -> Array:
        """The diffusion matrices at the densities `field[species, y, x]`: by cell, or once if all have the same."""
        equations = self.model.equations
        return equations.diffusivities(self.cells(field).T, self.values) if equations.responsive else self.spreading

    def extreme_diffusion(self, field: Array) -> Array:
        """Those of the matrices of `diffusion_at` that may be the fastest or the least damped.

        For one or two species they have the extremes of an entry, of the trace or of the determinant.
        """
        matrices = self.diffusion_at(field)
        if len(field) > 2:
            return matrices
        a, b, c, d = (matrices[:, i, j] for i in (0, -1) for j in (0, -1))
        with np.errstate(all="ignore"):  # An entry may be infinite.
            measures = (a, b, c, d, a + d, a * d - b * c)
        return matrices[[extreme(measure) for measure in measures for extreme in (np.argmin, np.argmax)]]

    def faces(self) -> Array:
        """The two cells of each face within the land, as [side, face]. Every face is listed from both of its sides."""
        padded = np.pad(self.numbers, (0, 1), "wrap" if self.boundary == "periodic" else "edge")
        pairs = np.hstack([self.cells(np.array([self.numbers, other])) for other in (padded[1:, :-1], padded[:-1, 1:])])
        pairs = pairs[:, pairs[1] >= 0]  # At a wall, a cell faces itself, and so nothing flows.
        return np.hstack([pairs, pairs[::-1]])

    def exposure(self) -> Array:
        """A map with 2 for each hostile face of a cell: the density falls to 0 within half a cell."""
        weights = np.zeros(self.land.shape)
        if self.boundary == "hostile":
            weights[:, [0, -1]] += 2
            weights[[0, -1]] += 2 * (len(weights) > 1)
        return weights

    def on_faces(self, formulas: list[sp.Expr], faces: Array, states: Array) -> Array:
        """Formulas of `fluxes` as [face, formula], for cells `faces[side, face]` with `states[side, face, species]`."""
        near, far = fluxes.cells(self.model.equations, self.varying)
        # The variables of a face are the densities and the habitats on its two sides.
        across = replace(self.model.equations, species=near.densities + far.densities + near.habitat + far.habitat)
        habitats = self.values[:, self.varying][faces]
        return across.function(formulas, (len(formulas),))(np.hstack([*states, *habitats]), self.values[0])

    def require_well_posed(self, field: Array) -> None:
        """Refuse a habitat or densities `field[species, y, x]` with a cell where the shortest waves are not damped."""
        states = self.cells(field).T
        if (faulty := undamped(self.diffusion_at(field))).any():
            cell = int(faulty.argmax())
            try:
                well_posed(self.model_at(cell), states[cell])
            except NotAvailable as error:
                place = f"With the values {self.in_cell(cell)}: " if len(faulty) > 1 else ""
                raise NotAvailable(f"{place}{error}") from None
        if self.crossing.any() and len(self.spreading) > 1:
            spread = fluxes.face(self.model.equations, self.varying, False).spread
            faces = self.faces()
            if undamped(self.on_faces(list(spread), faces, states[faces]).reshape(-1, *spread.shape)).any():
                raise NotAvailable(
                    "The problem is ill-posed where two habitats meet: their mean diffusion matrix has a negative "
                    "eigenvalue. Weaken the cross-diffusion, or let it change more gradually."
                )


@memo
def _without_drifts(equations: Equations) -> Function:
    return equations.function(list(movement(equations).spread), equations.diffusion.shape)


def rows_first(given: Any) -> Array:
    """A user's array with y before x, if it names its axes, and with NaN for any masked entries."""
    across_first = [str(name).rstrip("_") for name in getattr(given, "dims", ())] == ["x", "y"]
    values = as_array(given).T if across_first else as_array(given)
    return np.where(given.mask, np.nan, values) if np.ma.is_masked(given) and values.dtype.kind in "iufb" else values


def checked_shape(shape: Any) -> tuple[int, ...]:
    """The number of cells along each side."""
    sides = tuple(shape) if as_array(shape).ndim == 1 else (shape,)
    if len(sides) not in (1, 2):
        raise RefugiaError(f"shape must be (nx,) for a line or (ny, nx) for a rectangle, not {shape!r}.")
    return tuple(whole("Each side of shape", side, 2) for side in sides)


def require_memory(shape: tuple[int, ...], maps: float, remedy: str = "") -> None:
    """Refuse a grid on which so many maps would not fit."""
    if (needed := 8 * math.prod(shape) * maps) > MAX_BYTES:
        raise RefugiaError(
            f"This grid needs {needed / 2**30:.3g} GiB, and the limit is {MAX_BYTES / 2**30:g}. "
            f"Use a smaller shape{remedy}."
        )


def _land(mask: Array) -> Array:
    if not np.isin(mask, (0, 1)).all():
        raise RefugiaError(
            "mask must hold only True for land and False for water. Use a comparison, such as height > 0."
        )
    if not mask.any():
        raise RefugiaError("mask has no land: it is False everywhere. Make it True where the species can live.")
    return mask == 1
