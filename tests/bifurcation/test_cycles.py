"""Branches of cycles, against closed forms and against SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from textbook import CHAIN, REACTOR, ROSENZWEIG, make

import refugia as rf

# r' = r (m + c r^2 - r^4) round (3, 3), in units of k, turning at the rate w.
SQUARE = "((x/k - 3)^2 + (y - 3)^2)"
RADIAL = f"(m + c*{SQUARE} - {SQUARE}^2)"
BAUTIN = make(
    {"x": f"k*({RADIAL}*(x/k - 3) - w*(y - 3))", "y": f"{RADIAL}*(y - 3) + w*(x/k - 3)"}, m=0.1, c=1, w=1, k=1
)
CIRCLE = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}


def on_cycles(model, name, limits):
    return [point for point in rf.bifurcations(model, name, limits, cycles=True) if point.period]


@settings(max_examples=3, deadline=None, derandomize=True)
@given(c=st.floats(0.4, 1.5), w=st.floats(0.5, 4), k=st.sampled_from([1, 1e-6, 1e6]))
def test_the_normal_form_has_its_radius_period_and_multiplier(c, w, k):
    (branch,) = rf.cycle_branches(BAUTIN.with_parameters(c=c, w=w, k=k), "m", (-1, 0.5))
    assert (branch.attrs["start"], branch.attrs["end"]) == ("hopf", "range")
    squared = ((branch.maximum - branch.minimum).sel(species="y").values / 2) ** 2
    assert branch.value.values == pytest.approx(squared**2 - c * squared, abs=1e-6)
    assert branch.value.values[[0, -1]] == pytest.approx([0, 0.5], abs=1e-8)
    assert branch.period.values == pytest.approx(2 * np.pi / w, rel=1e-7)
    growth = 2 * np.pi / w * (2 * c * squared - 4 * squared**2)
    assert np.log(branch.multipliers.values[:, 0].real) == pytest.approx(growth, abs=1e-4)
    assert (branch.stable.values == (squared > c / 2)).all()


def test_no_branch_ends_beyond_its_range():
    for high in np.linspace(0.2, 0.5, 7):
        (branch,) = rf.cycle_branches(BAUTIN.with_parameters(c=-1), "m", (-2.4, high))
        assert branch.value.values[-1] == pytest.approx(high, abs=1e-6)


def test_the_fold_of_cycles_and_the_bautin_point():
    (fold,) = on_cycles(BAUTIN, "m", (-1, 1))
    assert (fold.kind, fold.value, fold.period) == ("cycle-fold", pytest.approx(-0.25), pytest.approx(2 * np.pi))
    assert [point.kind for point in rf.bifurcations(BAUTIN, "m", (-1, 1))] == ["hopf"]
    plane = {"m": (-0.3, 0.4), "c": (-1, 0.7)}
    (point,) = rf.bifurcation_curves(BAUTIN, plane, lines=2, cycles=True).points
    assert (point.kind, point.parameters) == ("bautin", pytest.approx({"m": 0, "c": 0}, abs=1e-6))
    assert not rf.bifurcation_curves(BAUTIN, plane, lines=2).points


def test_the_food_chain_doubles_its_period():
    (point,) = on_cycles(CHAIN.with_parameters(b1=2.2), "b1", (2.1, 2.3))
    assert (point.kind, point.direction, point.switches) == ("period-doubling", 1, True)
    assert (point.value, point.period) == (pytest.approx(2.290883, abs=1e-6), pytest.approx(60.7672, abs=1e-4))


def test_a_torus_is_born_where_a_second_oscillation_starts_to_grow():
    second = {"u": "(m - x^2)*u - 0.37*v - u^3", "v": "(m - x^2)*v + 0.37*u - v^3"}
    (point,) = on_cycles(make(CIRCLE | second, m=0.1), "m", (0.1, 0.8))
    assert (point.kind, point.value) == ("torus", pytest.approx(0.5, abs=1e-6))  # the mean of x^2


def test_the_enriched_cycle_closes_in_scipy():
    (branch,) = rf.cycle_branches(ROSENZWEIG, "K", (0.5, 6))
    assert branch.stable.all()
    assert branch.value.values[[0, -1]] == pytest.approx([3, 6])

    def rates(_, z):
        return [z[0] * (1 - z[0] / 6 - z[1] / (1 + z[0])), z[1] * (z[0] / (1 + z[0]) - 0.5)]

    run = solve_ivp(rates, (0, 300), [1, 1], "DOP853", rtol=1e-10, atol=1e-14, events=lambda _, z: z[0] - 1)
    last = branch.isel(point=-1)
    assert last.period.item() == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], rel=1e-6)
    extremes = last.minimum.sel(species="y").item(), last.maximum.sel(species="y").item()
    assert extremes == pytest.approx(sorted(run.y_events[0][-2:, 1]), rel=1e-6)


def test_a_branch_ends_in_a_homoclinic_loop():
    (branch,) = rf.cycle_branches(rf.load("arancibia2019").with_parameters(Q=0.575), "S", (0.1, 0.4))
    assert branch.attrs["end"] == "homoclinic"
    assert branch.value.values[[0, -1]] == pytest.approx([0.238898, 0.232391], abs=1e-6)


def test_a_branch_between_two_hopf_points_is_listed_once():
    (branch,) = rf.cycle_branches(REACTOR, "Da", (0.1, 0.2))
    assert (branch.attrs["start"], branch.attrs["end"]) == ("hopf", "hopf")
    assert branch.value.values[[0, -1]] == pytest.approx([0.13155129, 0.13250236], abs=1e-8)
    assert branch.stable.all()


def test_a_closed_loop_of_cycles():
    growth = f"(0.25 - m^2 - ({SQUARE} - 1)^2)"
    model = make({"x": f"{growth}*(x - 3) - (y - 3)", "y": f"{growth}*(y - 3) + (x - 3)"}, m=0, k=1)
    (branch,) = rf.cycle_branches(model, "m", (-1, 1))
    assert (branch.attrs["start"], branch.attrs["end"]) == ("closed", "closed")
    squared = (branch.maximum.sel(species="y").values - 3) ** 2
    assert branch.value.values**2 + (squared - 1) ** 2 == pytest.approx(0.25, abs=1e-5)
    assert [point.value for point in on_cycles(model, "m", (-1, 1))] == pytest.approx([-0.5, 0.5])


def test_a_cycle_without_a_hopf_point_is_found_by_a_run():
    (branch,) = rf.cycle_branches(make({"x": "y", "y": "m*(1 - x^2)*y - x"}, m=1), "m", (1, 3))
    assert (branch.attrs["start"], branch.attrs["end"]) == ("range", "range")
    assert branch.period.values[0] == pytest.approx(6.6632868593, rel=1e-7)  # van der Pol's


def test_closed_orbits_round_a_centre_are_no_branch():
    assert rf.cycle_branches(make({"x": "x*(a - y)", "y": "y*(x - 1)"}, a=1), "a", (0.5, 2)) == []


def test_the_neutral_cycles_of_a_degenerate_hopf_point_are_not_stable():
    rates = {"x": "x*(1 - x - a*y - 1.3*z)", "y": "y*(1 - 1.3*x - y - a*z)", "z": "z*(1 - a*x - 1.3*y - z)"}
    (branch,) = rf.cycle_branches(make(rates, a=0.6), "a", (0.5, 0.9), interior=True)
    assert branch.value.values == pytest.approx(0.7) and not branch.stable.any()  # May and Leonard's a + b = 2


def test_bad_input_is_refused():
    with pytest.raises(rf.RefugiaError, match="delay.*long runs"):
        rf.cycle_branches(make({"x": "x*(1 - x(t - tau))"}, tau=0), "tau", (0, 3))
    with pytest.raises(rf.RefugiaError, match="low < high"):
        rf.cycle_branches(ROSENZWEIG, "K", (3, 1))
    with pytest.raises(rf.RefugiaError, match="count"):
        rf.peaks(ROSENZWEIG, "K", [1], count=0)


def test_peaks_tell_rest_cycles_and_chaos_apart():
    heights = rf.peaks(CHAIN, "b1", [2, 2.2, 2.33, 3]).sel(species="z").values
    assert np.isnan(heights[0]).all()
    kinds = [1 + (np.diff(np.sort(row)) > 2e-3).sum() for row in heights[1:]]
    assert kinds[:2] == [1, 2]
    assert kinds[2] > 15
    assert heights[1] == pytest.approx(rf.limit_cycle(CHAIN.with_parameters(b1=2.2)).maximum["z"], rel=1e-4)


def test_a_diagram_is_solid_only_where_the_cycle_is_stable():
    _, (ax,) = rf.plot.panels()
    rf.plot.cycle_branch_diagram(ax, rf.cycle_branches(BAUTIN, "m", (-1, 1)), "y")
    radii = {style: [abs(line.get_ydata() - 3) for line in ax.lines if line.get_ls() == style] for style in ("-", "--")}
    assert np.nanmin(radii["-"]) > 0.5**0.5
    assert (np.nanmin(radii["--"]), np.nanmax(radii["--"])) == pytest.approx((0, 0.5**0.5), abs=0.05)
