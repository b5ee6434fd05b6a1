"""The computer's memory: what is kept in it, whether a job fits into it, and how often Python tidies it."""

import functools
import gc

import psutil

from .errors import RefugiaError

_NEW_OBJECTS = 100_000  # between two collections; Python's own number is 700

memo = functools.lru_cache(maxsize=1024)  # Keeps a function's recent results, which its callers share.


def require_memory(what: str, size: float, remedy: str) -> None:
    """Refuse a job that needs `size` bytes, if the computer has fewer."""
    present = psutil.virtual_memory().total
    if size > present:
        raise RefugiaError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and this computer has {present / 1e9:.1f}. {remedy}"
        )


def collect_less_often() -> None:
    """Importing and compiling make millions of lasting objects, and looking through them takes a third of that time."""
    gc.set_threshold(_NEW_OBJECTS)
