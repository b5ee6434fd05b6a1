"""Reach, on Rosenzweig and MacArthur's model, which cycles just if K > (1 + d)/(1 - d)."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import ROSENZWEIG, make

import refugia as rf
from refugia.notebook import reach


def is_stable(model):
    return rf.coexistence(model).stable if rf.equilibrium_with(model, "x", "y") else rf.checks.absent("")


STABLE = rf.Conclusion("stable", "Coexistence is stable.", is_stable)


def drawn(around, *names):
    return np.array([[around.at(draw).parameters[name] for name in names] for draw in around.draws()]).T


def test_draws_fill_the_range_and_their_counts_follow_the_closed_form():
    (found,) = reach.measure([STABLE], ROSENZWEIG).values()
    for around, statuses in zip(found.neighbourhoods, found.statuses):
        K, d = drawn(around, "K", "d")
        assert np.histogram(np.log(K / 2) / np.log(around.factor), 8, (-1, 1))[0].tolist() == [reach.DRAWS // 8] * 8
        assert (
            statuses
            == np.select([K * (1 - d) <= d, K * (1 - d) < 1 + d], ["does not arise", "holds"], "fails").tolist()
        )


@pytest.mark.parametrize("food", [0, 0.04, 25, 40])
def test_a_whole_range_is_drawn_evenly_wherever_the_papers_value_lies(food):
    around = reach.Neighbourhood(rf.load("chakraborty2017").with_parameters(A=food), {"A": (0, 25)})
    assert np.histogram(drawn(around, "A"), 8, (0, 25))[0].tolist() == [reach.DRAWS // 8] * 8


def test_the_nearest_break_is_the_smallest_factor_that_reaches_the_hopf_point():
    """K would have to rise by a factor of 2, and d need only fall to 1/5 by a factor of 2.5."""
    (found,) = reach.measure([STABLE], ROSENZWEIG.with_parameters(K=1.5)).values()
    assert found.nearest_break() == {"K": pytest.approx(3, rel=0.04)}


def test_a_break_that_needs_two_changes_is_found_among_the_draws():
    both = rf.Conclusion("", "", lambda model: model.evaluate("K*d") < 4)
    values = reach.measure([both], ROSENZWEIG)[""].nearest_break()
    assert set(values) == {"K", "d"} and values["K"] * values["d"] > 4


def test_a_conclusion_about_a_pattern_is_counted_by_simulation_and_not_by_its_predictor():
    contradicted = rf.Conclusion("", "", lambda model: True, simulated=lambda model: False)
    counts = reach.measure([contradicted], ROSENZWEIG)[""].counts
    assert counts["holds"] == 0 < counts["fails"]


def test_a_share_stays_a_share_and_a_formula_stays_tied():
    around = reach.Neighbourhood(rf.load("roy2019").with_parameters(m=0.5), {}, factor=3)
    values = around.at({"m": 1, "a2": 1}).parameters
    assert "e2" not in around.names and (values["m"], values["e2"]) == pytest.approx((0.75, 0.4 * 0.99))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(-4, 4).filter(bool), *[st.sampled_from([0.5, 1, 4, np.inf])] * 2)
def test_every_draw_lies_in_the_parameters_range_and_on_the_side_of_zero_of_its_value(value, below, above):
    valid = f"({value - below}, {value + above})"
    model = make({"x": "x*(a - x)"}, a={"value": value, "range": valid})
    (values,) = drawn(reach.Neighbourhood(model, {}), "a")
    assert values.min() < value < values.max() and (values * value > 0).all()


def test_a_draw_that_takes_a_tied_parameter_out_of_its_range_is_not_settled():
    model = make({"x": "x*(left - x)"}, taken=0.5, left={"value": "1 - taken", "range": "(0, 1)"})
    (found,) = reach.measure([rf.Conclusion("", "", lambda model: True)], model).values()
    (taken,) = drawn(reach.Neighbourhood(make({"x": "-x"}, taken=0.5), {}), "taken")
    assert found.counts["not settled"] == (taken >= 1).sum() > 0
    assert found.nearest_break() == {}
