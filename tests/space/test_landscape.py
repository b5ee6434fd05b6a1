"""Habitats, masks and hostile edges, against closed forms and a step written out in NumPy."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import BRUSSELATOR, HEAT, LOGISTIC, make

import refugia as rf

pytestmark = pytest.mark.filterwarnings("ignore:The grid is too coarse")  # These grids are small, to be quick.
METHODS = ["euler", "rkc"]
shapes = st.lists(st.integers(2, 20) | st.integers(120, 150), min_size=1, max_size=2).map(tuple)
boundaries = st.sampled_from(["no-flux", "periodic", "hostile"])
Y, X = np.indices((12, 16)) + 0.5
LAKE = {"mask": np.hypot(X - 5, Y - 5) > 2.5, "habitat": {"a": 1.8 + 0.4 * (X > 9), "D": 5 + Y / 4}}


def last(run):
    return run.isel(t=-1).to_dataarray().values


def inflow(u, diffusion, land, boundary):
    """The net flux into each cell, face by face."""
    total = np.zeros(u.shape)
    for axis, shift in np.ndindex(u.ndim, 2):
        other, across, ashore = (np.roll(each, 2 * shift - 1, axis) for each in (u, diffusion, land))
        flux = 2 * diffusion * across / (diffusion + across) * (other - u) * ashore
        edge = (slice(None),) * axis + (shift - 1,)
        flux[edge] = {"periodic": flux, "no-flux": 0 * u, "hostile": -2 * diffusion * u}[boundary][edge]
        total += flux
    return total


@pytest.mark.filterwarnings("ignore:This close to a Hopf")
@given(shapes, boundaries, st.sets(st.sampled_from(["a", "D", "mask"])), st.integers(1, 70), st.integers(1, 3))
def test_the_kernel_is_plain_euler(shape, boundary, varied, steps, threads):
    model = make({"u": "a - b*u + u^2*v", "v": "3*u - u^2*v"}, {"u": 1, "v": "D"}, a=2, b="2*a", D=2)
    u, v, a, D, height = np.random.default_rng(1).uniform(1, 2, (5, *shape))
    land = (height > 1.2) | ("mask" not in varied)
    habitat = {name: values for name, values in {"a": a, "D": D}.items() if name in varied}
    options = {"dt": 0.01, "boundary": boundary, "frames": 2, "cache": False, "threads": threads}
    run = rf.simulate(model, shape, 0.5, steps / 100, initial={"u": u, "v": v}, habitat=habitat, mask=land, **options)
    a, D, u, v = habitat.get("a", 2), habitat.get("D", np.full(shape, 2.0)), u * land, v * land
    for _ in range(steps):
        lu, lv = 4 * inflow(u, np.ones(shape), land, boundary), 4 * inflow(v, D, land, boundary)
        u, v = land * (u + 0.01 * (a - 2 * a * u + u * u * v + lu)), land * (v + 0.01 * (3 * u - u * u * v + lv))
    np.testing.assert_allclose(last(run), [u, v], rtol=1e-12)


@settings(max_examples=12)
@given(shapes, st.sampled_from(["no-flux", "periodic"]), st.sampled_from(METHODS), st.sampled_from("abc"))
def test_the_total_is_conserved(shape, boundary, method, name):
    model = make({"u": 0, "v": 0}, {"u": {"u": "a", "v": "b/5"}, "v": {"u": 0.1, "v": "c"}}, a=1, b=1, c=2)
    values, height = np.random.default_rng(1).uniform(0.3, 2, (2, *shape))
    options = {"initial": {"u": 1, "v": 2}, "noise": 0.2, "seed": 0, "frames": 3, "cache": False, "method": method}
    run = rf.simulate(model, shape, 1, 3, boundary=boundary, habitat={name: values}, mask=height > 0.6, **options)
    totals = run.to_dataarray().values.reshape(2, 3, -1).sum(axis=-1)
    np.testing.assert_allclose(totals, totals[:, [0, 0, 0]], rtol=1e-12)


def order(error, *sizes):
    return np.log2(error(sizes[0]) / error(sizes[1]))


@pytest.mark.parametrize("method", METHODS)
def test_order_in_space_with_hostile_edges_and_varying_diffusion(method):
    """u = exp(-t) sin(x) sin(y) solves this, with D = 2 + cos(x)."""

    def error(cells):
        y, x = (np.indices((cells, cells)) + 0.5) * np.pi / cells
        wave, habitat = np.sin(x) * np.sin(y), {"D": 2 + np.cos(x), "r": 3 + 3 * np.cos(x)}
        options = {"boundary": "hostile", "habitat": habitat, "initial": {"u": wave}, "method": method}
        run = rf.simulate(
            make({"u": "r*u"}, {"u": "D"}, r=1, D=1), x.shape, np.pi / cells, 0.5, dt=0.4 / cells**2, **options
        )
        return abs(last(run) - np.exp(-0.5) * wave).max()

    assert order(error, 24, 48) == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize(("method", "expected"), [("euler", 1), ("rkc", 2)])
def test_order_in_time(method, expected):
    def end(dt):
        options = {"initial": {"u": 2, "v": 1}, "boundary": "hostile", "method": method, "tolerance": 1}
        return last(rf.simulate(BRUSSELATOR, X.shape, 1, 0.5, dt=dt, **options, **LAKE))

    assert order(lambda dt: abs(end(dt) - end(dt / 2)).max(), 1e-3, 5e-4) == pytest.approx(expected, abs=0.05)


def test_the_flux_through_a_jump_in_cross_diffusion():
    """Fed on the left and drained on the right, each half has the slope -D⁻¹ times the flux."""
    model = make({"u": "s - k*u", "v": "s - k*v"}, {"u": {"u": "a", "v": 0.3}, "v": {"u": 0.2, "v": 1}}, a=1, s=0, k=0)
    cell = np.arange(10)
    habitat = {"a": np.where(cell < 5, 0.5, 3), "s": 1.0 * (cell == 0), "k": 1.0 * (cell == 9)}
    end = last(rf.simulate(model, 10, 1, 4000, habitat=habitat, initial={"u": 1, "v": 1}, dt=0.1))
    drop = sum(4.5 * np.linalg.solve([[a, 0.3], [0.2, 1]], [1, 1]) for a in (0.5, 3))
    assert end[:, 0] - end[:, -1] == pytest.approx(drop, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_the_critical_length(method):
    model = LOGISTIC.with_parameters(r=2, D=0.5)
    small, large = (
        rf.simulate(model, 30, share * np.pi / 2 / 30, 150, boundary="hostile", method=method, seed=0).u[-1].max()
        for share in (0.97, 1.03)
    )
    assert small < 1e-6 and large == pytest.approx(3 * np.pi / 8 * (1 - 1.03**-2), rel=0.03)


def test_a_uniform_habitat_is_a_value_and_a_shore_is_a_wall(chakraborty):
    options = {"dx": 0.3, "t_end": 20, "seed": 0, "dt": 0.02}
    plain = rf.simulate(chakraborty.with_parameters(m=0.3), (9, 11), **options)
    assert (
        last(rf.simulate(chakraborty, (9, 11), habitat={"m": np.full((9, 11), 0.3)}, **options)) == last(plain)
    ).all()
    start = {name: np.pad(plain[name][0], 2, constant_values=np.nan) for name in "NP"}
    land = np.isfinite(start["N"])
    island = rf.simulate(
        chakraborty, (13, 15), initial=start, mask=land, habitat={"m": np.where(land, 0.3, 7)}, **options
    )
    np.testing.assert_allclose(last(island), np.pad(last(plain), [(0, 0), (2, 2), (2, 2)]), rtol=1e-11)


@pytest.mark.parametrize("name", ["r", "D"])
def test_one_fast_cell_limits_the_step(name):
    options = {"habitat": {name: np.where(np.arange(3000).reshape(50, 60) == 1234, 500, 1)}, "initial": {"u": 0.9}}
    with pytest.raises(rf.UnstableStep):
        rf.simulate(LOGISTIC, (50, 60), 1, 1, dt=0.01, **options)
    assert abs(last(rf.simulate(LOGISTIC, (50, 60), 1, 1, **options)) - 0.98).max() < 0.021


def test_the_default_scheme_is_accurate_in_every_habitat():
    model = make({"u": "c*u*(1 - v)", "v": "c*v*(u - 1)"}, c=0.01)
    run = rf.simulate(model, 2, 1, 60, habitat={"c": [0.01, 2]}, initial={"u": 2, "v": 1}, frames=61)
    for cell, c in enumerate([0.01, 2]):
        exact = rf.solve(model.with_parameters(c=c), {"u": 2, "v": 1}, 60, times=61)
        np.testing.assert_allclose(run.u[:, cell], exact.u, rtol=0.01)


def test_the_chosen_step_keeps_a_hostile_corner_positive():
    start = np.pad([[1.0]], (0, 7))
    assert rf.simulate(HEAT, (8, 8), 1, 2, initial={"u": start}, boundary="hostile", frames=41).u.min() >= 0


@pytest.mark.parametrize("method", METHODS)
def test_saving_repeating_and_resuming(method, tmp_path):
    options = {"boundary": "hostile", "method": method, "dt": 0.01, "seed": 0, **LAKE}
    rf.save_run(rf.simulate(BRUSSELATOR, X.shape, 1, 2, **options), tmp_path / "half.nc")
    half = rf.load_run(tmp_path / "half.nc")
    assert (half.mask == LAKE["mask"]).all() and rf.repeat(half).equals(half)
    whole = rf.simulate(BRUSSELATOR, X.shape, 1, 4, **options)
    np.testing.assert_allclose(last(rf.resume(half, 2)), last(whole), rtol=0 if method == "euler" else 1e-4)
    with pytest.raises(rf.RefugiaError, match="lost its coordinate habitat_a"):
        rf.resume(half.drop_vars("habitat_a"), 1)


def test_the_cache_tells_landscapes_apart(empty_cache):
    maps = [{}, {"boundary": "hostile"}, {"habitat": {"r": 1 + X / 9}}, {"habitat": {"r": 1 + Y / 9}}]
    maps += [{"habitat": {"K": 1 + Y / 9}}, {"habitat": {"r": 2}}, {"mask": X < 9}, {"mask": X < 11}]
    options = {"shape": X.shape, "dx": 1, "t_end": 1, "dt": 0.01, "initial": {"u": 0.5 * (X < 8)}}
    runs = rf.simulate_many([(LOGISTIC, own) for own in maps], **options)
    assert len({float(run.u[-1].sum()) for run in runs}) == len(maps)


def test_maps_are_read_by_their_dimension_names_and_give_way_to_species():
    model, values = make({"x": "K - x", "mask": "-mask"}, K=1), np.arange(1.0, 10).reshape(3, 3)
    across = xr.DataArray(values.T, dims=("x", "y"))
    run = rf.simulate(model, (3, 3), 1, 30, habitat={"K": across}, mask=across != 2, initial={"x": 1, "mask": 1})
    np.testing.assert_allclose(rf.resume(run, 1).x[-1], values * (values != 2), rtol=1e-6)


def test_a_sweep_measures_the_land(empty_cache):
    options = {"shape": X.shape, "dx": 1, "t_end": 40, "mask": LAKE["mask"]}
    model = LOGISTIC.with_parameters(D=0)
    swept = rf.sweep(model, {"r": [1]}, habitat={"K": np.full(X.shape, 2)}, **options)
    assert swept.kind.item() == "uniform" and swept["minimum"].item() == pytest.approx(2)
    scaled = rf.sweep(model, {"K": [1, 2]}, adapt=lambda m: {"habitat": {"K": m.parameters["K"] * X}}, **options)
    assert scaled["mean"].values.ravel() == pytest.approx(X[LAKE["mask"]].mean() * np.array([1, 2]))
    with pytest.raises(rf.RefugiaError, match="change nothing"):
        rf.sweep(model, {"K": [1, 2]}, habitat={"K": X}, **options)


def test_a_shore_is_not_taken_for_a_front():
    line = rf.simulate(LOGISTIC, 16, 1, 9, mask=X[0] < 9, seed=0)
    with pytest.raises(rf.RefugiaError, match="shore"):
        rf.front_speed(line.u)


def one(value):
    return np.where((X == 3.5) & (Y == 2.5), value, 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"habitat": {"m": X.T}}, r"shape \(16, 12\)"), ({"habitat": {"m": X[0]}}, "has shape"),
        ({"habitat": {"m": one(1.5)}}, r"\[2, 3\]: m = 1.5.*\[0, 1\]"), ({"habitat": {"m": one(np.nan)}}, "NaN"),
        ({"habitat": {"m": np.ma.masked_equal(one(0), 0)}}, "NaN"), ({"habitat": {"m": "0.1*x"}}, "finite number"),
        ({"habitat": {"A": one(5)}}, "habitat.*c = -3 is out"), ({"habitat": {"gama": X}}, "Did you mean 'gamma'"),
        ({"habitat": X}, "dictionary"), ({"mask": X < 0}, "no land"), ({"mask": X.T > 1}, "has shape"),
        ({"mask": one(0.5)}, "only True"), ({"mask": one(np.nan)}, "NaN"), ({"boundary": X}, "Unknown boundary"),
    ],
)  # fmt: skip
def test_bad_input(chakraborty, options, message):
    with pytest.raises(rf.RefugiaError, match=message):
        rf.simulate(chakraborty.with_parameters(c="2 - A"), X.shape, 1, 1, **options)


def test_a_cell_that_the_model_would_refuse():
    with pytest.raises(rf.RefugiaError, match=r"cell \[2, 3\].*ill-posed"):
        rf.simulate(LOGISTIC, X.shape, 1, 1, habitat={"D": one(-1)})
    with pytest.raises(rf.RefugiaError, match="delay"):
        rf.simulate(rf.load("sahoo2015").with_parameters(tau=0), X.shape, 1, 1, habitat={"tau": one(0)})


def test_two_habitats_whose_mean_is_ill_posed():
    """Each matrix has only the eigenvalue 1. Their harmonic mean has -2 and 0.4."""
    model = make({"u": 0, "v": 0}, {"u": {"u": 1, "v": "a"}, "v": {"u": "3 - a", "v": 1}}, a=0)
    with pytest.raises(rf.NotAvailable, match="where two habitats meet"):
        rf.simulate(model, 4, 1, 1, habitat={"a": [0, 0, 3, 3]}, initial={"u": 1, "v": 1})
