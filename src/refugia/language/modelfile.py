"""Read a model file."""

import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import sympy as sp

from ..support import files
from ..support.errors import RefugiaError, one_of, unknown
from ..support.memory import memo
from . import lacking, parser, ratios
from .equations import Equations, delayed_symbol, symbol
from .model import Interval, Model, Parameter, is_missing, plain, read_formula
from .settings import SETTINGS

FORMAT = 1
MAX_SPECIES = 50
MAX_PARAMETERS = 500
FOLDER = Path(__file__).parents[1] / "models"

_TABLES = ("parameters", "species", "definitions", "reactions", "diffusion", "simulation")
_QUANTITY = re.compile(r"\W*\d(?!\d*(st|nd|rd|th|-[^\W\d]|\+ ))")  # a number first, but not 1st, 2-year or 0+


def bundled() -> list[str]:
    """The names of the models that come with the package."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(source: files.PathLike) -> Model:
    """A bundled model by its name, or the model in a file.

    >>> import refugia as rf
    >>> rf.load("chakraborty2017").species
    ('N', 'P')
    """
    if isinstance(source, str) and source in bundled():
        path = FOLDER / f"{source}.toml"
        return loads(files.read_text(path), path.name)
    if not isinstance(source, str | os.PathLike):
        raise RefugiaError(f"Give load the name of a bundled model or a path, not {source!r}.")
    if isinstance(source, str) and re.fullmatch(r"\w+", source) and not Path(source).exists():
        raise RefugiaError(f"{unknown('model', source, bundled())} Or give the path of a model file.")
    return loads(files.read_text(source), str(source))


def loads(text: str, source: str = "model") -> Model:
    """The model in the text of a model file. `source` names it in error messages.

    >>> import refugia as rf
    >>> rf.loads('''
    ... [parameters]
    ... K = 100
    ... [reactions]
    ... hares = "hares*(1 - hares/K)"
    ... ''')
    <Model 'model' of hares: K=100>
    """
    if not isinstance(text, str):
        raise RefugiaError(f"loads needs the text of a model file, not {repr(text)[:60]}. For a path, use load.")
    return _read(text, str(source), False)


def stored(text: str) -> Model:
    """The model whose text a run holds. It always opens: a bad starting density under [species] is a description."""
    return _read(text, "model", True)


def _is_density(text: str, parameters: Mapping[str, sp.Expr]) -> bool:
    """Whether a text under [species] is meant as a density, rightly written or not. Otherwise it is a description.

    "K/4", "0,5", "5 mg/l" and the misspelt "Kmax/4" are. "T cells", "hares/km2" and "1st instar" are not.
    """
    text = parser.normalise(text)
    tokens = parser.TOKEN.findall(text)
    words = set(filter(parser.NAME.fullmatch, tokens))
    if words <= {*parameters, *parser.FUNCTIONS, "pi"} or is_missing(text) or _QUANTITY.match(text):
        return bool(text)
    try:
        parser.parse(text, {word: symbol(word) for word in words - parser.FUNCTIONS.keys()})
    except RefugiaError:
        return False
    known = set(map(str.casefold, parameters))
    return any(token.casefold() in known or parser.NUMBER.fullmatch(token) for token in tokens)


def _constant(value: Any) -> float:
    return float(read_formula(value, {}))


def _interval(value: Any) -> Interval:
    text = f"[{', '.join(map(str, value))}]" if isinstance(value, list) else str(value)
    parts = re.fullmatch(r"([\[(])([^,]+),([^,]+)([\])])", parser.normalise(text))
    if parts:
        ends = [end.strip() for end in (parts[2], parts[3])]
        low, high = (float(end) if end in ("inf", "-inf") else _constant(end) for end in ends)
        if low < high:
            return Interval(low, high, parts[1] + parts[4])
    raise RefugiaError(f'{value!r} is not a range. Write it as [0, 1], or as "(0, inf)" to leave out the ends.')


def _options(entry: Any, main: str, others: tuple[str, ...]) -> dict[str, Any]:
    """An entry that is either a table of options or just the main one."""
    options = entry if isinstance(entry, dict) else {main: entry}
    for key in options:
        lacking.require_known("key", key, (main, *others))
    return options


def _check_outline(data: dict[str, Any]) -> None:
    if str(data.get("format", FORMAT)).strip() != str(FORMAT):
        raise RefugiaError(f"It has format {data['format']!r}, and this version reads format {FORMAT}. Update Refugia.")
    _options(data, "reactions", ("format", "name", "description", *_TABLES))
    for table in _TABLES:
        if not isinstance(data.setdefault(table, {}), dict):
            raise RefugiaError(f"{table} must be a table. Start it with the line [{table}].")
    if not data["reactions"]:
        raise RefugiaError('There are no reactions. Add [reactions] and a line such as u = "u*(1 - u)".')
    for table, limit in (("reactions", MAX_SPECIES), ("parameters", MAX_PARAMETERS)):
        if len(data[table]) > limit:
            raise RefugiaError(f"There are more than {limit} {table}, which is the limit. Remove some.")


def _setting(name: str, value: Any) -> float:
    one_of("setting", name, SETTINGS)
    return SETTINGS[name].read(name, value)


class _Reader:
    """What a file has declared so far, and a method to read an entry of each table in the light of that."""

    def __init__(self, is_stored: bool) -> None:
        self.is_stored = is_stored
        self.names: dict[str, sp.Expr] = {}
        self.constants: dict[str, sp.Expr] = {}
        self.species: dict[str, sp.Expr] = {}
        self.lags: list[sp.Expr] = []

    def declare(self, name: str, entry: Any) -> sp.Expr:
        if name == "t":
            raise RefugiaError("t stands for time. Choose another name.")
        if not parser.NAME.fullmatch(name):
            raise RefugiaError("A name holds letters, digits and _, and starts with a letter. Rename it.")
        if name in self.names:
            raise RefugiaError(f"{name} is declared twice. Rename one of them.")
        return self.names.setdefault(name, symbol(name))

    def variables_in(self, formula: sp.Expr) -> set[sp.Symbol]:
        """The symbols that are not parameters: the time, and present and delayed densities."""
        return formula.free_symbols.difference(self.constants.values())

    def delayed(self, species: sp.Expr, lag: sp.Expr) -> sp.Expr:
        if species not in self.species.values():
            raise RefugiaError(f"Only a species can be delayed, and {species} is not one. Write it out.")
        if self.variables_in(lag):
            raise RefugiaError(f"The delay must be constant. Write {species}(t - tau), with tau a parameter.")
        if lag == 0:
            return species
        if lag not in self.lags:
            self.lags.append(lag)
        return delayed_symbol(species, lag)

    def formula(self, value: Any) -> sp.Expr:
        formula = parser.parse(value, self.names, self.delayed) if isinstance(value, str) else read_formula(value, {})
        if any(self.variables_in(season) - {parser.TIME} for season in formula.atoms(parser.Season)):
            raise RefugiaError("A season cannot depend on a density. Use t, numbers and parameters.")
        return formula

    def parameter(self, name: str, entry: Any) -> Parameter:
        options = _options(entry, "value", ("description", "range", "slider"))
        if "value" not in options:
            raise RefugiaError("The value is missing. Add value = a number.")
        slider = _interval(options["slider"]) if "slider" in options else None
        if slider and not math.isfinite(slider.high - slider.low):
            raise RefugiaError("A slider needs two finite ends, such as [0, 1].")
        return Parameter(
            name,
            read_formula(options["value"], self.constants),
            str(options.get("description", "")),
            _interval(options["range"]) if "range" in options else Interval(),
            (slider.low, slider.high) if slider else None,
        )

    def definition(self, name: str, entry: Any) -> None:
        """Its ratios are cleared later, with those of the formulas in which it stands."""
        formula = self.formula(entry)
        self.declare(name, entry)
        self.names[name] = formula

    def rate(self, name: str, entry: Any) -> sp.Expr:
        formula = self.formula(entry)
        return ratios.unnested(formula, self.variables_in(formula) - {parser.TIME})

    def diffusion(self, name: str, entry: Any) -> list[sp.Expr]:
        """A row of the diffusion matrix. An entry that is not a table stands on the diagonal."""
        lacking.require_known("species", name, self.species)
        row = dict.fromkeys(self.species, sp.S.Zero)
        for key, value in (entry if isinstance(entry, dict) else {name: entry}).items():
            coefficient = self.rate(name, value)
            if self.variables_in(coefficient).difference(self.species.values()):
                raise RefugiaError(
                    "Diffusion cannot depend on t or on a delayed density. Use numbers, parameters and "
                    "present densities."
                )
            other = parser.normalise(key)
            lacking.require_known("species", other, self.species)
            row[other] = coefficient
        return list(row.values())

    def role_and_start(self, name: str, entry: Any) -> tuple[str, sp.Expr | float]:
        """The description and the initial density in an entry of [species]."""
        lacking.require_known("species", name, self.species)
        if isinstance(entry, str) and not _is_density(entry, self.constants):
            return entry, 1.0
        options = _options(entry, "initial", ("description",))
        try:
            return str(options.get("description", "")), plain(read_formula(options.get("initial", 1), self.constants))
        except RefugiaError as error:
            if self.is_stored:
                return str(entry), 1.0
            remedy = ' A density is a number or a formula in parameters. Write any words as { description = "…" }.'
            raise RefugiaError(f"{error}{remedy}") from None


@memo
def _read(text: str, source: str, is_stored: bool) -> Model:
    """Read the tables in turn, each after those whose names it may use."""
    data = files.parse_toml(text, source)
    with files.located(source):
        _check_outline(data)

    def each(table: str, read: Callable[[str, Any], Any]) -> dict[str, Any]:
        """What `read` makes of each entry of a table, by name. An error says where the entry stands."""
        found = {}
        for key, entry in data[table].items():
            name = parser.normalise(key)
            with files.located(files.place(text, source, name, table)):
                found[name] = read(name, entry)
        return found

    reader = _Reader(is_stored)
    reader.constants = constants = each("parameters", reader.declare)
    declared = tuple(each("parameters", reader.parameter).values())
    reader.species = species = each("reactions", reader.declare)
    each("definitions", reader.definition)
    reactions = tuple(each("reactions", reader.rate).values())
    rows = dict.fromkeys(species, [0] * len(species)) | each("diffusion", reader.diffusion)
    diffusion = sp.ImmutableMatrix(list(rows.values()))
    equations = Equations(tuple(species.values()), tuple(constants.values()), reactions, diffusion, tuple(reader.lags))
    described = dict.fromkeys(species, ("", 1.0)) | each("species", reader.role_and_start)
    roles, starts = zip(*described.values())
    suggested = tuple(each("simulation", _setting).items())
    name = str(data.get("name", Path(source).stem))
    with files.located(source):
        return Model(name, equations, declared, str(data.get("description", "")), roles, starts, suggested, text)
