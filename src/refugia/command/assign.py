"""A worksheet for each student, at values of their own, and the lecturer's key."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from ..language.model import Model
from ..notebook.cells import defined_in, read, tagged
from ..notebook.conclusions import HOLDS, UNSETTLED, Conclusion, conclusions_of
from ..notebook.worksheet import given_code, worksheet
from ..plot import tables
from ..support import files, progress
from ..support.errors import RefugiaError, RefugiaWarning, whole
from ..support.workers import cores
from ..typeset import latex, plain, words
from .page import require_unedited, write_notebook

MOST_STUDENTS = 1000
_TRIES = 20  # draws for each student, before the ranges are given up as unsuitable
_PRECISION = 0.01  # of the value at which a conclusion breaks; a student is asked for 5 %

Values = dict[str, float]


def draws(ranges: Mapping[str, tuple[float, float]], seed: int, count: int) -> Iterator[Values]:
    """Up to `count` different sets of values, evenly drawn and rounded to three digits."""
    random = np.random.default_rng(seed)
    rows = (tuple(float(f"{random.uniform(*limits):.3g}") for limits in ranges.values()) for _ in range(count))
    return (dict(zip(ranges, row)) for row in dict.fromkeys(rows))


def _breaking_point(conclusion: Conclusion, model: Model, name: str, held: float, broken: float) -> dict[str, Any]:
    """Where a conclusion stops holding between two values of a parameter, by bisection, and what becomes of it."""

    def status(value: float) -> str:
        found = conclusion.at(model.with_parameters(**{name: value})).status
        assert found != UNSETTLED
        return found

    beyond = status(broken)
    assert status(held) == HOLDS != beyond
    while abs(broken - held) > 2 * _PRECISION * abs(held):
        middle = (held + broken) / 2
        if (found := status(middle)) == HOLDS:
            held = middle
        else:
            broken, beyond = middle, found
    return {f"Break a conclusion: {name}": float(f"{(held + broken) / 2:.3g}"), "Break a conclusion: it then": beyond}


def _entry(answer: Any) -> float | str:
    if isinstance(answer, str | bool | np.bool_):
        return plain(words(answer))
    assert np.isfinite(answer).all()
    return ", ".join(f"{number:.6g}" for number in answer) if np.ndim(answer) else float(f"{answer:.6g}")


def key_for(paper: str, values: Values) -> dict[str, Any] | None:
    """The answer to each question at some values, from the chapter's own solutions.

    None if an exercise makes no sense there: each solution asserts what its exercise presupposes.
    """
    chapter = read(paper)
    found: dict[str, Any] = {}
    names: dict[str, Any] = {}
    conclusion, *search = defined_in(chapter, "assignment", "to_break")
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="error", category=RefugiaWarning),
        ):
            exec(given_code(chapter, values), names)
            for cell in tagged(chapter, "key"):
                exec(cell.source, names)
                found |= {plain(question): _entry(answer) for question, answer in names["answers"].items()}
            return found | _breaking_point(conclusions_of(paper)[conclusion], names["given"], *search)
    except (RefugiaError, RefugiaWarning, AssertionError):
        return None


def _keys(paper: str, ranges: Mapping[str, Any], students: int, seed: int) -> list[tuple[Values, dict[str, Any]]]:
    """The values and the key of each student. They are the first draws that make sense, whoever computes them."""
    found: list[tuple[Values, dict[str, Any]]] = []
    candidates = draws(ranges, seed, _TRIES * students)
    with progress.bar("Solving", students) as shown:
        while batch := [values for _, values in zip(range(students - len(found)), candidates)]:
            pool = joblib.Parallel(min(cores(), students), return_as="generator")
            for key, values in zip(pool(joblib.delayed(key_for)(paper, values) for values in batch), batch):
                if key is not None:
                    found.append((values, key))
                    shown.update()
    if len(found) < students:
        raise RefugiaError(
            f"The exercises make sense at only {len(found)} sets of values. Change the chapter's ranges."
        )
    return found


def _task(paper: str, conclusion: str, name: str, held: float, broken: float) -> str:
    """The last exercise. The book cannot print its answer, which depends on the student's values."""
    sentence = conclusions_of(paper)[conclusion].sentence
    check = f"rf.conclusions_of({paper!r})[{conclusion!r}].at(given.with_parameters({name}={held:g}))"
    return (
        f"**Break a conclusion.** The chapter concludes: *{sentence}* With your other values, this holds at "
        f"${latex(name)}$ = {held:g}, and not at {broken:g}. Explain why, in terms of the animals. Find the value at "
        "which it stops holding, to within 5 %. Does it then fail, or not arise? Rewrite it as one sentence that is "
        f"true on both sides.\n\n<details><summary>Hint</summary>\n\n`{check}` checks it.\n\n</details>"
    )


def assign(paper: str, students: int, seed: int, folder: Path) -> None:
    """Write the worksheets and key.csv. Nothing is replaced until all are ready."""
    if whole("--students", students, 1) > MOST_STUDENTS:
        raise RefugiaError(f"The limit is {MOST_STUDENTS} students. Make several classes, each with another seed.")
    chapter = read(paper)
    ranges, to_break = defined_in(chapter, "assignment", "ranges, to_break")
    sheets = [f"student-{number:02}.ipynb" for number in range(1, students + 1)]
    if {path.name for path in folder.glob("student-*.ipynb")} - set(sheets):
        raise RefugiaError(f"{folder} holds a larger class, which the new key would not fit. Choose another folder.")
    for name in sheets:
        require_unedited(folder / name)
    task, rows = _task(paper, *to_break), []
    with files.atomic_folder(folder) as scratch:
        for name, (values, key) in zip(sheets, _keys(paper, ranges, students, whole("--seed", seed, 0))):
            write_notebook(worksheet(chapter, values, task), scratch / name)
            rows.append({"worksheet": name, **values, **key})
        tables.write(pd.DataFrame(rows), scratch / "key.csv")
