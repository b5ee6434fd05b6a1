import numpy as np
import pytest
from scipy.integrate import solve_ivp
from textbook import BRUSSELATOR, CHAIN, ROSENZWEIG, make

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
    start = {"x": -1, "y": 1, "z": 1}
    single, double = (rf.limit_cycle(rossler.with_parameters(c=c), start).period for c in (2.5, 3.5))
    assert 5 < single < 7 and double / single == pytest.approx(2, rel=0.02)
    assert rf.fate(rossler.with_parameters(c=5.7), start) == "chaos"


def test_chaos_in_a_food_chain_and_with_a_delay():
    with pytest.raises(rf.NotAvailable, match=r"chaos.*exponent is 0\.00[5-8]"):
        rf.attractor(CHAIN)
    assert rf.fate(make({"x": "0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x"})) == "chaos"


def test_chaos_that_often_nearly_repeats_itself():
    model = CHAIN.with_parameters(b1=3.3)

    def twins(_, x):
        return model.equations.rates(x.reshape(2, 3), model.values).ravel()

    z = solve_ivp(twins, (0, 6000), [0.8, 0.2, 8, 0.8, 0.2, 8 + 1e-7], "DOP853", rtol=1e-6, atol=1e-12).y[[2, 5]]
    assert np.ptp(z, axis=0).max() > 0.5 and rf.fate(model) == "chaos"


def test_chaos_that_ends_is_a_transient():
    lorenz = make({"x": "10*(y - x)", "y": "x*(22 - z) - y", "z": "x*y - 8/3*z"})
    assert abs(rf.attractor(lorenz, {"x": -1, "y": 1, "z": 1}).state["x"]) == pytest.approx(56**0.5)


@pytest.mark.parametrize("start", [None, {"x": 0.1, "y": 0.1}, {"x": 0.4, "y": 0.4}])
def test_between_equal_competitors_the_start_decides(start):
    model = make({"x": "x*(1 - x - 1.5*y)", "y": "y*(1 - y - 1.5*x)"})
    assert rf.fate(model, start) == "only x left or only y left, depending on the start"
    assert rf.fate(model, {"x": 0.1, "y": 0.1001}) == "only y left"
    with pytest.warns(rf.RefugiaWarning, match="depends on the start"):
        assert rf.attractor(model, start).stable


@pytest.mark.parametrize("start", [None, {"X": 1, "Y": 1, "Z": 1}])
def test_symmetry_does_not_hide_a_cycle(start):
    model = make({p: f"v*20^3/(20^3 + {q}^3) - 0.1*{p}" for p, q in ("XZ", "YX", "ZY")}, v=10)
    assert rf.limit_cycle(model, start).period == pytest.approx(38.629206)
    assert rf.cycle_ranges(model, "v", [10], start).period.item() == pytest.approx(38.629206)


@pytest.mark.parametrize("start", [None, {"x": 1, "y": 1, "z": 1}])
def test_species_that_take_turns(start):
    model = make({p: f"{p}*(1 - {p} - 0.8*{q} - 1.3*{r})" for p, q, r in ("xyz", "yzx", "zxy")})
    assert rf.fate(model, start) == "taking turns, ever more slowly"


def test_a_species_that_is_absent_cannot_invade():
    assert rf.fate(ROSENZWEIG, {"x": 0.1, "y": 0}) == "only x left"
    assert rf.fate(ROSENZWEIG, {"x": 2, "y": 1e-200}) == "steady coexistence"


@pytest.mark.parametrize("total", [1, 1e6])
def test_conserved_totals(total):
    sis = make({"S": "0.1*I - 0.3*S*I/N", "I": "0.3*S*I/N - 0.1*I"}, N=total)
    end = rf.attractor(sis, {"S": 0.99 * total, "I": 0.01 * total})
    assert end.state["I"] == pytest.approx(2 / 3 * total) and end.stable and end.eigenvalues == pytest.approx([-0.2])
    assert rf.fate(sis, {"S": 0.2 * total, "I": 0.01 * total}) == "only S left"
    sirs = make({"S": "w*R - 0.3*S*I/N", "I": "0.3*S*I/N - 0.1*I", "R": "0.1*I - w*R"}, N=total, w=0.02)
    start = {"S": 0.99 * total, "I": 0.01 * total, "R": 0}
    assert list(rf.attractor(sirs, start).state.values()) == pytest.approx(np.array([3, 1, 5]) / 9 * total)
    left = rf.attractor(sirs.with_parameters(w=0), start).state
    assert left["I"] == 0 and left["S"] == pytest.approx(0.99 * total * np.exp(-3 * left["R"] / total))


@pytest.mark.parametrize(
    ("reactions", "start", "expected"),
    [
        ({"N": "N*(1 - N/10) - 1.6"}, [1], "extinction"),
        ({"N": "N*(1 - N/10) - 1.6"}, [3], "steady coexistence"),
        ({"N": "N*(N/2 - 1)*(1 - N/10) - 0.5"}, [1], "extinction"),
        ({"N": "N*(1 - N(t - 0.2)/10) - 1.6"}, [1], "extinction"),
        ({"N": "N*(1 - N/3) - N*P/(1 + N)", "P": "P*(N/(1 + N) - 0.5) - 0.3"}, [1, 0.1], "only N left"),
        ({"N": "N*(1 - N/3) - N*P/(1 + N) - 0.9", "P": "P*(N/(1 + N) - 0.5)"}, [1, 1], "extinction"),
        ({"N": "N*(1 - N) - 2*P", "P": "P*(N - 0.1)"}, [1, 1], "extinction"),
    ],
)
def test_a_harvest_can_end_in_extinction(reactions, start, expected):
    assert rf.fate(make(reactions), dict(zip(reactions, start))) == expected


def test_a_true_rest_at_negative_values():
    model = make({"v": "v - v^3/3 - w", "w": "0.08*(v + 0.7 - 0.8*w)"})
    with pytest.warns(rf.RefugiaWarning, match="below zero"):
        end = rf.attractor(model, {"v": 1, "w": 1})
    assert end.state == pytest.approx({"v": -1.199408, "w": -0.624260}) and end.stable
    assert rf.outcome(end) == "rest at negative values"


def test_extinction_in_a_finite_time():
    herd = make({"x": "x*(1 - x) - sqrt(x)*y", "y": "sqrt(x)*y - 0.4*y"})
    assert rf.fate(herd, {"x": 0.5, "y": 0.5}) == "extinction"


@pytest.mark.parametrize("reaction", ["1", "x", "x^2", "x(t - 1)"])
def test_growth_without_limit(reaction):
    model = make({"x": reaction})
    assert rf.fate(model, model.initial) == "growth without limit"
    with pytest.raises(rf.BlowUp, match="x grows without limit"):
        rf.attractor(model, model.initial)


def test_a_predator_with_a_delay_outgrows_its_prey_once_food_alone_sustains_it():
    """Without prey it has 0.215 xi/(1 + 0.0437 xi) births for 1.06 deaths, and these are equal at xi = 6.284."""
    sahoo = rf.load("sahoo2015")
    fates = [rf.fate(sahoo.with_parameters(xi=xi), sahoo.initial) for xi in (6.2, 6.3, 8)]
    assert fates[0] != fates[1] == fates[2] == "growth without limit"


def test_a_far_capacity_is_no_growth_without_limit():
    assert rf.attractor(make({"x": "x*(1 - x/1e30)"}), {"x": 1}).state["x"] == pytest.approx(1e30)
