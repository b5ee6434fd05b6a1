"""Checks of what happens to the animals look at where runs end."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from textbook import make

import refugia as rf
from refugia import checks

HIDING = rf.loads("""
[parameters]
K = 6
d = 0.5
m = { value = 0, range = "[0, 1]" }
[species]
x = 1
y = 1
[reactions]
x = "x*(1 - x/K) - (1 - m)*x*y/(1 + (1 - m)*x)"
y = "(1 - m)*x*y/(1 + (1 - m)*x) - d*y"
""")


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(0.2, 0.7), st.floats(1.2, 3))
def test_the_borders_are_those_of_the_closed_form(d, enrichment):
    K = enrichment * (1 + d) / (1 - d)
    parts = checks.endings(HIDING.with_parameters(K=K, d=d), "m")
    assert [part.ending.words for part in parts] == ["cycles", "steady coexistence", "only x left"]
    assert [part.low for part in parts] == pytest.approx([0, 1 - 1 / enrichment, 1 - d / (1 - d) / K], rel=2e-3)


@pytest.mark.parametrize("values", [{}, {"Q": 0.45, "S": 0.05}])
def test_a_prey_is_lost_where_scipys_run_loses_it_and_not_at_the_fold(values):
    model = rf.load("arancibia2019").with_parameters(**values)
    lost = checks.endings(model, "C")[-1].low

    def prey(C):
        case = model.with_parameters(C=C)
        run = solve_ivp(lambda _, x: case.equations.rates(x, case.values), (0, 6000), case.start, "LSODA", rtol=1e-8)
        return run.y[0, -1]

    assert prey(1.005 * lost) < 1e-4 < 0.01 < prey(0.995 * lost)
    assert lost < 0.99 * rf.threshold(model, "C", (0.2, 0.5), "fold")


def test_cycles_that_end_without_the_second_prey_have_ended():
    model = rf.load("roy2019").with_parameters(k=300, a2=0.8)
    hopf = max(p.value for p in rf.bifurcations(model, "m", (0.5, 0.9)) if p.kind == "hopf" and not p.state["y"])
    assert f"*only x, z left* from $m$ = {np.round(hopf, 2):.2f}" in checks.calms(model, "m").evidence


def test_a_refuge_is_asked_the_same_questions_as_food():
    assert "from $m$ = 0.102" in checks.unsettles(rf.load("roy2019").with_parameters(e2=0.4, a2=0.48), "m").evidence
    fed = rf.load("chakraborty2017").with_parameters(A=15)
    assert checks.creates_patterns(fed, "m").status == checks.erases_patterns(fed, "m").status == checks.HOLDS
    assert checks.drives_out(fed, "m", "P").status == checks.unsettles(HIDING, "m").status == checks.FAILS


def test_a_misspelt_species_is_refused_and_not_taken_for_extinct():
    with pytest.raises(rf.RefugiaError, match="Unknown species"):
        checks.drives_out(HIDING, "m", "prey")


@pytest.mark.parametrize("order", ["NSI", "INS"])
def test_cycles_end_whichever_species_stands_last(order):
    """A disease of the predator dies out. Without it the cycles end at m = 1 - 3/K."""
    rates = {
        "N": "N*(1 - N/6) - (1 - m)*N*S/(1 + (1 - m)*N)",
        "S": "(1 - m)*N*S/(1 + (1 - m)*N) - S/2 - 0.05*S*I",
        "I": "0.05*S*I - 0.8*I",
    }
    lines = "\n".join(f'{name} = "{rates[name]}"' for name in order)
    model = rf.loads(f'[parameters]\nm = {{ value = 0.3, range = "[0, 1]" }}\n[reactions]\n{lines}')
    assert "*only N, S left* from $m$ = 0.5 " in checks.calms(model, "m").evidence
    assert checks.calms(model, "m", "S", "I") == (checks.FAILS, "no $m$ lets $S$ and $I$ rest together")


# In each the species Q dies out while the others never settle. It grows at most at the rate 1 in the first two.
UNSETTLED = {
    "chaos": {
        "x": "x*(1 - x - 5*y/(1 + 3*x) - 0.1*Q)",
        "Q": "Q*(x - Q - E)",
        "y": "y*(5*x/(1 + 3*x) - 0.1*z/(1 + 2*y) - 0.4)",
        "z": "z*(0.1*y/(1 + 2*y) - 0.01)",
    },
    "growth without limit": {"N": "N*(1 - 0.5*Q/(1 + N + Q))", "Q": "Q*(N/(1 + N + Q) - E)"},
    "neutral oscillations": {"N": "N*(1 - P - Q)", "Q": "Q*(N - E)", "P": "P*(N - 0.5)"},  # N has the mean 0.5
}


@pytest.mark.parametrize("words", UNSETTLED)
def test_a_run_that_never_settles_can_lose_a_species(words):
    model = make(UNSETTLED[words], E=1.01)
    assert rf.fate(model, model.initial) == words
    assert checks.ending(model).alive == tuple(name for name in model.species if name != "Q")
    assert "$Q$ dies out" in rf.overview.long_run(model, model.initial)


def test_a_predator_is_lost_where_it_cannot_live_on_endless_prey():
    lost = checks.endings(make(UNSETTLED["growth without limit"], E=0.5), "E")[-1]
    assert lost.ending.alive == ("N",) and lost.low == pytest.approx(1, rel=3e-3)


def test_a_parameter_rises_from_the_start_of_its_range():
    """Hiding is 1 - 1/n here, so the cycles end at n = K/3."""
    text = HIDING.text.replace(
        'm = { value = 0, range = "[0, 1]" }', 'n = { value = 1.2, range = "[1, 3]" }\nm = "1 - 1/n"'
    )
    cycles, rest = checks.endings(rf.loads(text), "n")
    assert (cycles.low, cycles.ending.words) == (1, "cycles") and rest.low == pytest.approx(2, rel=0.002)
    assert checks.calms(rf.loads(text), "n").status == checks.HOLDS


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(0.1, 3))
def test_a_delay_starts_hutchinsons_cycles_at_a_quarter_turn_in_any_unit_of_time(exponent, own):
    r = 10**exponent
    model = make({"x": "r*x*(1 - x(t - tau)/2)"}, r=r, tau=own / r)
    rest, cycles = checks.endings(model, "tau")
    assert (rest.high, cycles.ending.words) == (pytest.approx(np.pi / 2 / r, rel=0.002), "cycles")
    assert f"to at least {20 / r:.3g}" in checks.unsettles(model, "tau").evidence


def test_a_delay_in_a_predators_births_starts_cycles_at_the_critical_delay():
    model = rf.load("sahoo2015")
    assert checks.unsettles(model, "tau").status == checks.HOLDS
    assert checks.endings(model, "tau")[1].low == pytest.approx(rf.critical_delay(model), rel=0.002)


@pytest.mark.parametrize("s", [0.05, 0.3])
def test_a_delay_is_raised_until_too_few_young_survive_it(s):
    """A rare predator's births make up for its deaths while 2 exp(-s tau) > 1/2."""
    model = make({"x": "x*(1 - x - y)", "y": "2*exp(-s*tau)*x(t - tau)*y(t - tau) - y/2"}, s=s, tau=0.1)
    lost = checks.endings(model, "tau")[-1]
    assert (lost.ending.alive, lost.low) == (("x",), pytest.approx(np.log(4) / s, rel=0.01))


def test_a_run_that_meets_a_pole_is_not_said_to_grow_without_limit():
    assert checks.ending(make({"x": "1/(2 - x)"})) is None


def test_a_delay_is_raised_as_far_as_a_slow_species_needs():
    model = make({"x": "2*x*(1 - x)", "y": "0.002*y*(x - y(t - tau))"}, tau=1)
    assert checks.endings(model, "tau")[1].low == pytest.approx(np.pi / 2 / 0.002, rel=0.002)
