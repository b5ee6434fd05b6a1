import math

import numpy as np
import pytest
from scipy.special import gammainc, lambertw
from textbook import laplacian, make

import refugia as rf
from refugia.space.checks import check
from refugia.space.oscillation import oscillates

SAHOO = rf.load("sahoo2015")
LINEAR = make({"u": "-a*(u(t - tau) - 2)"}, {"u": "D"}, a=1.2, tau=1, D=0.1)
HUTCHINSON = make({"n": "r*n*(1 - n(t - tau))"}, {"n": 0.05}, r=1.8, tau=1)
TWO = make({"x": "x*(1 - x(t - t1)) - 0.5*x*y", "y": "y*(x(t - t2) - 0.5)"}, {"x": 0.1, "y": 0.02}, t1=1.9, t2=0.7)
SEASONAL = make({"n": "n*(0.5 + season(t, 0, 1, 2.7))*(1 - n(t - 1.1))"}, {"n": 1})
SPREADING = make(
    {"x": "x*(10.5 - 4.5*x) - 12*x*y/(1 + x)", "y": "y*(0.3 - y(t - tau)) + 1.4*x*y/(1 + x)"},
    {"x": 1, "y": 0.001}, tau=1.8,
)  # fmt: skip
CELLS, DX = 16, 0.25
X = (np.arange(CELLS) + 0.5) * DX
K = 2 * np.pi / (CELLS * DX)
DAMPING = 0.1 * (2 / DX * np.sin(K * DX / 2)) ** 2  # of that wave on the grid


def amplitude(t, tau, a=1.2, c=DAMPING):
    """The solution of u' = -c u - a u(t - tau) from the history 1, by the Laplace transform, term by term."""
    terms = range(min(int(t / tau) + 1, 200))
    return 1 - (a + c) / c * math.fsum((-a / c) ** n * gammainc(n + 1, c * (t - n * tau)) for n in terms)


@pytest.mark.parametrize(("boundary", "wave"), [("no-flux", np.cos), ("periodic", np.sin)])
@pytest.mark.parametrize("tau", [1e-7, 0.01, 0.2, 1.3])
@pytest.mark.parametrize("options", [{}, {"method": "rkc", "tolerance": 1e-7}, {"dt": 1e-4}], ids=str)
def test_a_single_wave_follows_its_closed_form(boundary, wave, tau, options):
    model = LINEAR.with_parameters(tau=tau)
    run = rf.simulate(model, CELLS, DX, 6, initial={"u": 2 + wave(K * X)}, boundary=boundary, frames=14, **options)
    np.testing.assert_allclose(run.u, 2 + np.outer([amplitude(t, tau) for t in run.t.values], wave(K * X)), atol=3e-4)


def test_a_wave_between_hostile_edges_fades_at_its_characteristic_root():
    model = make({"u": "0.8*u(t - 2) - u"}, {"u": 0.1})
    run = rf.simulate(model, CELLS, DX, 80, initial={"u": np.sin(K * X / 2)}, boundary="hostile", frames=[70])
    loss = 1 + 0.1 * (2 / DX * np.sin(K * DX / 4)) ** 2
    rate = lambertw(1.6 * np.exp(2 * loss)).real / 2 - loss
    np.testing.assert_allclose(np.log(run.u[-1] / run.u[-2]) / 10, rate, rtol=1e-3)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rkc", 2), ("rk4", 4)])
@pytest.mark.filterwarnings("ignore:This close to a Hopf")
def test_the_order_of_convergence(method, order):
    def error(dt):
        start = {"u": 2 + np.cos(K * X)}
        run = rf.simulate(LINEAR, CELLS, DX, 6.5, initial=start, method=method, dt=dt, tolerance=1, frames=14)
        return abs(run.u - 2 - np.outer([amplitude(t, 1) for t in run.t.values], np.cos(K * X))).max()

    assert np.log2(error(1 / 64) / error(1 / 128)) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (SAHOO, SAHOO.initial), (SAHOO.with_parameters(tau=0.003), SAHOO.initial), (SEASONAL, {"n": 0.2}),
        (HUTCHINSON.with_parameters(r=4), {"n": 0.5}), (TWO, {"x": 0.3, "y": 0.5}),
        (TWO.with_parameters(t2=0.001), {"x": 0.3, "y": 0.5}), (TWO.with_parameters(t2=0), {"x": 0.3, "y": 0.5}),
        (make({"n": "199*n(t - 1)/(1 + n(t - 1)) - 200*n + 50"}, {"n": 1}), {"n": 0.1}),
    ],
)  # fmt: skip
def test_a_uniform_field_follows_solve_within_the_error_that_it_reports(model, start):
    run, series = rf.simulate(model, (3, 4), 1, 40, initial=start, frames=41), rf.solve(model, start, 40, times=41)
    error = max(abs(run[name].values[:, 1, 2] - series[name].values).max() / series[name].max() for name in start)
    assert error < max(3 * run.attrs["error"], 1e-4) and run.attrs["error"] < 0.01


def test_no_step_passes_over_a_brief_outbreak_in_the_past():
    model = make({"x": "50*x*s", "s": "-50*x*s", "z": "x(t - 10)*s(t - 10)"})
    run = rf.simulate(model, 4, 1, 30, initial={"x": 1e-9, "s": 1, "z": 1}, method="rk4")
    np.testing.assert_allclose(run.z[-1], 1 + 1 / 50, rtol=1e-4)


@pytest.mark.parametrize("options", [{"method": "rk4"}, {"method": "rkc"}, {"dt": 0.002}], ids=str)
def test_a_bend_after_a_long_straight_stretch_is_remembered(options):
    """x rises as t until it is 10, and then as 11 - exp(10 - t)."""
    model = make({"x": "min(1, 11 - x)", "y": "x(t - 7)"})
    run = rf.simulate(model, 2, 1, 20, initial={"x": 0, "y": 0}, frames=2, **options)
    np.testing.assert_allclose(run.y[-1], 50 + 32 + np.exp(-3), rtol=2e-4)


@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_the_errors_of_a_single_cell_of_land_count(method):
    land = np.zeros((150, 140), bool)
    land[52, 71] = True
    run = rf.simulate(HUTCHINSON, land.shape, 1, 20, initial={"n": 0.5}, mask=land, method=method, frames=21)
    exact = rf.solve(HUTCHINSON, {"n": 0.5}, 20, times=21).n.values
    error = abs(run.n.values[:, 52, 71] - exact).max() / exact.max()
    assert error < 1e-3 and (method != "auto" or error < 3 * run.attrs["error"])


def test_a_habitat_with_a_shore_agrees_with_plain_euler_steps():
    random = np.random.default_rng(0)
    r, start = random.uniform(1, 2, (6, 7)), random.uniform(0.5, 1.5, (6, 7))
    fields = [start] * 501
    for _ in range(2000):
        now = fields[-1]
        fields.append(now + 0.002 * (r * now * (1 - fields[-501]) + 0.05 * laplacian(now, "no-flux")))
    options = {"habitat": {"r": np.pad(r, 1, "edge")}, "mask": np.pad(r > 0, 1), "initial": {"n": np.pad(start, 1)}}
    euler, default = (rf.simulate(HUTCHINSON, (8, 9), 1, 4, dt=dt, **options).n[-1, 1:-1, 1:-1] for dt in (0.002, None))
    np.testing.assert_allclose(euler, fields[-1], rtol=1e-4)
    np.testing.assert_allclose(default, fields[-1], rtol=0.02)


def test_the_result_depends_on_neither_threads_nor_frames():
    one, other = (
        rf.simulate(TWO, (40, 9), 1, 5, seed=1, method="rk4", boundary="periodic", cache=False, **options)
        for options in ({"threads": 1}, {"threads": 2, "frames": 37})
    )
    assert (one.x.values[-1] == other.x.values[-1]).all()


def test_the_wave_that_a_delay_sets_off_grows_as_the_dispersion_relation_says():
    x = (np.arange(40) + 0.5) / 80
    run = rf.simulate(SPREADING, 40, 1 / 80, 90, initial={"x": 1, "y": 1 + 1e-5 * np.cos(2 * np.pi * x)}, frames=901)
    root = rf.wave_eigenvalues(SPREADING, (160 * np.sin(np.pi / 80)) ** 2)[0]
    wave = (run.y[:, 0] - run.y[:, -1]).values[300:]
    parts = np.exp(root * run.t.values[300:]).view(float).reshape(-1, 2)
    assert root.real > 0 and np.linalg.lstsq(parts, wave)[1] < 1e-5 * wave @ wave


@pytest.mark.parametrize("first", [0.3, 2.5, 12])
@pytest.mark.parametrize("shape", [12, (5, 6)])
def test_a_saved_run_is_resumed_and_repeated(tmp_path, first, shape):
    whole = rf.simulate(TWO, shape, 0.5, first + 8, seed=2, noise=0.3)
    rf.save_run(rf.simulate(TWO, shape, 0.5, first, seed=2, noise=0.3), tmp_path / "run.nc")
    part = rf.load_run(tmp_path / "run.nc")
    assert rf.repeat(part).equals(part)
    resumed = rf.resume(rf.resume(part, 0.5), 7.5)
    assert list(resumed) == ["x", "y"] and resumed.t[-1] == pytest.approx(first + 8)
    np.testing.assert_allclose(resumed.y[-1], whole.y[-1], rtol=2e-4)
    with pytest.raises(rf.RefugiaError, match="lacks its history"):
        rf.resume(part.isel(t=slice(0, 5)), 1)


@pytest.mark.parametrize("model", [HUTCHINSON.with_parameters(r=1, tau=1.8), SEASONAL])
@pytest.mark.filterwarnings("ignore:This close to a Hopf", "ignore:The grid is too coarse")
def test_resumed_euler_steps_end_where_those_of_one_run_do(model):
    """The steps of 0.07 divide no delay, and a season switches at t = 18.9."""
    part, whole = (rf.simulate(model, 16, 1, end, dt=0.07, initial={"n": 1}, noise=0.5, seed=1) for end in (18.9, 35))
    np.testing.assert_allclose(rf.resume(part, 16.1).n[-1], whole.n[-1], atol=2e-4)


def test_the_history_stays_out_of_tables(tmp_path):
    run = rf.simulate(HUTCHINSON, (3, 4), 0.1, 2, seed=0)
    for part, rows in ((run.isel(t=-1), 12), (run.mean(["y", "x"]), 11)):
        rf.save_csv(part, tmp_path / "run.csv")
        assert len((tmp_path / "run.csv").read_text().splitlines()) == 1 + rows


def test_a_sweep_tells_cycles_from_rest():
    found = rf.sweep(HUTCHINSON, {"tau": [0, 0.4, 1]}, (6, 6), 1, 60)
    assert found.kind.values.ravel().tolist() == ["uniform", "uniform", "oscillating"]
    assert oscillates(rf.simulate_many([HUTCHINSON], shape=8, dx=0.1, t_end=60, seed=0)[0])


def test_a_history_is_as_dense_as_the_motion_needs_and_not_as_the_steps_are():
    run = rf.simulate(HUTCHINSON, 20, 0.01, 6, seed=0, method="rk4")
    assert run.attrs["dt"] < 0.01 and run.sizes["past"] < 30


def test_a_brief_delay_does_not_crowd_the_history_of_a_long_one():
    model = make({"u": "u*(1 - 0.7*u(t - 0.01) - 0.3*u(t - 10))"}, {"u": 1})
    assert rf.simulate(model, (8, 8), 0.1, 25, seed=0).sizes["past"] < 100
    with pytest.raises(rf.RefugiaError, match="shorter delay"):
        check(model, (1200, 1200), 0.1, 12)


def test_a_history_that_would_not_fit_is_refused_at_once():
    with pytest.raises(rf.RefugiaError, match=r"GiB.*shorter delay"):
        rf.simulate(HUTCHINSON.with_parameters(tau=5000), (1000, 1000), 1, 10_000)


def test_a_delay_is_the_same_in_every_cell():
    with pytest.raises(rf.RefugiaError, match="from cell to cell"):
        rf.simulate(HUTCHINSON, 4, 1, 1, habitat={"tau": [1, 1, 2, 2]})


@pytest.mark.parametrize(("tau", "is_near"), [(1e-6, False), (0.03, False), (0.2, False), (1.56, True)])
@pytest.mark.filterwarnings("ignore:This close to a Hopf")
def test_euler_steps_are_doubted_only_near_the_critical_delay(tau, is_near):
    """For r = 1 that is pi/2."""
    run = rf.simulate(HUTCHINSON.with_parameters(r=1, tau=tau), 8, 1, 1, dt=0.02, seed=0)
    assert ("Hopf" in run.attrs["warnings"]) == is_near


def test_the_history_turns_with_the_field():
    run = rf.simulate(HUTCHINSON, 6, 0.1, 3, initial={"n": np.linspace(0.1, 1, 6)})
    mirrored = rf.resume(run.isel(x=slice(None, None, -1)).assign_coords(x=run.x), 1)
    np.testing.assert_allclose(mirrored.n[-1, ::-1], rf.resume(run, 1).n[-1], rtol=1e-9)
