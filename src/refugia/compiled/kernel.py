"""The kernel of a simulation: one Euler step of a model, written as Python for Numba to compile.

Every scheme in time is built from this step. It replaces each density x by x + dt (reaction + movement). With constant
coefficients the movement is the five-point Laplacian, and otherwise the sum of the `fluxes` through a cell's faces.
The parameters are arguments, so a new value never compiles anything. `kernel.py.j2` is the outline of the module.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numba
import numpy as np
import sympy as sp

from ..language import printer, ratios
from ..language.equations import Array, Equations, symbol
from ..language.parser import TIME
from ..support.cache import digest
from ..support.memory import memo
from . import elementary, fluxes, past
from .folding import fold
from .modules import compiled

MARGIN = 8  # values before the first cell of a row. The last is a ghost cell, and together they fill a cache line.

_GRID, _REAL, _WHOLE, _PAST = numba.float64[:, :, ::1], numba.float64, numba.int64, numba.typeof(past.NO_PAST)
_SIGNATURE = numba.void(
    _GRID, _GRID, _GRID, _REAL[::1], _PAST, _REAL, _REAL, _REAL, _WHOLE, _WHOLE, _WHOLE, numba.boolean
)
_DIALECT = {**printer.SCALAR, **{name: name for name in ("exp", "expm1", "log", "power", "tanh")}, "positive": ""}
_NEIGHBOURS = {"left": ("y", "x - 1"), "right": ("y", "x + 1"), "above": ("up", "x"), "below": ("down", "x")}


class Terrain(NamedTuple):
    """What a kernel must know beside the equations. Its maps are the varying parameters, the land and the edge."""

    varying: tuple[int, ...] = ()  # the numbers of the parameters that differ between cells
    masked: bool = False  # the next map is 1 on land, and 0 in the water
    hostile: bool = False  # the last map has 2 for each face of a cell on the edge, where the density falls to 0
    stopped: tuple[int, ...] = ()  # the species under a root, whose formulas read a negative density as 0
    delayed: tuple[int, ...] = ()  # the numbers of the `variables` that are read from the past; any other delay is 0
    signed: tuple[int, ...] = ()  # the species that may be negative in the past


def aligned_zeros(*shape: int) -> Array:
    """An array that begins on a cache line of 64 bytes."""
    spare = np.zeros(math.prod(shape) + MARGIN)
    return spare[-spare.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def _tuple(entries: Iterable[str]) -> str:
    return "(" + "".join(f"{entry}, " for entry in entries) + ")"


def _assigned(codes: Mapping[Any, str]) -> list[str]:
    return [f"{name} = {code}" for name, code in codes.items()]


def _over_faces(entry: str) -> str:
    """The sum of an entry, in which # stands for each side. It rounds alike in a mirrored or a turned field."""
    return "({} + {}) + ({} + {})".format(*(entry.replace("#", side) for side in _NEIGHBOURS))


class _Writer:
    """Writes the lines of code that fill the outline. A cell is a tuple of its densities and its varying parameters."""

    def __init__(self, equations: Equations, terrain: Terrain) -> None:
        self.equations, self.terrain = equations, terrain
        self.species = range(len(equations.species))
        local = [equations.parameters[k] for k in terrain.varying]
        # These species move by fluxes, and the others by the Laplacian.
        self.by_faces = [i for i in self.species if terrain.masked or _is_uneven(equations, local, i)]
        self.habitat = [f"p{k}" for k in terrain.varying]

    def _cell(self, y: str, x: str) -> list[str]:
        densities = [f"source[{y}, {i}, {x}]" for i in self.species]
        densities = [f"max({each}, 0.0)" if i in self.terrain.stopped else each for i, each in enumerate(densities)]
        return densities + [f"maps[{y}, {number}, {x}]" for number in range(len(self.habitat))]

    def _land(self, y: str, x: str) -> str:
        return f"maps[{y}, {len(self.habitat)}, {x}]" if self.terrain.masked else "1.0"

    def _earlier(self, k: int) -> str:
        """The code of a delayed density, from what `past.reading` has found for it."""
        i = k % len(self.species)
        if k not in self.terrain.delayed:
            return f"x{i}"
        layer = sorted({each % len(self.species) for each in self.terrain.delayed}).index(i)
        terms = (f"weights{k}[{n}] * values[slots{k}[{n // 2}], {layer}, {n % 2}, y, x]" for n in range(4))
        total = f"is_ahead{k} * x{i} + {' + '.join(terms)}"
        return total if i in self.terrain.signed else f"max({total}, 0.0)"

    def loads(self) -> dict[str, str]:
        """The name and the code of each value that differs from cell to cell."""
        found = dict(zip([f"x{i}" for i in self.species] + self.habitat, self._cell("y", "x")))
        found["here"] = _tuple(found)
        found |= {side: _tuple(self._cell(*place)) for side, place in _NEIGHBOURS.items()}
        found |= {f"around{i}": _over_faces(f"#[{i}]") for i in self.species}
        found |= {f"old{i}": f"source[y, {i}, x]" for i in self.terrain.stopped}
        found |= {f"x{k}": self._earlier(k) for k in range(len(self.species), len(self.equations.variables))}
        return found | ({"edge": "maps[y, -1, x]"} if self.terrain.hostile else {})

    def inflows(self, flux: str) -> dict[str, str]:
        """The same for the sums of a flux over the faces. A shore is closed, and beyond the edge is nothing."""
        found = {f"from_{side}": f"{flux}({self._land(*at)}, here, {side}, p)" for side, at in _NEIGHBOURS.items()}
        if self.terrain.hostile:
            found["from_outside"] = f"{flux}(edge, here, {_tuple(['0.0'] * len(self.species) + self.habitat)}, p)"
        found["doubtful"] = "doubtful" + "".join(f" | {name}[-1]" for name in found)
        for n, i in enumerate(self.by_faces):
            found[f"inflow{i}"] = _over_faces(f"from_#[{n}]") + f" + from_outside[{n}]" * self.terrain.hostile
        return found

    def stepped(self, i: int) -> sp.Expr:
        """The new density of species i."""
        plain = {TIME: symbol("time")} | {each: symbol(name) for each, name in self.equations.names.items()}
        x = [plain[each] for each in self.equations.variables]
        edge = symbol("edge") if self.terrain.hostile else 0
        laplacians = [symbol(f"around{j}") - (4 + edge) * x[j] for j in self.species]
        by_laplacian = self.equations.diffusion.row(i).xreplace(plain).dot(laplacians)
        movement = symbol(f"inflow{i}") if i in self.by_faces else by_laplacian
        reaction = ratios.guard(self.equations.reactions[i].xreplace(plain), x)
        old = symbol(f"old{i}") if i in self.terrain.stopped else x[i]
        return old + symbol("dt") * (reaction + symbol("scale") * movement)

    def flux(self, careful: bool, doubts: list[sp.Expr]) -> list[str]:
        """The body of a function for the fluxes through a face, times its `width`, and whether it needs more care."""
        inflows = fluxes.inflows(self.equations, self.terrain.varying, careful)
        names = {each: f"p[{k}]" for k, each in enumerate(self.equations.parameters)}
        lines, codes = printer.statements([inflows[i] for i in self.by_faces] + doubts, names, _DIALECT)
        results = ", ".join(f"width * ({code}) if width > 0 else 0.0" for code in codes[: len(self.by_faces)])
        doubt = " | ".join(f"({code} > 0)" for code in codes[len(self.by_faces) :])
        return [*lines, f"return {results}, (width > 0) & ({doubt or False})"]

    def stores(self, formulas: list[sp.Expr]) -> list[str]:
        lines, codes = printer.statements(formulas, {}, _DIALECT)
        on_land = f" if {self._land('y', 'x')} > 0 else 0.0" * self.terrain.masked
        return lines + [f"target[y, {i}, x] = {code}{on_land}" for i, code in enumerate(codes)]


def _is_uneven(equations: Equations, local: list[sp.Symbol], i: int) -> bool:
    """Whether the coefficients of species i differ between faces. Cross-diffusion passes on a jump in another's."""
    row = equations.diffusion.row(i)
    is_crossed = any(entry != 0 for j, entry in enumerate(row) if j != i)
    return row.has(*equations.species, *local) or (is_crossed and equations.diffusion.has(*local))


def source(equations: Equations, terrain: Terrain) -> str:
    """The Python module of a kernel. It holds only generated names, never a user's text."""
    writer = _Writer(equations, terrain)
    loads = writer.loads()
    by_cell = [symbol(name) for name in loads | writer.inflows("central")]
    formulas, constants = fold([writer.stepped(i) for i in writer.species], by_cell)
    shared, values = printer.statements(list(constants.values()), {}, printer.SCALAR)
    stores = writer.stores(formulas)

    functions = {}
    if writer.by_faces:
        doubts = fluxes.face(equations, terrain.varying, False).doubts
        functions["central"] = writer.flux(False, doubts)
        if doubts:
            functions["careful"] = writer.flux(True, [])
    loops = {name: _assigned(loads | writer.inflows(name)) + stores for name in functions}

    numbers = range(len(equations.parameters))
    outline = Path(__file__).with_suffix(".py.j2").read_text(encoding="utf-8")
    return jinja2.Template(outline, trim_blocks=True, lstrip_blocks=True).render(
        version=digest(inspect.getsource(elementary), inspect.getsource(past)),
        fluxes=functions,
        names=_tuple(f"p{k}" for k in numbers),
        parameters=_tuple(f"parameters[{k}]" for k in numbers),
        delayed=terrain.delayed,
        constants=shared + _assigned(dict(zip(constants, values))),
        margin=MARGIN,
        usual=loops.get("central", _assigned(loads) + stores),
        careful=loops.get("careful"),
    )


@memo
def kernel(equations: Equations, terrain: Terrain) -> Callable[..., None]:
    """The compiled function `kernel` of the `source`."""
    return compiled("kernel", source(equations, terrain), _SIGNATURE, True)
