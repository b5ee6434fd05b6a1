"""Solutions whose rates change with time, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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
