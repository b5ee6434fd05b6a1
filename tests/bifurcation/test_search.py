import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import BRUSSELATOR, ROSENZWEIG, make

import refugia as rf


def listed(model, name, limits):
    return [(point.kind, pytest.approx(point.value, rel=1e-7)) for point in rf.bifurcations(model, name, limits)]


@pytest.mark.parametrize(
    ("fixed", "name", "limits", "kind", "value"),
    [
        ({}, "m", (0, 0.3), "hopf", 0.04998354), ({"m": 0.03}, "A", (0, 12), "hopf", 8.485941),
        ({}, "m", (0, 1), "turing", 0.16898369), ({"m": 0.2}, "A", (0, 10), "turing", 2.054979),
        ({"A": 14}, "m", (0, 1), "turing", 0.35503262),
    ],
)  # fmt: skip
def test_reference_values(chakraborty, fixed, name, limits, kind, value):
    assert rf.threshold(chakraborty.with_parameters(**fixed), name, limits, kind) == pytest.approx(value, rel=5e-7)


@settings(max_examples=8)
@given(st.floats(0.5, 3), st.floats(1.5, 30))
def test_brusselator(a, ratio):
    found = {p.kind: p for p in rf.bifurcations(BRUSSELATOR.with_parameters(a=a, D=ratio), "b", (0.1, 20), masked=True)}
    assert (found["hopf"].value, found["hopf"].frequency) == pytest.approx((1 + a**2, a), rel=1e-8)
    assert found["hopf"].supercritical is True
    assert found["turing"].value == pytest.approx((1 + a / np.sqrt(ratio)) ** 2, rel=1e-8)
    assert found["turing"].wavenumber == pytest.approx(np.sqrt(a / np.sqrt(ratio)), rel=1e-6)


@pytest.mark.parametrize("limits", [(0, 5), (0.5, 3.5), (0.01, 1e5)])
def test_paradox_of_enrichment(limits):
    assert listed(ROSENZWEIG, "K", limits) == [("transcritical", 1), ("hopf", 3)]


def test_folds():
    assert listed(make({"u": "u*(1 - u) - h"}, h=0.1), "h", (0.01, 1)) == [("fold", 0.25)]
    isola = make({"u": "1 - (u - 2)^2 - (p - 3)^2"}, p=3)
    assert listed(isola, "p", (0, 10)) == [("fold", 2), ("fold", 4)]


def test_crossings_inside_the_positive_region():
    assert listed(make({"u": "(u - 2)*(p - u)"}, p=1), "p", (1, 3.3)) == [("transcritical", 2)]
    assert listed(make({"u": "(u - 2)*(p - 1 - (u - 2)^2)"}, p=1), "p", (0, 2.3)) == [("pitchfork", 1)]


def oscillator(growth, cubic):
    size = f"({growth} + {cubic}*((x - 2)^2 + (y - 2)^2))"
    return make({"x": f"{size}*(x - 2) - 3*(y - 2)", "y": f"{size}*(y - 2) + 3*(x - 2)"}, p=0)


@pytest.mark.parametrize("cubic", [-2, 2])
def test_hopf_direction_and_amplitude(cubic):
    (point,) = rf.bifurcations(oscillator("p - 1", cubic), "p", (0, 2))
    assert (point.supercritical, point.direction, point.switches) == (cubic < 0, 1, True)
    assert point.amplitude(1 - cubic * 0.01)["x"] == pytest.approx(0.1)
    assert np.isnan(point.amplitude(1 + cubic * 0.01)["x"])


def test_a_window_narrower_than_a_step_is_found():
    assert listed(oscillator("1e-6 - (p - 1.2345)^2", -1), "p", (0, 3)) == [("hopf", 1.2335), ("hopf", 1.2355)]


def test_centres_and_neutral_saddles_are_no_hopf_points():
    assert listed(make({"x": "x*(a - y)", "y": "y*(x - 1)"}, a=1), "a", (0.5, 2)) == []
    assert listed(make({"x": "a*(x - 1)", "y": "1 - y"}, a=1), "a", (0.5, 2)) == []


def test_lorenz_hopf_is_subcritical():
    lorenz = make({"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}, r=2)
    (point,) = rf.bifurcations(lorenz, "r", (2, 40))
    assert (point.kind, point.value, point.supercritical) == ("hopf", pytest.approx(470 / 19), False)


def test_travelling_waves_of_three_species():
    model = make(
        {"u": "2*(u - 1) - 4*(v - 1) - 3*(w - 1)", "v": "(u - 1) - (v - 1)/2", "w": "10*(u - w)"},
        {"u": 0.1, "v": 0.1, "w": "D"},
        D=1,
    )
    point = rf.bifurcations(model, "D", (0.1, 50), interior=True)[0]
    growth = [
        rf.dispersion(model.with_parameters(D=point.value * f), np.linspace(0, 30, 3000)).max() for f in (0.99, 1.01)
    ]
    assert (point.kind, point.frequency > 0, growth[0] < 0 < growth[1]) == ("turing", True, True)


@pytest.mark.parametrize(("name", "limits"), [("m", (1, 0)), ("m", (0, 2)), ("mu", (0, 1)), ("m", 1)])
def test_bad_ranges(chakraborty, name, limits):
    with pytest.raises(rf.RefugiaError):
        rf.bifurcations(chakraborty, name, limits)


def test_equal_diffusion_has_no_turing_point():
    assert listed(BRUSSELATOR.with_parameters(D=1), "b", (0.1, 20)) == [("hopf", 5)]


ALLEE = make({"u": "u*(u - A)*(1 - u) - u*v", "v": "v*(u - m)"}, A=0.2, m=0.5)


@pytest.mark.parametrize("high", [14, 20, 200, 1e6])
def test_a_short_branch_in_a_wide_range(high):
    assert listed(ALLEE, "m", (0, high)) == [("transcritical", 0.2), ("hopf", 0.6), ("transcritical", 1)]


def test_a_short_branch_of_coexistence_is_found_without_the_others():
    assert rf.threshold(ALLEE.with_parameters(A=0.9983, m=0.1), "m", (0, 2), "hopf") == pytest.approx(0.99915)


def test_a_hairpin_is_not_a_closed_branch():
    assert rf.threshold(ALLEE.with_parameters(A=0.9983), "m", (0.9, 1.1), "hopf") == pytest.approx(0.99915)


def test_very_wide_ranges():
    assert listed(make({"u": "u*(1 - u) - h"}, h=0.1), "h", (0, 1e4))[-1] == ("fold", 0.25)
    assert listed(ROSENZWEIG, "K", (1e-6, 1e12)) == [("transcritical", 1), ("hopf", 3)]


def test_an_exponent_may_be_a_parameter():
    model = make({"N": "N*(1 - N/K) - N*P/(1 + N)", "P": "N*P/(1 + N) - P/2 - 0.1*P^q"}, K=0.5, q=2)
    assert [each.kind for each in rf.equilibria(model)] == ["saddle", "stable node"]
    (point,) = rf.bifurcations(model, "K", (0.2, 2))
    assert (point.kind, point.value) == ("transcritical", pytest.approx(1))


def test_turing_point_of_a_species_that_does_not_diffuse():
    # The shortest waves grow at the rate (b - a)/(b + a) of the activator alone.
    model = make({"u": "a - u + u^2*v", "v": "b - u^2*v"}, {"v": 1}, a=0.5, b=0.9)
    (point,) = rf.bifurcations(model, "a", (0.3, 1.5))
    assert (point.kind, point.value, point.wavenumber, point.direction) == ("turing", pytest.approx(0.9), np.inf, -1)


def test_a_name_in_place_of_a_model():
    with pytest.raises(rf.RefugiaError, match="needs a model first.*rf.load"):
        rf.bifurcations("chakraborty2017", "m", (0, 1))


TOGGLE = make({"u": "k*a/(1 + v^2) - u", "v": "a/(1 + (u/k)^2) - v"}, a=3, k=1)
THETA = make({"N": "N*(1 - (N/100)^th) - E*N"}, th=0.5, E=0.2)


@pytest.mark.parametrize("unit", [1, 1e-7, 1e7])
def test_the_toggle_switch_has_a_pitchfork(unit):
    assert listed(TOGGLE.with_parameters(k=unit), "a", (0.5, 5)) == [("pitchfork", 2)]


def test_a_pitchfork_may_bend_through_another_variable():
    lorenz = make({"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}, r=2)
    assert listed(lorenz, "r", (0.5, 3)) == [("pitchfork", 1)]


@pytest.mark.parametrize("power", [0.5, 1, 1.5, 2, 3])
def test_only_an_odd_rate_makes_a_pitchfork(power):
    kind = "pitchfork" if power == 2 else "transcritical"
    assert listed(THETA.with_parameters(th=power), "E", (0, 2)) == [(kind, 1)]


def test_points_on_the_ends_of_a_range():
    assert listed(ROSENZWEIG, "K", (1, 3)) == [("transcritical", 1), ("hopf", 3)]
    assert listed(ROSENZWEIG, "K", (1.0001, 2.9999)) == []
    assert listed(TOGGLE, "a", (2, 5)) == listed(TOGGLE, "a", (1, 2)) == [("pitchfork", 2)]
    assert listed(make({"u": "u*(p - u)"}, p=1), "p", (0, 1)) == [("transcritical", 0)]
    harvest = make({"u": "u*(1 - u) - h"}, h=0.1)
    assert listed(harvest, "h", (0.1, 0.25)) == listed(harvest, "h", (0.25, 1)) == [("fold", 0.25)]
    crossing = make({"u": "(u - 2)*(p - u)"}, p=1)  # with one stable and one unstable state on either side
    assert listed(crossing, "p", (1, 2)) == listed(crossing, "p", (2, 3)) == [("transcritical", 2)]
    assert listed(BRUSSELATOR, "D", (1, 4 / (3**0.5 - 1) ** 2))[0][0] == "turing"


def test_a_rate_of_zero_at_an_end_is_no_bifurcation():
    assert listed(make({"u": "r*u*(1 - u)"}, r=1), "r", (0, 2)) == []
    assert [kind for kind, _ in listed(ROSENZWEIG, "d", (0, 1))] == ["hopf", "transcritical"]


def test_a_branch_that_goes_on_below_zero_is_reported():
    reactions = {"v": "v - v^3/3 - w + I", "w": "0.08*(v + 0.7 - 0.8*w)"}
    with pytest.warns(rf.RefugiaWarning, match="I = 0.875 .* negative values of v"):
        assert len(rf.bifurcations(make(reactions, I=0.5), "I", (0, 2))) == 1
    shifted = {name: rate.replace("v", "(v - 10)").replace("w", "(w - 10)") for name, rate in reactions.items()}
    values = [point.value for point in rf.bifurcations(make(shifted, I=0.5), "I", (0, 2))]
    assert values == pytest.approx([0.33128, 1.41872], abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_stages_that_vanish_together_meet_another_branch():
    stages = make({"young": "b*adult - young", "adult": "young - adult - adult^2"}, b=2)
    assert listed(stages, "b", (0.2, 3)) == [("transcritical", 1)]


def test_the_threshold_at_which_coexistence_loses_a_species():
    assert rf.threshold(ROSENZWEIG, "K", (0.5, 4), "transcritical") == pytest.approx(1)


@pytest.mark.parametrize("limits", [(-0.3, 0.5), (-7, 0.11), (0, 0.5)])
def test_a_threshold_at_zero_is_exactly_zero_and_one_beside_it_is_not(limits):
    model = make({"x": "(x - 8)*(mu - shift - (x - 8))"}, mu=0.05, shift=0)
    assert [point.value for point in rf.bifurcations(model, "mu", limits)] == [0]
    (beside,) = rf.bifurcations(model.with_parameters(shift=1e-5), "mu", limits)
    assert beside.value == pytest.approx(1e-5, rel=1e-3)
