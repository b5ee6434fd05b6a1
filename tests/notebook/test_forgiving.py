import nbformat
import pytest
from reading import prose

import refugia as rf
from refugia.command import runner

BEGIN = "import refugia as rf\nrf.Chapter('roy2019', {'d': %s}).begin()\ndead = rf.load('roy2019').with_parameters(d=5)"


def run(folder, *sources):
    nbformat.write(
        nbformat.v4.new_notebook(
            cells=list(map(nbformat.v4.new_code_cell, sources)), metadata={"language_info": {"name": "python"}}
        ),
        folder / "in.ipynb",
    )
    return prose(*runner.execute(folder / "in.ipynb", {}, folder / "out.ipynb", html=False))


def test_an_impossible_cell_explains_itself_and_leaves_no_stale_result(tmp_path):
    say = "rf.typeset.say(f'{%s}')"
    text = run(
        tmp_path, BEGIN % 5, "rest = 'stale'", "kept = 'fresh'\nrest = rf.coexistence(dead)", say % "rest", say % "kept"
    )
    assert "no coexistence state" in text and "an earlier one" in text and "stale" not in text and "fresh" in text


@pytest.mark.parametrize(("value", "cell"), [(0.09, "rf.coexistence(dead)"), (5, "misspelt")])
def test_other_faults_still_stop_the_run(tmp_path, value, cell):
    with pytest.raises(rf.RefugiaError, match="The notebook stopped"):
        run(tmp_path, BEGIN % value, cell)
