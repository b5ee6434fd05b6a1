"""The parameters of a chapter's notebook. Checking them needs none of the solvers, which are slow to import."""

import builtins
import functools
import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..language.model import Interval, Model, read_formula
from ..language.modelfile import load
from ..language.settings import INITIAL, SETTINGS
from ..support import files
from ..support.errors import RefugiaError, one_of

# A parameter cannot be the variable of that name, if Python or a chapter needs it.
_RESERVED = {
    *keyword.kwlist, *dir(builtins), "In", "Out", "np", "rf", "checks", "overview", "plot", "typeset", "chapter",
    "paper", "model", "start", "duration", "grid", "line",
}  # fmt: skip


@dataclass(frozen=True)
class Option:
    """One parameter of a chapter's notebook. `read` checks a value, and returns it in its proper type."""

    name: str
    default: Any
    valid: Interval | str
    description: str
    read: Callable[[Any], Any]
    is_setting: bool = True


def read_switch(value: Any) -> bool:
    """True or false, in any of their usual spellings."""
    spellings = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if str(value).strip().lower() not in spellings:
        raise RefugiaError(f"Write true or false, not {value!r}.")
    return spellings[str(value).strip().lower()]


_OF_ANY_CHAPTER = {
    "model_file": Option("model_file", "", "a path", "a changed copy of the model file", str),
    "quick": Option("quick", False, "true, false", "small grids and short runs", read_switch),
}
_BRIEF = Option("brief", False, "true, false", "only the answer", read_switch)  # Only the command can cut the rest.


def variable(name: str) -> str:
    """The name of the variable that holds a parameter, such as `lambda_` for lambda."""
    return f"{name}_" if name in _RESERVED else name


def _settings(model: Model) -> dict[str, Any]:
    """Without a length for the time series, one is chosen to suit the model."""
    seed = {} if model.equations.diffusion.is_zero_matrix else {"seed": 0}
    starts = {f"{name}0": value for name, value in model.initial.items()}
    return {"t_series": None} | dict(model.suggested) | seed | starts


def options(model: Model) -> dict[str, Option]:
    """Every parameter of a model's notebook, by the name of its variable."""
    formula = functools.partial(read_formula, names={s.name: s for s in model.equations.parameters})
    values = model.formulas()
    listed = [Option(p.name, values[p.name], p.valid, p.description, formula, False) for p in model.declared]
    for name, default in _settings(model).items():
        setting = SETTINGS.get(name, INITIAL)
        listed.append(Option(name, default, setting.valid, setting.description, functools.partial(setting.read, name)))
    found: dict[str, Option] = {}
    for option in listed:
        key = variable(option.name)
        while key in {*found, *_OF_ANY_CHAPTER, _BRIEF.name}:  # as when a supply S0 meets the start of the species S
            key += "_"
        found[key] = option
    return found | _OF_ANY_CHAPTER


def _injected_names(values: Mapping[str, Any]) -> list[str]:
    """The names that papermill was given. It only warns about a misspelt one, and then runs without it."""
    cells = [cell for cell in values.get("In", ()) if cell.startswith("# Parameters\n")]
    return re.findall(r"^(\w+) = ", cells[-1], re.M) if cells else []


def base_model(paper: Model, model_file: Any) -> Model:
    """The model in a reader's changed copy of a paper's file, or without one the paper's."""
    base = load(str(model_file)) if model_file else paper
    if base.species != paper.species:
        raise RefugiaError(f"model_file must keep the species {', '.join(paper.species)}, in this order.")
    return base


class SetUp:
    """The `paper`'s model, and the `model`, `settings` and `start` at some `values`. `changed` names what differs."""

    def __init__(self, paper: Model | files.PathLike, values: Mapping[str, Any]) -> None:
        self.paper = paper if isinstance(paper, Model) else load(paper)
        base = base_model(self.paper, values.get("model_file"))
        usual = options(self.paper)
        known = usual | options(base) | {_BRIEF.name: _BRIEF}
        injected = _injected_names(values)
        for key in injected:
            one_of("parameter", key, known)
        parameters: dict[str, Any] = {}
        settings: dict[str, Any] = {}
        self.changed = []
        for key, option in known.items():
            default = usual.get(key, option).default
            given = values.get(key, default)
            with files.located(f"Parameter {key}"):
                is_changed = given != default and (default is None or option.read(given) != option.read(default))
                # Unless changed or given by name, a value is that of the reader's file, or follows its formula.
                if not is_changed and (key not in injected or given is None):
                    continue
                if option.is_setting:
                    settings[option.name] = option.read(given)
                else:
                    parameters[option.name] = given
                if not (option.is_setting and option.name == "seed") and (is_changed or base is not self.paper):
                    self.changed.append(option.name)
        self.quick, self.brief = (bool(settings.get(name)) for name in ("quick", "brief"))
        self.model = base.with_parameters(**parameters)
        stated = {name: value for name, value in _settings(self.model).items() if value is not None}
        self.settings = _settings(self.paper) | stated | settings
        self.start = {species: self.settings[f"{species}0"] for species in self.model.species}
