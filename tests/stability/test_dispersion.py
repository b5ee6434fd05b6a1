import numpy as np
import pytest
from textbook import BRUSSELATOR

import refugia as rf

SAMBATH = rf.load("sambath2013")


def test_brusselator_closed_form():
    k2 = np.linspace(0, 2, 9)
    trace, determinant = -2 - 9 * k2, 8 * k2**2 - 12 * k2 + 4
    assert rf.turing_polynomial(BRUSSELATOR, k2) == pytest.approx(determinant)
    assert rf.dispersion(BRUSSELATOR, k2) == pytest.approx((trace + np.sqrt(trace**2 - 4 * determinant + 0j)).real / 2)
    band = rf.turing_band(BRUSSELATOR)
    assert (band.low, band.high) == pytest.approx((0.5, 1))
    assert band.growth == pytest.approx(rf.dispersion(BRUSSELATOR, np.linspace(0.5, 1, 9999)).max())
    assert rf.turing_band(BRUSSELATOR.with_parameters(D=7)) is None


@pytest.mark.parametrize(("d12", "growth"), [(0.1, 0.0563), (2.75, -0.0004), (4.5, -0.0406), (7, -0.0592)])
def test_cross_diffusion(d12, growth):
    fastest = rf.dispersion(SAMBATH.with_parameters(d12=d12), np.linspace(0, 1, 4001)).max()
    assert fastest == pytest.approx(growth, abs=5e-5)


def test_refusals():
    with pytest.raises(rf.RefugiaError, match="squared wavenumber"):
        rf.dispersion(BRUSSELATOR, [-1])
    for analysis in (lambda model: rf.dispersion(model, 1), lambda model: rf.simulate(model, (8, 8), 1, 1)):
        with pytest.raises(rf.RefugiaError, match="ill-posed"):
            analysis(SAMBATH.with_parameters(d12=10))
