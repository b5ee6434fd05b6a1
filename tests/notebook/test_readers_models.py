"""A chapter's tools on ordinary models that differ from the five papers'."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import make

import refugia as rf
from refugia import checks
from refugia.command.cli import main
from refugia.command.template import new_chapter
from refugia.language.model import started
from refugia.notebook import reach

SHARE = {"range": "[0, 1]"}
EATEN = "(1 - m)*N*P/(1 + (1 - m)*N)"
HIDING = make(
    {"N": f"N*(1 - N/K) - {EATEN}", "P": f"e*{EATEN} - d*P"}, K=6, d=0.5, e={"value": 1} | SHARE, m={"value": 0} | SHARE
)
LAKE = """
[parameters]
T = 2
u = { value = 1, slider = [0.01, 2] }
[species]
N = "T - 1"
P = 0.5
Z = 0.5
[reactions]
N = "-u*N*P + 0.1*P + 0.2*Z"
P = "u*N*P - P*Z - 0.1*P"
Z = "P*Z - 0.2*Z"
"""


def verdict(printed, derived, models):
    claims = rf.Claims()
    claims.formula("here", printed, derived, models)
    return claims.entries["here"].verdict


def prey_at_rest(model):
    return rf.coexistence(model).state["N"]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0.3, 0.95), st.floats(1, 30))
def test_enrichment_starts_cycles_whatever_the_models_own_capacity(d, K):
    stretches = checks.endings(HIDING.with_parameters(d=d, K=K), "K")
    assert [each.ending.words for each in stretches] == ["only N left", "steady coexistence", "cycles"]
    assert [each.low for each in stretches[1:]] == pytest.approx([d / (1 - d), (1 + d) / (1 - d)], rel=0.01)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(12, 28), st.floats(2, 3))
def test_a_window_is_found_in_which_one_predator_replaces_another(best, width):
    """P wins where it can live on less prey than Q: 0.5/a < 1."""
    a = f"exp(-((T - {best})/{width})^2)"
    rates = {"N": f"N*(1 - N/3) - {a}*N*P - 0.3*N*Q", "P": f"{a}*N*P - 0.5*P", "Q": "0.3*N*Q - 0.3*Q"}
    model = make(rates, T={"value": best - 4 * width, "range": "[0, 40]"})
    (window,) = (part for part in checks.endings(model, "T") if "P" in part.ending.alive)
    assert window[:2] == pytest.approx(best + width * np.log(2) ** 0.5 * np.array([-1, 1]), rel=0.01)


def test_a_model_that_is_degenerate_at_zero_is_judged_just_above():
    """Predators that never die eat all prey. With any deaths there are cycles, until d = 5/7."""
    assert "0.714" in checks.calms(HIDING, "d").evidence
    two = make({"R": "R*(1 - R/K) - R*A - R*B", "A": "A*(R - 1)", "B": "B*(R - 2)"}, K=3)
    assert [part.ending.alive for part in checks.endings(two, "K")] == [("R",), ("R", "A")]


def test_checks_can_be_joined_and_a_failed_one_is_false():
    both = rf.Conclusion("", "", lambda model: checks.unsettles(model, "m") and checks.calms(model, "m"))
    assert both.at(HIDING).status == checks.FAILS
    claims = rf.Claims()
    claims.implication("here", lambda model: True, both.check, [HIDING])
    claims.implication("found", lambda model: True, rf.coexistence, [HIDING])
    assert claims.tally() == "1 reproduced, 1 differs"
    with pytest.raises(rf.RefugiaError, match="True or False"):
        claims.implication("there", rf.Printed()("d - K"), lambda model: True, [HIDING])


def test_samples_show_a_factor_that_is_one_at_the_papers_values():
    chapter = rf.Chapter(HIDING, {})
    assert verdict(rf.Printed()("d/(e - d)"), prey_at_rest, chapter.samples(5)) == "differs"
    assert verdict(rf.Printed()("d/(e - d)"), prey_at_rest, chapter.samples(5, m=0)) == "reproduced"


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(-14, 14))
def test_a_formula_is_judged_alike_in_any_units(power):
    """The predator's slope in itself is zero at rest, but for rounding."""
    model = make({"N": "N*(1 - N/K) - a*N*P", "P": "c*a*N*P - d*P"}, K=10.0**-power * 9, a=10.0**power, c=0.3, d=0.7)
    samples = rf.Chapter(model, {}).samples(10)
    assert verdict(rf.Printed()("-c*a"), rf.Printed()("c*a"), samples) == "differs"
    assert verdict(rf.Printed()("0"), rf.Printed()("c*a"), samples) == "differs"
    assert verdict(rf.Printed()("0", "N"), rf.Printed()("K*(c*a*N - d)", "d/c/a"), samples) == "reproduced"


def test_a_formula_may_come_from_sympy():
    d, e, m, K = sp.symbols("d e m K")
    prey, samples = d / (e - d) / (1 - m), rf.Chapter(HIDING, {}).samples(5, K=3)
    assert verdict(prey_at_rest, lambda case: prey.subs(case.parameters), samples) == "reproduced"
    is_stable = 2 * prey + 1 / (1 - m) > K
    stable = [lambda case: rf.coexistence(case).stable, lambda case: is_stable.subs(case.parameters)]
    assert verdict(*stable, samples) == "reproduced"


def test_a_share_at_the_end_of_its_range_is_varied_too():
    (found,) = reach.measure([rf.Conclusion("", "", lambda model: model.parameters["e"] > 0.9)], HIDING).values()
    assert found.counts["not settled"] == 0 and found.nearest_break() == {"e": pytest.approx(0.9, rel=0.04)}


def test_the_sliders_judge_the_start_that_they_draw():
    allee = rf.loads('species.N = 0.5\nreactions.N = "N*(1 - N)*(N - 0.2)"')
    survives = rf.Conclusion("", "It survives.", lambda model: "N" in checks.ending(model).alive)
    assert "fails" in rf.explore(allee, {"N": 0.1}, conclusions=[survives]).verdicts.value

    lake = rf.loads(LAKE)
    total = rf.Conclusion("", "The total is 3.", lambda model: sum(model.start) == 3)
    sliders = rf.explore(lake, lake.initial, conclusions=[total])
    sliders.sliders["T"].value = 3
    assert "holds" in sliders.verdicts.value


def test_a_rerun_from_another_start_is_all_at_that_total(tmp_path, monkeypatch, capsys):
    """Algae invade at u = 0.1/total, and grazers need a total above 0.3."""
    monkeypatch.chdir(tmp_path)
    Path("lake.ipynb").write_text(json.dumps(new_chapter(rf.loads(LAKE), {}, {"u": [0.01, 2]})))
    start = ["-p", "N0", "0.1", "-p", "P0", "0.05", "-p", "Z0", "0.05"]
    assert main(["run", "lake.ipynb", *start, "--brief", "--export", "out"]) == 0
    assert "depends on the start" not in capsys.readouterr().out
    summary = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))
    assert [point["value"] for point in summary["thresholds"]["u"]["points"]] == pytest.approx([0.5])


@pytest.mark.parametrize(("d", "r", "alive"), [(0.5, 1, ("N", "P")), (1.4, 1, ("N",)), (0.5, -1, ())])
def test_a_seasonal_run_says_who_dies_out(d, r, alive):
    model = make({"N": "N*(r + sin(t)/2 - N - P)", "P": "P*(N - d)"}, d=d, r=r)
    assert checks.ending(model).alive == alive
    told = rf.overview.long_run(model, model.initial)
    assert (" out." in told) == (len(alive) < 2)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.865, 2), st.floats(0.05, 0.5))
def test_a_seasonal_prey_rests_at_its_capacity_however_slowly_its_predator_starves(d, swing):
    """The predator cannot grow faster than 6/7 - d."""
    model = make({"x": f"x*(1 + {swing}*sin(2*pi*t))*(1 - x/6) - x*y/(1 + x)", "y": "x*y/(1 + x) - d*y"}, d=d)
    assert checks.ending(model).alive == ("x",)


def test_samples_bring_in_seasons_that_the_paper_has_switched_off():
    model = make({"x": "x*(1 + swing*sin(t) - x)"}, swing=0)
    assert all(each.parameters["swing"] > 0 for each in rf.Chapter(model, {}).samples(3, coexisting=False))


def test_runs_along_a_delay_go_as_far_as_the_evidence_says():
    """Long delays let the predator take the prey below its Allee threshold."""
    model = make({"x": "x*(x - 0.1)*(1 - x) - x*y", "y": "y*(x(t - tau) - 0.93)"}, tau=0.5)
    model = started(model, {"x": 0.9, "y": 0.05})
    assert rf.solve(model.with_parameters(tau=59), model.initial, 2000).y[-1] < 1e-100
    assert checks.drives_out(model, "tau", "y").status == checks.HOLDS


def test_only_the_setting_called_seed_leaves_the_claims_in_force():
    assert not rf.Chapter(make({"x": "seed - x"}, seed=1), {"seed": 2}).claims.apply


def test_small_slips_in_arguments_are_understood_or_named():
    assert rf.Printed()("prey", at="prey")(make({"prey": "prey*(2 - prey)"})) == pytest.approx(2)
    claims = rf.Claims()
    claims.number("here", "−0.51", -0.512)
    assert claims.tally() == "1 reproduced"
    with pytest.raises(rf.RefugiaError, match="Did you mean 'm'"):
        reach.measure([], HIDING, {"M": (0, 1)})
    with pytest.raises(rf.RefugiaError, match="Did you mean 'spots'"):
        checks.shifts_pattern(HIDING, "m", "spot", checks.predicted)


def test_waves_on_the_lesser_of_two_stable_states_are_found():
    eaten = "N^2/(1 + N^2)"
    model = make({"N": f"N*(1 - N/20)/2 - {eaten}*P", "P": f"P*({eaten} - 0.5 - P/4)"}, {"N": 1, "P": "D"}, D=100)
    (onset,) = rf.bifurcations(model, "D", (1, 100))
    assert onset.state["N"] < rf.coexistence(model).state["N"]
    assert checks.profile(model, "D").spans("Turing")[0][0] == pytest.approx(onset.value, rel=2e-3)
    assert "stationary waves" in rf.overview.describe(model).partition("Another")[2]


SEGEL = {"N": "N*(1 + N/2) - N*P", "P": "P*(N - P)"}  # Waves grow where D_P/D_N exceeds 6 + 4√2.


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(-6, 6), st.sampled_from([0, 1e-3, 1, 1e4]), st.booleans())
def test_a_scan_of_diffusion_reaches_the_ratio_that_matters_from_any_value(power, own, of_prey):
    other, ratio = 10.0**power, 6 + 4 * 2**0.5
    model = make(SEGEL, dict(zip("NP" if of_prey else "PN", ("D", other))), D=own * other)
    (border,) = checks.profile(model, "D").borders("Turing")
    assert border == pytest.approx(other / ratio if of_prey else other * ratio, rel=2e-3)


def test_a_pattern_is_named_near_the_onset_of_an_endless_region():
    found = checks.shifts_pattern(rf.load("chakraborty2017"), "D_P", "spots", checks.predicted)
    assert found.status == checks.HOLDS and "holes at $D_{P}$ = 0.4" in found.evidence


def test_rounding_makes_no_centre_stable():
    model = make({"N": "N*(a - 0.3*P)", "P": "P*(0.2*N - d)"}, a=1, d=0.5)
    assert not rf.region_map(model, {"a": (0.5, 2), "d": (0.2, 1)}, points=30).growth.any()


def test_no_wavelength_is_named_where_the_shortest_waves_grow():
    assert "above 2 grow, however short" in rf.overview.describe(make(SEGEL, {"P": 1}))


def test_a_map_says_that_a_fixed_harvest_adds_an_end(capsys):
    model = make({"N": "N*(1 - N/3) - N*P", "P": "P*(N - d) - H"}, H=0, d=1)
    rf.overview.show_map(model, {"H": (0.01, 0.5), "d": (0.5, 2)}, quick=True)
    assert "fixed harvest" in capsys.readouterr().out
