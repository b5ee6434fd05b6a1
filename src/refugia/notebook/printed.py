"""Formulas as a paper prints them, ready to be compared with derived ones."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..language.equations import Array, Equations, Function
from ..language.model import Model
from ..stability.equilibria import equilibrium_with, state_vector
from ..support.errors import NotAvailable, RefugiaError
from ..support.floats import HUGE
from ..support.memory import memo

Formula = Callable[[Model], Any]

_AGREEMENT = 1e-6  # the relative error allowed to formulas at computed equilibria
_NUDGES = 1e-12 * np.arange(1, 13) * (-1) ** np.arange(12)  # shares by which all parameters are changed
_ERRATIC = 1e-3  # a value that changes by this share of itself under a nudge is only the rounding of a zero


class Printed:
    """A paper's shorthand: names for formulas, each of which may use the names before it."""

    def __init__(self, /, **shorthand: str) -> None:
        self.shorthand = shorthand

    def __call__(self, *texts: str, at: str | tuple[str, ...] | None = None) -> Formula:
        """A function of a model that gives the value of each formula, or of the only one.

        Species stand for their densities at coexistence, or at the equilibrium where just those in `at` live.
        """
        shorthand = tuple(self.shorthand.items())
        at = (at,) if isinstance(at, str) else at

        def evaluate(model: Model) -> Any:
            function, needs_state = _compiled(model.equations, texts, shorthand)
            place = None if at is None else equilibrium_with(model, *at)
            if needs_state and at is not None and place is None:
                raise NotAvailable(
                    f"There is no equilibrium with just {', '.join(at) or 'nobody'} present at these values. "
                    "Keep only the models for which equilibrium_with finds one."
                )
            values = function(state_vector(model, place) if needs_state else model.start, model.values)
            return values if len(texts) > 1 else float(values[0])

        return evaluate


@memo
def _compiled(
    equations: Equations, texts: tuple[str, ...], shorthand: tuple[tuple[str, str], ...]
) -> tuple[Function, bool]:
    formulas = equations.parse(texts, dict(shorthand))
    return equations.function(formulas, (len(texts),)), any(f.has(*equations.species) for f in formulas)


def values_of(formula: Formula, model: Model) -> Array:
    """The numbers or the truth values that a formula gives, which may be SymPy's."""
    entries = np.ravel(formula(model)).tolist()
    return np.array([bool(each) if repr(each) in ("True", "False") else complex(each) for each in entries])


def _is_rounding(formula: Formula, model: Model, entries: Array) -> bool:
    """Whether some entries of a formula are zero but for rounding. No size can tell that, since the units are free."""
    values = values_of(formula, model)
    is_zero = ~entries | (abs(values) < 1 / HUGE)
    for nudge in _NUDGES:
        if is_zero.all():
            break
        with contextlib.suppress(RefugiaError):  # A parameter may stand at the end of its range.
            nudged = model.with_parameters(**{each.name: each.value * (1 + nudge) for each in model.free})
            is_zero |= abs(values_of(formula, nudged) - values) > _ERRATIC * abs(values)
    return bool(is_zero.all())


def formulas_agree(first: Formula, second: Formula, model: Model) -> bool:
    """Whether two formulas give the same for a model, in whatever units it is written."""
    one, other = values_of(first, model), values_of(second, model)
    differing = ~np.isclose(one, other, rtol=_AGREEMENT, atol=0)
    if not differing.any() or bool in (one.dtype, other.dtype):
        return not differing.any()
    return _is_rounding(first, model, differing) and _is_rounding(second, model, differing)
