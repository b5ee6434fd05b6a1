"""Solutions whose rates change with time, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from textbook import make

import refugia as rf

pytestmark = pytest.mark.filterwarnings("error::refugia.RefugiaWarning")
both_solvers = pytest.mark.parametrize("lag", [0, 0.3])


def run(reaction, first, t_end, lag, times=201, **parameters):
    """A delay in a second species chooses the solver."""
    model = make({"u": reaction, "v": "-1e-20*v(t - lag)"}, lag=lag, **dict.fromkeys(parameters, 1))
    return rf.solve(model.with_parameters(**parameters), {"u": first, "v": 1}, t_end, times=times).u


def time_in_season(t, start, length, year):
    def since_start(t):
        return (t - start) // year * length + np.minimum((t - start) % year, length)

    return since_start(t) - since_start(0)


@both_solvers
def test_logistic_growth_at_a_swinging_rate(lag):
    u = run("(0.2 + cos(2*pi*t))*u*(1 - u)", 0.01, 30, lag)
    np.testing.assert_allclose(u, 1 / (1 + 99 * np.exp(-0.2 * u.t - np.sin(2 * np.pi * u.t) / (2 * np.pi))), rtol=1e-8)


@both_solvers
@settings(max_examples=10)
@given(st.floats(-2, 2), st.floats(1e-4, 0.999), st.sampled_from([1, 365, 3.15e7, 1e-6]))
def test_no_season_is_missed_however_short_and_in_any_units(lag, start, length, year):
    values = {"start": start * year, "length": length * year, "year": year}
    u = run("-u*season(t, start, length, year)/length", 1, 7.3 * year, lag, times=4, **values)
    np.testing.assert_allclose(u, np.exp(-time_in_season(u.t.values, **values) / values["length"]), rtol=1e-8)


@both_solvers
def test_stocking_an_empty_lake_late_in_the_run(lag):
    u = run("season(t, 900, 2, 1000) - u", 0, 910, lag, times=911)
    exact = (1 - np.exp(-np.clip(u.t - 900, 0, 2))) * np.exp(-np.maximum(u.t - 902, 0))
    np.testing.assert_allclose(u, exact, atol=1e-9)


@both_solvers
def test_the_crest_of_a_sine_is_seen_between_outputs(lag):
    u = run("-u*max(0, sin(2*pi*t) - 0.99)", 1, 5, lag, times=2)
    crest = (np.sqrt(1 - 0.99**2) - 0.99 * np.arccos(0.99)) / np.pi
    assert np.log(u[-1]) == pytest.approx(-5 * crest, rel=1e-5)


@both_solvers
def test_a_single_cull_and_a_trend(lag):
    assert run("-u*max(0, 1 - abs(t - 50))", 1, 100, lag)[-1] == pytest.approx(np.exp(-1))
    assert run("max(0, t - 5)", 0, 9, lag)[-1] == pytest.approx(8)


@both_solvers
def test_a_seasonal_harvest_or_root_takes_a_species_to_zero(lag):
    with pytest.warns(rf.RefugiaWarning, match="u reaches 0 at t = 2.55"):
        assert run("-4*season(t, 0.5, 0.1, 1)", 1, 3, lag)[-1] == pytest.approx(-0.2)
    u = run("-u*season(t, 0.5, 0.3, 1)/u^q", 1, 10, lag, q=0.5)
    np.testing.assert_allclose(u, np.maximum(1 - time_in_season(u.t.values, 0.5, 0.3, 1) / 2, 0) ** 2, atol=1e-8)


def test_forcing_and_a_delay_together():
    model = make({"u": "-u(t - 1) + cos(t) + sin(t - 1)"})
    u = rf.solve(model, {"u": np.sin}, 40).u
    np.testing.assert_allclose(u, np.sin(u.t), atol=1e-8)


def test_a_stiff_model_follows_its_forcing():
    u = rf.solve(make({"u": "-1e7*(u - 2 - sin(t)) + cos(t)"}), {"u": 2}, 20).u
    np.testing.assert_allclose(u, 2 + np.sin(u.t), rtol=1e-8)


def test_a_period_in_the_wrong_units_is_named():
    with pytest.raises(rf.RefugiaError, match="period is in the units of t"):
        rf.solve(make({"u": "sin(2*pi*t) - u"}), {"u": 1}, 3e9)


@pytest.mark.parametrize("start", [{"u": 0.3, "v": 1}, {"u": 0, "v": 0}])
def test_exponents_are_mean_rates_over_the_year(start):
    model = make({"u": "(0.5 + 2*cos(2*pi*t))*u*(1 - u)", "v": "v*(10*season(t, 0.3, 0.02, 1) - 1)"})
    assert rf.lyapunov(model, start) == pytest.approx([-0.5 if start["u"] else 0.5, -0.8], rel=2e-3)


def test_exponents_of_a_parametric_resonance_against_floquets_multipliers():
    def rates(t, x):
        return [x[1], -0.2 * x[1] - (1 + 0.3 * np.cos(2 * t)) * x[0]]

    after_a_period = [solve_ivp(rates, (0, np.pi), x, rtol=1e-11, atol=1e-13).y[:, -1] for x in np.eye(2)]
    exact = np.sort(np.log(abs(np.linalg.eigvals(after_a_period))))[::-1] / np.pi
    model = make({"x": "y", "y": "-0.2*y - (1 + 0.3*cos(2*t))*x"})
    assert rf.lyapunov(model) == pytest.approx(exact, abs=5e-4)


def test_seasons_can_make_two_variables_chaotic():
    model = make({"x": "y", "y": "x - x^3 - 0.25*y + 0.4*cos(t)"})
    largest, smallest = rf.lyapunov(model)
    assert largest == pytest.approx(0.155, rel=0.05)  # by plain Runge-Kutta steps up to t = 100,000
    assert largest + smallest == pytest.approx(-0.25)


def test_the_exponent_of_a_forced_delay_equation_is_its_rightmost_root():
    model = make({"u": "2 + sin(t) - u(t - 1)"})
    assert rf.lyapunov(model) == pytest.approx([lambertw(-1).real], rel=0.01)


def test_exponents_under_a_trend_come_with_a_warning():
    with pytest.warns(rf.RefugiaWarning, match="do not repeat"):
        assert rf.lyapunov(make({"u": "2 + tanh(t) - u"})) == pytest.approx([-1], rel=1e-3)
