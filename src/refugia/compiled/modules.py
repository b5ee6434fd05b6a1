"""Import generated source code from a file, so that Numba can keep its machine code and a debugger can show it."""

import contextlib
import functools
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from ..support import cache, files
from .solvers import KERNEL_OPTIONS

MOST_MODULES = 1000  # in the cache; a model needs about ten, of some hundred kilobytes each
_LOCK = threading.RLock()  # or two threads could write the same file


@functools.cache
def _spare_folder() -> tempfile.TemporaryDirectory[str]:
    """Stands in for a cache that cannot be written, and lasts as long as the process."""
    return tempfile.TemporaryDirectory(prefix="refugia-")


def _folder_for(name: str) -> Path:
    """A folder for one module and its machine code. The modules that have been unused for longest make room."""
    home = cache.folder(f"generated/{name}")
    if home is None:
        return Path(_spare_folder().name)
    with contextlib.suppress(OSError):  # Another process may be making room too.
        os.utime(home)
        by_age = sorted(home.parent.iterdir(), key=os.path.getmtime)
        for unused in [] if cache.keeps_all() else by_age[:-MOST_MODULES]:
            shutil.rmtree(unused, ignore_errors=True)
    return home


def imported(kind: str, source: str) -> ModuleType:
    """The module with this source. Its file is `generated/KIND_DIGEST/KIND_DIGEST.py` in the cache."""
    name = f"{kind}_{cache.digest(source)}"
    with _LOCK:
        if name not in sys.modules:
            path = _folder_for(name) / f"{name}.py"
            # Numba compiles a file again once it has been rewritten, so one that is whole is left alone.
            if not path.exists() or path.read_bytes() != source.encode():
                with files.atomic(path) as scratch:
                    scratch.write_bytes(source.encode())
            module = ModuleType(name)
            exec(compile(source, path, "exec"), vars(module))
            sys.modules[name] = module  # Numba's cache looks a module up by its name.
        return sys.modules[name]


@functools.cache  # for good, since Numba never frees machine code
def compiled(name: str, source: str, signature: Any, is_kernel: bool) -> Callable[..., None]:
    """The function `name` of some generated source. All with one `signature` can be passed to the same solver."""
    function = getattr(imported(name, source), name)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = KERNEL_OPTIONS if is_kernel else {"error_model": "numpy"}
    return numba.cfunc(signature, cache=True, **options)(function)
