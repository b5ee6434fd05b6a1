"""A reader's own chapter, made as the manual says."""

import ast
import functools
import json
import re
import shlex
from pathlib import Path

import nbformat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import prose

import refugia as rf
from refugia.command.cli import main
from refugia.command.template import new_chapter
from refugia.notebook.cells import records, tagged

PAGE = (Path(__file__).parents[2] / "book" / "manual" / "your-paper.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S)


def test_the_manuals_example(capsys):
    """The model cycles just if K(1 - m) > 3."""
    analyse, rerun = (shlex.split(line)[1:] for line in blocks("sh"))
    Path("mine.toml").write_text(blocks("toml")[0])
    assert main([*analyse, "--quick"]) == 0  # which must not stick to the notebook
    assert "not available" not in prose("mine.ipynb") and "| hopf | 0.5 |" in prose("mine.ipynb")
    Path("mine.toml").unlink()

    notebook = nbformat.read("mine.ipynb", 4)
    tagged(notebook, "conclusion-checks")[0].source, notebook.cells[-1].source = blocks("python")[:2]
    nbformat.write(notebook, "mine.ipynb")
    assert main(["run", "roy2019", "-o", "mine.ipynb"]) == 2 and "work of your own" in capsys.readouterr().err
    assert list(rf.conclusions_of("mine.ipynb")) == ["stable", "calm"]
    assert main(["run", "mine.ipynb", "--export", "out"]) == 0 and "Claims: 2 reproduced." in capsys.readouterr().out
    summary = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))
    assert summary["thresholds"]["m"]["range"] == [0, 0.9] and "steady coexistence" in summary["outcome"]
    (claims,) = records(nbformat.read("mine-run.ipynb", 4).cells, "claims")
    assert [claim["verdict"] for claim in claims] == ["reproduced"] * 2

    assert main(rerun) == 0
    story, stable, calm, _ = capsys.readouterr().out.splitlines()
    assert "only x left" in story and stable.startswith("fails") and calm.startswith("does not arise")
    assert main(["run", "mine.ipynb", "-p", "k", "2"]) == 2
    assert "Did you mean 'K'" in capsys.readouterr().err


def test_the_manuals_formulas(monkeypatch):
    Path("mine.toml").write_text(blocks("toml")[0])
    monkeypatch.setattr(rf, "derive", functools.partial(rf.derive, seconds=600))  # however busy the machine is
    names = {"rf": rf}
    exec(blocks("python")[-1], names)
    assert names["prey"].equals(names["sp"].sympify("d/((1 - d)*(1 - m))")) and names["is_stable"]


def test_names_that_python_or_the_notebook_needs_can_be_parameters(capsys):
    text = '[parameters]\nlambda = 1\nS0 = 2\nmodel = 1\nstart = 1\n[reactions]\nS = "lambda*S0 - model*start*S"'
    Path("m.toml").write_text(text)
    nbformat.write(new_chapter(rf.load("m.toml"), {}, {}), "m.ipynb")
    words = "run m.ipynb -p lambda 3 -p S0 4 -p S0_ 7 -p quick no -p model 2*start --brief --html --export out"
    assert main(words.split()) == 0
    assert "Quick" not in prose("m-run.ipynb") and not capsys.readouterr().err
    assert "from $S$ = 7" in prose("m-run.ipynb") and "at $S$ = 6" in prose("m-run.ipynb")
    assert json.loads(Path("out/summary.json").read_text())["values"] == {"lambda": 3, "S0": 4, "model": 2, "start": 1}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.text(st.sampled_from("\"'\\\n\r\0\x0c\u2028#%!{} xé"), max_size=12))
def test_a_readers_text_stays_text_in_the_code(nasty):
    quoted, comment = json.dumps(nasty), re.sub(r"[\n\r\0\x0c]", "", nasty)
    text = f"name = {quoted}\n[parameters]\na = {{ value = 1, description = {quoted} }}\n"
    text += f'[reactions]\nu = "-a*u" #{comment}\n'
    notebook, names = new_chapter(rf.loads(text), {}, {}), {"rf": rf}
    exec(tagged(notebook, "model")[0].source, names)
    assert names["paper"].text == text
    assigned = [line.targets[0].id for line in ast.parse(tagged(notebook, "parameters")[0].source).body]
    assert assigned == ["a", "t_series", "u0", "model_file", "quick"]


def test_a_chapter_takes_a_model_or_its_file_and_keeps_the_files_start():
    Path("m.toml").write_text('name = "Two rivals"\n[reactions]\nx = "x*(1 - x - 2*y)"\ny = "y*(1 - y - 2*x)"')
    for paper in ("m.toml", Path("m.toml"), rf.load("m.toml")):
        names = {}
        rf.Chapter(paper, names).adopt(names)
        assert names["start"] == {"x": 1, "y": 1} and names["duration"] > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        ("[1, 2", "not a notebook"),
        ("[]", "not a notebook"),
        (nbformat.writes(nbformat.v4.new_notebook()), "is tagged"),
    ],
)
def test_a_file_that_is_no_chapter_is_refused(content, message, capsys):
    if content:
        Path("m.ipynb").write_text(content)
    assert main(["run", "m.ipynb", "-p", "a", "1"]) == 2
    assert message in capsys.readouterr().err
    with pytest.raises(rf.RefugiaError, match=message):
        rf.conclusions_of("m.ipynb")
