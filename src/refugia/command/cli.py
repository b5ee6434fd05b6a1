"""The `refugia` command."""

import argparse
import importlib.metadata
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..language import parser
from ..support import files
from ..notebook.chapter import Chapter, options
from ..support.errors import RefugiaError, unknown, whole
from ..language.model import Model, read_formula
from ..language.modelfile import bundled, load
from ..language.parameterfile import Entry, read_entries
from ..language.settings import SETTINGS
from ..space.sweep import sweep


def _paper(name: str) -> str:
    if name not in bundled():
        raise RefugiaError(f"{unknown('paper', name, bundled())} For a model file, use refugia analyse.")
    return name


def _entries(arguments: argparse.Namespace) -> list[Entry]:
    """Files first, so that a value on the command line wins."""
    from_files = [entry for path in arguments.file for entry in read_entries(path)]
    return from_files + [(parser.normalise(name), value, f"-p {name}") for name, value in arguments.parameter]


def _changes(model: Model, entries: Iterable[Entry]) -> dict[str, Any]:
    """Checked values for the model's parameters: numbers where possible, and otherwise the formula's text."""
    names, changes = {s.name: s for s in model.equations.parameters}, {}
    for name, value, where in {entry[0]: entry for entry in entries}.values():
        with files.located(where):
            valid, formula = model.parameter(name).valid, read_formula(value, names)
            if formula.is_number:
                valid.require(name, float(formula))
        changes[name] = float(formula) if formula.is_number else value
    return changes


def _ranges(model: Model, varied: Sequence[Sequence[str]]) -> dict[str, list[float]]:
    ranges = {}
    for name, *numbers in varied:
        with files.located(f"--vary {name}"):
            if model.parameter(name).name in ranges:
                raise RefugiaError("It is varied twice. Remove one.")
            ranges[model.parameter(name).name] = [float(read_formula(number, {})) for number in numbers]
            model.span(model.parameter(name).name, ranges[model.parameter(name).name][:2])
    return ranges


def _execute(source: str | None, parameters: dict[str, Any], default: str, arguments: argparse.Namespace) -> None:
    from . import runner

    path = runner.chapter_path(source) if source else runner.ANALYSIS
    for written in runner.execute(path, parameters, arguments.output or Path(default), arguments.html):
        print(f"Wrote {written}" + (" (quick run: small grids and short times)" if parameters.get("quick") else ""))


def _list(arguments: argparse.Namespace) -> None:
    for paper in [_paper(arguments.paper)] if arguments.paper else bundled():
        print(f"{paper}\n  {load(paper).description}")
        for name, option in options(load(paper)).items():
            default = f"{option.default:.6g}" if isinstance(option.default, float) else str(option.default)
            print(f"    {name:<11}{default:<10}{option.valid!s:<18}{option.description}")
        print()


def _run(arguments: argparse.Namespace) -> None:
    model, entries = load(_paper(arguments.paper)), _entries(arguments)
    known, values = options(model), {}
    for name, value, where in entries:
        with files.located(where):
            if name not in known:
                raise unknown("parameter", name, known)
            if name not in model.parameters:
                values[name] = known[name].read(value)
    values |= _changes(model, (entry for entry in entries if entry[0] in model.parameters))
    values |= {"quick": True} if arguments.quick else {}
    Chapter(arguments.paper, values)
    _execute(arguments.paper, values, f"{arguments.paper}-run.ipynb", arguments)


def _analyse(arguments: argparse.Namespace) -> None:
    model = load(arguments.model)
    changes = _changes(model, _entries(arguments))
    ranges = _ranges(model.with_parameters(**changes), arguments.vary)
    values = {"model_text": model.text, "title": model.name, "changes": changes, "vary": ranges}
    _execute(None, values | {"quick": arguments.quick}, f"{Path(arguments.model).stem}-analysis.ipynb", arguments)


def _sweep(arguments: argparse.Namespace) -> None:
    model = load(arguments.model)
    model = model.with_parameters(**_changes(model, _entries(arguments)))
    grid = {
        name: np.linspace(low, high, min(whole(f"The count of {name}", count, 1), 10**7))
        for name, (low, high, count) in _ranges(model, arguments.vary).items()
    }
    settings: dict[str, Any] = {"cells": 100} | dict(model.suggested)
    for name in ("cells", "dx", "t_end"):
        flag = f"--{name.replace('_', '-')}"
        if getattr(arguments, name) is None and name not in settings:
            raise RefugiaError(f"Give {flag}, or put {name} into the model file's [simulation] table.")
        with files.located(flag):
            settings[name] = SETTINGS[name].read(name, getattr(arguments, name) or settings[name])
    output = arguments.output or Path(f"{Path(arguments.model).stem}-sweep.nc")
    if output.suffix != ".nc":
        raise RefugiaError(f"The output {output} must end in .nc, as it is a NetCDF file.")
    with files.atomic(output) as scratch:
        result = sweep(
            model, grid, (settings["cells"],) * 2, settings["dx"], settings["t_end"],
            seeds=range(whole("--seeds", arguments.seeds, 1)), fields=arguments.fields,
            client=arguments.scheduler, store=arguments.store,
        )  # fmt: skip
        result.to_netcdf(scratch, engine="h5netcdf")
    counts = ", ".join(f"{count} {kind}" for kind, count in zip(*np.unique(result.kind, return_counts=True)))
    print(f"Wrote {output}: {counts}")
    for reason in np.unique(result.error.values[result.kind.values == "failed"])[:3]:
        print(f"  failed: {reason}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("refugia", description="Rerun a paper's notebook, or study a model of your own.")
    parser.add_argument("--version", action="version", version=importlib.metadata.version("refugia"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, purpose: str, **more: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, **more)
        added.set_defaults(action=action)
        return added

    command("list", _list, "Show the papers and their parameters.").add_argument("paper", nargs="?")
    show = command("model", lambda given: print(load(_paper(given.paper)).text, end=""), "Print a paper's model file.")
    show.add_argument("paper")
    run = command("run", _run, "Execute a paper's notebook.")
    run.add_argument("paper")
    analyse = command("analyse", _analyse, "Make an executed notebook for a model file.", aliases=["analyze"])
    scan = command("sweep", _sweep, "Simulate and classify patterns over a grid of parameters.")
    for each, numbers in ((analyse, ("LO", "HI")), (scan, ("LO", "HI", "COUNT"))):
        each.add_argument("model", help="a model file, or the name of a paper")
        each.add_argument(
            "--vary", nargs=1 + len(numbers), metavar=("NAME", *numbers), action="append", default=[],
            required=each is scan, help="a parameter to vary; may be repeated",
        )  # fmt: skip
    for each in (run, analyse, scan):
        each.add_argument(
            "-p", "--parameter", nargs=2, metavar=("NAME", "VALUE"), action="append", default=[], help="set one value"
        )
        each.add_argument("-f", "--file", action="append", default=[], help="values from a TOML, YAML or JSON file")
        each.add_argument("-o", "--output", type=Path, help="the file to write")
    for each in (run, analyse):
        each.add_argument("--html", action="store_true", help="also write a web page")
        each.add_argument("--quick", action="store_true", help="use small grids and short runs")
    for name in ("cells", "dx", "t_end"):
        scan.add_argument(f"--{name.replace('_', '-')}", help=SETTINGS[name].description)
    scan.add_argument("--seeds", type=int, default=1, help="how many seeds to try at each point")
    scan.add_argument("--fields", action="store_true", help="keep the last field of each run")
    scan.add_argument("--scheduler", help="the address of a Dask scheduler")
    scan.add_argument("--store", type=Path, help="a folder for finished points (default: the cache)")
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    # A leading space stops argparse from taking a value such as -1e-3 for a flag.
    words = [f" {word}" if re.match(r"-[\d.]", word) else word for word in (sys.argv[1:] if words is None else words)]
    arguments = _parser().parse_args(words)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"refugia: note: {message}", file=sys.stderr)
        try:
            arguments.action(arguments)
        except RefugiaError as error:
            print(f"refugia: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("refugia: interrupted. No file was replaced, and finished simulations are kept.", file=sys.stderr)
            return 130
    return 0
