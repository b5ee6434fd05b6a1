import ast
import json
from pathlib import Path

import nbformat
import pytest
import xarray as xr
from reading import prose
from textbook import BRUSSELATOR

import refugia as rf
from refugia.command import page, runner
from refugia.command.cli import main
from refugia.notebook.cells import read
from refugia.notebook.options import options


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("paper", rf.bundled())
def test_the_parameters_cell_holds_what_list_shows(paper, capsys):
    cells = read(paper).cells
    (cell,) = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
    values = {line.targets[0].id: ast.literal_eval(line.value) for line in ast.parse("".join(cell["source"])).body}
    assert set(values) == set(options(rf.load(paper))) and not rf.Chapter(paper, values).changed
    assert main(["list", paper]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[2:-1]] == list(options(rf.load(paper)))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run chakraborty", "Did you mean 'chakraborty2017'"),
        ("run chakraborty2017 -p gama 1", "Did you mean 'gamma'"),
        ("run chakraborty2017 -p m 1.5", "[0, 1]"), ("run chakraborty2017 -p A -1e-3", "[0, inf)"),
        ("run chakraborty2017 -p cells 10.5", "whole number"), ("run chakraborty2017 -p m 0,5", "with a point"),
        ("run chakraborty2017 -p m 9^9^9^9", "limit"), ("run roy2019 -p a2 e2", "circle"),
        ("run roy2019 -p quick maybe", "true or false"), ("run roy2019 -f absent.toml", "Cannot read"),
        ("run roy2019 -o out.html", ".ipynb"), ("run roy2019 -o absent/out.ipynb", "Cannot write"),
        ("run roy2019 -p model_file sahoo2015", "keep the species"), ("analyse roy2019 --vary m 1 0", "low < high"),
        ("run roy2019 --export /dev/null/out", "Cannot write to the folder"), ("run mine.toml", "use refugia analyse"),
        ("assign roy2019 --students 0", "--students"), ("assign roy2019 --students 5000", "limit is 1000"),
        ("analyse absent.toml", "Cannot read"), ("sweep roy2019 --vary m 0 1 2", "Give --dx"),
    ],
)  # fmt: skip
def test_mistakes_stop_before_anything_runs(words, message, capsys, monkeypatch):
    monkeypatch.setattr(runner, "_executed", lambda *_: pytest.fail("the notebook was run"))
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err and not list(Path().iterdir())


def test_values_reach_the_notebook_and_the_command_line_wins(monkeypatch):
    Path("p.yaml").write_text("m: 7\nd: 1e-1\nx0: '3'")
    seen = []
    monkeypatch.setattr(runner, "execute", lambda _, values, *more, **__: seen.append(values) or [])
    assert main(["run", "roy2019", "-f", "p.yaml", "-p", "m", "1/2", "-p", "e2", "a2/2", "--quick"]) == 0
    assert seen == [{"m": 0.5, "d": 0.1, "x0": 3, "e2": "a2/2", "quick": True}]


@pytest.mark.parametrize("paper", rf.bundled())
def test_every_parameter_takes_effect(paper):
    usual = rf.Chapter(paper, {})
    for name, option in options(usual.paper).items():
        if name not in ("quick", "model_file"):
            value = option.default + 1 if isinstance(option.default, int) else f"0.9*({option.default})"
            changed = rf.Chapter(paper, {name: value})
            assert (changed.model, changed.settings) != (usual.model, usual.settings)
            assert changed.claims.apply == (name == "seed")


def test_plain_papermill_cannot_run_on_with_a_misspelt_name():
    with pytest.raises(rf.RefugiaError, match="Did you mean 'gamma'"):
        rf.Chapter("chakraborty2017", {"In": ["", "m = 0.1", "# Parameters\ngama = 1\n"]})


def test_a_failed_run_keeps_the_earlier_notebook_and_export():
    Path("out").mkdir()
    Path("out/a.csv").write_text("earlier")
    page.write_notebook(nbformat.v4.new_notebook(), Path("out.ipynb"))
    earlier = Path("out.ipynb").read_bytes()
    code = 'from refugia import plot\nplot.show(plot.panels()[0], "A", "It is drawn.")\n1/0'
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=read("roy2019").metadata)
    for export in ("out", "new/out"):
        with pytest.raises(rf.RefugiaError, match="nothing was written.*ZeroDivision"):
            runner.execute(notebook, {}, Path("out.ipynb"), html=True, export=Path(export))
    assert sorted(path.as_posix() for path in Path().rglob("*")) == ["out", "out.ipynb", "out/a.csv"]
    assert (Path("out.ipynb").read_bytes(), Path("out/a.csv").read_text()) == (earlier, "earlier")


def test_a_notebook_that_no_longer_opens_is_not_replaced(capsys):
    Path("out.ipynb").write_text('<<<<<<< HEAD\n{"cells": []}')
    assert main(["run", "sahoo2015", "-o", "out.ipynb"]) == 2
    assert "work of your own" in capsys.readouterr().err


def test_analyse_keeps_text_as_text():
    nasty = '"""\'); raise SystemExit #\n<script>alert(1)</script> $\\x$ | {a} ![](b)'
    Path("my {model}.toml").write_text(
        f"name = {json.dumps(nasty)}\ndescription = {json.dumps(nasty)}\n{BRUSSELATOR.text}"
    )
    assert (
        main(["analyse", "my {model}.toml", "--vary", "b", "1", "6", "--vary", "D", "5", "9", "--quick", "--html"]) == 0
    )
    text, page = prose("my {model}-analysis.ipynb"), Path("my {model}-analysis.html").read_text(encoding="utf-8")
    assert "| hopf | 5 |" in text and "| turing | 7.4641 |" in text and "not available" not in text
    assert "<script>alert" not in text + page and "![]" not in text and "raise SystemExit" in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[reactions]\nu = "u^2"', "infinite or undefined"),
        ('[reactions]\nS = "I - 2*S*I"\nI = "2*S*I - I"\n[diffusion]\nS = 1', "conserve a total"),
        (
            '[parameters]\nr = 2\ntau = 1\n[reactions]\nn = "r*n*(1 - n(t - tau))"\n[species]\nn = {initial = 2}',
            "0.7854",
        ),
    ],
    ids=["blow-up", "conserved", "delay"],
)
def test_analyse_goes_as_far_as_it_applies(text, expected):
    Path("m.toml").write_text(text)
    assert main(["analyse", "m.toml", "--quick"]) == 0
    assert expected in prose("m-analysis.ipynb")


def test_sweep(capsys):
    Path("b.toml").write_text(BRUSSELATOR.text)
    words = "sweep b.toml --vary D 4 16 2 --seeds 2 --cells 32 --dx 1 --t-end 100 --store points"
    assert main(words.split()) == 0
    assert "2 uniform" in capsys.readouterr().out and len(list(Path("points").iterdir())) == 4
    assert xr.load_dataset("b-sweep.nc").kind.sel(D=4).values.tolist() == ["uniform"] * 2


def test_analyse_shows_what_applies_to_a_seasonal_model():
    Path("m.toml").write_text(
        '[parameters]\na = 2\n[reactions]\nu = "u*(0.5 + a*cos(2*pi*t) - u)"\n[species]\nu = 0.4\n[diffusion]\nu = 1'
    )
    assert main(["analyse", "m.toml", "--quick"]) == 0
    text = prose("m-analysis.ipynb")
    assert "exponents from that start: **−0.5**" in text and "Thresholds need constant rates" in text
    assert "still oscillating" in text and "not available" not in text
