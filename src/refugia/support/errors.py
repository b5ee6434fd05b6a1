"""The errors and the warning that the package raises, and small checks of input."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping, Set
from typing import Any


class RefugiaError(Exception):
    """Wrong input or a failed computation. The message gives the cause and the remedy."""


class NotAvailable(RefugiaError):
    """The input is valid, but the thing asked for does not exist at these parameter values."""


class UnstableStep(RefugiaError):
    """The time step is beyond the stability limit of the scheme."""

    def __init__(self, message: str, limit: float = math.nan) -> None:
        super().__init__(message)
        self.limit = limit


class BlowUp(RefugiaError):
    """A solution left the range of floating-point numbers, or its equations became ill-posed.

    If it was a simulation in space, `run` holds its frames so far, and the last field that could be computed.
    """

    run: Any = None

    def __init__(self, message: str, time: float = math.nan) -> None:
        super().__init__(message)
        self.time = time


class RefugiaWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


def warn(message: str, kind: type[Warning] = RefugiaWarning) -> None:
    """Warn at the line that called the package, however deep inside it the doubt arose."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("refugia."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, kind, level)


def spelt(values: Mapping[str, Any], digits: int = 3, sign: str = " = ") -> str:
    """Named numbers for a message, such as "N = 0.634, P = 1"."""
    return ", ".join(f"{name}{sign}{value:.{digits}g}" for name, value in values.items())


def unknown(kind: str, name: object, known: Iterable[str]) -> RefugiaError:
    """The error for a name that is not among `known`, with the nearest one."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name)[:100].casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return RefugiaError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or '(none)'}.")


def one_of(kind: str, name: Any, known: Collection[str]) -> str:
    """`name`, if it is among the `known` ones."""
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, name, known)
    return name


def finite(name: str, value: Any) -> float:
    """`value` as a float, if it is a finite real number."""
    number: Any = value.item() if getattr(value, "shape", None) == () else value
    real = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if not real or not abs(number) <= sys.float_info.max:
        raise RefugiaError(f"{name} must be a finite number, not {repr(value)[:60]}.")
    return float(number)


def positive(name: str, value: Any) -> float:
    """`value` as a float, if it is a finite number above zero."""
    if finite(name, value) <= 0:
        raise RefugiaError(f"{name} must be above zero, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if finite(name, value) != int(value) or value < least:
        raise RefugiaError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def numbers_in(name: str, values: Any) -> list[float]:
    """`values` as a list of floats, if they are a flat list of finite numbers."""
    if (
        isinstance(values, str | bytes | Mapping | Set)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) != 1
    ):
        raise RefugiaError(f"{name} must be a list of numbers, not {repr(values)[:60]}.")
    return [finite(f"Each entry of {name[0].lower()}{name[1:]}", value) for value in values]
