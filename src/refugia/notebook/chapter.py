"""What every paper's notebook shares: its values, its claims, and how it behaves at other values."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import plot
from ..bifurcation.axis import parameter_scale
from ..language.model import Model, started
from ..language.modelfile import bundled
from ..space.simulate import simulate_many
from ..stability.delays import delay_names
from ..stability.equilibria import coexistence
from ..support.errors import RefugiaError
from ..support.files import PathLike
from ..support.progress import in_batch_notebook
from ..typeset import latex, plain, say, say_and_record, words
from . import answer, overview, reach
from .cell_errors import Skipped, explain_cell_errors, explained, show_warnings_as_notes
from .claims import Claims
from .conclusions import ABSENT, Conclusion, Result, by_name, lines, record, show
from .grids import resolved_run
from .options import SetUp
from .thresholds import conserved

_QUICK_CELLS, _QUICK_POINTS = 48, 200  # along the side of a square, and on a line


class Chapter(SetUp):
    """A paper's model and settings at the `values` of its notebook's parameters, which are usually `globals()`.

    The paper is a model, the path of a model file, or the name of a bundled one. `paper` is the model as published and
    `model` the one in use. The claims apply only while nothing but the seed has been changed.
    """

    reserve = staticmethod(answer.reserve)

    def __init__(self, paper: Model | PathLike, values: Mapping[str, Any]) -> None:
        super().__init__(paper, values)
        self.claims = Claims(apply=not self.changed)
        self.results: dict[Conclusion, Result] = {}
        self._duration = self.settings["t_series"] or overview.usual_duration(self.model, self.start)
        # In the book a warning or an impossible step is a fault, and must fail the build.
        self._explains = paper not in bundled()

    def _grid(self) -> dict[str, Any]:
        """The arguments of `simulate` for a 2-D run, as the settings give them."""
        cells = self.size(self.settings["cells"], min(self.settings["cells"], _QUICK_CELLS))
        scheme = {key: self.settings.get(key) for key in ("dx", "dt", "seed")}
        return {"shape": (cells, cells), "t_end": self.duration(self.settings["t_end"]), **scheme}

    def _variables(self) -> dict[str, Any]:
        """What the first visible cell of a chapter defines, at this chapter's values."""
        variables = {"model": self.model, "start": self.start, "duration": self._duration}
        if self.settings.keys() >= {"cells", "dx", "t_end"}:
            variables["grid"] = self._grid()
        if self.settings.keys() >= {"points", "length"}:
            points = self.size(self.settings["points"], min(self.settings["points"], _QUICK_POINTS))
            variables["line"] = {"shape": points, "dx": self.settings["length"] / points}
        return variables

    def adopt(self, names: dict[str, Any], quicken: bool = False) -> None:
        """Define `model`, `start` and `duration` in `names`, and a `grid` and a `line` if the model's file has them.

        An earlier cell may have spelt them out at the paper's values. A reader can then change each in two places:

        - in the parameters, and then the variable is replaced here;
        - in that cell, and then it is kept.

        A change in both places is refused, and after either the paper's claims do not apply. With `quicken`, a
        `grid` keeps the paper's Euler step only for the paper's model and cell size.
        """
        published = Chapter(self.paper, {})._variables()
        earlier = names.get("_adopted", {})  # A reader who runs this cell again finds these, and they are no edit.
        for name, wanted in self._variables().items():
            is_edited = names.get(name, wanted) not in (published.get(name), wanted, earlier.get(name))
            if not is_edited:
                names[name] = wanted
            elif wanted == published.get(name):
                self.changed.append(name)
            else:
                raise RefugiaError(
                    f"{name} is changed both in the notebook's parameters and in the cell that defines it. "
                    "Undo one of the two changes, and run both cells again."
                )
        if conserved(names["model"]):  # The start sets the total, and with that every equilibrium.
            names["model"] = started(names["model"], names["start"])
        self.model, self.start, self._duration = names["model"], names["start"], names["duration"]
        self.claims.apply = not self.changed
        self._announce()
        if "grid" in published and "grid" not in self.changed and not self.brief:
            names["grid"] = self._adapted_grid(quicken)
        names["_adopted"] = {name: names[name] for name in published if name not in self.changed}

    def _adapted_grid(self, quicken: bool) -> dict[str, Any]:
        """The grid, with what the reader has left to us made to suit the reader's values."""
        grid = self._grid()
        if "dt" in self.changed:  # A reader's step suits only the reader's grid.
            return grid
        is_another_model = self.model != self.paper
        if quicken and (is_another_model or "dx" in self.changed):
            # The paper's step may be unstable or wasteful here. Those of "rkc" follow their own error.
            grid |= {"dt": None, "method": "rkc"}
        if is_another_model and "dx" not in self.changed:
            # The cells must hold the reader's pattern, which is measured on a corner of the field.
            with contextlib.suppress(RefugiaError), warnings.catch_warnings(action="ignore"):
                grid["dx"] = resolved_run(self.model, _QUICK_CELLS, grid["dx"], grid["t_end"], seed=0).attrs["dx"]
        return grid

    def _announce(self) -> None:
        """Record the set-up, and say how it departs from the paper's. If so, an impossible cell explains itself."""
        self._explains |= bool(self.changed)
        explain_cell_errors(self._explains)
        if self._explains:
            show_warnings_as_notes()
        notes, lines = [], []
        if self.quick:
            notes.append("> **Quick run.** Grids are small and runs are short, so patterns may be unfinished.")
        if self.changed:
            story = answer.story(self.model, self.start)
            answer.tell(self._changes(), story)
            lines.append(plain(story))
            notes.append(
                "> **These are your values,** so the paper's claims do not apply. Each figure uses them, except those "
                "that it varies itself. The headings and the hints on what to look for were written for the paper's."
            )
        set_up = {"text": self.model.text, "name": self.model.name, "formulas": self.model.formulas()}
        set_up |= {"start": self.start, "settings": self.settings}
        say_and_record("\n\n".join(notes), set_up=set_up, lines=lines)

    def _changes(self) -> str:
        """Each changed parameter with both its values, and then the names of the changed settings."""
        before = self.paper.parameters
        changes = [
            f"${latex(name)}$ from {words(before[name])} to {words(value)}"
            for name, value in self.model.parameters.items()
            if before.get(name, value) != value
        ]
        changes += [f"`{name}`" for name in self.changed if name not in (*before, "quick", "brief")]
        return ", ".join(changes)

    def paper_only(self) -> None:
        """At a reader's values, skip the rest of this cell."""
        if self.changed:
            raise Skipped("This step applies only at the paper's values.")

    def _result(self, conclusion: Conclusion, model: Model) -> Result:
        status, evidence = conclusion.at(model, simulate=not self.quick)
        if self.quick and conclusion.simulated and status != ABSENT:
            evidence += ", but a quick run cannot settle this"
        return Result(status, evidence)

    def conclude(self, conclusions: Sequence[Conclusion]) -> None:
        """Check the chapter's conclusions. At a reader's values, put the answer at the top of the notebook."""
        model = started(self.model, self.start)  # The checks make their runs from the model's own start.
        self.results = {each: self._result(each, model) for each in by_name(conclusions).values()}
        if self.changed:
            before = {each: [] if self.brief else [self._result(each, self.paper)] for each in conclusions}
            answer.show(self, self._duration, {each.sentence: [*before[each], self.results[each]] for each in before})
        elif not in_batch_notebook():
            answer.clear()
        say_and_record("", lines=lines(self.results), checked=record(self.results))

    def remember(self, reasons: reach.Reasons | None = None, whole: reach.Ranges | None = None) -> None:
        """Display the conclusions. With `reasons`, and at the paper's values, also how far each reaches.

        See `rf.reach.show` for both arguments.
        """
        if self.changed or reasons is None:
            show(self.results)
        else:
            reach.show(list(self.results), self.model, reasons, whole)

    def behind(self, ax: Axes) -> Iterator[Model]:
        """The paper's model if this one differs from it, for a loop whose lines are drawn faintly on the axes."""
        if self.model != self.paper:
            with plot.faint(ax):
                yield self.paper

    def published(self, case: Model, *names: str) -> Model:
        """The paper's model, with the values that a figure's `case` gives to some parameters."""
        return self.paper.with_parameters(**{name: case.parameters[name] for name in names})

    def size(self, full: Any, quick: Any) -> Any:
        """`full`, or `quick` in a quick run."""
        return quick if self.quick else full

    def duration(self, full: float) -> float:
        """The length of a spatial run, which a quick run cuts short."""
        return self.size(full, min(full, max(200, full / 20)))

    def reading(self, markdown: str) -> None:
        """Interpret a result. The words were written for the paper's values, so they show only there."""
        if not self.changed:
            say(markdown)

    def attempt(self, what: str) -> contextlib.AbstractContextManager[None]:
        """A step that may be impossible for a reader's values or model. It then says why, and the notebook goes on."""
        return explained(what) if self._explains else contextlib.nullcontext()

    def samples(self, count: int = 40, spread: float = 0.3, coexisting: bool = True, **centre: float) -> list[Model]:
        """The paper's model at random values near its own, by default all with coexistence, to test formulas on.

        A parameter that is a formula follows the others, unless `centre` gives it a number. One that is 0 is drawn
        above 0, where a missing factor such as 1 - m shows, unless it is a delay or `centre` holds it there.
        """
        random = np.random.default_rng(0)
        base = self.paper.with_parameters(**centre)
        zeros = {each.name for each in base.free if not each.value} - {*centre, *delay_names(base)}
        rises = {name: parameter_scale(base.at_time(0), name) for name in sorted(zeros)}
        found: list[Model] = []
        for _ in range(50 * count):
            changes = {each.name: each.value * np.exp(random.normal(0, spread)) for each in base.free}
            changes |= {name: scale * abs(random.normal(0, spread)) for name, scale in rises.items()}
            with contextlib.suppress(RefugiaError):  # The values may be out of range, or allow no coexistence.
                candidate = base.with_parameters(**changes)
                if not coexisting or coexistence(candidate):
                    found.append(candidate)
            if len(found) == count:
                break
        return found

    def simulate(self, runs: Sequence[Model | tuple[Model, dict[str, Any]]], **options: Any) -> list[xr.Dataset]:
        """2-D runs with the chapter's settings, unless `options` say otherwise.

        Each keeps a frame at 95 % of its length, from which `drift` tells how stationary it is.
        """
        shared = self._grid() | options
        shared.setdefault("frames", [0.95 * shared["t_end"]])
        return simulate_many(runs, **shared)
