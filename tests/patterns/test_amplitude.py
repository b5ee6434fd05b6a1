import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import BRUSSELATOR, make

import refugia as rf


@settings(max_examples=15)
@given(st.floats(-2, 2), st.floats(0.5, 3))
def test_coefficients_in_closed_form(q, c):
    # v follows u at once, so a wave of wavenumber k decays at L(k²) = k² + 4/(1 + k²) - 3 = (k² - 1)²/(1 + k²).
    # For u' = -L u + q u² - c u³ the expansion can be done by hand, with L(0) = 1, L(3) = 1 and L(4) = 9/5.
    reactions = {"u": "3*(u - 9) - 4*(v - 9) + q*(u - 9)^2 - c*(u - 9)^3", "v": "1e7*(u - v)"}
    found = rf.predict_pattern(make(reactions, {"u": 1, "v": 1e7}, q=0, c=1).with_parameters(q=q, c=max(c, q * q)))
    c = max(c, q * q)
    expected = (1, 2 * q, 3 * c - q**2 * (4 + 2 / 1.8), 6 * c - q**2 * (4 + 4))
    assert (found.wavenumber, found.quadratic, found.cubic, found.cross) == pytest.approx(expected, abs=1e-4)


def at_growth(model, name, limits, growth):
    onset = rf.threshold(model, name, limits, "turing")
    for step in (1e-4 * onset, -1e-4 * onset):
        if band := rf.turing_band(model.with_parameters(**{name: onset + step})):
            return model.with_parameters(**{name: onset + step * growth / band.growth})
    raise AssertionError("no band on either side of the Turing point")


def settled_amplitude(model, kind, prediction):
    """In a periodic box that fits the ideal pattern exactly."""
    k, cells = prediction.wavenumber, (52, 30) if kind != "stripes" else (2, 30)
    dx = 2 * np.pi / k / 30 * (1 if kind == "stripes" else 2 / np.sqrt(3))
    y, x = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in cells), indexing="ij")
    waves = [np.cos(x)] if kind == "stripes" else [np.cos(2 * y), np.cos(x + y), np.cos(x - y)]
    start, first = rf.coexistence(model).state, model.species[0]
    start[first] = start[first] + (-1 if kind == "holes" else 1) * prediction.amplitudes[kind] * sum(waves)
    run = rf.simulate(
        model, cells, dx, 15 / prediction.growth, initial=start, boundary="periodic", method="rkc", frames=2
    )
    return abs(np.mean(run[first][-1].values * waves[0]))


@pytest.mark.parametrize(
    ("model", "name", "limits", "growth", "kind"),
    [
        (BRUSSELATOR.with_parameters(a=8**0.5), "b", (2, 8), 0.01, "stripes"),
        (BRUSSELATOR.with_parameters(a=2.6), "b", (2, 7), 0.005, "spots"),
        (BRUSSELATOR.with_parameters(a=3.1), "b", (2, 8), 0.005, "holes"),
        (rf.load("sambath2013"), "d12", (0, 5), 0.0005, "spots"),
    ],
)
def test_amplitudes_against_simulations_near_onset(model, name, limits, growth, kind):
    model = at_growth(model, name, limits, growth)
    prediction = rf.predict_pattern(model)
    assert prediction.applies and kind in prediction.stable
    assert settled_amplitude(model, kind, prediction) == pytest.approx(prediction.amplitudes[kind], rel=0.06)


def test_the_sequence_away_from_onset():
    found = [
        rf.predict_pattern(at_growth(BRUSSELATOR.with_parameters(a=3.1), "b", (2, 8), g)) for g in (0.001, 0.03, 0.1)
    ]
    assert [each.kind for each in found] == ["holes", "stripes-holes", "stripes"]
    assert found[1].coexistence[0] < found[1].growth < found[1].coexistence[1]
    assert rf.predict_pattern(BRUSSELATOR.with_parameters(D=2)).kind == "uniform"


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"a": 0.5, "b": 1.2, "D": 29}, "subcritical"),
        ({"D": 20}, "far from onset"),
        ({"b": 4.99, "D": 2.8}, "near a Hopf"),
        ({"b": 6}, "unstable without diffusion"),
    ],
)
def test_it_says_when_it_does_not_apply(values, reason):
    found = rf.predict_pattern(BRUSSELATOR.with_parameters(**values))
    assert not found.applies and reason in " ".join(found.reasons)


def test_three_species_are_refused():
    with pytest.raises(rf.RefugiaError, match="two species"):
        rf.predict_pattern(rf.load("roy2019"))
