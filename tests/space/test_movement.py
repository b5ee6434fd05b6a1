"""Movement that depends on density, against exact solutions and a scheme written out in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.optimize import least_squares
from textbook import make

import refugia as rf
from refugia import typeset
from refugia.notebook import overview

METHODS = ["euler", "rk4", "rkc"]
CHASING = rf.loads(
    rf.load("chakraborty2017")
    .text.replace('P = "D_P"', 'P = { N = "-chi*P", P = "D_P" }')
    .replace("[parameters]", "[parameters]\nchi = 0.1")
).with_parameters(m=0.15, A=5)
POROUS = make({"u": "r*u*(1 - u)"}, {"u": "D*u"}, r=0, D=1)
TAXIS = make({"n": 0, "p": 0}, {"n": "E", "p": {"n": "-chi*p", "p": "D"}}, chi=1, D=1, E=0)
PURSUIT = make(
    {"n": "r*n*(1 - n - p)", "p": "r*p*(n - 0.5)"},
    {"n": {"n": "D*(1 + n)", "p": "flight*n"}, "p": {"n": "-chi*p/(1 + n)", "p": "E"}},
    r=0, D=1, E=1, flight=1, chi=1,
)  # fmt: skip
CROWDED = make(  # Its linearisation is the Brusselator's, just beyond the Turing threshold, whatever s is.
    {"u": "2 - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"},
    {"u": {"u": "1 + s*(u - 2)/4", "v": "s*(u - 2)^2/20"}, "v": "8*exp(s*(v - b/2)/2)"},
    b=1.001 * (1 + 2 / 8**0.5) ** 2,
    s=0.6,
)


def centres(cells, length):
    return (np.arange(cells) + 0.5) * length / cells


def last(model, cells, length, t_end, **options):
    return rf.simulate(model, cells, length / np.max(cells), t_end, frames=2, cache=False, **options).isel(t=-1)


def order(errors):
    return np.log2(errors[0] / errors[1])


def test_chasing_removes_the_turing_instability_where_it_should():
    (point,) = rf.bifurcations(CHASING, "chi", (0, 1))
    assert (point.kind, point.value, point.wavenumber) == ("turing", *map(pytest.approx, (0.18120395, 1.308059)))
    regions = rf.region_map(CHASING, {"chi": (0.18, 0.183), "m": (0.15, 1)}, points=2).region.values
    assert regions[0].tolist() == ["Turing", "stable"]


@pytest.mark.parametrize("method", METHODS)
def test_the_prey_settles_at_the_reference_values(method):
    rest = rf.coexistence(CHASING).state
    start = rest | {"N": rest["N"] + 0.01 * np.cos(np.pi * centres(40, 2) / 2)}
    prey = last(CHASING, 40, 2, 1200, initial=start, method=method).N
    np.testing.assert_allclose([prey.min(), prey.max(), prey.mean()], [0.20661, 0.83104, 0.53396], atol=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_sharp_front_has_its_exact_shape_and_speed(method):
    x = centres(400, 20)

    def front(t):
        return np.maximum(1 - np.exp((x - 10 - t / 2**0.5) / 2**0.5), 0)

    run = rf.simulate(POROUS.with_parameters(r=1), 400, 0.05, 8, initial={"u": front(0)}, method=method, cache=False)
    assert run.u.min() == 0 and abs(run.u[-1] - front(8)).max() < 0.01
    assert (run.u[-1].sum() - run.u[100].sum()) * 0.05 / 4 == pytest.approx(0.5**0.5, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_heap_spreads_as_barenblatt_found(method):
    """Its diffusion falls twentyfold on the way."""
    x = centres(48, 8)
    squared = np.add.outer(x**2, x**2)

    def heap(t):
        return np.maximum(1 - squared / (8 * t**0.5), 0) / t**0.5

    end = last(POROUS, (48, 48), 8, 20 - 0.05, initial={"u": heap(0.05)}, method=method).u
    assert abs(end - heap(20)).max() < 0.02 * heap(20).max() and end.min() == 0
    assert end.sum() == pytest.approx(heap(0.05).sum(), rel=1e-12)


def test_taxis_settles_into_boltzmanns_distribution_at_second_order():
    def error(cells):
        prey = 1 + np.cos(np.pi * centres(cells, 1))
        exact = np.exp(3 * prey)
        end = last(TAXIS.with_parameters(chi=3), cells, 1, 3, initial={"n": prey, "p": 1})
        return abs(end.p - exact / exact.mean()).max()

    assert order([error(40), error(80)]) == pytest.approx(2, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*collapsed")  # against the far wall
def test_a_drift_without_diffusion_is_of_second_order_too():
    def error(cells):
        x = centres(cells, 20)
        end = last(TAXIS.with_parameters(D=0), cells, 20, 1, initial={"n": x, "p": 2 + np.sin(x)})
        return abs(end.p - 2 - np.sin(x - 1))[(x > 6) & (x < 14)].max()

    assert order([error(400), error(800)]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("boundary", ["no-flux", "periodic", "hostile"])
def test_pursuit_and_flight_converge_at_second_order(boundary):
    def end(cells):
        x = centres(cells, 1)
        wave = np.sin(np.pi * x) if boundary == "hostile" else 1 + 0.5 * np.cos(2 * np.pi * x)
        model = PURSUIT.with_parameters(r=2, E=0.5)
        options = {"boundary": boundary, "habitat": {"D": 1 + 0.5 * np.cos(2 * np.pi * x)}, "method": "rk4"}
        found = last(model, cells, 1, 0.02, initial={"n": wave, "p": wave**3}, **options)
        return found.to_dataarray().values.reshape(2, 16, -1).mean(axis=2)

    coarse, middle, fine = map(end, (32, 64, 128))
    assert order([abs(coarse - middle).max(), abs(middle - fine).max()]) == pytest.approx(2, abs=0.1)


def test_a_smooth_run_equals_central_differences_solved_by_scipy():
    x = centres(24, 6)
    start = 1 + 0.3 * np.array([np.outer(np.cos(x), np.sin(x))[:10], np.outer(np.sin(x), np.cos(2 * x))[:10]])

    def rates(_, flat):
        n, p = field = flat.reshape(start.shape)
        change = np.array([n * (1 - n - p), p * (n - 0.5)])
        for axis in (1, 2):
            a, b = (field + np.roll(field, -1, axis)) / 2
            da, db = (np.roll(field, -1, axis) - field) * 16
            flux = np.array([(1 + a) * da + a * db, -b / (1 + a) * da + db])
            change += flux - np.roll(flux, 1, axis)
        return change.ravel()

    exact = solve_ivp(rates, (0, 1), start.ravel(), rtol=1e-10, atol=1e-12).y[:, -1].reshape(start.shape)
    options = {"initial": dict(zip("np", start)), "boundary": "periodic", "tolerance": 1e-9}
    np.testing.assert_allclose(
        last(PURSUIT.with_parameters(r=1), (10, 24), 6, 1, **options).to_dataarray(), exact, 1e-7
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(METHODS), st.sampled_from(["no-flux", "periodic"]), st.booleans())
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_any_rough_start_keeps_its_totals_and_stays_non_negative(seed, method, boundary, is_line):
    random = np.random.default_rng(seed)
    shape = (23,) if is_line else (9, 11)
    strengths = dict(zip(("D", "E", "flight", "chi"), 10 ** random.uniform([-2, -2, -1, -1], [0, 0, 0.5, 1.5])))
    start = {name: random.random(shape) * (random.random(shape) < 0.6) for name in "np"}
    place = {"mask": random.random(shape) < 0.9, "habitat": {"E": strengths["E"] * random.uniform(1, 9, shape)}}
    options = {"method": method, "boundary": boundary, "initial": start, "frames": 30, "cache": False}
    run = rf.simulate(PURSUIT.with_parameters(**strengths), shape, 1, 1, **options, **place if seed % 2 else {})
    values = run.to_dataarray().values.reshape(2, 30, -1)
    assert values.min() >= 0
    np.testing.assert_allclose(values.sum(axis=2), values[:, [0] * 30].sum(axis=2), rtol=1e-12)


@pytest.mark.parametrize(
    "entry",
    [
        "-chi*p*(1 - p/9)",
        "chi*p^2/9 - chi*p",
        "chi*(exp(-p) - 1)",
        "E - chi*p",
        "-chi*p^1.5",
        "chi*K/(K + p) - chi",
        "-chi*p/(p + n/10)",
    ],
)
def test_an_empty_cell_loses_nothing_however_the_drift_is_written(entry):
    model = make({"n": 0, "p": 0}, {"p": {"n": entry, "p": 1e-3}}, chi=5, E=0, K=0.7)
    x = centres(100, 10)
    end = last(model, 100, 10, 0.3, initial={"n": x, "p": 1.0 * (abs(x - 3) < 1)}, method="euler").p
    assert end.min() >= 0 and (end * x).sum() / end.sum() > 3.9


@settings(max_examples=20)
@given(st.floats(0.05, 8), st.sampled_from(METHODS))
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_a_jump_in_the_prey_holds_boltzmanns_ratio(chi, method):
    """No grid resolves that jump, so an error there would not shrink with dx."""
    end = last(TAXIS.with_parameters(chi=chi), 8, 1, 5, initial={"n": np.arange(8) < 4, "p": 1}, method=method).p
    assert end[0] / end[-1] == pytest.approx(np.exp(chi), rel=0.012)


@settings(max_examples=15)
@given(st.floats(0.3, 0.9), st.sampled_from(METHODS))
def test_a_crowd_spreads_until_it_is_too_thin_to_move(crowd, method):
    """Half of its density, as at the middle of its edge, may be too thin already."""
    model = make({"u": 0}, {"u": "max(u - crowd, 0)"}, crowd=crowd)
    end = last(model, 40, 1, 50, initial={"u": np.arange(40) < 10}, method=method).u
    assert end.max() == pytest.approx(crowd, abs=0.01) and (end > 0.01).sum() == pytest.approx(10 / crowd, abs=1.5)


@pytest.mark.parametrize("method", METHODS)
def test_a_biofilm_spreads_before_it_is_full(method):
    """Its diffusion is infinite at 1. On a flat top, the integral of that coefficient carries off all that grows."""
    model = make({"u": "u"}, {"u": "1e-4*u^4/(1 - u)^4"})
    top = float(last(model, 80, 1, 2, initial={"u": 0.5 * (centres(80, 1) < 0.1)}, method=method).u.max())
    width = 0.05 * np.exp(2) / top
    assert quad(lambda u: 1e-4 * u**4 / (1 - u) ** 4, 0, top)[0] == pytest.approx(top * width**2 / 2, rel=0.15)


@settings(max_examples=8)
@given(st.floats(0.2, 0.7), st.floats(0, 2), st.sampled_from(["rk4", "rkc"]))
@pytest.mark.filterwarnings("ignore:.*collapsed")  # as the first cell fills
def test_a_drift_does_not_overfill_a_cell(share, log_chi, method):
    """The crowd ends packed against the wall."""
    model = make({"n": 0, "p": 0}, {"p": {"n": "-chi*p*(1 - p)", "p": 0.01}}, chi=3 * 10**log_chi)
    options = {"initial": {"n": centres(40, 1), "p": share}, "method": method, "cache": False}
    p = rf.simulate(model, 40, 1 / 40, 10**-log_chi, **options).p
    assert p.min() >= 0 and p.max() < 1.001 and abs(p[-1] - (p.x > 1 - share)).mean() < 0.03


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_underflow_leaves_no_negative_density_that_could_grow(method):
    model = TAXIS.with_parameters(chi=50, D=0.01)
    run = rf.simulate(model, 60, 1 / 60, 1, initial={"n": centres(60, 1), "p": 0.4}, method=method, cache=False)
    trace = 1e-50 if method == "rkc" else 1e-100  # So far below its tolerance, "rkc" leaves what rounding decides.
    assert run.p.min() >= 0 and run.p[-1, 0] < trace


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_a_coefficient_that_is_or_becomes_infinite_stops_the_run(method):
    for entry in ("1/u", "u^(-0.5)", "1/(1 - u)"):
        with pytest.raises(rf.NotAvailable, match="no finite value at u = [01]"):
            last(make({"u": 0}, {"u": entry}), 2, 1, 1, initial={"u": [0, 1]}, method=method)
    with pytest.raises(rf.BlowUp, match="the movement or the reactions become infinite") as caught:
        last(make({"u": "u"}, {"u": "0.001/(1 - u)^2"}), 20, 1, 1, initial={"u": 0.5}, method=method)
    assert 0.5 <= caught.value.time < np.log(2) + 0.01


def test_the_step_follows_a_coefficient_that_grows_a_thousandfold():
    """v grows everywhere as exp(t), so a cosine in u fades by the integral of that."""
    model = make({"u": 0, "v": "v"}, {"u": "v"})
    wave = np.cos(np.pi * centres(20, 20) / 20)
    exact = 1 + wave * np.exp(-4 * np.sin(np.pi / 40) ** 2 * 0.1 * np.expm1(7))
    for options in ({}, {"dt": 0.001}, {"method": "rkc"}):
        np.testing.assert_allclose(last(model, 20, 20, 7, initial={"u": 1 + wave, "v": 0.1}, **options).u, exact, 2e-3)
    with pytest.raises(rf.UnstableStep):
        last(model, 20, 20, 7, initial={"u": 1, "v": 100}, dt=0.01)


def test_a_coefficient_that_only_seems_to_vary_gives_the_run_of_a_landscape():
    random = np.random.default_rng(0)
    habitat = {"D": random.choice([0, 0.2, 1], (8, 9)), "E": random.choice([0.3, 1], (8, 9))}
    options = {"habitat": habitat, "mask": random.random((8, 9)) < 0.9, "boundary": "hostile", "dt": 0.01}
    options |= {"initial": {"u": 1, "v": 9}, "noise": 0.1, "seed": 0}
    constant, seeming = (
        last(make({"u": "-u", "v": 0}, {"u": entry, "v": {"u": "E/10", "v": "E"}}, D=1, E=1), (8, 9), 9, 1, **options)
        for entry in ("D", "D*min(1, 2 + u)")
    )
    np.testing.assert_allclose(seeming.to_dataarray(), constant.to_dataarray(), rtol=1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_equations_that_become_ill_posed_stop_and_keep_their_frames(method, empty_cache):
    ring = {"u": {"u": 1, "v": "u"}, "v": {"v": 1, "w": 1}, "w": {"w": 1, "u": -1}}
    for diffusion in ({"u": "1 - u"}, {"u": {"u": 1, "v": "u"}, "v": {"u": 1, "v": 1}}, ring):
        model = make({"u": "u", "v": 0, "w": 0}, diffusion)
        for _ in ("computed", "from the cache"):
            with pytest.raises(rf.BlowUp, match="ill-posed just after t = ") as caught:
                rf.simulate(model, 6, 1, 4, initial={"u": 0.1, "v": 1, "w": 1}, frames=9, method=method)
            run = caught.value.run
            assert np.log(10) - 0.5 <= caught.value.time < np.log(10) + 0.05
            assert run.t.values[:5].tolist() == [0, 0.5, 1, 1.5, 2] and run.t[-1] == pytest.approx(caught.value.time)
            np.testing.assert_allclose(run.u[:, 0], 0.1 * np.exp(run.t), rtol=0.03)


def test_the_frames_of_a_failed_run_stay_in_order():
    with pytest.raises(rf.BlowUp) as caught:
        rf.simulate(make({"u": "u"}, {"u": "1 - u"}), 6, 1, 4, initial={"u": 0.1}, frames=81, method="rk4", dt=1)
    run = caught.value.run
    np.testing.assert_allclose(run.t, [*(0.05 * np.arange(47)), np.log(10)], rtol=1e-4)
    np.testing.assert_allclose(run.u[:, 0], 0.1 * np.exp(run.t), rtol=1e-3)


def test_an_ill_posed_start_or_equilibrium_is_refused():
    model = make({"u": "u*(2 - u)"}, {"u": "1 - u"})
    with pytest.raises(rf.NotAvailable, match=r"in cell \[2\].*ill-posed at u = 3"):
        rf.simulate(model, 3, 1, 1, initial={"u": [0, 0.5, 3]})
    with pytest.raises(rf.NotAvailable, match="ill-posed at u = 2"):
        rf.dispersion(model, 1)


def test_keller_and_segels_collapse_is_reported_only_above_the_critical_mass():
    """In a corner that mass is 2 pi."""
    model = make({"c": "10*(p - c)", "p": 0}, {"c": 10, "p": {"c": "-p", "p": 1}})
    x = centres(24, 2)
    bell = np.exp(-2 * np.add.outer(x**2, x**2))
    bell /= bell.sum() * (2 / 24) ** 2
    assert last(model, (24, 24), 2, 2, initial={"c": 0, "p": 4 * bell}).p.max() < 4 * bell.max()
    with pytest.warns(rf.RefugiaWarning, match="p had collapsed into a clump"):
        end = last(model, (24, 24), 2, 2, initial={"c": 0, "p": 12 * bell})
    assert end.p.min() >= 0 and end.p.sum() == pytest.approx(12 * bell.sum())


@pytest.mark.parametrize("method", METHODS)
def test_a_run_is_the_same_resumed_repeated_and_on_threads(method, tmp_path):
    model = PURSUIT.with_parameters(r=1, chi=4)
    options = {"initial": {"n": 0.2, "p": 0.2}, "noise": 0.9, "seed": 0, "method": method, "cache": False}
    half = rf.simulate(model, (17, 9), 0.3, 2, threads=1, **options)
    whole = rf.simulate(model, (17, 9), 0.3, 4, threads=3, **options)
    rf.save_run(half, tmp_path / "half.nc")
    stored = rf.load_run(tmp_path / "half.nc")
    assert rf.repeat(stored).equals(half)
    assert rf.simulate(model, (17, 9), 0.3, 2, threads=3, **options).equals(half)
    np.testing.assert_allclose(rf.resume(stored, 2).p[-1], whole.p[-1], rtol=5e-3 if method == "euler" else 1e-4)


@pytest.mark.parametrize("boundary", ["no-flux", "hostile"])
def test_a_rare_predator_grows_at_its_invasion_rate(boundary):
    model = make({"n": 0, "p": "p*(n - 1)"}, {"p": {"n": "-chi*p", "p": "D*(1 + n + p)"}}, chi=1, D=0.5)
    x = centres(30, 6)
    prey = np.outer(np.sin(np.pi * x / 6) ** 2, 1 + np.sin(x))[::2]
    place = {"habitat": {"D": 0.5 + 0.3 * (prey > 1)}, "mask": abs(prey - 0.5) > 0.03, "boundary": boundary}
    rate = rf.invasion_rate(model, "p", prey.shape, 0.2, resident={"n": prey}, **place)
    totals = rf.simulate(model, prey.shape, 0.2, 40, initial={"n": prey, "p": 1e-30}, **place).p.sum(("x", "y"))
    assert np.log(totals[-1] / totals[-2]) / 4 == pytest.approx(rate, abs=1e-4)
    assert (
        rate
        > rf.invasion_rate(model.with_parameters(chi=0), "p", prey.shape, 0.2, resident={"n": prey}, **place) + 0.05
    )
    with pytest.warns(rf.RefugiaWarning, match="outruns"):
        rf.invasion_rate(model.with_parameters(chi=30), "p", prey.shape, 0.2, resident={"n": prey}, **place)


def test_stripes_have_their_predicted_amplitude():
    found = rf.predict_pattern(CROWDED)
    rest, wave = rf.coexistence(CROWDED).state, np.cos(np.pi * centres(32, 1))
    amplitude, linear = (
        np.sqrt(each.growth / each.cubic) for each in (found, rf.predict_pattern(CROWDED.with_parameters(s=0)))
    )
    end = last(CROWDED, 32, np.pi / found.wavenumber, 2000, initial=rest | {"u": rest["u"] + 2 * linear * wave})
    assert (end.u * wave).mean() == pytest.approx(amplitude, rel=0.02) and abs(linear / amplitude - 1) > 0.1


def test_a_honeycomb_has_its_predicted_coefficients():
    """A decay of every wave holds a honeycomb at the amplitude A. It must be growth + a A - (cubic + 2 cross) A²."""
    model = CROWDED.with_parameters(b=(1 + 2 / 8**0.5) ** 2 + 1e-9)
    found, rest = rf.predict_pattern(model), model.vector(rf.coexistence(model).state)
    vectors = np.linalg.eig(rf.jacobian(model) - found.wavenumber**2 * np.diag([1, 8]))
    critical = vectors.eigenvectors[:, vectors.eigenvalues.argsort()[::-1]]
    mode, dual = critical[:, 0] / critical[0, 0], np.linalg.inv(critical)[0] * critical[0, 0]
    first, second = np.meshgrid(*[np.fft.fftfreq(7, 1 / 7)] * 2)
    k = found.wavenumber * np.array([first - second / 2, second * 3**0.5 / 2])[..., None]
    waves = sum(np.cos(2 * np.pi / 7 * phase) for phase in (first, second, first + second))[..., None]

    def slope(values):
        return np.fft.ifft2(1j * k * np.fft.fft2(values, axes=(-3, -2)), axes=(-3, -2)).real

    def decay(amplitude):
        def residual(unknowns):
            change = amplitude * unknowns[1:].reshape(7, 7, 2)
            flux = (model.equations.diffusivities(rest + change, model.values) @ slope(change)[..., None])[..., 0]
            rates = model.equations.rates(rest + change, model.values) + slope(flux).sum(axis=0) - unknowns[0] * change
            return np.append(rates / amplitude, (waves * change @ dual).mean() / 3 / amplitude - 1)

        return least_squares(residual, np.append(0, 2 * waves * mode), method="lm").x[0]

    up, down = decay(1e-3), decay(-1e-3)
    assert (up - down) / 2e-3 == pytest.approx(found.quadratic, rel=1e-3)
    assert -(up + down) / 2e-6 == pytest.approx(found.cubic + 2 * found.cross, rel=2e-3)


def test_the_equations_are_printed_in_divergence_form_and_count_as_spatial():
    assert r"\nabla \cdot \left(D\, u \nabla u\right)" in typeset.equations(POROUS)
    assert overview.is_spatial(rf.loads(POROUS.text + "[species]\nu = 0")) and not overview.is_spatial(
        POROUS.with_parameters(D=0)
    )


def test_a_run_that_fails_in_its_first_long_step_keeps_its_frames():
    """u = t, so the diffusion turns negative at t = 1."""
    with pytest.raises(rf.BlowUp, match="ill-posed") as caught:
        rf.simulate(make({"u": "1"}, {"u": "1 - u"}), 8, 10, 3, initial={"u": 0})
    assert float(caught.value.run.t[-1]) == pytest.approx(1, abs=1e-3)
