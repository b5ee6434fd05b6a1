import numpy as np
import pytest
from scipy.special import lambertw
from textbook import ROSENZWEIG, make

import refugia as rf
from refugia.dynamics.lyapunov import divergence

LORENZ = make({"x": "10*(y - x)", "y": "x*(r - z/c) - y", "z": "c*x*y - 8/3*z"}, r=28, c=1)
MACKEY_GLASS = make({"x": "0.2*x(t - tau)/(1 + x(t - tau)^10) - 0.1*x"}, tau=17)


def chain(X=1, Z=1, speed=1):
    """Hastings and Powell's food chain, in other units of x, z and time."""
    grazing, hunting = "5*y/(1 + b1*x/X)", "0.1*z/(1 + 2*y)"
    rates = {"x": f"x*(1 - x/X - {grazing})", "y": f"x/X*{grazing} - y*{hunting}/Z - 0.4*y", "z": f"y*{hunting} - d*z"}
    return make({name: f"s*({rate})" for name, rate in rates.items()}, b1=3, d=0.01, X=X, Z=Z, s=speed)


@pytest.mark.parametrize(("X", "Z", "speed"), [(1, 1, 1), (1e9, 1e-9, 1e-6)])
def test_hastings_and_powell(X, Z, speed):
    exponents = rf.lyapunov(chain(X, Z, speed)) / speed
    assert exponents == pytest.approx([0.0068, 0, -0.4635], rel=0.06, abs=1e-4)


def test_signed_variables_in_mixed_units():
    exponents = rf.lyapunov(LORENZ.with_parameters(c=1e8), {"x": -1, "y": 1, "z": 0})
    assert exponents == pytest.approx([0.9056, 0, -14.5723], abs=0.02)


def test_a_cycle_with_an_absent_and_a_dying_species():
    # The unit circle attracts at the rate 2, and the mean of x² on it is 1/2.
    rates = {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)", "a": "a*x^2", "b": "b*(x^2 - 1.25)"}
    model, start = make(rates), {"x": 0.1, "y": 0, "a": 0, "b": 1}
    assert rf.lyapunov(model, start) == pytest.approx([0.5, 0, -0.75, -2], abs=1e-3)
    assert not divergence(model, model.vector(start)).chaotic


def test_a_crash_below_the_smallest_number_is_no_extinction():
    assert rf.lyapunov(ROSENZWEIG.with_parameters(K=1500), {"x": 1, "y": 1})[0] == pytest.approx(0, abs=2e-3)


def test_at_rest():
    assert rf.lyapunov(ROSENZWEIG) == pytest.approx([-1 / 8, -1 / 8])  # half the trace at (1, 1)
    assert rf.lyapunov(make({"x": "-3*x*(1 + x)"})) == pytest.approx([-3])
    hutchinson = make({"x": "x*(1 - x(t - 1))"})
    assert rf.lyapunov(hutchinson) == pytest.approx([lambertw(-1).real])


def test_mackey_glass():
    found = divergence(MACKEY_GLASS, np.array([0.5]))
    assert found.chaotic and found.exponent == pytest.approx(0.0052, rel=0.12)
    assert rf.lyapunov(MACKEY_GLASS.with_parameters(tau=10)) == pytest.approx([0], abs=1e-4)


def test_chaos_is_recognised():
    found = divergence(chain(), np.array([0.8, 0.2, 8]))
    assert found.chaotic and abs(found.exponent - 0.0068) < 4 * found.error < 0.002


CALM = {
    "centre": (make({"x": "x*(1 - y)", "y": "y*(x - 1)"}), [3, 1]),
    "heteroclinic": (
        make({"x": "x*(1 - x - 0.8*y - 1.3*z)", "y": "y*(1 - 1.3*x - y - 0.8*z)", "z": "z*(1 - 0.8*x - 1.3*y - z)"}),
        [0.3, 0.2, 0.1],
    ),
    "torus": (make({"x": "x*(1 - y)", "y": "y*(x - 1)", "u": "u*(2 - v)", "v": "v*(u - 1)"}), [2, 1, 2, 1]),
    "transient chaos": (LORENZ.with_parameters(r=22.5), [1, 1, 1]),
    "saddle": (ROSENZWEIG, [2, 0]),
}


@pytest.mark.parametrize("name", CALM)
def test_what_is_not_chaos(name):
    model, start = CALM[name]
    assert not divergence(model, np.array(start, float)).chaotic


def test_bad_input():
    with pytest.raises(rf.RefugiaError, match="lacks y"):
        rf.lyapunov(ROSENZWEIG, {"x": 1})
    with pytest.raises(rf.BlowUp):
        rf.lyapunov(make({"x": "x^2"}), {"x": 1})
