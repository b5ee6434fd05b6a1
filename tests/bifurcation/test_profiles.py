import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from textbook import BRUSSELATOR, ROSENZWEIG, make

import refugia as rf
from refugia.bifurcation.profiles import profile


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.1, 0.9), st.floats(0.3, 30))
@example(0.1354, 30)
def test_the_borders_are_those_of_the_closed_form(d, K):
    scan = profile(ROSENZWEIG.with_parameters(d=d, K=K), "K")
    assert scan.spans("stable") == [pytest.approx((d / (1 - d), (1 + d) / (1 - d)), rel=1e-3)]
    assert scan.spans("unstable")[0][1] == scan.values[-1]


def test_patterns_lie_between_the_turing_and_the_hopf_point():
    assert profile(BRUSSELATOR, "b").spans("Turing") == [pytest.approx(((1 + 2 / 8**0.5) ** 2, 5), rel=1e-3)]


def test_a_window_narrower_than_the_spacing_is_found():
    model = rf.load("roy2019").with_parameters(k=104.3)
    hopfs = [point.value for point in rf.bifurcations(model, "a2", (0.4, 0.7), interior=True)]
    assert hopfs[1] - hopfs[0] < 0.025 * hopfs[0]
    assert profile(model, "a2").spans("stable") == [pytest.approx(hopfs, rel=1e-3)]


def test_a_window_of_coexistence_that_holds_one_value_of_the_first_scan():
    model = rf.load("roy2019").with_parameters(p=7.6, q=18.6, k=125, a1=0.863, a2=0.225, b2=0.707)
    assert profile(model, "a2").spans("stable")[-1] == pytest.approx((1.362, 1.379), abs=2e-3)


@pytest.mark.parametrize(("A", "Q"), [(0.1589, 0.6893), (0.1431, 0.832), (0.3151, 0.6395), (0.0712, 0.7262)])
def test_a_saddle_is_never_taken_for_the_state_beside_it(A, Q):
    scan = profile(rf.load("arancibia2019").with_parameters(A=A, Q=Q), "C")
    exists = scan.kinds["coexistence"]
    half = (1 - A - Q) / 2
    assert scan.state[exists, 0] == pytest.approx(half + (half**2 + A - scan.values[exists] * Q) ** 0.5, rel=1e-5)


@pytest.mark.parametrize("valid", ["[1, 3]", "[1, inf)"])
def test_a_scan_starts_where_the_valid_range_does(valid):
    # The predator needs x = 2, and so invades at K = 2. The Hopf point, K = 5, is past the bounded range.
    model = make({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 2/3)"}, K={"value": 2.5, "range": valid})
    assert profile(model, "K").values[0] == 1
    assert profile(model, "K").spans("stable") == [pytest.approx((2, 3 if "3" in valid else 5), rel=2e-3)]
    logistic = make({"x": "x*(K - 1 - x)"}, K={"value": 2.5, "range": valid})  # degenerate at the first value alone
    assert [low for low, _ in profile(logistic, "K").spans("coexistence")] == [1]
    assert not len(profile(logistic, "K").borders("coexistence"))


@pytest.mark.parametrize("valid", ["(-inf, 0]", "[-2, -0.5]"])
def test_a_parameter_that_cannot_rise_above_zero_is_not_scanned_outside_its_range(valid):
    with pytest.raises(rf.NotAvailable, match="no positive values"):
        profile(make({"x": "x*(2 + a - x)"}, a={"value": -1, "range": valid}), "a")
