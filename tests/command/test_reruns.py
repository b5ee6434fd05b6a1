"""Each chapter runs to its end far from the paper's values, opens with its own answer, and says nothing broken."""

import json
import re
from pathlib import Path

import nbformat
import papermill
import pytest
from reading import prose

import refugia as rf
from refugia.command.cli import main
from refugia.notebook import reach
from refugia.notebook.cells import chapter_path, has_tag

NO_COEXISTENCE, NO_BAND = "No coexistence state", "opens no Turing band"
STATUS = "(holds|fails|does not arise): "


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def random_values(paper):
    around = reach.Neighbourhood(rf.load(paper), {}, 1.5)
    values = around.at(around.draws()[0]).parameters
    return " ".join(f"{name} {values[name]:.3g}" for name in around.names)


def run(paper, values, *options):
    pairs = zip(values.split()[::2], values.split()[1::2])
    assert main(["run", paper, *options, *(word for pair in pairs for word in ("-p", *pair))]) == 0
    return nbformat.read(f"{paper}-run.ipynb", 4)


def opening(notebook):
    """The text that follows the title."""
    return "\n".join(output.data.get("text/markdown", "") for output in notebook.cells[1].outputs)


@pytest.mark.parametrize(
    ("paper", "values", "expected"),
    [
        ("chakraborty2017", "gamma 0.9", "So the predator $P$ dies out."),
        ("chakraborty2017", "theta 2 D_P 20 N0 0", NO_BAND),
        ("sambath2013", "b 2.6 M 0.1 d21 -0.5", "So the prey $U$ and the predator $V$ die out."),
        ("sambath2013", "b 1 d21 100", "ill-posed"),
        ("roy2019", "d 5", NO_COEXISTENCE),
        ("roy2019", "k 300 a2 0.8", "cycles of x and z; y has died out"),
        ("arancibia2019", "C 2", NO_COEXISTENCE),
        ("arancibia2019", "A 0.9 C 0 d 1", NO_BAND),
        ("sahoo2015", "xi 8", "grows without limit"),
        ("sahoo2015", "theta 0.17", "none found"),
        ("sahoo2015", "c 0 tau 0 model_file mine.toml", "cycles"),
        *(pytest.param(paper, random_values(paper), "", id=f"{paper}-random") for paper in rf.bundled()),
    ],
)
def test_a_chapter_at_other_values(paper, values, expected, capsys):
    Path("mine.toml").write_text(rf.load(paper).text.replace("y(t - tau)", "y"))
    notebook, text = run(paper, values, "--quick", "--html"), prose(f"{paper}-run.ipynb")
    assert opening(notebook).startswith("## What happens at your values") and expected in opening(notebook)
    assert "Quick run" in text and "claims do not apply" in text
    assert "| reproduced |" not in text and "**differs**" not in text and "Warning" not in text

    conclusions = rf.conclusions_of(paper).values()
    story, *lines, _, _ = capsys.readouterr().out.splitlines()
    assert story.startswith("The run starts from")
    assert len(lines) == len(conclusions)
    assert all(re.match(STATUS, line) or "The run blew up" in line for line in lines)
    assert all(f"| {each.sentence} | **holds**" in opening(notebook) for each in conclusions if not each.simulated)

    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", ()))
    assert not re.search(r"\b(nan|inf)\b|\de[-−]1\d\b(?! ?[,;)])", text + printed + "".join(lines))
    assert not any(has_tag(cell, "outcome", "solution", "starter") for cell in notebook.cells)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    page = Path(f"{paper}-run.html").read_text(encoding="utf-8").partition("<body")[2]
    targets = {link for link in re.findall(r'<a [^>]*href="([^"]*)"', page) if not link.startswith("http")}
    assert 'id="lab-data"' in page and re.search(rf'"opening":"(model={paper}&|file=)', page)
    targets = {link for link in targets if not link.startswith(("#model=", "#file="))}  # the page's own lab
    assert targets <= {f"#{name}" for name in re.findall(r' id="([^"]*)"', page)}


def test_a_brief_export_with_a_parameter_that_the_model_file_adds():
    """Harvesting the prey at the rate h is the same as lowering r and K by the share h/r."""
    text = rf.load("chakraborty2017").text.replace("[parameters]", "[parameters]\nh = 0\n")
    Path("mine.toml").write_text(text.replace('N = "r*N', 'N = "-h*N + r*N').replace("value = 3,", "value = 9,"))
    Path("values.yaml").write_text("h: 0.1\nmodel_file: mine.toml")
    notebook = run("chakraborty2017", "K 3 theta 0.05", "-f", "values.yaml", "--brief", "--export", "a/b")
    assert has_tag(notebook.cells[-1], "answer") and "chapter's values" not in opening(notebook)

    summary = json.loads(Path("a/b/summary.json").read_text(encoding="utf-8"))
    assert (summary["values"]["h"], summary["values"]["K"]) == (0.1, 3)
    assert sorted(Path(name).suffix for name in summary["files"]) == [".csv", ".pdf", ".svg"]
    assert all(Path("a/b", name).stat().st_size for name in summary["files"]) and summary["versions"]["numba"]
    assert [each["name"] for each in summary["conclusions"]] == list(rf.conclusions_of("chakraborty2017"))
    equivalent = rf.load("chakraborty2017").with_parameters(r=0.4, K=2.4, theta=0.05)
    (hopf,) = (point["value"] for point in summary["thresholds"]["m"]["points"] if point["kind"] == "hopf")
    assert hopf == pytest.approx(rf.threshold(equivalent, "m", (0, 1), "hopf"))


def test_plain_papermill_gives_the_answer_too():
    papermill.execute_notebook(chapter_path("sambath2013"), "out.ipynb", {"b": 1.96, "quick": True}, progress_bar=False)
    answer = opening(nbformat.read("out.ipynb", 4))
    assert "$b$ from 2 to 1.96" in answer and "**fails**: simulation gives" in answer
    assert "lab.html#model=sambath2013&amp;b=1.96&amp;" in json.dumps(prose("out.ipynb"))
