"""The file summary.json of an export: the values of a run, its thresholds and conclusions, and what made it."""

import contextlib
import importlib.metadata
import json
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..bifurcation.profiles import profile
from ..bifurcation.search import bifurcations
from ..language.model import Model
from ..notebook.answer import story
from ..notebook.cells import records
from ..notebook.thresholds import automatic_ranges
from ..support.errors import RefugiaError
from ..typeset import plain

_LIBRARIES = ("refugia", "numpy", "scipy", "sympy", "numba", "xarray", "matplotlib")


def _covering_ranges(model: Model) -> dict[str, tuple[float, float]]:
    """The automatic ranges, widened to hold the model's own value and each change of its coexistence state."""
    ranges = {}
    for name, limits in automatic_ranges(model).items():
        places = [*limits, model.parameters[name]]
        with contextlib.suppress(RefugiaError):  # Then `bifurcations` gives the reason too.
            borders = profile(model, name).borders("stable", "unstable", "Turing")
            places += [*0.9 * borders, *1.1 * borders]
        valid = model.parameter(name).valid
        ranges[name] = max(min(places), valid.low), min(max(places), valid.high)
    return ranges


def _thresholds(model: Model, name: str, limits: tuple[float, float]) -> dict[str, Any]:
    try:
        points = bifurcations(model, name, limits)
    except RefugiaError as error:
        return {"range": limits, "not available": str(error)}
    return {"range": limits, "points": [{"kind": p.kind, "value": p.value, "state": p.state} for p in points]}


def write(folder: Path, notebook: Any, model: Model, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Describe an executed chapter, whose figures are in the folder."""
    set_up = records(notebook.cells, "set_up")[-1]
    results = [each for listed in records(notebook.cells, "checked") for each in listed]
    summary = {
        "model": model.name,
        "values": dict(model.parameters),
        "start": set_up["start"],
        "settings": set_up["settings"],
        "outcome": plain(story(model, set_up["start"])),
        "thresholds": {
            name: _thresholds(model, name, limits) for name, limits in (ranges or _covering_ranges(model)).items()
        },
        "conclusions": [
            {key: plain(each[key]) for key in ("name", "sentence", "status", "evidence")} for each in results
        ],
        "files": sorted(path.name for path in folder.iterdir()),
        "versions": {"python": platform.python_version()} | {n: importlib.metadata.version(n) for n in _LIBRARIES},
        "model_text": model.text,
    }
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, ensure_ascii=False), encoding="utf-8")
