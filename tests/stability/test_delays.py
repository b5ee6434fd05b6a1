import math
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw
from textbook import make

import refugia as rf

SAHOO = rf.load("sahoo2015")
VARIANT = rf.loads(SAHOO.text.replace("y(t - tau)", "y"))
SIGNED = pytest.mark.filterwarnings("ignore:x reaches 0")
LINEAR = make({"x": "-a*x(t - tau)"}, a=1, tau=1)
WRIGHT = make({"x": "-a*x(t - 1)*(1 + x)"}, a=1)
HUTCHINSON = make({"n": "r*n*(1 - n(t - tau))"}, r=1, tau=1)


def method_of_steps(t, tau):
    return sum((-1) ** k * (t - (k - 1) * tau) ** k / math.factorial(k) for k in range(min(int(t / tau) + 2, 60)))


@given(st.floats(-4, 0.5).map(lambda exponent: 10**exponent))
@SIGNED
def test_method_of_steps_for_delays_long_and_shorter_than_a_step(tau):
    run = rf.solve(LINEAR.with_parameters(tau=tau), {"x": 1}, 5, times=23)
    np.testing.assert_allclose(run.x, [method_of_steps(t, tau) for t in run.t.values], atol=1e-9)


@pytest.mark.parametrize("tau", [0, 1e-12])
def test_no_delay_is_the_ode(tau):
    run = rf.solve(LINEAR.with_parameters(tau=tau), {"x": 1}, 20)
    np.testing.assert_allclose(run.x, np.exp(-run.t), rtol=1e-6)


@pytest.mark.parametrize("second", [0, 0.01, 2.5])
def test_several_delays_and_a_given_history(second):
    model = make({"x": "0.5*x(t - pi/2) - 1.5*x(t - pi/2)", "y": "x(t - s)"}, s=second)
    run = rf.solve(model, {"x": np.sin, "y": 0}, 30)
    np.testing.assert_allclose(run.to_dataarray(), [np.sin(run.t), np.cos(second) - np.cos(run.t - second)], atol=1e-8)


@SIGNED
def test_a_history_with_a_jump():
    run = rf.solve(LINEAR, {"x": lambda t: float(t >= 0)}, 3, times=[1, 2])
    assert run.x.values == pytest.approx([1, 1, 0, -0.5], abs=1e-10)


def test_output_times_do_not_matter_and_a_run_can_be_continued():
    whole = rf.solve(SAHOO, SAHOO.initial, 40, times=4001)
    assert rf.solve(SAHOO, SAHOO.initial, 40, times=2).x[-1] == whole.x[-1]
    continued = rf.solve(SAHOO, whole.sel(t=slice(0, 20)), 20)
    assert float(continued.x[-1]) == pytest.approx(float(whole.x[-1]), rel=1e-8)


def test_deep_crashes_agree_with_the_equation_for_the_logarithm():
    run = rf.solve(HUTCHINSON.with_parameters(r=5), {"n": 0.5}, 100, times=5001)
    logarithm = rf.solve(make({"w": "5*(1 - exp(w(t - 1)))"}), {"w": np.log(0.5)}, 100, times=5001)
    assert run.n.min() < 1e-20
    np.testing.assert_allclose(np.log(run.n), logarithm.w, atol=1e-6)


def test_a_crash_with_delayed_births_keeps_its_relative_accuracy():
    rate = lambertw(0.5 * np.exp(2)).real - 2
    run = rf.solve(make({"y": "0.5*y(t - 1) - 2*y"}), {"y": lambda t: np.exp(rate * t)}, 400)
    np.testing.assert_allclose(run.y, np.exp(rate * run.t), rtol=1e-6)


@pytest.mark.skipif(not shutil.which("cc"), reason="jitcdde needs a C compiler")
@pytest.mark.filterwarnings("ignore")
def test_against_jitcdde(tmp_path, monkeypatch):
    jitcdde = pytest.importorskip("jitcdde")
    monkeypatch.chdir(tmp_path)
    x, past = jitcdde.y(0), jitcdde.y(0, jitcdde.t - 15)
    solver = jitcdde.jitcdde([0.2 * past / (1 + past**10) - 0.1 * x], verbose=False)
    solver.constant_past([0.5])
    solver.set_integration_parameters(rtol=1e-11, atol=0, first_step=1e-3)
    solver.adjust_diff(1e-9)
    run = rf.solve(make({"x": "0.2*x(t - 15)/(1 + x(t - 15)^10) - 0.1*x"}), {"x": 0.5}, 300, times=31)
    np.testing.assert_allclose(run.x[1:], [solver.integrate(t)[0] for t in run.t.values[1:]], rtol=1e-6)


@settings(max_examples=15)
@given(st.floats(0.1, 30), st.floats(0.01, 3))
def test_roots_are_branches_of_the_lambert_function(a, tau):
    roots = rf.characteristic_roots(LINEAR.with_parameters(a=a, tau=tau), 6, at={"x": 0})
    exact = sorted((lambertw(-a * tau, k) / tau for k in range(-40, 40)), key=lambda z: (-round(z.real, 9), -z.imag))
    assert len(roots) >= 6 and roots == pytest.approx(exact[: len(roots)], rel=1e-7)


def test_wright():
    first, second = rf.bifurcations(WRIGHT, "a", (0.5, 9))
    assert (first.value, first.frequency, second.value) == pytest.approx((np.pi / 2, np.pi / 2, 5 * np.pi / 2))
    assert (first.supercritical, first.direction, first.switches, second.switches) == (True, 1, True, False)
    assert first.amplitude(np.pi / 2 + 0.001)["x"] == pytest.approx(np.sqrt(40 * 0.001 / (3 * np.pi - 2)), rel=1e-5)


def test_a_subcritical_point():
    (point,) = rf.bifurcations(make({"x": "-a*(x(t - 1) - 1) - (x(t - 1) - 1)^3"}, a=1), "a", (1, 2))
    assert point.supercritical is False


def test_stability_switches():
    # x'' + 0.1 x' + x + 0.3 x(t - tau) = 0 crosses at the two frequencies with (1 - w²)² + 0.01 w² = 0.09.
    model = make({"x": "v - 1", "v": "-0.1*(v - 1) - (x - 1) - 0.3*(x(t - tau) - 1)"}, tau=1)
    slow, fast = np.sqrt(np.sort(np.roots([1, -1.99, 0.91])))
    points = rf.bifurcations(model, "tau", (0, 7), interior=True)
    assert [(p.direction, p.switches) for p in points] == [(1, True), (-1, True), (1, True)]
    assert [p.frequency for p in points] == pytest.approx([fast, slow, fast])
    assert points[2].value - points[0].value == pytest.approx(2 * np.pi / fast)
    assert rf.critical_delay(model) == pytest.approx(points[0].value)


@pytest.mark.parametrize(
    ("c", "xi", "alpha", "delay", "variant"),
    [
        (0, 0, 1, 0, 0), (0.3, 0, 1, 0.097901, 0.084532), (0.5, 0, 1, 0.570290, 0.289488),
        (0.5, 1, 1, 0.433773, 0.250803), (0.5, 1, 6, 2.158013, 0.436269), (0.5, 1, 10, np.inf, 0.625899),
    ],
)  # fmt: skip
def test_reference_delays(c, xi, alpha, delay, variant):
    for model, expected in ((SAHOO, delay), (VARIANT, variant)):
        model = model.with_parameters(c=c, xi=xi, alpha=alpha)
        assert rf.critical_delay(model) == pytest.approx(expected, abs=1e-6)
        found = [point.value for point in rf.bifurcations(model, "tau", (0, 3)) if point.switches]
        assert found == pytest.approx([expected] if 0 < expected < 3 else [], abs=1e-6)


def test_reference_cycles():
    for model, delay, span in ((SAHOO, 0.433773, 177.6), (VARIANT, 0.250803, 270.3)):
        cycle = rf.limit_cycle(model.with_parameters(tau=1.1 * delay))
        assert cycle.maximum["x"] - cycle.minimum["x"] == pytest.approx(span, abs=0.1)
        assert rf.limit_cycle(model.with_parameters(tau=0.9 * delay)) is None


def test_map_of_critical_delays():
    found = rf.critical_delay_map(make({"n": "r*n*(1 - n(t - tau)/K)"}, r=1, K=1, tau=1), {"r": (1, 3), "K": (1, 2)}, 9)
    np.testing.assert_allclose(found * found.r, np.pi / 2)


PLANE, WINDOW = {"c": (0, 0.9), "xi": (0, 1)}, {"x": (0, 1), "y": (0, 1)}


@pytest.mark.parametrize(
    "analysis",
    [
        lambda: rf.jacobian(SAHOO), lambda: rf.predict_pattern(SAHOO), lambda: rf.bifurcation_curves(SAHOO, PLANE),
        lambda: rf.basins(SAHOO, WINDOW), lambda: rf.saddle_manifolds(SAHOO, WINDOW),
        lambda: rf.homoclinic_curves(SAHOO, PLANE), lambda: rf.limit_cycle(SAHOO, backwards=True),
        lambda: rf.homoclinic_points(SAHOO.with_parameters(tau=0), "tau", (0, 1)),
    ],
)  # fmt: skip
def test_no_analysis_ignores_a_delay(analysis):
    with pytest.raises(rf.RefugiaError, match="delay"):
        analysis()


def test_nicholsons_blowflies():
    flies = make({"u": "8*u(t - tau)*exp(-u(t - tau)) - 0.175*u"}, tau=1)
    feedback = 0.175 * (np.log(8 / 0.175) - 1)
    (point,) = rf.bifurcations(flies, "tau", (0, 10))
    assert point.value == pytest.approx(np.arccos(-0.175 / feedback) / np.sqrt(feedback**2 - 0.175**2))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_critical_delay_is_blind_to_units(unit):
    model = make({"x": "x*(1 - x(t - tau) - y/unit)", "y": "y*(2*x - 1)"}, tau=3, unit=unit)
    assert rf.critical_delay(model) == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("a", [40, 157, 400])
def test_every_unstable_root_is_listed_with_the_first_stable_pair(a):
    roots = rf.characteristic_roots(LINEAR.with_parameters(a=a), 2, at={"x": 0})
    exact = lambertw(-a, np.arange(100))
    assert roots[::2] == pytest.approx(exact[: (exact.real > 0).sum() + 1])


@pytest.mark.parametrize("tau", [1e-4, 0.01])
def test_the_far_roots_of_a_short_delay_do_not_hide_a_weak_damping(tau):
    rest = rf.coexistence(make({"N": "N*(1 - e*N(t - tau) - P)", "P": "P*(N - 1)"}, e=1e-9, tau=tau))
    assert rest.eigenvalues[0].real == pytest.approx(-5e-10 * np.cos(tau), rel=1e-5, abs=0)
    assert (rest.stable, rest.kind) == (True, "stable focus")


def test_a_zero_root_under_a_delay_is_degenerate():
    assert rf.equilibria(make({"n": "0.3*n(t - 0.7) - 0.3*n - n^2"}))[0].kind == "degenerate"


def test_two_equal_species_have_each_root_twice():
    model = make({"x": "x*(1 - x(t - 0.2))", "y": "y*(1 - y(t - 0.2))"})
    assert rf.characteristic_roots(model, 2)[:2] == pytest.approx([lambertw(-0.2) / 0.2] * 2, rel=1e-5)


def test_fast_dispersal_between_two_patches_leaves_hutchinsons_root():
    model = make({"x": "x*(1 - x(t - 1)) + m*(y - x)", "y": "y*(1 - y(t - 1)) + m*(x - y)"}, {"x": 1, "y": 1}, m=2000)
    assert rf.dispersion(model, 0) == pytest.approx(lambertw(-1).real)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.01, 0.1), st.floats(0.01, 3))
def test_a_slow_species_has_its_critical_delay_beside_a_fast_one(s, own):
    model = make({"x": "2*x*(1 - x(t - brief))", "y": "s*y*(x - y(t - tau))"}, tau=own / s, brief=0.2, s=s)
    assert rf.critical_delay(model) == pytest.approx(np.pi / 2 / s, rel=1e-6)
