import numpy as np
import pytest
from textbook import BRUSSELATOR, make

import refugia as rf

ARANCIBIA = rf.load("arancibia2019")


def ring(sign):
    """A circle of radius sqrt(p) round (2, 2), with period 2π/3."""
    size = f"({sign})*(p - (x - 2)^2 - (y - 2)^2)"
    return make({"x": f"{size}*(x - 2) - 3*(y - 2)", "y": f"{size}*(y - 2) + 3*(x - 2)"}, p=0.25)


@pytest.mark.parametrize(("sign", "p"), [(1, 0.25), (1, 1e-3), (-1, 0.25)])
def test_a_cycle_in_closed_form(sign, p):
    cycle = rf.limit_cycle(ring(sign).with_parameters(p=p), backwards=sign < 0)
    assert (cycle.period, cycle.minimum["x"], cycle.maximum["y"]) == pytest.approx(
        (2 * np.pi / 3, 2 - p**0.5, 2 + p**0.5)
    )
    assert cycle.multiplier == pytest.approx(np.exp(-sign * 2 * p * cycle.period), rel=1e-4)


def test_a_slow_spiral_is_not_a_cycle():
    assert rf.limit_cycle(BRUSSELATOR.with_parameters(b=4.99)) is None


@pytest.mark.parametrize(("Q", "S", "period"), [(0.575, 0.235, 57.44), (0.52, 0.05, 447.70), (0.53, 0.085, 424.88)])
def test_reference_periods(Q, S, period):
    assert rf.limit_cycle(ARANCIBIA.with_parameters(Q=Q, S=S)).period == pytest.approx(period, abs=0.01)


def test_roy():
    roy = rf.load("roy2019")
    assert list(rf.coexistence(roy).state.values()) == pytest.approx([9.812777, 0.571258, 25.054669], abs=1e-6)
    ranges = rf.cycle_ranges(roy, "a2", [0.33, 0.56]).sel(species="x")
    assert [float(ranges.minimum[0]), float(ranges.maximum[0])] == pytest.approx([2.59, 24.63], abs=0.005)
    assert ranges.settled.all() and np.isnan(ranges.period[1])
    for model, hopf in ((roy, 0.507514), (roy.with_parameters(e2=0.4), 0.434476)):
        assert rf.threshold(model, "a2", (0.2, 0.6), "hopf") == pytest.approx(hopf, abs=1e-6)


def test_a_doubled_cycle_and_chaos():
    rossler = make({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, c=2.5)
    start = {"x": 1, "y": 1, "z": 1}
    single, double = (rf.limit_cycle(rossler.with_parameters(c=c), start).period for c in (2.5, 3.5))
    assert 5 < single < 7 and double / single == pytest.approx(2, rel=0.02)
    assert rf.fate(rossler.with_parameters(c=5.7), start) == "undecided"


@pytest.mark.parametrize("start", [0.1, 1])
def test_equal_competitors_balance_on_the_saddle(start):
    model = make({"x": "x*(1 - x - 1.5*y)", "y": "y*(1 - y - 1.5*x)"})
    assert rf.attractor(model, {"x": start, "y": start}).state == pytest.approx({"x": 0.4, "y": 0.4})


def test_extinction_in_a_finite_time():
    herd = make({"x": "x*(1 - x) - sqrt(x)*y", "y": "sqrt(x)*y - 0.4*y"})
    assert rf.fate(herd, {"x": 0.5, "y": 0.5}) == "extinction"
