"""The opening of a rerun: what happens to the animals, which conclusions hold, and where the thresholds lie.

It stands above the cells that define the model. So the first cell only reserves its place, which is filled later.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from .. import plot
from ..bifurcation.profiles import profile
from ..dynamics.solve import solve
from ..language.model import Model
from ..space.oscillation import final_kind
from ..stability.delays import critical_delay, delay_names
from ..stability.dispersion import dispersion
from ..support.errors import BlowUp, RefugiaError
from ..typeset import escape, latex, method, table, words
from . import checks, overview
from .conclusions import Result
from .options import SetUp

_STORY, _FIGURE, _REST = _PLACES = ("refugia-answer", "refugia-answer-figure", "refugia-answer-rest")
_STRETCHES = {"stable": "stable when well mixed", "unstable": "unstable", "Turing": "patterns"}
_reserved: set[str] = set()


def reserve() -> None:
    """Keep the output of this cell for the answer of a rerun. At the chapter's own values it stays empty."""
    for place in _PLACES:
        _reserved.add(place)
        display({"text/markdown": ""}, raw=True, display_id=place)


def _put(place: str, data: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    """Fill a reserved place. In a notebook that has reserved none, the output appears under the present cell."""
    display(data, raw=True, metadata=metadata, display_id=place, update=place in _reserved)


def clear() -> None:
    """Take back an earlier answer."""
    for place in _reserved:
        _put(place, {"text/markdown": ""})


def _said(describe: Callable[[Model], str], model: Model) -> str:
    """The description of a model, or the first sentence of the reason why there is none."""
    try:
        return describe(model)
    except RefugiaError as error:
        return escape(str(error).split(". ")[0])


def story(model: Model, start: Mapping[str, float]) -> str:
    """What happens to the animals, in Markdown."""
    end = _said(partial(overview.long_run, start=start), model)
    return f"The run starts from {words(start)}. {end}"


def tell(changes: str, told: str) -> None:
    """Open the answer with what was changed, and with the `story`."""
    changed = f"Changed: {changes}." * bool(changes)
    _put(_STORY, {"text/markdown": f"## What happens at your values\n\n{changed}\n\n{told}"})


def _delay(model: Model) -> str:
    delay = critical_delay(model)
    extremes = {0: "unstable even without this delay", float("inf"): "none found, for as long as the state exists"}
    return extremes.get(delay, words(delay))


def _along(name: str, model: Model) -> str:
    """What the coexistence state does in each stretch of one parameter."""
    told = [
        f"{label} {' and '.join(checks.stretch(model, name, span) for span in spans)}"
        for kind, label in _STRETCHES.items()
        if (spans := profile(model, name).spans(kind))
    ]
    return "; ".join(told) or "none at any value"


def _thresholds(model: Model, cases: Mapping[str, Model]) -> str:
    """A table with a row for each topic that a model raises, and a column for each of the cases."""
    topics: dict[str, Callable[[Model], str]] = {"Stability": overview.describe}
    if model.equations.lags:
        topics["Critical delay" + "".join(f" ${latex(name)}$" for name in delay_names(model)[:1])] = _delay
    for each in model.declared:
        if each.slider and each.name not in delay_names(model):
            topics[f"Along ${latex(each.name)}$"] = partial(_along, each.name)
    rows = [(topic, *(_said(describe, case) for case in cases.values())) for topic, describe in topics.items()]
    return table(("The coexistence state", *cases), rows)


def _figure(set_up: SetUp, cases: Sequence[Model], duration: float) -> tuple[Figure, str]:
    """The run, the waves and the pattern of the last case, with the others faintly behind. And its caption."""
    *others, model = cases
    caption, field = "The densities in a well-mixed population.", None
    if overview.is_spatial(model) and not set_up.quick:
        with contextlib.suppress(RefugiaError):  # Without growing waves there is no pattern to show.
            field = checks.small_run(model)
    figure, axes = plot.panels(1 + overview.is_spatial(model) + bool(field))

    def run(case: Model) -> None:
        try:
            series = solve(case, set_up.start, duration, tolerance=overview.DRAWN)
        except BlowUp as error:
            series = solve(case, set_up.start, 0.99 * error.time, tolerance=overview.DRAWN)
        plot.time_series(axes[0], series)

    def waves(case: Model) -> None:
        widest = max(map(overview.wave_range, cases))
        plot.wave_curves(axes[1], dispersion, {"dispersion relation": case}, widest, "growth rate")

    for ax, draw in zip(axes, (run, waves)):
        for other in others:
            with plot.faint(ax), contextlib.suppress(RefugiaError):
                draw(other)
        with plot.or_note(ax):
            draw(model)
    if overview.is_spatial(model):
        caption += " Beside them, how fast each wave grows on the coexistence state."
    if field:
        plot.field(axes[2], field[model.species[0]][-1], final_kind(field, model.species[0]))
        caption += f" The pattern grew from that state with a little noise, on {method(field)}"
    return figure, caption + " Faint lines are for the chapter's own values." * bool(others)


def show(set_up: SetUp, duration: float, rows: Mapping[str, Sequence[Result]]) -> None:
    """Fill the rest of the answer. `rows` has each sentence's result for the chapter, unless brief, and the reader."""
    cases = ({} if set_up.brief else {"At the chapter's values": set_up.paper}) | {"At your values": set_up.model}
    figure, caption = _figure(set_up, list(dict.fromkeys(cases.values())), duration)
    _put(_FIGURE, *plot.output(figure, "Your run", caption))
    verdicts = table(("Conclusion", *cases), [(sentence, *map(str, row)) for sentence, row in rows.items()])
    parts = [f"**Your run.** {caption}", "## What holds at your values", verdicts * bool(rows)]
    _put(_REST, {"text/markdown": "\n\n".join([*parts, _thresholds(set_up.model, cases)])})
