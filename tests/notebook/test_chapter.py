"""How a reader's values reach the variables of a chapter."""

import re

import pytest

import refugia as rf


@pytest.fixture(autouse=True)
def outside_a_notebook(monkeypatch):
    monkeypatch.setattr(rf.Chapter, "_announce", lambda _: None)


def adopted(paper, parameters, **edits):
    names = rf.Chapter(paper, {})._variables() | edits
    for _ in range(2):  # as when a reader runs the cell again
        chapter = rf.Chapter(paper, parameters)
        chapter.adopt(names, quicken=True)
    return chapter, names


def test_parameters_reach_the_set_up_and_an_edited_set_up_is_kept():
    assert adopted("roy2019", {})[0].claims.apply
    chapter, names = adopted("roy2019", {"k": 50, "x0": 3})
    assert (names["model"].parameters["k"], names["start"]["x"], chapter.claims.apply) == (50, 3, False)
    mine = rf.load("roy2019").with_parameters(m=0.5)
    chapter, names = adopted("roy2019", {}, model=mine)
    assert names["model"] is chapter.model is mine and not chapter.claims.apply
    with pytest.raises(rf.RefugiaError, match="changed both"):
        adopted("roy2019", {"k": 50}, model=mine)


@pytest.mark.parametrize(
    ("values", "dt"),
    [
        ({}, 0.01),
        ({"seed": 1, "cells": 40}, 0.01),
        ({"b": 2.01}, None),
        ({"dx": 0.5}, None),
        ({"b": 2.01, "dt": 0.02}, 0.02),
    ],
)
def test_the_papers_step_stays_with_its_model_and_cell_size_and_a_readers_step_stays_always(values, dt):
    chapter, names = adopted("sambath2013", values)
    assert names["grid"]["dt"] == dt and "grid" not in chapter.changed


def test_an_edited_grid_is_left_as_it_is():
    mine = {"shape": (30, 30), "dx": 3, "dt": 0.01, "t_end": 500, "seed": 0}
    chapter, names = adopted("sambath2013", {"b": 2.01}, grid=mine)
    assert names["grid"] is mine and chapter.changed == ["b", "grid"]


def test_a_start_that_is_a_formula_follows_the_parameters(tmp_path):
    text = rf.load("chakraborty2017").text
    (tmp_path / "mine.toml").write_text(re.sub(r"(?m)^N = .*initial.*$", 'N = "K/4"', text), encoding="utf-8")
    values = {"model_file": str(tmp_path / "mine.toml"), "K": 8}
    assert rf.Chapter("chakraborty2017", values).start["N"] == 2
    assert rf.Chapter("chakraborty2017", values | {"N0": 3}).start["N"] == 3


def test_our_cells_are_refined_for_a_sharper_pattern_and_the_readers_are_not():
    """With a sixteenth of all diffusion the pattern is the same, at a quarter of its size."""
    slow = {"D_N": 0.01 / 16, "D_P": 1 / 16, "quick": True}
    assert adopted("chakraborty2017", slow)[1]["grid"]["dx"] < 0.12
    assert adopted("chakraborty2017", slow | {"dx": 0.3})[1]["grid"]["dx"] == 0.3
    assert adopted("chakraborty2017", {"K": 3.1, "quick": True})[1]["grid"]["dx"] == 1 / 3


TIED = rf.loads(
    'parameters = { K = 6, m = 0.6, u = "1 - m" }\nspecies = { x = "K/6" }\n'
    'reactions = { x = "x*(1 - x/K) - u*x*y", y = "y*(u*x - 1)" }'
)


def test_a_start_that_is_given_by_name_holds_even_if_it_is_the_papers():
    given = {"K": 12, "x0": 1, "In": ["# Parameters\nK = 12\nx0 = 1\n"]}
    assert rf.Chapter(TIED, given).start["x"] == 1
    assert rf.Chapter(TIED, {"K": 12, "x0": 1}).start["x"] == 2  # as the notebook's own cell has it
    assert not rf.Chapter(TIED, {"x0": 1, "In": ["# Parameters\nx0 = 1\n"]}).changed


def test_samples_keep_the_formulas_between_parameters():
    samples = rf.Chapter(TIED, {}).samples(10)
    prey = [rf.coexistence(each).state["x"] for each in samples]
    assert len(set(prey)) == 10 and prey == pytest.approx([each.evaluate("1/(1 - m)") for each in samples])
