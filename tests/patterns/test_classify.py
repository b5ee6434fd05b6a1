import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from textbook import BRUSSELATOR, GRAY_SCOTT, SCHNAKENBERG, make

import refugia as rf


def ideal(kind, wavelength, angle):
    y, x = np.mgrid[: int(8 * wavelength), : int(11 * wavelength)] * 2 * np.pi / wavelength
    waves = [np.cos(x * np.cos(angle + turn) + y * np.sin(angle + turn)) for turn in np.arange(3) * 2 * np.pi / 3]
    spots, stripes = (sum(waves) - 0.75) / 2.25, waves[0]
    mixed = np.where(x < x.mean(), spots, stripes)
    return {"spots": spots, "holes": -spots, "stripes": stripes, "spots-stripes": mixed, "stripes-holes": -mixed}[kind]


@given(
    st.sampled_from(["spots", "holes", "stripes", "spots-stripes", "stripes-holes"]),
    st.floats(5, 40), st.floats(0, 3), st.floats(-8, 8), st.floats(0, 20),
)  # fmt: skip
def test_scale_resolution_and_angle_do_not_matter(kind, wavelength, angle, exponent, offset):
    found = rf.classify(10**exponent * (ideal(kind, wavelength, angle) + offset))
    assert found.kind == kind
    assert found.wavelength == pytest.approx(wavelength, rel=0.1 if "-" in kind else 0.06)  # a mixture has a seam


def test_noise_and_what_is_left_of_it_are_uniform():
    noise = np.random.default_rng(0).normal(size=(64, 64))
    extinct = xr.DataArray(1e-8 * (2 + ideal("spots", 10, 0)), attrs={"typical": 1})
    for field in (np.zeros((9, 9)), 1 + 0.01 * noise, 1e-15 * noise, 1 + 1e-5 * ideal("stripes", 10, 0), extinct):
        assert rf.classify(field).kind == "uniform"
    assert rf.classify(ideal("holes", 16, 0)[:64, :64] + 0.1 * noise).kind == "holes"


# The thresholds were set on Chakraborty's patterns. These labels are model-labelled, from pictures of the runs.
@pytest.mark.parametrize(
    ("model", "dx", "t_end", "kind"),
    [
        (SCHNAKENBERG, 0.8, 500, "spots"),
        (BRUSSELATOR.with_parameters(a=4.5, b=6.75), 0.6, 1500, "holes"),
        (BRUSSELATOR.with_parameters(a=4.5, b=8.5), 0.5, 300, "stripes"),
        (BRUSSELATOR.with_parameters(a=4.5, b=11.5), 0.5, 300, "spots-stripes"),
        (BRUSSELATOR.with_parameters(D=6), 1, 60, "uniform"),
        (make({"a": "0.01 + a^2/h - a", "h": "2*(a^2 - h)"}, {"a": 1, "h": 60}), 1, 200, "spots"),
        (GRAY_SCOTT.with_parameters(F=0.038, k=0.058), 1, 8000, "spots"),
    ],
)
def test_models_that_it_was_not_tuned_on(model, dx, t_end, kind):
    run = rf.simulate(model, (80, 80), dx, t_end, seed=0, frames=2, noise=0.3 if "k" in model.parameters else 0.01)
    assert rf.classify(run[model.species[0]][-1]).kind == kind


@pytest.mark.parametrize("field", [np.ones(9), np.full((9, 9), np.nan), xr.Dataset()])
def test_bad_fields(field):
    with pytest.raises(rf.RefugiaError):
        rf.classify(field)


def test_drift():
    wave = 2 + ideal("stripes", 10, 0)
    assert rf.drift(xr.DataArray([wave, wave], dims=("t", "y", "x"))) == 0
    assert rf.drift(xr.DataArray([wave, 4 - wave], dims=("t", "y", "x"))) == pytest.approx(2)


def test_noise_is_uniform_all_the_while_it_decays():
    run = rf.simulate(BRUSSELATOR.with_parameters(b=2), (64, 64), 0.5, 1, seed=0)
    assert {rf.classify(frame).kind for frame in run.u} == {"uniform"}
    assert rf.classify(1 + 0.005 * ideal("stripes", 10, 0.3)).kind == "stripes"


def test_a_run_in_tiny_units_has_not_died_out():
    assert rf.classify(xr.DataArray(1e-15 * (2 + ideal("spots", 10, 0)), attrs={"typical": 2e-15})).kind == "spots"
