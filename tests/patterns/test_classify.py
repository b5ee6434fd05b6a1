import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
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
@pytest.mark.filterwarnings("ignore:The grid is too coarse")  # The labels are those of these very grids.
def test_models_that_it_was_not_tuned_on(model, dx, t_end, kind):
    noise = 0.3 if "k" in model.parameters else 0.01
    run = rf.simulate(model, (80, 80), dx, t_end, seed=0, frames=2, noise=noise, method="rkc")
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


def test_the_last_trace_of_noise_is_uniform_whichever_way_it_slopes():
    field = 1 + 0.005 * np.tile(np.cos(np.pi * (np.arange(48) + 0.5) / 48), (48, 1))
    assert [rf.classify(each).kind for each in (field, field.T)] == ["uniform", "uniform"]


def test_a_run_in_tiny_units_has_not_died_out():
    assert rf.classify(xr.DataArray(1e-15 * (2 + ideal("spots", 10, 0)), attrs={"typical": 2e-15})).kind == "spots"


Y, X = np.mgrid[-0.5:0.5:88j, -0.5:0.5:88j]
SLOPES = {
    "plane": lambda s, t: s,
    "exponential": lambda s, t: np.exp(4 * s),
    "valley": lambda s, t: s**2,
    "bowl": lambda s, t: s**2 + t**2,
    "saddle": lambda s, t: s * t,
    "hill": lambda s, t: np.exp(-8 * ((s - 0.1) ** 2 + t**2)),
    "half a wave": lambda s, t: np.sin(np.pi * s),
}
FRONTS = {
    "straight": lambda s, t: s - 0.1,
    "bent": lambda s, t: s - 2 * t**2,
    "wavy": lambda s, t: s - 0.1 * np.sin(15 * t),
    "circular": lambda s, t: np.hypot(s, t) - 0.3,
    "from a corner": lambda s, t: np.hypot(X + 0.5, Y + 0.5) - 0.3,
}
angles, seeds = st.floats(0, 2 * np.pi), st.integers(0, 2**32)


def turned(shape, angle):
    return shape(X * np.cos(angle) + Y * np.sin(angle), Y * np.cos(angle) - X * np.sin(angle))


def slope(name, angle):
    values = turned(SLOPES[name], angle)
    return (values - values.min()) / np.ptp(values)


def white(seed, shape=X.shape):
    return np.random.default_rng(seed).normal(size=shape)


def band_pass(seed, wavelength, width, cells=88):
    waves = wavelength * np.hypot(*np.meshgrid(*[np.fft.fftfreq(cells)] * 2))
    return np.fft.ifft2(np.fft.fft2(white(seed, (cells, cells))) * np.exp(-0.5 * ((waves - 1) / width) ** 2)).real


@given(st.sampled_from(list(SLOPES)), angles, st.floats(0.1, 10), st.sampled_from([0, 0.02]))
def test_a_slope_is_irregular(name, angle, height, noise):
    assert rf.classify(1 + height * (slope(name, angle) + noise * white(0))).kind == "irregular"


@given(st.sampled_from(list(FRONTS)), angles, st.floats(1e-4, 0.1), st.sampled_from([0, 0.05]))
def test_a_single_front_is_irregular(name, angle, width, noise):
    assert rf.classify(2 + np.tanh(turned(FRONTS[name], angle) / width) + noise * white(0)).kind == "irregular"


@given(seeds, st.floats(6, 20), st.sampled_from([None, 0.05, 0.15, 0.3]), st.floats(0.02, 1.5), st.booleans())
def test_filtered_noise_is_irregular(seed, length, width, contrast, skewed):
    noise = band_pass(seed, length, width) if width else ndimage.gaussian_filter(white(seed), length / 4)
    noise *= contrast / noise.std()
    assert rf.classify(np.exp(noise) if skewed else 1 + noise).kind == "irregular"


def test_the_unevenness_of_noise_is_that_of_maxwells_distribution():
    noise = band_pass(0, 16, 0.2, cells=320)
    for field in (noise, np.exp(0.5 * noise / noise.std())):
        assert rf.classify(field).unevenness == pytest.approx(np.sqrt(3 * np.pi / 8 - 1), rel=0.05)
    assert rf.classify(ideal("stripes", 16, 0.3)).unevenness < 0.05


@given(st.sampled_from(["spots", "holes", "stripes"]), st.sampled_from(list(SLOPES)), angles, st.floats(0.1, 10))
def test_a_pattern_on_a_slope_keeps_its_name(kind, name, angle, height):
    found = rf.classify(2 + ideal(kind, 11, 0.2)[:, :88] + height * slope(name, angle))
    assert (found.kind, found.wavelength) == (kind, pytest.approx(11, rel=0.1))


@given(st.sampled_from(["spots", "holes", "stripes"]), angles, st.floats(0.1, 3), st.sampled_from([0, 1.5]))
def test_a_pattern_that_strengthens_along_a_slope_keeps_its_name(kind, angle, gain, offset):
    assert rf.classify((offset + ideal(kind, 11, 0.2)[:, :88]) * (1 + gain * slope("plane", angle))).kind == kind


@given(st.sampled_from(["spots", "holes", "stripes"]), st.floats(8, 20), angles, seeds)
def test_a_pattern_with_measurement_noise_keeps_its_name(kind, wavelength, angle, seed):
    clean = ideal(kind, wavelength, angle)
    assert rf.classify(2 + clean + 0.3 * clean.std() * white(seed, clean.shape)).kind == kind


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_few_sparse_spots(count):
    places = [(-0.3, 0.1), (0.25, 0.3), (0.1, -0.3), (0, 0), (-0.3, -0.35)][:count]
    spots = sum(np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 0.002) for x, y in places)
    assert [rf.classify(field).kind for field in (spots, 1 - spots, 2 + spots + X)] == ["spots", "holes", "spots"]


def test_a_domain_that_holds_one_wave_has_stripes():
    assert rf.classify(2 + np.cos(2 * np.pi * X)).kind == "stripes"


def test_a_pattern_is_amplified_noise_until_it_saturates():
    run = rf.simulate(SCHNAKENBERG, (80, 80), 0.8, 500, seed=0, frames=[14])
    assert [rf.classify(frame).kind for frame in run.u] == ["uniform", "irregular", "spots"]


@given(st.sampled_from(["spots", "holes", "stripes"]), angles, seeds)
def test_control_fields_keep_the_statistics_and_lose_the_pattern(kind, angle, seed):
    field = xr.DataArray(3 + ideal(kind, 10, angle), dims=("y", "x"), attrs={"typical": 3})
    controls = rf.control_fields(field, seed)
    assert [rf.classify(each).kind for each in controls.values()] == ["uniform", "uniform", "irregular"]
    assert [each.std() / field.std() for each in controls.values()] == pytest.approx([0, 1, 1])
    assert [each.mean() for each in controls.values()] == pytest.approx([float(field.mean())] * 3)
    assert rf.classify(controls["filtered noise"]).wavelength == pytest.approx(10, rel=0.15)
    assert all(each.shape == field.shape and each.attrs == field.attrs for each in controls.values())


def test_control_fields_of_a_run_are_seeded_and_not_stationary():
    run = xr.DataArray([2 + ideal("stripes", 10, 0)] * 3, dims=("t", "y", "x"))
    first, again, other = (rf.control_fields(run, seed)["filtered noise"] for seed in (0, 0, 1))
    assert first.equals(again) and not first.equals(other) and rf.drift(first) > 1
    line = rf.control_fields(run.isel(y=0).assign_coords(x=np.arange(110)))["filtered noise"]
    assert rf.wavenumber(line) == pytest.approx(2 * np.pi / 10, rel=0.1)
    for bad in (run.values, run.to_dataset(name="u"), run.isel(x=0, y=0), run.where(run > 2)):
        with pytest.raises(rf.RefugiaError):
            rf.control_fields(bad)
