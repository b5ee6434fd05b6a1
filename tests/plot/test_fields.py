import numpy as np
import pytest
import xarray as xr
from textbook import LOGISTIC

import refugia as rf

Y, X = np.indices((12, 16)) + 0.5


@pytest.fixture
def ax():
    return rf.plot.panels()[1][0]


def test_rounding_noise_does_not_fill_the_colour_map(ax):
    values = 0.5 + 1e-9 * np.random.default_rng(0).normal(size=(8, 8))
    rf.plot.field(ax, xr.DataArray(values, dims=("y", "x"), name="u"))
    assert np.ptp(ax.images[0].norm(values)) < 1e-6


def test_water_is_not_drawn_as_a_density(ax):
    land = np.hypot(X - 5, Y - 6) > 3
    run = rf.simulate(LOGISTIC, X.shape, 1, 9, mask=land, habitat={"K": 1 + (X > 9)}, frames=2, seed=0)
    rf.plot.field(ax, run.u[-1])
    assert (ax.images[0].get_array().mask == ~land).all() and ax.images[0].get_clim()[0] > 0.9
    assert set(ax.collections[0].get_paths()[0].vertices[:, 0]) == {9}


@pytest.mark.parametrize("unit", [1e-12, 1 / 3, 1e12])
def test_a_map_shows_its_lengths_and_densities_in_any_units(ax, unit):
    rf.plot.field(ax, xr.DataArray(unit * X, {"y": unit * Y[:, 0], "x": unit * X[0]}, name="u"))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", f"{16 * unit:.3g}"]
    assert np.divide(ax.images[0].get_clim(), unit) == pytest.approx([0.5, 15.5])


def test_uneven_frames_are_drawn_at_their_times(ax):
    times = np.array([0, 1, 10.0])
    rf.plot.space_time(ax, xr.DataArray(np.outer(times, np.ones(16)), {"t": times, "x": X[0]}, name="u"))
    shown = np.asarray(ax.images[0].get_array())[:, 0]
    assert shown == pytest.approx(np.linspace(0, 10, len(shown))) and ax.get_ylim() == (0, 10)


def test_an_impossible_run_gives_its_reason_and_leaves_the_other_panels():
    model = rf.load("chakraborty2017")
    cases = [model.with_parameters(m=0.99), model]
    runs = rf.simulate_many(cases, shape=(8, 8), dx=0.2, t_end=1, method="euler", keep_errors=True)
    impossible, drawn = rf.plot.patterns(runs, ["a", "b"], "N").axes
    assert "coexistence" in impossible.texts[0].get_text() and drawn.images and not impossible.images
    assert rf.typeset.method(runs).startswith("8 × 8 cells")
