"""Each conclusion of the book holds at its chapter's values, and does not at some others."""

import functools
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from textbook import ROSENZWEIG

import refugia as rf
from refugia.notebook import checks
from refugia.notebook.conclusions import ABSENT, FAILS, HOLDS, UNSETTLED, judged

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
CHAKRABORTY = rf.load("chakraborty2017")
AGAINST = {
    path.stem: tomllib.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).with_name("against").glob("*.toml"))
}


@functools.cache
def conclusions(notebook):
    return rf.conclusions_of(NOTEBOOKS / f"{notebook}.ipynb")


@pytest.mark.parametrize("notebook", AGAINST)
def test_every_conclusion_has_a_case_against_it(notebook):
    assert list(conclusions(notebook)) == list(AGAINST[notebook])
    assert all(case.keys() & {"fails", "absent"} for case in AGAINST[notebook].values())


@pytest.mark.parametrize(("notebook", "name"), [(notebook, name) for notebook in AGAINST for name in AGAINST[notebook]])
def test_a_conclusion_holds_at_its_own_values_and_not_at_others(notebook, name):
    conclusion, case = conclusions(notebook)[name], AGAINST[notebook][name]
    base = rf.load(case["model"]).with_parameters(**case.get("values", {}))
    assert conclusion.at(base).status == HOLDS
    for status, key in ((FAILS, "fails"), (ABSENT, "absent")):
        for values in case.get(key, ()):
            result = conclusion.at(base.with_parameters(**values))
            assert result.status == status, (values, result)
            assert "nan" not in result.evidence


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_verdict_does_not_depend_on_the_unit_of_food(unit):
    model = CHAKRABORTY.with_parameters(eta=0.01 / unit, A=0.04 * unit, m=0.03)
    assert f"*steady coexistence* from $A$ = {8.49 * unit:.3g}" in checks.calms(model, "A").evidence


def test_a_check_may_return_a_truth_value_and_nothing_else():
    stable = rf.Conclusion("stable", "It is stable.", lambda model: rf.coexistence(model).stable)
    assert [stable.at(ROSENZWEIG.with_parameters(K=K)).status for K in (2, 4)] == [HOLDS, FAILS]
    with pytest.raises(rf.RefugiaError, match="True or False"):
        rf.Conclusion("size", "It is large.", lambda model: 3.5).at(ROSENZWEIG)


def test_a_check_that_stops_or_warns_gives_no_verdict():
    def doubtful(model):
        warnings.warn("The grid is coarse.", rf.RefugiaWarning, stacklevel=2)
        return judged(True, "it looks so")

    assert rf.Conclusion("a", "A.", doubtful).at(ROSENZWEIG) == (UNSETTLED, "The grid is coarse.")
    result = rf.conclusions_of("roy2019")["refuge ends cycles"].at(ROSENZWEIG)
    assert result.status == UNSETTLED and "parameter" in result.evidence


def test_sliders_show_the_quick_conclusions_at_their_values():
    explorer = rf.explore(rf.load("arancibia2019"), conclusions=list(conclusions("arancibia2019").values()))
    assert explorer.verdicts.value.count("<b>holds</b>") == 4 and "In a pattern" not in explorer.verdicts.value
    explorer.sliders["Q"].value = 0.5
    assert "<b>fails</b>: A crash" in explorer.verdicts.value


@pytest.mark.parametrize("kind", [np.bool_, sp.sympify, xr.DataArray])
def test_the_truth_values_of_other_libraries_will_do(kind):
    found = [rf.Conclusion("a", "It is so.", lambda _, so=so: kind(so)).at(ROSENZWEIG).status for so in (True, False)]
    assert found == [HOLDS, FAILS]


def test_a_copied_conclusion_cannot_hide_the_first():
    twins = [rf.Conclusion("copy", sentence, lambda _: True) for sentence in ("One.", "Two.")]
    with pytest.raises(rf.RefugiaError, match="same name"):
        rf.Chapter(ROSENZWEIG, {}).conclude(twins)
