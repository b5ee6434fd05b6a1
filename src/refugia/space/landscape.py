"""Where a model lives: the grid, its land and its edge, and the parameters in each cell."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..compiled import fluxes
from ..language import printer
from ..language.equations import Array, Equations, Function, as_array
from ..language.model import Interval, Model
from ..language.movement import movement
from ..stability.dispersion import undamped, well_posed
from ..support.errors import NotAvailable, RefugiaError, one_of, positive, whole
from ..support.memory import memo

BOUNDARIES = ("no-flux", "periodic", "hostile")
MAX_BYTES = 8 * 2**30
_CELL_WIDTHS = Interval(1e-50, 1e50)  # beyond these, a rate of diffusion may overflow


@dataclass(frozen=True, eq=False)
class Landscape:
    """A model on a grid. Each map is [y, x], and a line has one row. Values "by cell" are those of the land."""

    model: Model
    land: Array
    dx: float
    boundary: str
    habitat: Mapping[str, Array]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as a user gives it."""
        return self.land.shape[1:] if len(self.land) == 1 else self.land.shape

    @functools.cached_property
    def masked(self) -> bool:
        return not self.land.all()

    def cells(self, maps: Array) -> Array:
        """Values [..., y, x] as [..., cell]."""
        return maps[..., self.land] if self.masked else maps.reshape(*maps.shape[:-2], -1)

    @functools.cached_property
    def numbers(self) -> Array:
        """A map of the number of each cell on land. The water has that of the first."""
        return np.where(self.land, self.land.cumsum().reshape(self.land.shape) - 1, 0)

    def spread(self, values: Array) -> Array:
        """Values [cell, ...] as [y, x, ...]. The water gets those of the first cell."""
        return values[self.numbers]

    @functools.cached_property
    def values(self) -> Array:
        """The parameters as [cell, parameter]."""
        values = self.model.varied({name: self.cells(each) for name, each in self.habitat.items()})
        return np.broadcast_to(values, (int(self.land.sum()), values.shape[-1]))

    @functools.cached_property
    def varying(self) -> tuple[int, ...]:
        """The numbers of the parameters that differ between cells."""
        return tuple(np.flatnonzero(np.ptp(self.values, axis=0)).tolist()) if self.habitat else ()

    def model_at(self, cell: int) -> Model:
        """The model with the parameters of one cell."""
        local = {name: float(self.cells(each)[cell]) for name, each in self.habitat.items()}
        return self.model.with_parameters(**local) if local else self.model

    @functools.cached_property
    def sites(self) -> tuple[Model, ...]:
        """The model in the cells where a parameter is lowest, middling or highest."""
        ranked = (
            np.argsort(self.values[:, self.varying], axis=0, kind="stable") if self.varying else np.zeros((1, 1), int)
        )
        cells = ranked[[0, len(ranked) // 2, -1]].ravel()
        return tuple(map(self.model_at, cells[np.unique(self.values[cells], axis=0, return_index=True)[1]]))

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

    def neighbours(self) -> list[Array]:
        """The cell on the left of each, on its right, above and below. Behind a wall or a shore, the cell itself."""
        own = np.arange(len(self.values))
        numbers = np.where(self.land, self.numbers, -1)
        padded = np.pad(numbers, 1, "wrap") if self.boundary == "periodic" else np.pad(numbers, 1, "edge")
        sides = map(self.cells, [padded[1:-1, :-2], padded[1:-1, 2:], padded[:-2, 1:-1], padded[2:, 1:-1]])
        return [np.where(side < 0, own, side) for side in sides]

    def exposure(self) -> Array:
        """A map with 2 for each hostile face of a cell: the density falls to 0 within half a cell."""
        weights = np.zeros(self.land.shape)
        if self.boundary == "hostile":
            weights[:, [0, -1]] += 2
            weights[[0, -1]] += 2 * (len(weights) > 1)
        return weights

    def on_faces(self, formulas: list[sp.Expr], states: Array, beyond: Array | None) -> Array:
        """Formulas of `fluxes` as [formula, cell], between each cell and one of its `neighbours`.

        `states` are the densities as [cell, species]. With None for `beyond`, each cell faces a hostile edge.
        """
        equations = self.model.equations
        near, far = fluxes.cells(equations, self.varying)
        symbols = [*near.densities, *near.habitat, *far.densities, *far.habitat, *equations.parameters]
        function = printer.function(formulas, {each: f"x{number}" for number, each in enumerate(symbols)})
        habitat = self.values[:, self.varying]
        there = (0 * states, habitat) if beyond is None else (states[beyond], habitat[beyond])
        with np.errstate(all="ignore"):
            results = function(*np.hstack([states, habitat, *there, self.values]).T)
        return np.array([np.broadcast_to(each, len(states)) for each in results])

    def require_well_posed(self, field: Array) -> None:
        """Refuse a habitat or densities `field[species, y, x]` with a cell where the shortest waves are not damped."""
        if (faulty := undamped(self.diffusion_at(field))).any():
            cell = int(faulty.argmax())
            try:
                well_posed(self.model_at(cell), self.cells(field)[:, cell])
            except RefugiaError as error:
                place = "With the habitat" if self.habitat else "With the densities" if len(faulty) > 1 else ""
                raise type(error)(f"{place} {self.in_cell(cell)}: {error}" if place else str(error)) from None
        if self.crossing.any() and len(self.spreading) > 1:
            spread = fluxes.face(self.model.equations, self.varying, False).spread
            means = np.hstack([self.on_faces(list(spread), self.cells(field).T, side) for side in self.neighbours()])
            if undamped(means.T.reshape(-1, *spread.shape)).any():
                raise NotAvailable(
                    "The problem is ill-posed where two habitats meet: their mean diffusion matrix has a negative "
                    "eigenvalue. Weaken the cross-diffusion, or let it change more gradually."
                )

    def in_cell(self, cell: int) -> str:
        """The words for a cell in a message."""
        return f"in cell {np.argwhere(self.land.reshape(self.shape))[cell].tolist()}"

    def read(self, what: str, given: Any) -> Array:
        """A user's number or array as a map, with 0 in the water."""
        values = _on_grid(what, given, self.shape)
        if values.dtype.kind not in "iufb" or not np.isfinite(values[self.land]).all():
            raise RefugiaError(f"{what} must be a finite number, or a full array of them, without NaN. Mend it.")
        return np.where(self.land, values, 0.0).astype(float)


@memo
def _without_drifts(equations: Equations) -> Function:
    return equations.function(list(movement(equations).spread), equations.diffusion.shape)


def rows_first(given: Any) -> Array:
    """A user's array with y before x, if it names its axes, and with NaN for any masked entries."""
    across_first = [str(name).rstrip("_") for name in getattr(given, "dims", ())] == ["x", "y"]
    values = as_array(given).T if across_first else as_array(given)
    return np.where(given.mask, np.nan, values) if np.ma.is_masked(given) and values.dtype.kind in "iufb" else values


def _on_grid(what: str, given: Any, shape: tuple[int, ...]) -> Array:
    values = rows_first(given)
    if values.shape not in ((), shape):
        raise RefugiaError(
            f"{what} has shape {values.shape}. Give one number, or an array of the grid's shape {shape}."
        )
    return np.broadcast_to(values, shape).reshape(-1, shape[-1])


def grid(shape: Any) -> tuple[int, ...]:
    """A checked shape."""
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


def _land(mask: Any, shape: tuple[int, ...]) -> Array:
    values = _on_grid("mask", True if mask is None else mask, shape)
    if values.dtype.kind not in "iufb" or not ((values == 0) | (values == 1)).all():
        raise RefugiaError(
            "mask must hold only True for land and False for water. Use a comparison, such as height > 0."
        )
    if not values.any():
        raise RefugiaError("mask has no land: it is False everywhere. Make it True where the species can live.")
    return values.astype(bool)


def _require_valid(landscape: Landscape) -> None:
    """Refuse a habitat with a cell whose parameters the model would refuse."""
    for parameter, values in zip(landscape.model.declared, landscape.values.T):
        for cell in (values.argmin(), values.argmax()):  # both find a NaN
            if values[cell] not in parameter.valid or not np.isfinite(values[cell]):
                source = "" if parameter.name in landscape.habitat else f" by its formula {parameter.formula}"
                raise RefugiaError(
                    f"The habitat makes {parameter.name} = {values[cell]:g}{source} {landscape.in_cell(cell)}, "
                    f"which is out of range. Keep it in {parameter.valid}."
                )


def make_landscape(model: Model, shape: Any, dx: float, boundary: str, habitat: Any, mask: Any) -> Landscape:
    """A checked landscape. See `simulate` for the arguments."""
    one_of("boundary", boundary, BOUNDARIES)
    if habitat is not None and not isinstance(habitat, Mapping):
        raise RefugiaError(
            'habitat must be a dictionary from parameters to arrays, such as {"m": np.where(inside, 0.6, 0)}.'
        )
    shape = grid(shape)
    dx = positive("dx", dx)
    _CELL_WIDTHS.require("dx", dx)
    require_memory(shape, 8 * len(model.species) + (2 * len(model.declared) if habitat else 0))
    bare = Landscape(model, _land(mask, shape), dx, boundary, {})
    maps = {
        model.parameter(name).name: bare.read(f"The habitat's {name}", each) for name, each in (habitat or {}).items()
    }
    landscape = Landscape(model, bare.land, dx, boundary, dict(sorted(maps.items())))
    if maps:
        _require_valid(landscape)
    return landscape
