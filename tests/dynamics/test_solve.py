import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from textbook import BRUSSELATOR, LOGISTIC, ROSENZWEIG, make

import refugia as rf


@given(st.floats(-200, 1), st.floats(0.1, 3))
def test_logistic_growth_from_any_depth(exponent, rate):
    run = rf.solve(LOGISTIC.with_parameters(r=rate), {"u": 10**exponent}, 500)
    assert run.t[-1] == 500
    np.testing.assert_allclose(run.u, 1 / (1 + (10**-exponent - 1) * np.exp(-rate * run.t)), rtol=1e-6)


def test_a_long_oscillation_against_another_solver():
    run = rf.solve(BRUSSELATOR.with_parameters(b=6), {"u": 1, "v": 0}, 300)
    other = solve_ivp(
        lambda t, x: [2 - 7 * x[0] + x[0] ** 2 * x[1], 6 * x[0] - x[0] ** 2 * x[1]],
        (0, 300), [1, 0], "DOP853", run.t, rtol=1e-13, atol=1e-14,
    )  # fmt: skip
    np.testing.assert_allclose(run.to_dataarray(), other.y, rtol=1e-6)


def test_lotka_volterra_keeps_its_invariant_through_crashes():
    run = rf.solve(make({"x": "x*(1 - y)", "y": "y*(x - 1)"}), {"x": 200, "y": 1}, 1000, times=20001)
    assert run.x.min() < 1e-80 and run.x.sel(t=slice(500, None)).max() > 150
    np.testing.assert_allclose(run.x - np.log(run.x) + run.y - np.log(run.y), 201 - np.log(200), rtol=1e-7)


def test_ratio_dependent_extinction_is_final():
    run = rf.solve(rf.load("sambath2013").with_parameters(M=0), {"U": 0.1, "V": 0.3}, 20000)
    assert run.sel(t=slice(5000, None)).to_dataarray().max() < 1e-200


def test_an_absent_species_stays_absent():
    assert (rf.solve(ROSENZWEIG, {"x": 1, "y": 0}, 5000).y == 0).all()


@pytest.mark.parametrize("reaction", ["u^2", "-1/(2*u)", "u^2 + 1e-30"])
def test_a_singularity_is_reported_with_its_time(reaction):
    with pytest.raises(rf.BlowUp) as caught:
        rf.solve(make({"u": reaction}), {"u": 1}, 2)
    assert caught.value.time == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("initial", "t_end", "message"),
    [
        ({"x": 1}, 1, "lacks y"),
        ({"x": 1, "Y": 1}, 1, "Did you mean 'y'"),
        ({"x": 1, "y": 1}, 0, "above zero"),
        ([1, 1], 1, "dictionary"),
    ],
)
def test_bad_input(initial, t_end, message):
    with pytest.raises(rf.RefugiaError, match=message):
        rf.solve(ROSENZWEIG, initial, t_end)


@pytest.mark.parametrize(("K", "fate"), [(0.8, "only x left"), (2.9, "steady coexistence"), (3.2, "cycles")])
def test_fate(K, fate):
    assert rf.fate(ROSENZWEIG.with_parameters(K=K), {"x": 0.5, "y": 0.5}) == fate


@pytest.mark.parametrize("juveniles", [1, 0])
@pytest.mark.parametrize("lag", [0, 1e-9])
def test_stages_keep_their_relative_accuracy_in_a_crash(juveniles, lag):
    run = rf.solve(make({"J": "A(t - s) - 2*J", "A": "J - 2*A"}, s=lag), {"J": juveniles, "A": 1}, 150)
    exact = ((1 + juveniles) * np.exp(-run.t) + (1 - juveniles) * np.exp(-3 * run.t)) / 2
    np.testing.assert_allclose(run.A, exact, rtol=1e-6)


def test_extinction_in_finite_time():
    run = rf.solve(make({"u": "-sqrt(u)"}), {"u": 1}, 4)
    np.testing.assert_allclose(run.u, np.maximum(1 - run.t / 2, 0) ** 2, atol=1e-8)


def test_a_deep_crash_with_ivlevs_response():
    def per_head(_, logs):
        (prey, predators), eaten = np.exp(logs), -np.expm1(-20 * np.exp(logs[0]))
        return [1 - prey - predators * eaten / prey, eaten - 0.5]

    ivlev = make({"N": "N*(1 - N) - P*(1 - exp(-20*N))", "P": "P*(1 - exp(-20*N) - 0.5)"})
    series = rf.solve(ivlev, {"N": 0.5, "P": 0.5}, 200)
    exact = solve_ivp(per_head, (0, 200), np.log([0.5, 0.5]), "DOP853", series.t.values, rtol=1e-12, atol=1e-12).y
    assert series.N.min() < 1e-13
    np.testing.assert_allclose(series.to_dataarray(), np.exp(exact), rtol=1e-6)


def test_a_fall_below_zero_is_reported_however_high_the_later_peak():
    """x = exp(t)/10 - t, which is 0 at -W(-1/10)."""
    with pytest.warns(rf.RefugiaWarning, match="x reaches 0"):
        series = rf.solve(make({"x": "y - 1", "y": "y"}), {"x": 0.1, "y": 0.1}, 40)
    assert series.x.attrs["zero_at"] == pytest.approx(-lambertw(-0.1).real)
