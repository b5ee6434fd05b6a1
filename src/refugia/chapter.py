"""What every paper's notebook shares: its values, its claims, and how it behaves at other values."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from . import files, typeset
from .claims import Claims
from .equilibria import coexistence
from .errors import NotAvailable, RefugiaError, RefugiaWarning, UnstableStep
from .model import Model, read_formula
from .modelfile import load
from .problem import pose
from .settings import INITIAL, SETTINGS
from .simulate import simulate_many


def read_switch(name: str, value: Any) -> bool:
    """True or false, in any of the usual spellings."""
    spellings = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if str(value).strip().lower() not in spellings:
        raise RefugiaError(f"{name} must be true or false, not {value!r}.")
    return spellings[str(value).strip().lower()]


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "Note" if issubclass(category, RefugiaWarning) else category.__name__
    typeset.say(f"> **{kind}.** {typeset.escape(str(message))}")


def show_warnings_as_notes() -> None:
    """Put warnings into the notebook's text, each time, and without the path of the code that raised them."""
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", RefugiaWarning)


class Chapter:
    """A paper's model and settings at the `values` of its notebook's parameters.

    `paper` is the model as published and `model` the one in use. The claims apply only while nothing but the
    seed has been changed.
    """

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        self.paper = load(name)
        self.quick = read_switch("quick", values.get("quick", False))
        source = values.get("model_file")
        names = {s.name: s for s in self.paper.equations.parameters}
        changes = {}
        for parameter in self.paper.declared:
            with files.located(f"Parameter {parameter.name}"):
                if parameter.name in values and read_formula(values[parameter.name], names) != parameter.formula:
                    changes[parameter.name] = values[parameter.name]
        # A reader's file keeps its own values, except those that were changed in the notebook too.
        self.model = (load(source) if source else self.paper).with_parameters(**changes)
        self._check_names(source)
        self.changed = [*changes, *(["model_file"] if source else []), *(["quick"] if self.quick else [])]

        self.settings: dict[str, Any] = {"seed": 0} | self._defaults(self.paper) | self._defaults(self.model)
        for key, default in ({"seed": 0} | self._defaults(self.paper)).items():
            with files.located(f"Parameter {key}"):
                value = SETTINGS.get(key, INITIAL).read(key, values.get(key, default))
            if not np.isclose(value, default, rtol=1e-12, atol=0):
                self.settings[key] = value
                self.changed += [key] if key != "seed" else []
        self.start = {species: self.settings[f"{species}0"] for species in self.model.species}
        self.claims = Claims(apply=not self.changed)

    @staticmethod
    def _defaults(model: Model) -> dict[str, float]:
        return dict(model.suggested) | {f"{name}0": value for name, value in model.initial.items()}

    def _check_names(self, source: Any) -> None:
        if self.model.species != self.paper.species:
            raise RefugiaError(f"{source} must keep the species {', '.join(self.paper.species)}, in this order.")

    def begin(self) -> None:
        """Say how this run departs from the paper, if it does."""
        show_warnings_as_notes()
        if self.quick:
            typeset.say("> **Quick run.** Grids are small and runs are short, so patterns may be unfinished.")
        if self.changed:
            typeset.say(
                f"> **Changed from the paper's set-up:** {', '.join(f'`{name}`' for name in self.changed)}. "
                "The paper's claims do not apply. Each figure uses these values, except those that it varies itself."
            )

    def size(self, full: Any, quick: Any) -> Any:
        """`full`, or `quick` in a quick run."""
        return quick if self.quick else full

    def reading(self, markdown: str) -> None:
        """Interpret a result. The words were written for the paper's values, so they show only there."""
        if self.claims.apply:
            typeset.say(markdown)

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """At a reader's values, a step that is impossible says why and lets the notebook go on."""
        try:
            yield
        except RefugiaError as error:
            if self.claims.apply:
                raise
            typeset.say(f"> **{what} is not available at these values.** {typeset.escape(str(error))}")

    def samples(self, count: int = 40, spread: float = 0.3, **centre: float) -> list[Model]:
        """The paper's model at random values near its own, all with a coexistence state, to test formulas on."""
        random, base = np.random.default_rng(0), self.paper.with_parameters(**centre)
        found: list[Model] = []
        for _ in range(50 * count):
            with contextlib.suppress(RefugiaError):
                changes = {name: value * np.exp(random.normal(0, spread)) for name, value in base.parameters.items()}
                candidate = base.with_parameters(**changes)
                coexistence(candidate)
                found.append(candidate)
            if len(found) == count:
                break
        return found

    def simulate(self, runs: Sequence[Model | tuple[Model, dict[str, Any]]], **options: Any) -> list[xr.Dataset]:
        """2-D runs with the chapter's settings, unless `options` say otherwise.

        Each keeps a frame at 95 % of its length, from which `drift` tells how stationary it is.
        """
        cells = self.size(self.settings["cells"], min(self.settings["cells"], 48))
        shared = {key: self.settings[key] for key in ("dx", "dt", "seed")}
        shared |= {"shape": (cells, cells), "t_end": self.duration(self.settings["t_end"]), **options}
        shared.setdefault("frames", [0.95 * shared["t_end"]])
        pairs = [run if isinstance(run, tuple) else (run, {}) for run in runs]
        notes: set[str] = set()
        planned = [(model, self._adapted(model, shared | own, notes)) for model, own in pairs]
        for note in sorted(notes):
            typeset.say(f"> **Note.** {note}")
        return simulate_many(planned)

    def duration(self, full: float) -> float:
        """The length of a spatial run, which a quick run cuts short."""
        return self.size(full, min(full, max(200, full / 20)))

    def _adapted(self, model: Model, options: dict[str, Any], notes: set[str]) -> dict[str, Any]:
        """At a reader's values, replace a start or a time step that does not work there."""
        if self.claims.apply:
            return options
        try:
            options.get("initial") or coexistence(model)
        except NotAvailable:
            options |= {"initial": self.start, "noise": 0.01}
            notes.add("Where there is no coexistence state, the run starts from the initial densities with 1 % noise.")
        try:
            pose(model, **options)
        except UnstableStep:
            notes.add(f"Where `dt = {options['dt']:g}` is unstable, a safe step is chosen instead.")
            options |= {"dt": None, "method": "auto"}
        return options
