import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from textbook import BRUSSELATOR, HEAT, LOGISTIC, ROSENZWEIG, laplacian, make

import refugia as rf

CROSS = np.array([[1, 0.4], [0.3, 2]])
MIXING = {"u": {"u": 1, "v": 0.4}, "v": {"u": 0.3, "v": 2}}
LINEAR = make({"u": "0.2*(u - 5) - (v - 5)", "v": "(u - 5) - 0.5*(v - 5)"}, MIXING)
boundaries = st.sampled_from(["no-flux", "periodic"])
shapes = st.lists(st.integers(2, 40) | st.integers(120, 300), min_size=1, max_size=2).map(tuple)


@given(shapes, boundaries, st.integers(1, 70), st.integers(1, 4))
def test_the_kernel_is_plain_euler(shape, boundary, steps, threads):
    model = make({"u": "2 - 4*u + u^2*v", "v": "3*u - u^2*v"}, MIXING)
    u, v = np.random.default_rng(1).uniform(1, 2, (2, *shape))
    options = {"dt": 0.01, "boundary": boundary, "frames": 2, "cache": False, "threads": threads}
    run = rf.simulate(model, shape, 0.5, steps * 0.01, initial={"u": u, "v": v}, **options)
    for _ in range(steps):
        lu, lv = laplacian(u, boundary) * 4, laplacian(v, boundary) * 4
        u, v = u + 0.01 * (2 - 4 * u + u * u * v + lu + 0.4 * lv), v + 0.01 * (3 * u - u * u * v + 0.3 * lu + 2 * lv)
    np.testing.assert_allclose(run.isel(t=-1).to_dataarray(), [u, v], rtol=1e-12)


def mode_error(cells, exact_in_space=False, **options):
    """A cosine mode of a linear system with cross-diffusion, against the matrix exponential."""
    dx = 2 * np.pi / cells
    wave = np.cos((np.arange(cells // 2)[:, None] + 0.5) * dx) * np.cos((np.arange(cells) + 0.5) * dx)
    k2 = 2 if exact_in_space else 8 * np.sin(dx / 2) ** 2 / dx**2
    amplitudes = expm(np.array([[0.2, -1], [1, -0.5]]) - k2 * CROSS) @ [1, 0]
    run = rf.simulate(LINEAR, wave.shape, dx, 1, initial={"u": 5 + wave, "v": 5}, frames=2, cache=False, **options)
    return abs(run.isel(t=-1).to_dataarray().values - 5 - amplitudes[:, None, None] * wave).max()


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rkc", 2)])
def test_order_in_time(method, order):
    errors = [mode_error(16, method=method, dt=dt, tolerance=1) for dt in (0.004, 0.002)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.03)


def test_order_in_space():
    errors = [mode_error(cells, True, method="rkc", dt=0.002) for cells in (32, 64)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.03)


def test_error_control_rescues_a_long_step():
    assert mode_error(64, method="rkc", dt=1, tolerance=1e-8) < 1e-5 < mode_error(64, method="rkc", dt=1, tolerance=1)


@given(shapes, boundaries, st.sampled_from(["euler", "rk4", "rkc"]))
def test_mass_is_conserved_without_reactions(shape, boundary, method):
    options = {"initial": {"u": 1, "v": 2}, "noise": 0.2, "seed": 0, "frames": 3, "cache": False}
    run = rf.simulate(make({"u": 0, "v": 0}, MIXING), shape, 1, 5, boundary=boundary, method=method, **options)
    totals = run.to_dataarray().values.reshape(2, 3, -1).sum(axis=-1)
    np.testing.assert_allclose(totals, totals[:, [0, 0, 0]], rtol=1e-12)


def test_seeds_frames_and_parallel_runs():
    options = {"shape": (12, 20), "dx": 1, "t_end": 3.001, "cache": False}
    drawn = rf.simulate(BRUSSELATOR, **options)
    same, other = rf.simulate_many(
        [(BRUSSELATOR, {"seed": drawn.attrs["seed"] + i}) for i in (0, 1)], frames=[0.123], **options
    )
    assert same.u.dims == ("t", "y", "x") and same.t.values.tolist() == [0, 0.123, 3.001] and same.x[0] == 0.5
    assert (same.u[-1] == drawn.u[-1]).all() and (other.u[-1] != drawn.u[-1]).all()


def test_a_new_value_compiles_nothing():
    rf.simulate(BRUSSELATOR, 8, 1, 1)
    before = [name for name in sys.modules if name.startswith("kernel_")]
    rf.simulate(BRUSSELATOR.with_parameters(a=2.1, D=3), 8, 1, 1)
    assert before and before == [name for name in sys.modules if name.startswith("kernel_")]


def test_species_may_be_named_like_axes():
    run = rf.simulate(make({"x": "1 - x", "y": "x - y"}, {"x": 1}), (6, 6), 1, 1, seed=0)
    assert run.x.dims == ("t", "y_", "x_") and rf.classify(run.x[-1]).kind == "uniform"


def test_an_unstable_step_is_refused_with_a_remedy_that_works():
    sambath = rf.load("sambath2013")
    with pytest.raises(rf.UnstableStep, match=r"limit 0\.000277.*dx >= 0\.61"):
        rf.simulate(sambath, (20, 20), 0.1, 1, dt=0.01)
    assert rf.simulate(sambath, (20, 20), 0.61, 50, dt=0.01, seed=0).U.max() < 1


def test_the_chosen_step_copes_with_reactions_that_speed_up():
    model = make({"u": "u*(1 - u)", "v": "2000*u^2*(1 - v)"})
    run = rf.simulate(model, 4, 1, 20, initial={"u": 1e-3, "v": 0.5}, cache=False)
    assert run.v[-1].values == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"dt": 0.001}, {"method": "rk4"}, {"method": "rkc"}])
def test_blow_up_stops_with_its_time(options):
    with pytest.raises(rf.BlowUp, match="So do the reactions alone") as caught:
        rf.simulate(make({"u": "u^2"}, {"u": 1}), 8, 1, 100, initial={"u": 1}, **options)
    assert caught.value.time == pytest.approx(1, abs=0.05)
    assert caught.value.run.u[0, 0] == 1 and np.isfinite(caught.value.run.u).all()


def test_warnings_are_reported_even_from_the_cache(empty_cache):
    for _ in range(2):
        with pytest.warns(rf.RefugiaWarning, match="too coarse"):
            rf.simulate(BRUSSELATOR, (8, 8), 3, 1, seed=0)
        # The dip below zero is over before the only later frame.
        with pytest.warns(rf.RefugiaWarning, match="u became negative"):
            run = rf.simulate(make({"u": "1 - u - 9*v", "v": "-v"}), 4, 1, 20, initial={"u": 0.1, "v": 1}, frames=2)
        assert run.u.min() > 0 and "negative" in run.attrs["warnings"]


@pytest.mark.parametrize(("method", "grids"), [("euler", 5.3), ("auto", 7.9)])
def test_memory_is_a_few_grids(method, grids):
    rf.simulate(BRUSSELATOR, (8, 8), 1, 0.1, method=method, cache=False)
    tracemalloc.start()
    rf.simulate(BRUSSELATOR, (400, 400), 1, 5, method=method, frames=2, cache=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (2 + grids) * 2 * 400 * 400 * 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (3, 3, 3)}, "shape must be"), ({"shape": (10**5, 10**5)}, "GiB"), ({"t_end": 1e15}, "steps"),
        ({"dx": -1}, "above zero"), ({"boundary": "noflux"}, "Did you mean 'no-flux'"), ({"frames": [7]}, "between 0"),
        ({"initial": {"u": np.ones(5)}}, "has shape"), ({"initial": {"u": np.nan}}, "finite"), ({"seed": -1}, "seed"),
    ],
)  # fmt: skip
def test_bad_input(options, message):
    with pytest.raises(rf.RefugiaError, match=message):
        rf.simulate(LOGISTIC, **{"shape": (8, 8), "dx": 1, "t_end": 1, **options})


def test_pure_diffusion_needs_an_initial_state():
    with pytest.raises(rf.RefugiaError, match="initial state"):
        rf.simulate(HEAT, 8, 1, 1)


def test_the_chosen_step_is_short_where_the_jacobian_vanishes():
    run = rf.simulate(LOGISTIC, 8, 10, 3, initial={"u": 0.5}, frames=2)
    assert run.u[-1].values == pytest.approx(1 / (1 + np.exp(-3)), abs=0.005)


def test_no_false_cycle_near_a_hopf_point():
    options = {"shape": 4, "dx": 1, "t_end": 6000, "initial": {"x": 1.1, "y": 1.3}, "frames": 2}
    assert rf.simulate(ROSENZWEIG.with_parameters(K=2.95), **options).x[-1].values == pytest.approx(1, abs=1e-4)
    with pytest.warns(rf.RefugiaWarning, match="Hopf"):
        rf.simulate(ROSENZWEIG.with_parameters(K=2.95), method="euler", **options)


def test_an_initial_array_is_read_by_its_dimension_names():
    start = rf.simulate(BRUSSELATOR, (5, 5), 1, 1, seed=0).isel(t=0)
    assert rf.simulate(BRUSSELATOR, (5, 5), 1, 1, initial=start.transpose("x", "y")).isel(t=0).equals(start)


def test_a_species_may_die_out_under_cross_diffusion():
    starving = rf.load("sambath2013").with_parameters(d=2)
    run = rf.simulate(starving, (16, 16), 0.1, 100, initial=starving.initial, noise=0.01, seed=0, method="rkc")
    assert abs(run.V[-1]).max() < 1e-10 and run.U[-1].values == pytest.approx(1)


def test_the_default_scheme_keeps_a_neutral_cycle():
    lotka = make({"u": "u - u*v", "v": "u*v - v"}, {"u": 1, "v": 1})
    run = rf.simulate(lotka, 8, 5, 200, initial={"u": 1.2, "v": 1}, frames=2001)
    assert run.u[-200:].max() == pytest.approx(1.2, abs=0.002)


def test_a_large_species_does_not_hide_a_negative_one():
    with pytest.warns(rf.RefugiaWarning, match="v became negative"):
        rf.simulate(make({"u": 0, "v": -0.5}, {"u": 1, "v": 1}), 8, 1, 4, initial={"u": 1e14, "v": 1})


def test_a_misspelt_option_of_many_runs():
    with pytest.raises(rf.RefugiaError, match="Did you mean 'seed'"):
        rf.simulate_many([LOGISTIC], shape=8, dx=1, t_end=1, sed=0)


@pytest.mark.parametrize("left", [1e-290, 1e-303, 1e-307, 1e-315])
def test_a_run_goes_on_from_one_in_which_a_species_has_died_away(left):
    model = rf.load("arancibia2019").with_parameters(Q=0.68)
    run = rf.simulate(model, 20, 1, 50, initial={"u": left, "v": 0.2}, noise=0.01, seed=1, method="rkc")
    assert abs(run.u[-1]).max() < 1e-290
    np.testing.assert_allclose(run.v[-1], model.parameters["C"], rtol=1e-4)


def test_threads_give_the_same_run_and_record_with_many_frames():
    one, two = (rf.simulate(BRUSSELATOR, (9, 9), 1, 9, seed=0, frames=30, threads=n, cache=False) for n in (1, 2))
    assert one.identical(two)
