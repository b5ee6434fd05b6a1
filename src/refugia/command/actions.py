"""What each of the commands does. Each imports the slow libraries that it needs, and no others."""

import argparse
import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..language import parser
from ..language.model import Model, is_missing, read_formula
from ..language.modelfile import bundled, load
from ..language.parameterfile import Entry, read_entries
from ..language.settings import SETTINGS
from ..notebook.cells import chapter_path, defined_in, read, tagged
from ..notebook.options import SetUp, base_model, options, read_switch, variable
from ..support import files
from ..support.errors import RefugiaError, unknown, warn, whole


def _paper(name: str) -> Model:
    if name not in bundled():
        raise RefugiaError(f"{unknown('paper', name, bundled())} For a model file, use refugia analyse.")
    return load(name)


def _entries(arguments: argparse.Namespace) -> list[Entry]:
    """Files first, so that a value on the command line wins."""
    from_files = [entry for path in arguments.file for entry in read_entries(path)]
    return from_files + [Entry(parser.normalise(name), value, f"-p {name}") for name, value in arguments.parameter]


def _changes(model: Model, entries: Iterable[Entry]) -> dict[str, Any]:
    """Checked values for the model's parameters: numbers where possible, and otherwise the formula's text."""
    names = {s.name: s for s in model.equations.parameters}
    changes = {}
    for name, value, where in {entry.name: entry for entry in entries}.values():
        with files.located(where):
            valid = model.parameter(name).valid
            formula = read_formula(value, names)
            if is_missing(value):
                note = f"{where}: {value} is read as a formula, since the model has those names."
                warn(note)
            if formula.is_number:
                valid.require(name, float(formula))
        changes[name] = float(formula) if formula.is_number else value
    return changes


def _ranges(model: Model, varied: Sequence[Sequence[str]]) -> dict[str, list[float]]:
    ranges = {}
    for typed, *numbers in varied:
        with files.located(f"--vary {typed}"):
            name = model.parameter(typed).name
            if name in ranges:
                raise RefugiaError("It is varied twice. Remove one.")
            ranges[name] = [float(read_formula(number, {})) for number in numbers]
            model.span(name, ranges[name][:2])
    return ranges


def _model(arguments: argparse.Namespace) -> tuple[Model, dict[str, Any]]:
    """The model file with the values that were asked for, and those values."""
    model = load(arguments.model)
    changes = _changes(model, _entries(arguments))
    return model.with_parameters(**changes), changes


def _output(arguments: argparse.Namespace, ending: str) -> Path:
    """The file to write. By default its name is the model's, with this ending."""
    default = Path(Path(arguments.model).stem + ending)
    output = arguments.output or default
    if output.suffix != default.suffix:
        hint = " Add --html to get a web page beside it." if "html" in arguments else ""
        raise RefugiaError(f"The output {output} must end in {default.suffix}.{hint}")
    return output


def _execute(arguments: argparse.Namespace, notebook: Any, values: dict[str, Any], output: Path, **more: Any) -> None:
    from . import runner

    for written in runner.execute(notebook, values, output, arguments.html, arguments.export, **more):
        print(f"Wrote {written}" + (" (quick run: small grids and short times)" if values.get("quick") else ""))


def _paper_values(paper: Model, entries: Sequence[Entry]) -> dict[str, Any]:
    """Checked values for a bundled paper's notebook. A `model_file` among them may bring parameters of its own."""
    model = base_model(paper, {entry.name: entry.value for entry in entries}.get("model_file"))
    known = options(paper) | options(model)
    values = {}
    for name, value, where in entries:
        with files.located(where):
            if variable(name) not in known:
                raise unknown("parameter", name, known)
            if name not in model.parameters:
                values[name] = known[name].read(value)
    changes = _changes(model, (entry for entry in entries if entry.name in model.parameters))
    return values | {variable(name): value for name, value in changes.items()}


def _own_values(notebook: Any, entries: Sequence[Entry]) -> dict[str, Any]:
    """Values for a reader's notebook. Only that knows its model, so its `Chapter` checks them as it starts."""
    tagged(notebook, "parameters")
    if not any(".adopt(" in cell.source for cell in notebook.cells if cell.cell_type == "code"):
        raise RefugiaError("This notebook is no chapter: it never calls adopt. Make one with refugia analyse.")
    values: dict[str, Any] = {}
    for name, value, where in entries:
        if not name.isidentifier():
            raise RefugiaError(f"{where}: {name!r} is not the name of a parameter. Check its spelling.")
        values[variable(name)] = str(value)
        with contextlib.suppress(RefugiaError):  # The rest are formulas and paths.
            values[variable(name)] = float(read_formula(value, {}))
        if name == "quick":
            values[name] = read_switch(value)
    return values


def list_command(arguments: argparse.Namespace) -> None:
    for paper in [arguments.model] if arguments.model else bundled():
        model = _paper(paper)
        print(f"{paper}\n  {model.description}")
        for name, option in options(model).items():
            default = f"{option.default:.6g}" if isinstance(option.default, float) else str(option.default)
            print(f"    {name:<11}{default:<10}{option.valid!s:<18}{option.description}")
        print()


def model_command(arguments: argparse.Namespace) -> None:
    print(_paper(arguments.model).text, end="")


def run_command(arguments: argparse.Namespace) -> None:
    from .runner import at_readers_values

    notebook, entries = read(arguments.model), _entries(arguments)
    values = {name: True for name in ("quick", "brief") if getattr(arguments, name)}
    if arguments.model in bundled():
        values = _paper_values(load(arguments.model), entries) | values
        is_rerun = bool(SetUp(arguments.model, values).changed)
    else:
        values = _own_values(notebook, entries) | values
        is_rerun = any(value is not False for name, value in values.items() if name != "seed")
    output = _output(arguments, "-run.ipynb")
    if output.resolve() == chapter_path(arguments.model).resolve():
        raise RefugiaError(f"{output} is the notebook that is run. Choose another output.")
    ranges: dict[str, Any] = {}
    with contextlib.suppress(RefugiaError):  # Only a notebook that was made with --vary states its ranges.
        ranges = defined_in(notebook, "ranges", "ranges") if arguments.export else {}
    if is_rerun:
        at_readers_values(notebook, arguments.brief)
    _execute(arguments, notebook, values, output, ranges=ranges)


def analyse_command(arguments: argparse.Namespace) -> None:
    from .template import new_chapter

    model, changes = _model(arguments)
    ranges = _ranges(model, arguments.vary)
    values = {"quick": True} if arguments.quick else {}
    output = _output(arguments, "-analysis.ipynb")
    _execute(arguments, new_chapter(model, changes, ranges), values, output, ranges=ranges, keep_values=False)


def assign_command(arguments: argparse.Namespace) -> None:
    from .assign import assign

    folder = arguments.output or Path(f"{_paper(arguments.model).name}-class")
    assign(_paper(arguments.model).name, arguments.students, arguments.seed, folder)
    print(f"Wrote {arguments.students} worksheets and key.csv to {folder}. Keep the key from the students.")


def lab_command(arguments: argparse.Namespace) -> None:
    from ..lab.page import web_page

    model, _ = _model(arguments)
    output = _output(arguments, "-lab.html")
    with files.atomic(output) as scratch:
        scratch.write_text(web_page(model), encoding="utf-8")
    print(f"Wrote {output}. Open it in a browser.")


def sweep_command(arguments: argparse.Namespace) -> None:
    from ..space.sweep import sweep

    model, _ = _model(arguments)
    grid = {
        name: np.linspace(low, high, min(whole(f"The count of {name}", count, 1), 10**7))
        for name, (low, high, count) in _ranges(model, arguments.vary).items()
    }

    def setting(name: str, default: int | None = None) -> Any:
        flag = f"--{name.replace('_', '-')}"
        value = getattr(arguments, name) or dict(model.suggested).get(name, default)
        if value is None:
            raise RefugiaError(f"Give {flag}, or put {name} into the model file's [simulation] table.")
        with files.located(flag):
            return SETTINGS[name].read(name, value)

    cells = setting("cells", 100)
    is_our_grid = arguments.model in bundled() and not arguments.dx
    output = _output(arguments, "-sweep.nc")
    # Opened first, so that a folder that cannot be written is found before the work and not after it.
    with files.atomic(output) as scratch:
        result = sweep(
            model, grid, (cells, cells), setting("dx"), setting("t_end"),
            seeds=range(whole("--seeds", arguments.seeds, 1)), fields=arguments.fields,
            refinements=3 if is_our_grid else 0,
            client=arguments.scheduler, workers=arguments.workers, store=arguments.store,
        )  # fmt: skip
        scratch.write_bytes(files.netcdf(result))
    counts = ", ".join(f"{count} {kind}" for kind, count in zip(*np.unique(result.kind, return_counts=True)))
    print(f"Wrote {output}: {counts}")
    for heading, texts in (("failed", result.error), ("note", result.warnings)):
        for text in np.setdiff1d(texts, "")[:3]:
            print(f"  {heading}: {text}")
