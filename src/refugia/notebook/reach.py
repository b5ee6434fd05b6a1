"""How far conclusions reach: their checks at many values around a paper's, and the nearest change that breaks each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..language.model import Model
from ..support.errors import RefugiaError
from ..support.reuse import reused
from ..typeset import details, latex, say_and_record, table
from . import conclusions as listing
from .conclusions import ABSENT, FAILS, HOLDS, UNSETTLED, Conclusion, Result

__all__ = ["measure", "show"]

FACTORS = (1.5, 3)
DRAWS = 32  # for each factor; Sobol's points are evenly spread in powers of two
_SIMULATED_DRAWS = 4
_BISECTIONS = 5
_STATUSES = (HOLDS, FAILS, ABSENT, UNSETTLED)

Change = dict[str, float]  # for some parameters, how far each moves, as a power of the factor or a share of its range
Ranges = Mapping[str, tuple[float, float]]
Reasons = Mapping[tuple[str, ...], str]


@dataclass(frozen=True)
class Neighbourhood:
    """The values around those of a `model`: within a `factor`, or for some parameters the `whole` of a range."""

    model: Model
    whole: Ranges
    factor: float = FACTORS[-1]

    @property
    def names(self) -> list[str]:
        """The parameters that vary. A factor cannot change a zero, and one with a formula follows the others."""
        return [each.name for each in self.model.free if each.value or each.name in self.whole]

    def at(self, change: Change) -> Model:
        """The model after a change.

        A factor applies to the distance from 0, or from the nearer end of a range that leaves 0 out. If the range has
        a far end too, as for an efficiency, it applies to the odds. At an end, it applies to the value itself.
        """
        values = {}
        for name, move in change.items():
            value, valid = self.model.parameters[name], self.model.parameter(name).valid
            if name in self.whole:
                low, high = self.whole[name]
                values[name] = np.clip(value + move * (high - low), low, high)
            elif value in (valid.low, valid.high):
                values[name] = np.clip(value * self.factor**move, valid.low, valid.high)
            else:
                near, far = (max(valid.low, 0), valid.high) if value > 0 else (min(valid.high, 0), valid.low)
                factor, distance = self.factor**move, value - near
                values[name] = near + factor * distance / (1 + (factor - 1) * distance / (far - near))
        return self.model.with_parameters(**values)

    def status(self, conclusion: Conclusion, change: Change) -> str:
        """That of a conclusion after a change, which may take a tied parameter or a delay out of its range."""
        try:
            model = self.at(change)
        except RefugiaError:
            return UNSETTLED
        return conclusion.at(model, simulate=True).status

    def draws(self) -> list[Change]:
        """Changes of all parameters at once, by a scrambled Sobol sequence.

        They are even in the logarithm of a factor, and in the value itself over a whole range.
        """
        from scipy.stats import qmc  # slow to import, and a rerun has no use for it

        points = qmc.Sobol(len(self.names), rng=int(10 * self.factor)).random(DRAWS)
        moves = dict(zip(self.names, 2 * points.T - 1))
        for name, (low, high) in self.whole.items():
            moves[name] = (np.interp(moves[name], (-1, 1), (low, high)) - self.model.parameters[name]) / (high - low)
        return [dict(zip(moves, row)) for row in zip(*moves.values())]


@dataclass(frozen=True)
class Reach:
    """The `statuses` of a conclusion at the draws of each of its `neighbourhoods`, the narrowest first."""

    conclusion: Conclusion
    neighbourhoods: list[Neighbourhood]
    statuses: list[list[str]]

    @property
    def counts(self) -> dict[str, int]:
        """How many of all the draws have each status."""
        found = Counter(status for statuses in self.statuses for status in statuses)
        return {status: found[status] for status in _STATUSES}

    def _fails(self, around: Neighbourhood, change: Change) -> bool:
        return around.status(self.conclusion, change) == FAILS

    def _single_break(self, around: Neighbourhood) -> Change:
        """The smallest move of one parameter that was found to make the conclusion fail, by bisection."""
        found, least = {}, 1.0
        for name, sign in product(around.names, (1, -1)):
            if not self._fails(around, {name: sign * least}):
                continue
            held = 0.0
            for _ in range(_BISECTIONS):
                middle = (held + least) / 2
                held, least = (held, middle) if self._fails(around, {name: sign * middle}) else (middle, least)
            found = {name: sign * least}
        return found

    def _joint_break(self, around: Neighbourhood, statuses: list[str]) -> Change:
        """The nearest draw that fails, without those of its moves that the failure does not need."""
        failing = [draw for draw, status in zip(around.draws(), statuses) if status == FAILS]
        change = min(failing, key=lambda draw: np.linalg.norm(list(draw.values())), default={})
        for name in sorted(change, key=lambda name: abs(change[name])):
            fewer = {other: move for other, move in change.items() if other != name}
            change = fewer if self._fails(around, fewer) else change
        return change

    @reused
    def nearest_break(self) -> dict[str, float]:
        """The values that were changed in the nearest model found at which the conclusion fails. Empty if none."""
        around = self.neighbourhoods[-1]
        change = {} if self.conclusion.simulated else self._single_break(around)
        for each, statuses in zip(self.neighbourhoods, self.statuses):
            if not change:
                around, change = each, self._joint_break(each, statuses)
        return {name: around.at(change).parameters[name] for name in change}


@reused
def _statuses(conclusions: Sequence[Conclusion], around: Neighbourhood) -> list[list[str]]:
    """A row for each conclusion. All checks of one draw come together, because they share their scans."""
    rows: list[list[str]] = [[] for _ in conclusions]
    for count, draw in enumerate(around.draws()):
        for row, each in zip(rows, conclusions):
            if count < _SIMULATED_DRAWS or not each.simulated:
                row.append(around.status(each, draw))
    return rows


def measure(conclusions: Sequence[Conclusion], model: Model, whole: Ranges | None = None) -> dict[str, Reach]:
    """The reach of each conclusion around a model, by name. One that needs simulations gets only a few draws."""
    whole = {name: model.span(name, limits) for name, limits in (whole or {}).items()}
    neighbourhoods = [Neighbourhood(model, whole, factor) for factor in FACTORS]
    tables = [_statuses(conclusions, around) for around in neighbourhoods]
    return {each.name: Reach(each, neighbourhoods, rows) for each, *rows in zip(conclusions, *tables)}


def _break_in_words(model: Model, values: Mapping[str, float], result: Result) -> str:
    moves = (f"${latex(name)}$ from {model.parameters[name]:.3g} to {value:.3g}" for name, value in values.items())
    return f"{', '.join(moves)}: {result.evidence}".removesuffix(": ") or "none found"


def show(conclusions: Sequence[Conclusion], model: Model, reasons: Reasons, whole: Ranges | None = None) -> None:
    """Display each conclusion with its evidence and an author's sentence on how far it reaches. The counts are folded.

    `whole` gives the range of each parameter that is drawn over all of it, such as the refuge and the food.
    `reasons` holds the sentences. A key is a conclusion's name, followed by the parameters of the nearest change that
    makes it fail, if there is one. So no sentence outlives the result that it explains.
    """
    reaches = measure(conclusions, model, whole)
    keys, rows = [], []
    for name, reach in reaches.items():
        values = reach.nearest_break()
        result = reach.conclusion.at(model.with_parameters(**values), simulate=True) if values else Result(HOLDS, "")
        keys.append((name, *values))
        rows.append((name, *reach.counts.values(), _break_in_words(model, values, result)))
    results = {each: each.at(model, simulate=True) for each in conclusions}
    listing.show(results, {key[0]: reasons.get(key, "") for key in keys})

    ranges = "".join(
        f" ${latex(name)}$ is drawn from {low:g} to {high:g}." for name, (low, high) in (whole or {}).items()
    )
    varied = Neighbourhood(model, whole or {}).names
    ranges += "".join(f" ${latex(each.name)}$ stays at 0." for each in model.free if each.name not in varied)
    method = (
        f"All parameters are drawn at once, half of the time within a factor of {FACTORS[0]} of the values above, "
        f"and half of the time within a factor of {FACTORS[1]}.{ranges} These ranges are ours."
    )
    counts = table(("Conclusion", *map(str.capitalize, _STATUSES), "Nearest change that makes it fail"), rows)
    folded = details("How often each holds at other values", f"{method}\n\n{counts}")
    say_and_record(folded, str(keys), unexplained=[key for key in keys if key not in reasons])
