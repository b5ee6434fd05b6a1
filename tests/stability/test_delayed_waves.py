import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, fixed_point, minimize_scalar
from scipy.special import lambertw
from textbook import make

import refugia as rf
from refugia.bifurcation.profiles import profile

SPREADING = make(
    {"x": "x*(10.5 - 4.5*x) - 12*x*y/(1 + x)", "y": "y*(0.3 - y(t - tau)) + 1.4*x*y/(1 + x)"},
    {"x": "D", "y": "e*D"}, tau=1.8, D=1, e=0.001,
)  # fmt: skip
TWO = make({"x": "x*(1 - x(t - t1)) - 0.5*x*y", "y": "y*(x(t - t2) - 0.5)"}, t1=0.5, t2=0.5)
MATURING = make({"n": "b*exp(-s*tau)*n(t - tau)*exp(-n(t - tau)) - n"}, b=40, s=0.1, tau=1)


def first_crossing(k2):
    """For `SPREADING`, whose roots solve P(λ) + Q(λ) exp(-λτ) = 0, so that |P| = |Q| on the imaginary axis."""
    q = np.poly1d([1, 1.5 + k2])
    p = q * np.poly1d([1, 0.001 * k2]) + 6 * 0.35
    gap = p * p(np.poly1d([-1, 0])) - q * q(np.poly1d([-1, 0]))
    return min(np.angle(-q(z) / p(z)) % (2 * np.pi) / z.imag for z in gap.roots if z.imag > 0 and abs(z.real) < 1e-9)


@settings(max_examples=25)
@given(st.floats(0.1, 10), st.floats(0.01, 5), st.floats(-3, 4))
def test_the_roots_of_a_wave_are_branches_of_the_lambert_function(a, tau, exponent):
    k2 = min(10**exponent, 500 / tau)
    exact = lambertw(-a * tau * np.exp(k2 * tau)) / tau - k2
    model = make({"n": "a*n*(1 - n(t - tau))"}, {"n": 1}, a=1, tau=1).with_parameters(a=a, tau=tau)
    assert rf.wave_eigenvalues(model, k2)[0] == pytest.approx(exact, rel=1e-6)


def test_a_delay_outside_any_loop_changes_no_wave():
    model = make({"x": "1 - x", "y": "x(t - 3) - 2*y"}, {"x": 1, "y": 2})
    k2 = np.array([0, 1, 50, 1e4])
    assert rf.dispersion(model, k2) == pytest.approx(-1 - k2)


def test_a_wave_grows_at_a_shorter_delay_than_the_uniform_state():
    exact = minimize_scalar(first_crossing, bounds=(20, 80))
    assert exact.fun == pytest.approx(1.666, abs=1e-3)
    assert rf.critical_delay(SPREADING) == pytest.approx(exact.fun)
    assert rf.critical_delay(SPREADING.with_parameters(D=0)) == pytest.approx(first_crossing(0))
    wave, hopf = rf.bifurcations(SPREADING, "tau", (0, 2.1), interior=True)
    assert (wave.kind, wave.switches, wave.direction, hopf.kind) == ("turing", True, 1, "hopf")
    assert (wave.value, hopf.value) == pytest.approx((exact.fun, first_crossing(0)))
    assert wave.wavenumber**2 == pytest.approx(exact.x, rel=1e-3)


def test_the_onset_of_a_wave_on_the_end_of_a_range():
    onset = minimize_scalar(first_crossing, bounds=(20, 80)).fun
    for limits in ((1, onset), (onset, 1.9)):
        assert rf.threshold(SPREADING, "tau", limits, "turing") == onset


def test_the_band_holds_the_waves_whose_own_critical_delay_is_past():
    (band,) = rf.growing_waves(SPREADING)
    assert (first_crossing(band.low), first_crossing(band.high)) == pytest.approx((1.8, 1.8))
    assert rf.wave_eigenvalues(SPREADING, band.fastest)[0] == pytest.approx(band.growth + 1j * band.frequency)
    assert rf.turing_band(SPREADING) is None and rf.characteristic_roots(SPREADING)[0].real < 0
    assert not rf.growing_waves(SPREADING.with_parameters(tau=1.666))
    assert rf.growing_waves(SPREADING.with_parameters(tau=1.6662))


def test_a_delay_slows_stationary_waves_and_keeps_their_band():
    model = make({"u": "1 - 3*u + u(t - tau)^2*v", "v": "2*u - u^2*v"}, {"u": 1, "v": 30}, tau=0)
    plain, delayed = (rf.turing_band(model.with_parameters(tau=tau)) for tau in (0, 0.3))
    assert (delayed.low, delayed.high) == pytest.approx((plain.low, plain.high))
    assert 0 < delayed.growth < plain.growth


def test_maps_and_scans_agree_with_the_critical_delay():
    plane = {"tau": (0, 1.98), "e": (1e-4, 0.02)}
    critical = rf.critical_delay_map(SPREADING, plane, 8)
    assert critical[0, 0] == pytest.approx(rf.critical_delay(SPREADING.with_parameters(e=1e-4)))
    regions = rf.region_map(SPREADING, plane, 8).region
    assert (regions == np.where(critical.values < critical.tau.values, "Turing", "stable")).all() and (
        regions == "Turing"
    ).any()
    (span,) = profile(make({"n": "r*n*(1 - n(t - 2))"}, r=1), "r").spans("stable")
    assert span[1] == pytest.approx(np.pi / 4, rel=2e-3)


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_second_delay_that_does_nothing_leaves_the_critical_delay(seed):
    random = np.random.default_rng(seed)
    values = dict(zip("abcde", random.uniform(0.2, 2, 5))) | {"D": 10 ** random.uniform(-3, 1)}
    rates = {"x": "-a*(x - 1) - b*(y - 1)", "y": "c*(x(t - tau) - 1) - d*(y(t - tau) - 1) - e*(y - 1)/4"}
    diffusion = {"x": 1, "y": "D"}
    one = make(rates, diffusion, tau=1, **values)
    two = make(rates | {"x": rates["x"] + " + zero*y(t - 0.7)"}, diffusion, tau=1, zero=0, **values)
    critical = rf.critical_delay(one)
    assert rf.critical_delay(two) == pytest.approx(critical)
    k2 = np.append(0, np.geomspace(1e-3, 1e5, 200))
    before, after = (rf.dispersion(one.with_parameters(tau=share * critical), k2).max() for share in (0.99, 1.01))
    assert before < 0 < after


def test_one_of_two_delays_is_varied_and_the_other_held():
    for name, other in (("t1", None), ("t2", "t2")):
        assert rf.critical_delay(TWO, delay=other) == pytest.approx(rf.threshold(TWO, name, (0, 3), "hopf"))
    found = rf.critical_delay_map(TWO, {"t2": (0, 1), "t1": (0, 1)}, 3)
    assert found.sel(t2=0.5).values == pytest.approx([rf.critical_delay(TWO)] * 3)


def test_a_delay_in_a_coefficient_moves_the_state_with_it():
    def gap(tau):
        feedback = np.log(40) - 0.1 * tau - 1
        return tau - np.arccos(-1 / feedback) / np.sqrt(feedback**2 - 1)

    assert rf.critical_delay(MATURING) == pytest.approx(brentq(gap, 0, 3))
    assert rf.critical_delay(MATURING.with_parameters(tau=100)) == pytest.approx(brentq(gap, 0, 3))
    assert rf.critical_delay(MATURING.with_parameters(s=2)) == np.inf


@pytest.mark.parametrize(
    ("analysis", "cause"),
    [
        (lambda: rf.critical_delay(MATURING, delay="b"), "in no delay"),
        (lambda: rf.critical_delay(MATURING, at={"n": 1}), "change with tau"),
        (lambda: rf.critical_delay(MATURING.with_parameters(b=0.5)), "no coexistence"),
        (lambda: rf.critical_delay(make({"n": "n*(1 - n)"})), "no delay that can be varied"),
        (lambda: rf.critical_delay(SPREADING.with_parameters(e=-1)), "ill-posed"),
    ],
)
def test_a_critical_delay_that_has_no_meaning_is_refused(analysis, cause):
    with pytest.raises(rf.RefugiaError, match=cause):
        analysis()


@pytest.mark.parametrize("D", [10, 20])
def test_a_band_that_opens_shortly_before_coexistence_ends(D):
    def margin(tau):
        """Klausmeier's plants, of which exp(-tau/5) mature. This is positive where det(k²D - J) < 0 for some k²."""
        matured = np.exp(-tau / 5)
        n = np.roots([1, -2 * matured / 0.45, 1]).max()
        return 0.45 * D - 1 - n**2 - 2 * np.sqrt(D * 0.45 * (n**2 - 1))

    rates = {"w": "2 - w - w*n^2", "n": "exp(-tau/5)*w(t - tau)*n(t - tau)^2 - 0.45*n"}
    model = make(rates, {"w": "D", "n": 1}, tau=0.1, D=D)
    assert rf.critical_delay(model) == pytest.approx(brentq(margin, 0, 5 * np.log(2 / 0.9) - 1e-9))


def test_a_stationary_band_that_is_open_for_a_short_stretch_of_delays():
    """The Brusselator with a = 2 and D = 8 has a band for b > (1 + 1/√2)², and a delay does not move that."""
    b = "(3 - (tau - 0.83)^2*20/(1 + 40*(tau - 0.83)^2))"
    model = make({"u": f"2 - ({b} + 1)*u + u^2*v", "v": f"{b}*u - u^2*v + c*v(t - tau)"}, {"u": 1, "v": 8}, tau=0, c=0)
    gap = 3 - (1 + 0.5**0.5) ** 2
    assert rf.critical_delay(model) == pytest.approx(0.83 - np.sqrt(gap / (20 - 40 * gap)))


def test_a_long_delay_is_resolved_or_refused():
    model = make({"x": "x*(1.1 - 0.1*x - y)", "y": "y*(x - 0.8 - 0.2*y(t - tau))"}, {"x": 0.01, "y": 0.1}, tau=250)
    x, y = rf.coexistence(model).densities

    def on_branches(z):
        """The equation (z + 0.1 x)(z + 0.2 y exp(-250 z)) + x y = 0, solved for the z in the exponent."""
        return (np.log(0.2 * y / (z + x * y / (z + 0.1 * x))) + 1j * np.pi * np.arange(3, 121, 2)) / 250

    rightmost = fixed_point(on_branches, 0.025j * np.arange(1, 60), method="iteration", xtol=1e-12).real.max()
    assert rf.dispersion(model, 0) == pytest.approx(rightmost) and rightmost > 0
    with pytest.raises(rf.RefugiaError, match="too long"):
        rf.dispersion(model.with_parameters(tau=1e5), 0)


def test_a_fast_species_does_not_make_a_delay_too_long():
    model = make({"n": "n*(1 - c)", "c": "1e8*(n(t - tau) - c)"}, tau=2)
    assert rf.characteristic_roots(model)[0] == pytest.approx(lambertw(-2) / 2)


@pytest.mark.parametrize("d", [0.01, 0.3, 2])
def test_a_total_with_a_species_that_stays_put_has_no_stationary_band(d):
    text = '[species]\nN = 2\n[definitions]\nnet = "P*(N - 2*P(t - tau))"\n[reactions]\nN = "-net"\nP = "net"\n'
    model = rf.loads(f'{text}[parameters]\ntau = 0.5\nd = {d}\n[diffusion]\nN = "d"')
    assert rf.critical_delay(model) == pytest.approx(np.pi / 4, rel=1e-4)  # the shortest waves feel only -2 P(t - tau)
    assert (rf.region_map(model, {"tau": (0, 0.7), "d": (d, 3)}, 3).region == "stable").all()
    assert rf.wave_eigenvalues(model, 0) == pytest.approx([0, lambertw(-np.exp(0.5)) / 0.5 - 1], abs=1e-9)
