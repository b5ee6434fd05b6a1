"""Write a model's formulas as functions in LLVM's assembly language: at one point, or as a step of a row of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..language import printer
from ..language.equations import Equations
from ..language.parser import TIME
from . import elementary
from .folding import fold
from .instructions import Body, Register

WIDEST = 8  # float64 values in the widest vector, which is AVX-512's
_HUGE = 1 / float(printer.NUMPY.tiny)


class _RowBody(Body):
    """A function on whole vectors. If `finite_at_zero`, x * x^-m and x log(x) are 0 at x = 0."""

    def __init__(self, lanes: int, finite_at_zero: bool) -> None:
        super().__init__(lanes, "contract")
        self.finite_at_zero = finite_at_zero

    def apply(self, operation: str, inputs: Sequence[Any]) -> Register:
        if operation not in elementary.FUNCTIONS:
            return super().apply(operation, inputs)
        result = elementary.FUNCTIONS[operation](self, *inputs)
        if operation == "power" and self.finite_at_zero:
            return self.where(result > _HUGE, _HUGE, result)
        if operation == "log" and self.finite_at_zero:
            return self.where(result < -_HUGE, -_HUGE, result)
        return result


def _evaluate(formulas: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, Any], guarded: bool = False) -> Any:
    # These names sort before those of shared sub-expressions, so a product waits for its slowest factor last.
    names = {symbol: f"a{i:04}" for i, symbol in enumerate(inputs)}
    return printer.function(formulas, names, guarded)(*inputs.values())


def point(formulas: Sequence[sp.Expr], x: Sequence[sp.Symbol], p: Sequence[sp.Symbol], guarded: bool) -> str:
    """`f(x, p, out)`, which writes the value of each formula to `out`."""
    body = Body(1)
    used = set().union(*(formula.free_symbols for formula in formulas))
    arrays = (("%x", x), ("%p", p))
    inputs = {s: body.load(array, i) for array, symbols in arrays for i, s in enumerate(symbols) if s in used}
    for i, value in enumerate(_evaluate(formulas, inputs, guarded)):
        body.store(value, "%out", i)
    return body.module("ptr %x, ptr %p, ptr %out")


@dataclass(frozen=True)
class Terrain:
    """What a step reads from maps, which come in this order.

    parameters: the numbers of those that differ from cell to cell, with a map each.
    faces: the entries of the diffusion matrix that differ from face to face, with two maps each: of the face on a
        cell's left, and of the face above it.
    masked: three maps, which are 1 where those two faces are open and where the cell is land.
    hostile: a map of 2 for each face of the cell that lies on the edge of the grid.
    """

    parameters: tuple[int, ...] = ()
    faces: tuple[tuple[int, int], ...] = ()
    masked: bool = False
    hostile: bool = False

    @property
    def maps(self) -> int:
        return len(self.parameters) + 2 * len(self.faces) + 3 * self.masked + self.hostile


@dataclass(frozen=True)
class EulerStep:
    """One Euler step of reaction and five-point diffusion, as two functions.

    `prepare([dt, 1/dx², t], p, c)` writes the step's `constants` to `c`.
    `row(b, c, up, mid, down, out, maps, width, cells)` steps one row. The five rows are offsets in the buffer `b`, and
    hold the species or the maps `width` apart. `out` may be `up`. The maps of the row below follow those of this one.
    """

    prepare: str
    row: str
    constants: int


def _neighbours(body: Body, count: int, shifting: bool) -> list[tuple[Any, ...]]:
    """Open the loop over a row. Returns each species here, and on the left, on the right, above and below.

    With `shifting`, the left and right ones are shifted out of aligned vectors, as integers, instead of loaded.
    """
    shifts = [body.emit(f"mul i64 %width, {i}") for i in range(count)]
    up, mid, down = ([body.at("%b", f"%{row}", shift) for shift in shifts] for row in ("up", "mid", "down"))
    first = [(body.load(row, -body.lanes, bits=True), body.load(row, bits=True)) for row in mid if shifting]
    body.lines.append("br label %loop")
    body.begin("loop")
    body.lines.append("%i = phi i64 [0, %start], [%next, %again]")
    for i, (before, here) in enumerate(first):
        body.lines.append(f"%before{i} = phi {body.bits} [{before}, %start], [%here{i}, %again]")
        body.lines.append(f"%here{i} = phi {body.bits} [{here}, %start], [%after{i}, %again]")
    body.lines.append(f"%next = add i64 %i, {body.lanes}")
    found = []
    for i in range(count):
        if shifting:
            body.lines.append(f"%after{i} = load {body.bits}, ptr {body.at(mid[i], '%next')}, align 8")
            left = body.shuffled(f"%before{i}", f"%here{i}", body.lanes - 1)
            here, right = (body.shuffled(f"%here{i}", f"%after{i}", start) for start in (0, 1))
        else:
            left, here, right = (body.load(mid[i], "%i", shift) for shift in (-1, 0, 1))
        found.append((here, left, right, body.load(up[i], "%i"), body.load(down[i], "%i")))
    return found


def _inflow(weights: Sequence[Any], here: Any, *around: Any) -> Any:
    """The sum of the fluxes through four faces. Each is the same, but for its sign, in the cell on the other side."""
    left, right, above, below = (weight * (other - here) for weight, other in zip(weights, around))
    return left + right + above + below


def euler_step(equations: Equations, lanes: int, stopped: Sequence[int], terrain: Terrain) -> EulerStep:
    """The step of a model, for a processor whose vectors hold `lanes` numbers. The `stopped` species stop at 0."""
    count = len(equations.species)
    # Renaming first makes the order of terms, and so the rounding, independent of the user's names.
    plain = {symbol: sp.Symbol(name, real=True) for symbol, name in equations.names.items()}
    time = plain.setdefault(TIME, sp.Symbol("time", real=True))
    x, p = ([plain[s] for s in symbols] for symbols in (equations.species, equations.parameters))
    around, laplacians = (sp.symbols(f"{letter}:{count}", real=True) for letter in "nl")
    inflows = {(i, j): sp.Symbol(f"f{i}_{j}", real=True) for i, j in terrain.faces}
    dt, scale, edge = sp.symbols("dt scale edge", real=True)
    diffusion = equations.diffusion.xreplace(plain)

    def spread(i: int, j: int) -> sp.Expr:
        # A species' own -4x joins its other linear terms. Cross-diffusion keeps the Laplacian, exactly 0 where flat.
        laplacian = around[j] - 4 * x[j] if j == i and not terrain.masked else laplacians[j]
        return inflows.get((i, j), diffusion[i, j] * laplacian) - int(terrain.hostile) * diffusion[i, j] * edge * x[j]

    formulas = [
        x[i] + dt * (rate + scale * sum(spread(i, j) for j in range(count)))
        for i, rate in enumerate(equations.steady.xreplace(plain))
    ]
    local = [p[i] for i in terrain.parameters]
    formulas, constants = fold(formulas, [*x, *around, *laplacians, *inflows.values(), *local, edge])

    # A long chain of operations leaves the processor waiting, unless it has a second vector to work on.
    chained = sp.Tuple(*formulas).has(sp.exp, sp.log, sp.tanh) or any(
        not (2 * power.exp).is_Integer for power in sp.Tuple(*formulas).atoms(sp.Pow)
    )
    body = _RowBody(WIDEST if chained else lanes, finite_at_zero=bool(stopped))
    inputs = {name: body.broadcast("%c", i) for i, name in enumerate(constants)}
    out = [body.at("%b", "%out", body.emit(f"mul i64 %width, {i}")) for i in range(count)]
    rows = [body.at("%b", "%maps", body.emit(f"mul i64 %width, {i}")) for i in range(2 * terrain.maps)]
    maps = iter(zip(rows, rows[terrain.maps :]))
    stencils = _neighbours(body, count, shifting=lanes == WIDEST)  # There, every unaligned load spans two cache lines.

    def cells() -> Any:
        return body.load(next(maps)[0], "%i")

    def faces() -> list[Any]:
        (left, _), (above, below) = next(maps), next(maps)
        return [body.load(left, "%i"), body.load(left, "%i", 1), body.load(above, "%i"), body.load(below, "%i")]

    inputs |= {symbol: cells() for symbol in local}
    inputs |= {symbol: _inflow(faces(), *stencils[j]) for (_, j), symbol in inflows.items()}
    shores, land = (faces(), cells() > 0) if terrain.masked else (None, None)
    inputs |= {edge: cells()} if terrain.hostile else {}
    for i, (here, left, right, above, below) in enumerate(stencils):
        total = (above + below) + (left + right)
        laplacian = _inflow(shores, *stencils[i]) if shores else total + -4.0 * here
        inputs |= {x[i]: here, around[i]: total, laplacians[i]: laplacian}
    for i, value in enumerate(_evaluate(formulas, inputs)):
        value = body.where(value < 0, 0, value) if i in stopped else value
        body.store(value if land is None else body.where(land, value, 0), out[i], "%i")
    body.lines += ["br label %again", "again:", "%more = icmp ult i64 %next, %cells"]
    body.lines += ["br i1 %more, label %loop, label %end", "end:"]
    arguments = "ptr %b, ptr %c, i64 %up, i64 %mid, i64 %down, i64 %out, i64 %maps, i64 %width, i64 %cells"
    prepare = point(list(constants.values()), [dt, scale, time], p, False)
    return EulerStep(prepare, body.module(arguments), len(constants))
