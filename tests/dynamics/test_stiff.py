"""Models whose rates lie far apart, against closed forms and SciPy's implicit solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from textbook import make

import refugia as rf
from refugia.dynamics.run import Run

RELAXATION = make({"x": "k*(y - (x - 3)^3/3 + x - 6)", "y": "a - x"}, k=1e6, a=3)  # van der Pol's, round (3, 3)
HANDLING = make({"N": "N*(1 - N) - C", "C": "k*(N*P/(0.3 + N) - C)", "P": "C - d*P"}, k=1e6, d=0.4)
SLOW = make({"N": "N*(1 - N) - N*P/(0.3 + N)", "P": "N*P/(0.3 + N) - d*P"}, d=0.4)


def test_a_relaxation_cycle_has_the_period_of_its_slow_phases():
    cycle = rf.limit_cycle(RELAXATION)
    assert cycle.period == pytest.approx(3 - 2 * np.log(2), rel=1e-3)
    assert (cycle.minimum["x"], cycle.maximum["x"]) == pytest.approx((1, 5), abs=1e-3)
    assert rf.fate(RELAXATION) == "cycles"


def test_a_relaxation_cycle_has_the_period_that_scipy_finds():
    def rises(_, u):
        return u[1]

    rises.direction = 1
    run = solve_ivp(
        lambda _, u: [1e4 * (u[1] - u[0] ** 3 / 3 + u[0]), -u[0]], (0, 4), [2, 0.6], "Radau", events=rises, rtol=1e-9,
        atol=1e-10,
    )  # fmt: skip
    period = np.diff(run.t_events[0])[-1]
    assert rf.limit_cycle(RELAXATION.with_parameters(k=1e4)).period == pytest.approx(period, rel=1e-6)


def test_outbreaks_after_ages_of_calm_are_a_cycle():
    budworm = make({"N": "N*(1 - N/(20*F)) - N^2/(F^2 + N^2)", "F": "s*F*(1 - F - 0.6*N)"}, s=1e-6)
    cycle = rf.limit_cycle(budworm)
    assert cycle.period * 1e-6 == pytest.approx(rf.limit_cycle(budworm.with_parameters(s=1e-5)).period * 1e-5, rel=0.02)


def test_a_fast_variable_adds_its_own_exponent_to_those_of_the_slow_model():
    slow, stiff = rf.lyapunov(SLOW), rf.lyapunov(HANDLING)
    assert stiff[:2] == pytest.approx(slow, abs=2e-3)
    assert stiff[2] == pytest.approx(-1e6, rel=1e-3)


@pytest.mark.parametrize("rate", [1e6, 1e10])
def test_a_stiff_branch_of_cycles_is_that_of_the_slow_model(rate):
    (slow,), (stiff,) = (rf.cycle_branches(each, "d", (0.3, 0.6)) for each in (SLOW, HANDLING.with_parameters(k=rate)))
    # A real part below 1e-14 of the fastest rate counts as zero, which blurs the Hopf point.
    assert stiff.value[0] == pytest.approx(0.7 / 1.3, rel=1e-5, abs=1e-14 * rate)
    assert float(stiff.period[-1]) == pytest.approx(float(slow.period[-1]), rel=1e-5)
    assert stiff.stable.all()


@pytest.mark.parametrize("rate", [1e3, 1e6, 1e9])
def test_the_number_of_steps_does_not_grow_with_the_stiffness(rate):
    model = make({"u": "-u", "v": "k*(u - v)"}, k=rate)
    path = Run(model, np.array([1.0, 3.0]), 1e-9).path(5.0, 100_000)
    assert path.densities[-1] == pytest.approx(np.exp(-5) * np.array([1, rate / (rate - 1)]), rel=1e-7)
    assert len(path.pieces) < 400


def rotation_error(rate, tolerance, longest=np.inf):
    """The fast z does not act on the rotation, and only decides whether the steps are stiff."""
    run = Run(make({"x": "-y", "y": "x", "z": "k*(1 - z)"}, k=rate), np.array([1.0, 0, 2]), tolerance)
    run.longest = longest
    return np.linalg.norm(run.path(200.0, 100_000).densities[-1, :2] - [np.cos(200), np.sin(200)])


def test_the_method_has_the_order_eleven():
    """A loose tolerance leaves the step fixed, and Newton's method solves a linear model exactly."""
    coarse, fine = (rotation_error(1e7, 1e-2, width) for width in (2.0, 1.0))
    assert np.log2(coarse / fine) == pytest.approx(11, abs=0.3)


@pytest.mark.parametrize("rate", [1, 1e7], ids=["Picard", "Newton"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-9, 1e-12])
def test_the_error_of_thirty_turns_follows_the_tolerance(rate, tolerance):
    assert rotation_error(rate, tolerance) < 30 * tolerance


def test_fast_stages_that_are_absent_do_not_hold_up_a_cycle():
    rates = {"N": "N*(1 - N/4) - N*P/(1 + N)", "P": "P*(N/(1 + N) - 0.5)"}
    staged = make(rates | {"J": "0.1*N*A - k*J", "A": "k*J - A"}, k=1e6)
    cycle = rf.attractor(staged, {"N": 1, "P": 1, "J": 0, "A": 0})
    assert cycle.present == ["N", "P"] and cycle.period == pytest.approx(rf.limit_cycle(make(rates)).period)
