import numpy as np
import pytest
import xarray as xr
from textbook import BRUSSELATOR

import refugia as rf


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


def test_rounding_noise_does_not_fill_the_colour_map():
    values = 0.5 + 1e-9 * np.random.default_rng(0).normal(size=(8, 8))
    _, (ax,) = rf.plot.panels()
    rf.plot.field(ax, xr.DataArray(values, dims=("y", "x"), name="u"))
    assert np.ptp(ax.images[0].norm(values)) < 1e-6
