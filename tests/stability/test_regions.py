from collections import Counter

import numpy as np
import pytest
from scipy.special import expit
from textbook import BRUSSELATOR, GRAY_SCOTT, HAZRA, ROSENZWEIG, make

import refugia as rf


def test_brusselator_regions_follow_the_closed_forms():
    found = rf.region_map(BRUSSELATOR, {"a": (0.51, 3), "b": (0.52, 9)}, points=150)
    hopf, turing = found.b > 1 + found.a**2, found.b > (1 + found.a / np.sqrt(8)) ** 2
    expected = np.array(["stable", "Turing", "Hopf", "Turing-Hopf"])[(2 * hopf + turing).transpose("b", "a")]
    assert (found.region == expected).all()


def test_both_states_are_found_up_to_the_fold():
    found = rf.region_map(GRAY_SCOTT, {"k": (0.01, 0.07), "F": (0.003, 0.25)}, points=120)
    assert (found.states == 2 * (4 * (found.F + found.k) ** 2 < found.F)).all()


def test_loss_of_the_predator():
    found = rf.region_map(ROSENZWEIG, {"K": (0.11, 5), "d": (0.1, 0.93)}, points=50)
    starved = found.d > found.K / (1 + found.K)
    assert (found.lost.sel(species="y") == starved).all()
    assert ((found.region == "no coexistence") == starved).all()


def test_a_parameter_may_share_a_name_with_a_result():
    found = rf.region_map(make({"u": "u*(growth - u) - h*u"}, growth=1, h=0), {"growth": (0.1, 1), "h": (0, 0.95)}, 9)
    assert ((found.region == "stable") == (found.growth_ > found.h)).all()


def test_a_map_counts_the_states_between_two_steep_switches():
    rate = "b - X/2 + 0.53/(1 + exp(-4500*(X - T))) + 0.68/(1 + exp(-4500*(X - 1.16*T)))"
    model = rf.loads(f'parameters = {{ T = 0.33, b = 1 }}\nreactions.X = "X*({rate})"')
    found = rf.region_map(model, {"T": (0.1, 2.5), "b": (-0.37, 4.13)}, points=13)
    x = np.linspace(0, 12, 400_001)
    b = -0.37
    for T in found["T"].values[:5]:
        rates = b - x / 2 + 0.53 * expit(4500 * (x - T)) + 0.68 * expit(4500 * (x - 1.16 * T))
        assert found.states.sel(T=T, b=b) == np.count_nonzero(np.diff(np.sign(rates)))


def assert_ends_are_those_of_each_point(model, ranges, points):
    found = rf.region_map(model, ranges, points)
    for point in found.stack(point=list(ranges)).point.values:
        values = dict(zip(ranges, point))
        ends = Counter(rf.outcome(rest) for rest in rf.equilibria(model.with_parameters(**values)) if rest.stable)
        assert found.stable.sel(values) == ends.total(), values
        named = {name if count == 1 else f"{name} ({count} states)" for name, count in ends.items()}
        assert set(found.ends.sel(values).item().split(" or ")) == (named or {""}), values
    return set(found.ends.values.flat)


def test_the_states_that_are_stable_together_under_group_defence():
    ends = assert_ends_are_those_of_each_point(HAZRA, {"phi": (0.8, 1.1), "xi": (0.5, 2)}, 7)
    assert {f"steady coexistence{other}" for other in (" (2 states)", " or only x left", " or only y left")} < ends


def test_coexistence_beside_the_loss_of_the_prey():
    ends = assert_ends_are_those_of_each_point(rf.load("arancibia2019"), {"Q": (0.5, 0.62), "S": (0.05, 0.4)}, 5)
    assert ends == {"", "steady coexistence", "only v left", "steady coexistence or only v left"}


@pytest.mark.parametrize("seed", range(3))
def test_the_ends_of_random_rivals_with_a_predator(seed):
    reactions = {
        "x": "x*((x/A - 1)*(1 - x) - c*y - z/(h + x))",
        "y": "y*(1 - y - b*x - a*z)",
        "z": "z*(x/(h + x) + a*y - d)",
    }
    values = dict(zip("Acbhad", np.random.default_rng(seed).uniform(0.1, 0.9, 6)))
    ends = assert_ends_are_those_of_each_point(make(reactions, **values), {"b": (0.13, 2.1), "d": (0.11, 1.3)}, 4)
    assert any(" or " in each for each in ends)


def test_a_delay_takes_one_of_two_stable_states_away():
    model = make({"x": "x*(x - A)*(1 - x(t - tau))"}, A=0.2, tau=1)
    found = rf.region_map(model, {"A": (0.1, 0.6), "tau": (0.2, 4)}, 8)
    assert (found.stable == 1 + ((1 - found.A) * found.tau < np.pi / 2)).all()


@pytest.mark.parametrize(
    ("predator", "attracts"), [("x*y/2 - d*y^2", True), ("y^2*(1/(y + 1) - 1/(x + 1))", True), ("y^2*(d - y)", False)]
)
def test_an_origin_with_a_zero_eigenvalue_is_judged_just_above_zero(predator, attracts):
    model = make({"x": "x*(1 - x)*(x - A) - x*y", "y": predator}, A=0.2, d=2)
    ends = rf.region_map(model, {"A": (0.05, 0.3), "d": (1, 8)}, 3).ends
    assert {"extinction" in each for each in ends.values.flat} == {attracts}


def test_a_predator_that_stays_put_makes_no_band():
    """Its own slope is zero but for rounding, so det(k²D - J) does not depend on k²."""
    model = make({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - d)"}, {"x": 1}, K=2, d=0.5)
    assert not rf.region_map(model, {"K": (1.1, 2), "d": (0.35, 0.49)}, 12).band.any()


def test_a_state_with_an_infinite_slope_loses_no_species():
    model = make({"N": "N*(1 - N) - a*sqrt(N)*P", "P": "P*(1 - P) + c*sqrt(N)*P"}, a=0.1, c=0.1)
    assert not rf.region_map(model, {"a": (0.1, 0.2), "c": (0.1, 0.2)}, points=3).lost.any()
