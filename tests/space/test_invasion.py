import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq
from scipy.special import jn_zeros
from textbook import BRUSSELATOR, LOGISTIC, make

import refugia as rf

pytestmark = pytest.mark.filterwarnings("ignore:The grid is too coarse")  # These grids are small, to be quick.
LINEAR = make({"u": "r*u"}, {"u": "D"}, r=1, D=1)


def test_a_hostile_rectangle_converges_at_second_order():
    exact = 2 - 0.5 * np.pi**2 * (1 + 1 / 4)
    model = LOGISTIC.with_parameters(r=2, D=0.5)
    errors = [rf.invasion_rate(model, "u", (n, 2 * n), 1 / n, boundary="hostile") - exact for n in (4, 20, 40)]
    assert np.log2(errors[1] / errors[2]) == pytest.approx(2, abs=0.01) and errors[0] == pytest.approx(
        25 * errors[1], 0.03
    )


def test_the_critical_length():
    length = brentq(lambda L: rf.invasion_rate(LOGISTIC, "u", 400, L / 400, boundary="hostile"), 1, 9)
    assert length == pytest.approx(np.pi, rel=1e-5)


def test_the_critical_patch_in_poor_land():
    x = (np.arange(3000) + 0.5) / 300
    below, above = (
        rf.invasion_rate(LINEAR, "u", 3000, 1 / 300, habitat={"r": np.where(x < np.pi / 3 + more, 1, -3)})
        for more in (-0.004, 0.004)
    )
    assert -0.01 < below < 0 < above < 0.01


def test_a_jump_in_diffusion():
    """D is 1 on (0, 1) and 4 on (1, 2). The mode is a sine on each side, with the same flux at the jump."""
    k = brentq(lambda k: 1 / np.tan(k) + 2 / np.tan(k / 2), 1, 3)
    rates = [
        rf.invasion_rate(LINEAR, "u", 2 * n, 1 / n, habitat={"D": np.repeat([1, 4], n)}, boundary="hostile")
        for n in (50, 100)
    ]
    assert np.log2((rates[0] - 1 + k**2) / (rates[1] - 1 + k**2)) == pytest.approx(2, abs=0.01)


def test_a_disc_in_deadly_land():
    radius = np.hypot(*(np.indices((120, 120)) - 59.5)) / 55
    rate = rf.invasion_rate(LINEAR, "u", (120, 120), 1 / 55, habitat={"r": np.where(radius < 1, 0, -1e8)})
    assert rate == pytest.approx(-(jn_zeros(0, 1)[0] ** 2), rel=0.02)


@given(
    st.sampled_from([(2,), (30,), (2, 2), (7, 9)]),
    st.sampled_from(["no-flux", "periodic", "hostile"]),
    st.integers(0, 99),
)
def test_it_is_the_rate_at_which_a_run_grows(shape, boundary, seed):
    r, D, height = np.random.default_rng(seed).uniform(0.1, 1, (3, *shape))
    options = {"habitat": {"r": r, "D": D}, "mask": height >= min(0.3, height.max()), "boundary": boundary}
    rate = rf.invasion_rate(LINEAR, "u", shape, 1, **options)
    options["habitat"]["r"] = r - rate
    run = rf.simulate(LINEAR, shape, 1, 9000, initial={"u": 1}, dt=0.2, frames=[8000], cache=False, **options)
    assert run.u[-1].max().item() == pytest.approx(run.u[-2].max().item(), rel=1e-4) and run.u[-1].max() > 0.01


@pytest.mark.parametrize("patch", [0.5, 1.7, 1.7085, 3])
@pytest.mark.parametrize("poor", [-5, -1e12])
def test_a_small_patch_beside_a_vast_plain(patch, poor):
    """The plain's eigenvalues lie within 1e-7 of each other, and the patch's below or just above them."""
    r = np.r_[poor, patch, poor, np.zeros(9997)]
    diagonal = r - np.r_[1, np.full(9998, 2), 1]
    (exact,) = eigvalsh_tridiagonal(diagonal, np.ones(9999), select="i", select_range=(9999, 9999), tol=1e-15)
    assert rf.invasion_rate(LINEAR, "u", 10000, 1, habitat={"r": r}) == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("cells", [100, 1000, 5000])
def test_a_drift_down_a_long_river_into_deadly_water(cells):
    """The mode spans hundreds of powers of ten. In other units for each cell, the matrix is symmetric."""
    model = make({"n": 0, "p": "r*p"}, {"p": {"n": "-p", "p": 1}}, r=1)
    r = np.r_[np.ones(cells - 1), -1e6]
    diagonal, beside = r - np.r_[1.15, np.full(cells - 2, 2), 0.85], np.full(cells - 1, np.sqrt(1.15 * 0.85))
    (exact,) = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(cells - 1, cells - 1), tol=1e-15)
    rate = rf.invasion_rate(model, "p", cells, 1, resident={"n": 0.3 * np.arange(cells)}, habitat={"r": r})
    assert rate == pytest.approx(exact, rel=1e-9)


def test_residents(chakraborty):
    p = chakraborty.parameters
    exact = p["r"] - p["beta"] * (1 - p["m"]) * 0.5 / (p["K1"] + p["alpha"] * p["eta"] * p["A"] + p["theta"] * 0.5)
    assert rf.invasion_rate(chakraborty, "N", (9, 9), 1, resident={"P": 0.5}) == pytest.approx(exact)
    assert rf.invasion_rate(chakraborty, "N", (9, 9), 1) == pytest.approx(p["r"])
    # An island without predators is enough.
    apart = {"resident": {"P": np.where(np.arange(99) < 9, 0, 5)}, "mask": np.arange(99) != 9}
    assert rf.invasion_rate(chakraborty, "N", 99, 1, **apart) == pytest.approx(p["r"])


def test_ratio_dependence_without_the_other_species():
    model = make({"u": "u*(1 - u) - 3*u*v/(u + v)", "v": "u*v/(u + v) - v/2"})
    residents = [("u", {}), ("u", {"v": 1}), ("v", {}), ("v", {"u": 1})]
    assert [rf.invasion_rate(model, name, 60, 1, resident=held) for name, held in residents] == pytest.approx(
        [1, -2, -0.5, 0.5]
    )


def test_stages_invade_together():
    model = make({"young": "4*adult - 2*young", "adult": "young - adult*(1 + adult)"}, {"young": 1, "adult": 3})
    k2 = (2 * np.sin(np.pi / 2 / 40) / 0.25) ** 2
    exact = np.linalg.eigvals([[-2 - k2, 4], [1, -1 - 3 * k2]]).max()
    assert rf.invasion_rate(model, "adult", 40, 0.25, boundary="hostile") == pytest.approx(exact, rel=1e-9)


def test_cross_diffusion_along_a_resident_is_reported():
    with pytest.warns(rf.RefugiaWarning, match="cross-diffusion"):
        rf.invasion_rate(rf.load("sambath2013"), "V", 9, 1, resident={"U": np.linspace(0.5, 1, 9)})


@pytest.mark.parametrize(
    ("model", "name", "resident", "message"),
    [
        (LOGISTIC, "w", {}, "Unknown species"), (LOGISTIC, "u", {"u": 1}, "Leave it out"),
        (LOGISTIC, "u", 1, "dictionary"),
        (BRUSSELATOR, "u", {"v": 1}, "supply"), (BRUSSELATOR, "u", {"v": -1}, "negative"),
        (BRUSSELATOR, "u", {"v": [1, 2]}, "has shape"), (BRUSSELATOR, "u", {"v": np.nan}, "NaN"),
        (make({"u": "sqrt(u)"}), "u", {}, "no finite"), (make({"u": 0, "v": "v*(1 - v/u)"}), "v", {}, "no finite"),
        (make({"u": "v", "v": "-u"}), "u", {}, "no single"), (make({"u": "u(t - 1)"}), "u", {}, "delay"),
    ],
)  # fmt: skip
def test_questions_without_an_answer(model, name, resident, message):
    with pytest.raises(rf.RefugiaError, match=message):
        rf.invasion_rate(model, name, 9, 1, resident=resident)
