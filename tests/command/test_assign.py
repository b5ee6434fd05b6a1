"""Worksheets at values of each student's own, and their key."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime, brentq, fsolve

import refugia as rf
from refugia.command.cli import main
from refugia.notebook.cells import defined_in, read, tagged


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("REFUGIA_WORKERS", "1")


def assign(paper, students, seed, folder="class"):
    assert main(["assign", paper, "--students", str(students), "--seed", str(seed), "-o", folder]) == 0
    return pd.read_csv(f"{folder}/key.csv", index_col="worksheet")


@pytest.mark.parametrize("paper", rf.bundled())
def test_every_solution_runs_on_a_students_sheet_and_the_key_is_at_its_values(paper, capsys):
    key = assign(paper, 2, 7)
    ranges, (conclusion, name, held, broken) = defined_in(read(paper), "assignment", "ranges, to_break")
    assert key.notna().all(axis=None) and not key.duplicated(list(ranges)).any()

    sheet, row, names = nbformat.read("class/student-02.ipynb", 4), key.loc["student-02.ipynb"], {}
    exec(sheet.cells[1].source, names)
    given = names["given"]
    assert given == rf.load(paper).with_parameters(**row[list(ranges)])
    assert not any(cell.source for cell in sheet.cells[2:] if cell.cell_type == "code")
    for cell in tagged(read(paper), "solution"):
        exec(cell.source, names)
    assert not re.search(r"\bnan\b", re.sub(r"'image/png': '[^']*'", "", capsys.readouterr().out))

    limit, step = row[f"Break a conclusion: {name}"], 0.03 if broken > held else -0.03
    cases = [given.with_parameters(**{name: limit * (1 + side)}) for side in (-step, step)]
    statuses = [rf.conclusions_of(paper)[conclusion].at(case).status for case in cases]
    assert statuses == ["holds", row["Break a conclusion: it then"]]


def test_a_seed_gives_one_class_on_any_number_of_cores_and_a_smaller_one_cannot_replace_it(monkeypatch, capsys):
    small = assign("arancibia2019", 1, 1, "small")
    monkeypatch.setenv("REFUGIA_WORKERS", "2")
    large = assign("arancibia2019", 2, 1, "large")
    assert small.equals(large[:1])
    assert Path("small/student-01.ipynb").read_bytes() == Path("large/student-01.ipynb").read_bytes()
    assert main(["assign", "arancibia2019", "--students", "1", "-o", "large"]) == 2
    assert "larger class" in capsys.readouterr().err


def test_a_key_agrees_with_scipy_on_equations_written_out_anew():
    ((_, row),) = assign("chakraborty2017", 1, 3).iterrows()
    K, K1, eta = row[["K", "K1", "eta"]]

    def growth(state, m, A):
        N, P = state
        saturation = K1 + (1 - m) * N + 0.01 * eta * A + 0.4 * P
        prey = 0.5 * (1 - N / K) - 0.6 * (1 - m) * P / saturation
        return np.array([prey, (0.6 * (1 - m) * N + eta * A) / saturation - 0.25])

    def rare_prey(A):
        alone = brentq(lambda P: growth((0, P), 0.35, A)[1], -0.5, 100)
        return growth((0, alone), 0.35, A)[0]

    def fastest_wave(ratio):
        rest = fsolve(growth, [0.5, 0.5], (row["m"], 0.04))
        jacobian = rest[:, None] * approx_fprime(rest, growth, 1e-8, row["m"], 0.04)
        waves = jacobian - np.geomspace(0.01, 100, 3000)[:, None, None] * np.diag([0.01, 0.01 * ratio])
        return np.linalg.eigvals(waves).real.max()

    assert row["1(a): largest refuge"] == pytest.approx(brentq(lambda m: growth((K, 0), m, 0)[1], 0, 1), rel=1e-5)
    assert row["2: prey lost"] == pytest.approx(brentq(rare_prey, 5, 60), rel=1e-5)
    assert row["3: least ratio of diffusion"] == pytest.approx(brentq(fastest_wave, 1, 1e4), rel=1e-3)


def test_a_sheet_that_someone_has_worked_on_is_not_replaced(capsys):
    assign("sahoo2015", 1, 0)
    assign("sahoo2015", 1, 1)
    sheet = nbformat.read("class/student-01.ipynb", 4)
    sheet.cells[3].source = "my_answer = 42"
    nbformat.write(sheet, "class/student-01.ipynb")
    assert main(["assign", "sahoo2015", "--students", "1", "-o", "class"]) == 2
    assert "work of your own" in capsys.readouterr().err
    assert "my_answer" in Path("class/student-01.ipynb").read_text(encoding="utf-8")
