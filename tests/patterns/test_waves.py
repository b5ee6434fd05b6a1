import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from textbook import make

import refugia as rf

X = xr.DataArray(np.arange(400) / 2 + 0.25, {"x": np.arange(400) / 2 + 0.25})
T = xr.DataArray(np.arange(601.0), {"t": np.arange(601.0)})


@given(st.floats(0.05, 2), st.floats(10, 120), st.floats(0, 6))
def test_a_travelling_wave(k, period, phase):
    wave = 2 + np.cos(2 * np.pi * T / period - k * X + phase)
    assert rf.wavenumber(wave) == pytest.approx(k, rel=1e-5)
    assert rf.period(wave) == pytest.approx(period, rel=2e-3)


def test_a_strong_harmonic_does_not_halve_the_period():
    assert rf.period(np.cos(4 * np.pi * T / 70) + 0.5 * np.cos(2 * np.pi * T / 70)) == pytest.approx(70, rel=1e-3)


def test_what_is_not_there_is_not_measured():
    flat = 1 + 0 * T * X
    noise = flat.copy(data=np.random.default_rng(0).random(flat.shape))
    assert np.isnan([rf.wavenumber(flat), rf.period(flat), rf.period(noise), rf.front_speed(flat)]).all()


@pytest.mark.parametrize("threshold", [0.2, 0.7])
def test_the_exact_speed_of_a_bistable_front(threshold):
    model = make({"u": "u*(1 - u)*(u - a)"}, {"u": 1}, a=threshold)
    run = rf.simulate(model, 1500, 0.1, 100, initial={"u": 1.0 * (np.arange(1500) < 750)})
    assert rf.front_speed(run.u) == pytest.approx((1 - 2 * threshold) / np.sqrt(2), rel=2e-3)


def test_a_stiff_line_gets_the_stabilised_scheme_and_the_same_answer():
    model = rf.load("arancibia2019").with_parameters(d=65)
    fast, plain = (rf.simulate(model, 400, 0.25, 100, seed=0, frames=2, method=m) for m in ("auto", "euler"))
    assert fast.attrs["method"] == "rkc"
    np.testing.assert_allclose(fast.u, plain.u, atol=2e-3)
