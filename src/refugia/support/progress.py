"""What a person who is watching is shown: progress bars, and text below a cell."""

import contextlib
import contextvars
import inspect
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from tqdm import tqdm

Tick = Callable[[float], None]
_Step = TypeVar("_Step")
_MARGIN = 1 + 1e-9  # fractional updates may round to a little more than the total
_DELAY = 2.0  # seconds; a shorter wait shows nothing

_innermost: contextvars.ContextVar["Bar | None"] = contextvars.ContextVar("innermost bar", default=None)


class Bar(tqdm):
    """A bar that may lie within another. Moving it keeps the clock of the outer one running.

    It is also how threads are stopped. A failure or Ctrl-C ends the block of a `bar`, and any thread that then moves
    that bar, or one within it, gets a `CancelledError`. So long work should move a bar several times a second.
    """

    outer: "Bar | None" = None
    has_ended = False

    def update(self, n: float = 1) -> None:
        if self.has_ended:
            raise CancelledError
        if self.outer is not None:
            self.outer.update(0)
        super().update(n)


def _kernel() -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def in_batch_notebook() -> bool:
    """Whether this is a notebook that nobody watches. Batch runners tell the kernel that nobody can answer."""
    return _kernel() is not None and not _kernel().get_parent().get("content", {}).get("allow_stdin", True)


@contextlib.contextmanager
def bar(description: str, total: float, show: bool | None = None, estimate: bool = True) -> Iterator[Bar]:
    """A bar that appears after two seconds. By default it does so in a terminal or a live notebook, unless one is open.

    Without an `estimate` it does not say how much time is left, which suits steps of very unequal length.
    """
    outer = _innermost.get()
    if show is None:
        show = outer is None and _has_audience()
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}" + ", {remaining} left" * estimate
    with Bar(
        desc=description, total=total * _MARGIN, disable=not show, delay=_DELAY, leave=False, bar_format=layout,
        miniters=0,
    ) as shown:  # fmt: skip
        shown.outer = outer
        try:
            _innermost.set(shown)
            yield shown
        finally:
            _innermost.set(outer)
            shown.has_ended = True


def _has_audience() -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # The stream may be missing, closed, or a mere stand-in.
        return not in_batch_notebook() if _kernel() else sys.stderr.isatty()
    return False


def watched(description: str, total: float) -> contextlib.AbstractContextManager[Bar]:
    """A `bar` for a few steps of unequal length."""
    return bar(description, total, estimate=False)


def counted(description: str, steps: Collection[_Step]) -> Iterator[_Step]:
    """The steps of a loop, each of which moves a bar when it is done."""
    with watched(description, len(steps)) as shown:
        for step in steps:
            yield step
            shown.update()


def ticker(shown: Bar) -> Tick:
    """A function to call with the share of one job that is done. The whole job moves the bar by 1, and never back."""
    done = 0.0

    def tick(share: float) -> None:
        nonlocal done
        gain = max(min(share, 1) - done, 0)
        done += gain
        shown.update(gain)

    return tick


def say(markdown: str) -> None:
    """Show Markdown below the cell."""
    from IPython.display import display  # slow to import, and a script has no use for it

    display({"text/markdown": inspect.cleandoc(markdown)}, raw=True)
