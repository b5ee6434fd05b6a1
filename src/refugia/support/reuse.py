"""Slow analyses on disk, for a build that executes the same notebooks several times.

A result is found again only by the same function, with the same arguments, under the same code and libraries.
"""

import contextvars
import functools
import importlib.metadata
import io
import pickle
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

from . import cache
from .errors import RefugiaWarning, warn
from .progress import in_batch_notebook

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LIBRARIES = ("numpy", "scipy", "sympy", "xarray")
_IN_A_NOTEBOOK = (None, "__main__", "builtins")  # the module of what a cell defines, or `exec` does
_is_nested = contextvars.ContextVar("is_nested", default=False)


@functools.cache
def _versions() -> list[str]:
    """Of Python and the libraries whose objects are pickled. The cache itself adds the package's own fingerprint."""
    return [sys.version, *map(importlib.metadata.version, _LIBRARIES)]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class _Describer(pickle.Pickler):
    """Writes down all that a call depends on. A notebook's function is its code, and every value that it refers to."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.ModuleType):
            return str, (thing.__name__,)
        if isinstance(thing, types.CodeType):
            return tuple, (thing.co_code, thing.co_exceptiontable, thing.co_consts, thing.co_names, thing.co_varnames)
        if isinstance(thing, types.FunctionType) and thing.__module__ in _IN_A_NOTEBOOK:
            outside = {name: thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__}
            enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
            return tuple, (thing.__code__, thing.__defaults__, thing.__kwdefaults__, outside, enclosed)
        if isinstance(thing, type) and thing.__module__ == "__main__":
            raise pickle.PicklingError("A notebook's class may change, and keep its name.")
        return NotImplemented


def _key(*call: Any) -> str | None:
    """None if the call cannot be described in full."""
    description = io.BytesIO()
    describer = _Describer(description)
    describer.fast = True  # Equal values must read alike, whether or not they are one object.
    try:
        describer.dump(call)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return cache.digest(_versions(), description.getvalue())


def reused(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep the results and warnings of a function without other effects, if the cache `keeps_all`.

    Only the outermost call in a notebook that runs in batch is kept. Anywhere else the function is left as it is.
    """

    @functools.wraps(function)
    def reusing(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        def compute() -> cache.Arrays:
            outer = _is_nested.set(True)
            try:
                with warnings.catch_warnings(record=True, action="always", category=RefugiaWarning) as caught:
                    result = function(*arguments, **options)
            finally:
                _is_nested.reset(outer)
            return {"pickle": np.frombuffer(pickle.dumps((result, [each.message for each in caught])), np.uint8)}

        is_wanted = cache.keeps_all() and in_batch_notebook() and not _is_nested.get()
        identity = function if function.__module__ in _IN_A_NOTEBOOK else (function.__module__, function.__qualname__)
        key = _key(identity, arguments, options) if is_wanted else None
        if key is None:
            return function(*arguments, **options)
        result, notes = pickle.loads(cache.remembered(key, compute)["pickle"].tobytes())
        for note in notes:
            warn(str(note), type(note))
        return result

    return reusing
