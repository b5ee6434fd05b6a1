"""Write a model's formulas in LLVM's assembly language, with explicit vectors.

The formulas' NumPy function is called with registers in place of arrays, and each operation that it makes on
them is written down.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..language import printer
from ..language.equations import Equations
from .folding import fold

_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"absolute": "fabs", "power": "pow", "arctan": "atan", "floor": "floor"} | {
    name: name for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "minimum", "maximum")
}


@dataclass(eq=False, frozen=True)
class _Register(np.lib.mixins.NDArrayOperatorsMixin):
    body: "_Body"
    name: str

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "_Register":
        return self.body.apply(ufunc.__name__, inputs)

    def __str__(self) -> str:
        return self.name


class _Body:
    """The instructions of one function, which works on `lanes` numbers at a time."""

    def __init__(self, lanes: int, flags: str = "", finite_at_zero: bool = False) -> None:
        self.lanes, self.flags, self.finite_at_zero = lanes, flags, finite_at_zero
        self.type, self.bits = f"<{lanes} x double>", f"<{lanes} x i64>"
        self.lines: list[str] = []
        self.declarations: set[str] = set()

    def emit(self, instruction: str) -> _Register:
        register = _Register(self, f"%r{len(self.lines)}")
        self.lines.append(f"{register} = {instruction}")
        return register

    def operand(self, value: _Register | float) -> str:
        if isinstance(value, _Register):
            return value.name
        return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * self.lanes) + ">"

    def apply(self, operation: str, inputs: Sequence[Any]) -> _Register:
        kind, operands = self.type, [self.operand(value) for value in inputs]
        if operation in _INSTRUCTIONS:
            return self.emit(f"{_INSTRUCTIONS[operation]} {self.flags} {kind} {', '.join(operands)}")
        if operation == "sign":
            tests = (self.emit(f"fcmp {test} {kind} {operands[0]}, zeroinitializer") for test in ("ogt", "olt"))
            return self.apply("subtract", [self.emit(f"uitofp <{self.lanes} x i1> {test} to {kind}") for test in tests])
        function = f"{kind} @llvm.{_INTRINSICS[operation]}.v{self.lanes}f64"
        self.declarations.add(f"declare {function}({', '.join([kind] * len(operands))})")
        result = self.emit(f"call {function}({', '.join(f'{kind} {operand}' for operand in operands)})")
        if operation == "power" and self.finite_at_zero:  # so that x * x^-m is 0 at x = 0
            return self.apply("minimum", [result, 1 / float(printer.NUMPY.tiny)])
        if operation == "log" and self.finite_at_zero:  # and x log(x) too
            return self.apply("maximum", [result, -1 / float(printer.NUMPY.tiny)])
        return result

    def evaluate(self, formulas: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, Any], guarded: bool = False) -> Any:
        # These names sort before those of shared sub-expressions, so a product waits for its slowest factor last.
        names = {symbol: f"a{i:04}" for i, symbol in enumerate(inputs)}
        return printer.function(formulas, names, guarded)(*inputs.values())

    def at(self, pointer: object, *offsets: object) -> object:
        for offset in offsets:
            pointer = self.emit(f"getelementptr double, ptr {pointer}, i64 {offset}")
        return pointer

    def load(self, pointer: object, *offsets: object, bits: bool = False) -> _Register:
        return self.emit(f"load {self.bits if bits else self.type}, ptr {self.at(pointer, *offsets)}, align 8")

    def store(self, value: _Register | float, pointer: object, *offsets: object) -> None:
        address = self.at(pointer, *offsets)
        self.lines.append(f"store {self.type} {self.operand(value)}, ptr {address}, align 8")

    def shuffled(self, first: str, second: str, start: int) -> _Register:
        """The lanes of two vectors of bits in a row, from number `start` on, as numbers."""
        mask = ", ".join(f"i32 {start + lane}" for lane in range(self.lanes))
        bits = self.emit(f"shufflevector {self.bits} {first}, {self.bits} {second}, <{self.lanes} x i32> <{mask}>")
        return self.emit(f"bitcast {self.bits} {bits} to {self.type}")

    def broadcast(self, pointer: object, offset: int) -> _Register:
        one = f"<1 x double> {self.emit(f'load <1 x double>, ptr {self.at(pointer, offset)}, align 8')}"
        return self.emit(f"shufflevector {one}, {one}, <{self.lanes} x i32> zeroinitializer")

    def module(self, arguments: str) -> str:
        head = f"define void @generated({arguments}) nounwind {{\nstart:"
        return "\n".join([*sorted(self.declarations), head, *self.lines, "ret void\n}"])


def point(formulas: Sequence[sp.Expr], x: Sequence[sp.Symbol], p: Sequence[sp.Symbol], guarded: bool) -> str:
    """`f(x, p, out)`, which writes the value of each formula to `out`."""
    body = _Body(1)
    used = set().union(*(formula.free_symbols for formula in formulas))
    arrays = (("%x", x), ("%p", p))
    inputs = {s: body.load(array, i) for array, symbols in arrays for i, s in enumerate(symbols) if s in used}
    for i, value in enumerate(body.evaluate(formulas, inputs, guarded)):
        body.store(value, "%out", i)
    return body.module("ptr %x, ptr %p, ptr %out")


@dataclass(frozen=True)
class EulerStep:
    """One Euler step of reaction and five-point diffusion, as two functions.

    `prepare([dt, 1/dx²], p, c)` writes the step's `constants` to `c`.
    `row(b, c, up, mid, down, out, width, cells)` steps one row. The four rows are offsets in the buffer `b`, and
    hold the species `width` apart. `out` may be `up`.
    """

    prepare: str
    row: str
    constants: int


def euler_step(equations: Equations, lanes: int, stopped: Sequence[int] = ()) -> EulerStep:
    """The step of a model, for a processor whose vectors hold `lanes` numbers. The `stopped` species stop at 0."""
    count = len(equations.species)
    # Renaming first makes the order of terms, and so the rounding, independent of the user's names.
    plain = {symbol: sp.Symbol(name, real=True) for symbol, name in equations.names.items()}
    x, p = ([plain[s] for s in symbols] for symbols in (equations.species, equations.parameters))
    around, laplacians = (sp.symbols(f"{letter}:{count}", real=True) for letter in "nl")
    dt, scale = sp.symbols("dt scale", real=True)
    # A species' own -4x joins its other linear terms. Cross-diffusion keeps the Laplacian, exactly 0 where flat.
    formulas = []
    for i, (rate, row) in enumerate(
        zip(equations.steady.xreplace(plain), equations.diffusion.xreplace(plain).tolist())
    ):
        spread = sum(d * (around[j] - 4 * x[j] if j == i else laplacians[j]) for j, d in enumerate(row))
        formulas.append(x[i] + dt * (rate + scale * spread))
    formulas, constants = fold(formulas, [*x, *around, *laplacians])

    body = _Body(lanes, "contract", finite_at_zero=bool(stopped))
    inputs = {name: body.broadcast("%c", i) for i, name in enumerate(constants)}
    shifts = [body.emit(f"mul i64 %width, {i}") for i in range(count)]
    up, mid, down, out = ([body.at("%b", f"%{row}", s) for s in shifts] for row in ("up", "mid", "down", "out"))
    # Left and right neighbours are shifted out of aligned vectors. That is faster than unaligned loads, and
    # fastest on integers.
    first = [(body.load(row, -lanes, bits=True), body.load(row, bits=True)) for row in mid]
    body.lines += ["br label %loop", "loop:", "%i = phi i64 [0, %start], [%next, %loop]"]
    for i, (before, here) in enumerate(first):
        body.lines.append(f"%before{i} = phi {body.bits} [{before}, %start], [%here{i}, %loop]")
        body.lines.append(f"%here{i} = phi {body.bits} [{here}, %start], [%after{i}, %loop]")
    body.lines.append(f"%next = add i64 %i, {lanes}")
    for i in range(count):
        body.lines.append(f"%after{i} = load {body.bits}, ptr {body.at(mid[i], '%next')}, align 8")
        left = body.shuffled(f"%before{i}", f"%here{i}", lanes - 1)
        here, right = (body.shuffled(f"%here{i}", f"%after{i}", start) for start in (0, 1))
        total = (body.load(up[i], "%i") + body.load(down[i], "%i")) + (left + right)
        inputs |= {x[i]: here, around[i]: total, laplacians[i]: total + -4.0 * here}
    for i, value in enumerate(body.evaluate(formulas, inputs)):
        body.store(body.apply("maximum", [value, 0.0]) if i in stopped else value, out[i], "%i")
    body.lines += ["%more = icmp ult i64 %next, %cells", "br i1 %more, label %loop, label %end", "end:"]
    arguments = "ptr %b, ptr %c, i64 %up, i64 %mid, i64 %down, i64 %out, i64 %width, i64 %cells"
    return EulerStep(point(list(constants.values()), [dt, scale], p, False), body.module(arguments), len(constants))
