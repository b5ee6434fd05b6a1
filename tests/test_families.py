"""Properties that every model of the usual families must have."""

import warnings

import numpy as np
import pytest
from families import random_case
from hypothesis import given, settings
from hypothesis import strategies as st

import refugia as rf

seeds, few = st.integers(0, 10**6), settings(max_examples=15)


def described(model, units):
    """Each equilibrium in units of order one, in an order that does not depend on the model's."""
    found = [([each.state[name] / unit for name, unit in units.items()], each.kind) for each in rf.equilibria(model)]
    return sorted(found, key=lambda each: np.round(each[0], 5).tolist())


def check_equilibria(seed):
    case = random_case(seed)
    model, (time, units) = case.model(), case.units(seed)
    plain, other = described(model, dict.fromkeys(units, 1)), described(case.model(time, units, True), units)
    assert [kind for _, kind in plain] == [kind for _, kind in other]
    assert np.array([x for x, _ in plain]) == pytest.approx(np.array([x for x, _ in other]), rel=1e-6)
    for rest in rf.equilibria(model):
        x = model.vector(rest.state)
        assert abs(model.equations.rates(x, model.values)).max() < 1e-9 * max(1, x.max())


def check_stability(seed):
    model, random = random_case(seed).model(), np.random.default_rng(seed)
    for rest in rf.equilibria(model):
        x, rate = model.vector(rest.state), rest.eigenvalues[0].real
        if abs(rate) > 1e-3:  # A run from beside it must bear out its stability.
            start = x + 1e-7 * np.where(x > 0, x, 1) * random.uniform(0.2, 1, len(x))
            run = rf.solve(model, model.named(start), 12 / abs(rate), times=200).to_dataarray().values.T
            gaps = abs((run - x) / np.where(x > 0, x, 1)).max(axis=1)
            assert gaps[-1] < 1e-8 if rest.stable else gaps.max() > 3e-6


def check_fate(seed):
    case = random_case(seed)
    model, (time, units) = case.model(), case.units(seed)
    words = rf.fate(model, case.start)
    scaled = rf.fate(case.model(time, units, True), {name: case.start[name] * units[name] for name in units})
    assert set(words.replace(",", "").split()) == set(scaled.replace(",", "").split())
    if words.startswith(("steady", "only", "extinction")) and "depending" not in words:
        end = rf.attractor(model, case.start)
        assert end.stable is not False or end.kind == "degenerate"
        slowest = np.nan_to_num(-end.eigenvalues[0].real, nan=0.01) or 1e-3
        run = rf.solve(model, case.start, 20_000 + 20 / slowest, times=2, tolerance=1e-10).isel(t=-1)
        assert {name: float(run[name]) for name in units} == pytest.approx(end.state, rel=1e-3, abs=1e-3)
    return words


def check_simulation(seed):
    """The largest error of a default run from a uniform start, or None if it warns that it is inaccurate."""
    case = random_case(seed)
    time, units = case.units(seed)
    model, start = case.model(time, units, seed % 2), {name: case.start[name] * units[name] for name in units}
    # No cycle of these families is much shorter than 5, so this is at most about twenty.
    t_end = time * np.random.default_rng(seed).choice([10, 100, 200])
    with warnings.catch_warnings(action="ignore", category=rf.RefugiaWarning):
        run = rf.simulate(model, 2 + seed % 5, 1, t_end, initial=start, frames=201, cache=False)
    if "differs from solve" in run.warnings:
        return None
    exact = rf.solve(model, start, t_end, times=201, tolerance=1e-10)
    error = float((abs(run - exact) / np.maximum(exact, 0.01 * exact.max())).to_dataarray().max())
    assert error < 0.01
    return error


@few
@given(seeds)
def test_a_default_simulation_agrees_with_solve_in_any_units(seed):
    check_simulation(seed)


@few
@given(seeds)
def test_equilibria_vanish_attract_as_named_and_ignore_units_and_order(seed):
    check_equilibria(seed)
    check_stability(seed)


@few
@given(seeds)
def test_a_fate_agrees_with_a_long_run_and_ignores_units_and_order(seed):
    check_fate(seed)
