"""Compile a model's formulas to machine code.

Only the formulas are compiled for each model. The solvers are compiled once and receive them as function
pointers. Parameters arrive at run time, so a new value never compiles anything.
"""

import contextlib
import functools
import sys
import threading
import types
from collections.abc import Callable, Sequence
from typing import Any

import numba
import sympy as sp
from numba import types as nt

from . import cache, codegen, files
from .equations import Equations
from .errors import RefugiaError

_POINTER = nt.CPointer(nt.float64)
POINT = nt.void(_POINTER, _POINTER, _POINTER)  # state, parameters, result
ROW = nt.void(_POINTER, _POINTER, nt.float64, nt.float64, *[nt.uint64] * 6)

_HEADER = "import numba\nimport numpy as np\nfrom refugia.compiled import POINT, ROW\n\n"
_LOCK = threading.Lock()


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` for the solvers: no GIL, IEEE division, and cached on disk where that is possible."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with contextlib.suppress(RuntimeError):
            dispatcher.enable_caching()
        return dispatcher

    return decorate


@functools.lru_cache(maxsize=256)
def _compile(signature: str, source: str, fast: bool) -> Any:
    text = _HEADER + source
    with _LOCK:
        module = types.ModuleType(f"refugia_generated_{cache.digest(text, fast, numba.__version__)}")
        home, filename = cache.folder("code"), "<generated>"
        # Numba caches only functions that have a source file.
        with contextlib.suppress(RefugiaError):
            if home is not None:
                path = home / f"{module.__name__}.py"
                if not path.exists():
                    with files.atomic(path) as scratch:
                        scratch.write_text(text)
                filename = str(path)
        sys.modules[module.__name__] = module
        exec(compile(text, filename, "exec"), module.__dict__)
        build = functools.partial(numba.cfunc, globals()[signature], fastmath=fast, error_model="numpy")
        try:
            return build(cache=filename != "<generated>")(module.generated)
        except Exception:  # A damaged cache can raise anything; a real fault raises again below.
            return build()(module.generated)


def _loads(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i} = {prefix}[{i}]" for i in range(count)]


@functools.lru_cache(maxsize=256)
def point_function(equations: Equations, expressions: Sequence[sp.Expr], guarded: bool) -> Any:
    """Compiled `f(x, p, out)` that writes the value of each expression to `out`."""
    lines, results = codegen.statements(expressions, equations.names, guarded=guarded)
    delayed = any(sp.S(e).has(*equations.variables[len(equations.species) :]) for e in expressions)
    body = [
        *_loads("x", len(equations.variables if delayed else equations.species)),
        *_loads("p", len(equations.parameters)),
        *lines,
        *(f"out[{i}] = {result}" for i, result in enumerate(results)),
    ]
    return _compile("POINT", "def generated(x, p, out):\n    " + "\n    ".join(body) + "\n", False)


@functools.lru_cache(maxsize=256)
def row_source(equations: Equations) -> str:
    """Source of one Euler step of reaction and five-point diffusion for one row of cells.

    `up`, `mid`, `down` and `out` are offsets of rows in the buffer `b`; a row holds the species `width`
    apart. The loop has no branch and unsigned indices, which lets the compiler vectorise it.
    """
    count = len(equations.species)
    laplacians = sp.Matrix([sp.Dummy() for _ in range(count)])
    scale = sp.Dummy()
    names = equations.names | {s: f"l{i}" for i, s in enumerate(laplacians)} | {scale: "scale"}
    rates = equations.steady + scale * equations.diffusion * laplacians
    lines, results = codegen.statements(list(rates), names, guarded=True)
    cell = []
    for i in range(count):
        cell += [
            f"c{i} = i + np.uint64({i}) * width",
            f"x{i} = b[mid + c{i}]",
            f"l{i} = (b[up + c{i}] + b[down + c{i}]) + (b[mid + c{i} - one] + b[mid + c{i} + one]) - 4.0 * x{i}",
        ]
    cell += [*lines, *(f"b[out + c{i}] = x{i} + dt * {result}" for i, result in enumerate(results))]
    body = [*_loads("p", len(equations.parameters)), "one = np.uint64(1)", "for i in range(cells):"]
    body += ["    " + line for line in cell]
    return "def generated(b, p, dt, scale, up, mid, down, out, width, cells):\n    " + "\n    ".join(body) + "\n"


def row_function(equations: Equations) -> Any:
    """The compiled `row_source`."""
    return _compile("ROW", row_source(equations), True)
