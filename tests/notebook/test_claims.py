from types import SimpleNamespace

import IPython
import numpy as np
import pytest
from textbook import BRUSSELATOR, make

import refugia as rf
from refugia.notebook import audit


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        ("8.5", 8.486, "reproduced"), ("0.0499", 0.04998, "reproduced"), ("-0.16", -0.169, "reproduced"),
        ("8.50", 8.486, "differs"), ("0.16", 0.1701, "differs"), ("0.16", 0.154, "differs"), ("1", np.nan, "differs"),
    ],
)  # fmt: skip
def test_the_tolerance_comes_from_the_printed_digits(paper, ours, verdict):
    claims = rf.Claims()
    claims.number("here", paper, ours)
    assert claims.entries["here"].verdict == verdict


def test_a_slip_that_hides_at_one_set_of_values_is_found():
    claims, models = rf.Claims(), [BRUSSELATOR.with_parameters(a=a) for a in (1, 2)]
    for text in ("b/a", "b"):
        claims.formula(text, rf.Printed()(text), rf.Printed()("v"), models, why="a is missing")
    assert [(c.verdict, c.why) for c in claims.entries.values()] == [("reproduced", ""), ("differs", "a is missing")]


def test_a_verdict_cannot_be_given_by_accident():
    with pytest.raises(rf.RefugiaError, match="True or False"):
        rf.Claims().statement("here", "spots", "stripes", "stripes")


@pytest.mark.parametrize(
    ("values", "apply"),
    [({"m": "1e-1", "seed": 3}, True), ({"m": 0.2}, False), ({"cells": 50}, False), ({"quick": True}, False)],
)
def test_claims_apply_only_to_the_papers_set_up(values, apply):
    claims = rf.Chapter("chakraborty2017", values).claims
    claims.number("here", "1", 1)
    assert claims.entries["here"].verdict == ("reproduced" if apply else "does not apply")


def test_rows_with_one_cause_are_one_finding_and_material_ones_come_first():
    claims, cause = rf.Claims(), rf.Finding("Outside the region", "It decays.", material=True)
    claims.number("Equation 1", "1.0", 2, why=rf.Finding("A sign", "It is minus."))
    for panel in "AB":
        claims.statement(f"Figure 3: {panel}", "spots", "uniform", False, why=cause)
    claims.statement("Figure 4", "spots", "spots", True, why=rf.Finding("Never met", ""))
    rows = list(claims.entries.values())
    assert [(f.title, len(r)) for f, r in audit.findings(rows).items()] == [("Outside the region", 2), ("A sign", 1)]
    assert audit.count_findings(rows) == "1 material finding and 1 slip"
    assert audit.explained(rows).count("It decays.") == 1


def test_a_check_that_a_control_passes_gives_no_verdict():
    claims = rf.Claims()
    with pytest.raises(rf.RefugiaError, match="also passed by noise"):
        claims.simulated("here", "large", 5, lambda x: x > 1, 5, {"flat": 0, "noise": 2})
    with pytest.raises(rf.RefugiaError, match="no control"):
        claims.simulated("here", "large", 5, lambda x: x > 1, 5, {})
    assert not claims.entries
    claims.simulated("here", "large", 5, lambda x: x > 3, 5, {"noise": 2}, hindsight="the limit of 3")
    row = audit.table(list(claims.entries.values()))
    assert "rejects:* noise" in row and "after seeing the result:* the limit of 3" in row and "reproduced" in row


@pytest.mark.parametrize(
    ("holds", "verdict"), [((True, True), "reproduced"), ((True, False), "undecided"), ((False, False), "differs")]
)
def test_a_claim_differs_only_if_every_reading_fails(holds, verdict):
    claims = rf.Claims()
    claims.readings("here", "cycles", "", dict(zip(("one way", "another"), holds)))
    assert claims.entries["here"].verdict == verdict


def test_a_reconstruction_neither_reproduces_nor_faults_a_paper():
    claims = rf.Claims(reconstruction=True)
    for holds in (True, False):
        claims.statement(str(holds), "stable", "", holds)
    assert [claim.verdict for claim in claims.entries.values()] == ["consistent", "undecided"]


def test_a_printed_formula_is_never_evaluated_at_another_state():
    model = make({"x": "x*(1 - x) - x*y", "y": "y*(x - 0.5)"})
    assert rf.Printed()("x", at=("x",))(model) == pytest.approx(1)
    with pytest.raises(rf.NotAvailable, match="no equilibrium with just y"):
        rf.Printed()("x", at=("y",))(model)


def test_a_copied_claim_cannot_replace_its_original():
    claims = rf.Claims()
    claims.number("Table 1", "1.0", 2)
    with pytest.raises(rf.RefugiaError, match="Two claims .* 'Table 1'"):
        claims.number("Table 1", "2.0", 2)
    assert claims.tally() == "1 differs"


def test_a_cell_of_claims_can_be_run_again(monkeypatch):
    shell, claims = SimpleNamespace(execution_count=1), rf.Claims()
    monkeypatch.setattr(IPython, "get_ipython", lambda: shell)
    claims.number("Table 1", "1.0", 2)
    shell.execution_count += 1
    claims.number("Table 1", "2.0", 2)
    assert claims.tally() == "1 reproduced"
