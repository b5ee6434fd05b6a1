"""The kernel of a simulation: one Euler step of a model, written as Python for Numba to compile.

Every scheme in time is built from this step. It replaces each density x by x + dt (reaction + movement). With constant
coefficients the movement is the five-point Laplacian, and otherwise the sum of the `fluxes` through a cell's faces.
The parameters are arguments, so a new value never compiles anything. `kernel.py.j2` is the outline of the module.
"""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
import numba
import numpy as np
import sympy as sp

from ..language import printer, ratios
from ..language.equations import Array, Equations, symbol
from ..language.parser import TIME
from ..support.cache import digest
from ..support.memory import memo
from . import elementary, fluxes
from .folding import fold
from .modules import compiled

MARGIN = 8  # values before the first cell of a row. The last is a ghost cell, and together they fill a cache line.

_GRID, _REAL, _WHOLE = numba.float64[:, :, ::1], numba.float64, numba.int64
_SIGNATURE = numba.void(_GRID, _GRID, _GRID, _REAL[::1], _REAL, _REAL, _REAL, _WHOLE, _WHOLE, _WHOLE, numba.boolean)
_DIALECT = {**printer.SCALAR, **{name: name for name in ("exp", "expm1", "log", "power", "tanh")}, "positive": ""}
_NEIGHBOURS = {"left": ("y", "x - 1"), "right": ("y", "x + 1"), "above": ("up", "x"), "below": ("down", "x")}


class Terrain(NamedTuple):
    """What a kernel must know beside the equations.

    Its maps are the varying parameters, the land, the edge, and three for each delayed density. The parameters are
    followed by a clock. `space.recall` fills in these last two.
    """

    varying: tuple[int, ...] = ()  # the numbers of the parameters that differ between cells
    masked: bool = False  # the next map is 1 on land, and 0 in the water
    hostile: bool = False  # the next map has 2 for each face of a cell on the edge, where the density falls to 0
    stopped: tuple[int, ...] = ()  # the species under a root, whose formulas read a negative density as 0
    delayed: tuple[int, ...] = ()  # the numbers of the `variables` in the last maps; any other delay is 0
    signed: tuple[int, ...] = ()  # the delayed species that may be negative


def aligned_zeros(*shape: int) -> Array:
    """An array that begins on a cache line of 64 bytes."""
    spare = np.zeros(math.prod(shape) + MARGIN)
    return spare[-spare.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


class _Writer:
    """Writes the lines of code that fill the outline."""

    def __init__(self, equations: Equations, terrain: Terrain) -> None:
        self.equations, self.terrain = equations, terrain
        self.species = range(len(equations.species))
        local = [equations.parameters[k] for k in terrain.varying]
        # These species move by fluxes, and the others by the Laplacian.
        self.by_faces = [i for i in self.species if terrain.masked or _is_uneven(equations, local, i)]
        self.here = [equations.names[each] for each in (*equations.species, *local)]
        in_movement = [each for each in equations.parameters if equations.diffusion.has(each) and each not in local]
        self.everywhere = {each: equations.names[each] for each in in_movement}
        near, far = fluxes.cells(equations, terrain.varying)
        self.flux_names = {each: each.name.replace(" ", "_") for part in (*near, *far) for each in part}
        self.flux_names |= self.everywhere
        self.land, self.edge = len(local), len(local) + terrain.masked  # the numbers of these maps

    def _cell(self, y: str, x: str) -> list[str]:
        """The code that reads the densities and the varying parameters of a cell."""
        densities = [f"source[{y}, {i}, {x}]" for i in self.species]
        densities = [f"max({each}, 0.0)" if i in self.terrain.stopped else each for i, each in enumerate(densities)]
        return densities + [f"maps[{y}, {number}, {x}]" for number in range(len(self.terrain.varying))]

    def loads(self) -> dict[str, str]:
        """The name and the code of each value that differs from cell to cell."""
        found = dict(zip(self.here, self._cell("y", "x")))
        for i, left, right, above, below in zip(self.species, *(self._cell(*each) for each in _NEIGHBOURS.values())):
            found[f"around{i}"] = f"({left} + {right}) + ({above} + {below})"
        found |= {f"old{i}": f"source[y, {i}, x]" for i in self.terrain.stopped}
        for number, k in enumerate(self.terrain.delayed):
            first, i = self.edge + self.terrain.hostile + 3 * number, k % len(self.species)
            parabola = " + ".join(f"share{n} * maps[y, {first + n}, x]" for n in range(3))
            earlier = f"{parabola} + is_ahead{k} * x{i}"
            found[f"x{k}"] = earlier if i in self.terrain.signed else f"max({earlier}, 0.0)"
        return found | ({"edge": f"maps[y, {self.edge}, x]"} if self.terrain.hostile else {})

    def clock(self) -> list[str]:
        """The lines that find how far the step has come, and from that the share of each map of a delayed density."""
        first = len(self.equations.parameters)
        lines = [
            f"done = (time - parameters[{first}]) * parameters[{first + 1}]",
            "share0, share1, share2 = (1 - done) * (1 - 2 * done), 4 * done * (1 - done), done * (2 * done - 1)",
        ]
        flags = [f"is_ahead{k} = parameters[{number}]" for number, k in enumerate(self.terrain.delayed, first + 2)]
        return lines + flags if flags else []

    def stepped(self, i: int) -> sp.Expr:
        """The new density of species i."""
        plain = {TIME: symbol("time")} | {each: symbol(name) for each, name in self.equations.names.items()}
        x = [plain[each] for each in self.equations.species]
        edge = symbol("edge") if self.terrain.hostile else 0
        laplacians = [symbol(f"around{j}") - (4 + edge) * x[j] for j in self.species]
        by_laplacian = self.equations.diffusion.row(i).xreplace(plain).dot(laplacians)
        movement = symbol(f"inflow{i}") if i in self.by_faces else by_laplacian
        read = {
            each: symbol(f"x{k}") if k in self.terrain.delayed else x[k % len(x)]
            for k, each in enumerate(self.equations.variables)
        }
        reaction = ratios.guard(self.equations.reactions[i].xreplace(plain | read), list(dict.fromkeys(read.values())))
        old = symbol(f"old{i}") if i in self.terrain.stopped else x[i]
        return old + symbol("dt") * (reaction + symbol("scale") * movement)

    def flux_functions(self) -> dict[str, list[str]]:
        """The body of the central flux, and that of the careful one if any face can need it."""
        if not self.by_faces:
            return {}
        doubts = fluxes.face(self.equations, self.terrain.varying, False).doubts
        careful = {"careful": self._flux_body(True, [])} if doubts else {}
        return {"central": self._flux_body(False, doubts)} | careful

    def _flux_body(self, careful: bool, doubts: list[sp.Expr]) -> list[str]:
        inflows = fluxes.inflows(self.equations, self.terrain.varying, careful)
        lines, codes = printer.statements([inflows[i] for i in self.by_faces] + doubts, self.flux_names, _DIALECT)
        lines += [f"flux{i} = {code}" for i, code in zip(self.by_faces, codes)]
        doubt = " | ".join(f"({code} > 0)" for code in codes[len(self.by_faces) :])
        return [*lines, f"return {self._each('flux')}, {doubt or False}"]

    def _each(self, prefix: str) -> str:
        return ", ".join(f"{prefix}{i}" for i in self.by_faces)

    def inflows(self, flux: str) -> list[str]:
        """The lines that add up a flux over the faces of a cell. A shore is closed, and beyond the edge is nothing."""
        beyond = {side: self._cell(*place) for side, place in _NEIGHBOURS.items()}
        is_open = {side: f"maps[{y}, {self.land}, {x}] > 0" for side, (y, x) in _NEIGHBOURS.items()}
        is_open = is_open if self.terrain.masked else {}
        if self.terrain.hostile:
            beyond["outside"] = ["0.0"] * len(self.species) + self.here[len(self.species) :]
            is_open["outside"] = "edge > 0"
        lines = []
        for side, far in beyond.items():
            arguments = ", ".join([*self.here, *far, *self.everywhere.values()])
            lines += [f"{self._each(side)}, doubt = {flux}({arguments})"]
            if side in is_open:
                lines += [f"{side}{i} = {side}{i} if {is_open[side]} else 0.0" for i in self.by_faces]
            lines += [f"doubtful |= doubt & ({is_open[side]})" if side in is_open else "doubtful |= doubt"]
        total = "(left# + right#) + (above# + below#)" + " + edge * outside#" * self.terrain.hostile
        return lines + [f"inflow{i} = {total.replace('#', str(i))}" for i in self.by_faces]

    def stores(self, formulas: list[sp.Expr]) -> list[str]:
        lines, codes = printer.statements(formulas, {}, _DIALECT)
        on_land = f" if maps[y, {self.land}, x] > 0 else 0.0" * self.terrain.masked
        return lines + [f"target[y, {i}, x] = {code}{on_land}" for i, code in enumerate(codes)]


def _is_uneven(equations: Equations, local: list[sp.Symbol], i: int) -> bool:
    """Whether the coefficients of species i differ between faces. Cross-diffusion passes on a jump in another's."""
    row = equations.diffusion.row(i)
    is_crossed = any(entry != 0 for j, entry in enumerate(row) if j != i)
    return row.has(*equations.species, *local) or (is_crossed and equations.diffusion.has(*local))


@functools.cache
def _outline() -> jinja2.Template:
    text = Path(__file__).with_suffix(".py.j2").read_text(encoding="utf-8")
    return jinja2.Template(text, trim_blocks=True, lstrip_blocks=True)


def source(equations: Equations, terrain: Terrain) -> str:
    """The Python module of a kernel. It holds only generated names, never a user's text."""
    writer = _Writer(equations, terrain)
    loads = writer.loads()
    by_cell = [symbol(name) for name in [*loads, *(f"inflow{i}" for i in writer.by_faces)]]
    formulas, constants = fold([writer.stepped(i) for i in writer.species], by_cell)
    parameters = [f"p{k} = parameters[{k}]" for k in range(len(equations.parameters))]
    shared, values = printer.statements(list(constants.values()), {}, printer.SCALAR)
    reading = [f"{name} = {code}" for name, code in loads.items()]
    storing = writer.stores(formulas)
    functions = writer.flux_functions()
    loops = {name: reading + writer.inflows(name) + storing for name in functions}
    return _outline().render(
        version=digest(inspect.getsource(elementary)),
        fluxes=functions,
        flux_arguments=", ".join(writer.flux_names.values()),
        constants=parameters
        + writer.clock()
        + shared
        + [f"{name} = {value}" for name, value in zip(constants, values)],
        margin=MARGIN,
        usual=loops.get("central", reading + storing),
        careful=loops.get("careful"),
    )


@memo
def kernel(equations: Equations, terrain: Terrain) -> Callable[..., None]:
    """The compiled function `kernel` of the `source`."""
    return compiled("kernel", source(equations, terrain), _SIGNATURE, True)
