import numpy as np
import pytest
from textbook import make

import refugia as rf

# The diagonal is the stable manifold of the saddle, and so the border between the winners.
RIVALS = make({"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"})
WINDOW = {"x": (0, 1.2), "y": (0, 1)}


def test_manifolds_of_two_rivals():
    (found,) = rf.saddle_manifolds(RIVALS, WINDOW)
    for orbit in found.stable:
        np.testing.assert_allclose(orbit.x, orbit.y, rtol=1e-4)
    assert sorted(round(float(orbit.x[-1]), 4) for orbit in found.unstable) == [0, 1]


def test_basins_of_two_rivals():
    found = rf.basins(RIVALS, WINDOW, 21)
    winner = np.array([each.present[0] for each in found.attractors])[found.index]
    lead = (found.index.x - found.index.y).transpose("y", "x").values
    assert ((winner == "x") == (lead > 0))[abs(lead) > 1e-9].all()


def test_a_cycle_has_a_basin():
    found = rf.basins(rf.load("arancibia2019").with_parameters(S=0.235), {"u": (0, 0.6), "v": (0.2, 0.8)}, 30)
    assert [rf.outcome(each) for each in found.attractors] == ["only v left", "cycles"]
    assert found.index.min() == 0 and found.index.sel(u=0.23, v=0.51, method="nearest") == 1


def test_the_homoclinic_curve_of_the_bogdanov_takens_normal_form():
    model = make({"x": "y - 2", "y": "a + b*(x - 2) + (x - 2)^2 - (x - 2)*(y - 2)"}, a=0, b=-0.1)
    (curve,) = rf.homoclinic_curves(model, {"a": (-0.012, 0), "b": (-0.2, -0.1)}, lines=2)
    a, b = curve.parameters.values()
    assert (abs(a / (-6 / 25 * b**2) - 1) < 0.15 * abs(b)).all()  # Melnikov's result, with an error of order b
    assert (b.min(), b.max()) == pytest.approx((-0.2, -0.1))


def test_three_species_are_refused():
    with pytest.raises(rf.RefugiaError, match="two species"):
        rf.basins(rf.load("roy2019"), WINDOW)
