"""Formulas as a paper prints them, ready to be compared with derived ones."""

from collections.abc import Callable
from typing import Any

from ..language.equations import Equations, Function
from ..language.model import Model
from ..stability.equilibria import equilibrium_with, state_vector
from ..support.errors import NotAvailable
from ..support.memory import memo


class Printed:
    """A paper's shorthand: names for formulas, each of which may use the names before it."""

    def __init__(self, /, **shorthand: str) -> None:
        self.shorthand = shorthand

    def __call__(self, *texts: str, at: tuple[str, ...] | None = None) -> Callable[[Model], Any]:
        """A function of a model that gives the value of each formula, or of the only one.

        Species stand for their densities at coexistence, or at the equilibrium where just those in `at` live.
        """
        shorthand = tuple(self.shorthand.items())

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
