"""Each chapter runs to its end far from the paper's values, and says in words what is missing."""

import pytest
from reading import prose

import refugia as rf
from refugia.command.cli import main

NO_COEXISTENCE, NO_BAND = "No coexistence state", "opens no Turing band"


@pytest.mark.parametrize(
    ("paper", "values", "expected"),
    [
        ("chakraborty2017", "gamma 0.9", NO_COEXISTENCE),
        ("chakraborty2017", "theta 2 D_P 20 N0 0", NO_BAND),
        ("sambath2013", "d 2", NO_COEXISTENCE),
        ("sambath2013", "b 1 d21 20", "ill-posed"),
        ("roy2019", "d 5", NO_COEXISTENCE),
        ("roy2019", "k 20 e2 0.4", "**stable "),
        ("arancibia2019", "C 2", NO_COEXISTENCE),
        ("arancibia2019", "A 0.9 C 0 d 1", NO_BAND),
        ("sahoo2015", "d 6", NO_COEXISTENCE),
        ("sahoo2015", "c 0 tau 0 model_file mine.toml", "no delay up to 3"),
    ],
)
def test_a_chapter_at_other_values(paper, values, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(rf.load(paper).text.replace("y(t - tau)", "y"))
    pairs = zip(values.split()[::2], values.split()[1::2])
    assert main(["run", paper, "--quick", *(word for pair in pairs for word in ("-p", *pair))]) == 0
    text = prose(f"{paper}-run.ipynb")
    assert expected in text and "Quick run" in text and "claims do not apply" in text
    assert "| reproduced |" not in text and "**differs**" not in text and "Warning" not in text
