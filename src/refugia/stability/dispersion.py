"""How fast small waves grow on a uniform state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import NotAvailable, RefugiaError
from . import spectrum
from .equilibria import Equilibrium, state_vector

State = Equilibrium | dict[str, float] | None


@dataclass(frozen=True)
class Band:
    """The growing waves: k² between `low` and `high`, and fastest at `fastest` with the rate `growth`."""

    low: float
    high: float
    fastest: float
    growth: float

    @property
    def wavelength(self) -> float:
        """The wavelength that grows fastest."""
        return float(2 * np.pi / np.sqrt(self.fastest))


def well_posed(model: Model) -> Array:
    """The diffusion matrix, provided that it does not amplify ever shorter waves."""
    values = np.linalg.eigvals(model.diffusion)
    zero = spectrum.rounding(values)
    if ((values.real < -zero) | ((values.real <= zero) & (abs(values.imag) > zero))).any():
        raise NotAvailable(
            f"The problem is ill-posed: the diffusion matrix {model.diffusion.tolist()} has an eigenvalue with "
            f"real part {values.real.min():.3g}, so the shortest waves are never damped and no grid can resolve "
            "them. Keep self-diffusion positive and weaken the cross-diffusion (two species: d12*d21 < d11*d22)."
        )
    return model.diffusion


@takes_model
def jacobian(model: Model, at: State = None) -> Array:
    """The Jacobian of the reactions at a state, by default the coexistence state."""
    model.require_no_delay("An analysis based on the Jacobian (dispersion, H, patterns)")
    matrix = model.equations.jacobian(state_vector(model, at), model.values)
    if not np.isfinite(matrix).all():
        raise NotAvailable("The kinetics are singular at this state, so it has no Jacobian. Choose another.")
    return matrix


def _wave_matrices(model: Model, k2: Any, at: State) -> Array:
    try:
        k2 = np.asarray(k2, float)
    except (TypeError, ValueError, OverflowError):
        k2 = np.array(np.nan)
    if not (np.isfinite(k2) & (k2 >= 0)).all():
        raise RefugiaError("k2 is a squared wavenumber. Give finite numbers that are zero or positive.")
    return jacobian(model, at) - k2[..., None, None] * well_posed(model)


@takes_model
def wave_eigenvalues(model: Model, k2: Any, at: State = None) -> Array:
    """The complex growth rates for each k², the fastest first along the last axis."""
    return np.sort(spectrum.eigenvalues(_wave_matrices(model, k2, at)), axis=-1)[..., ::-1]


@takes_model
def dispersion(model: Model, k2: Any, at: State = None) -> Array:
    """The largest real growth rate for each k², by default at the coexistence state."""
    return wave_eigenvalues(model, k2, at).real.max(axis=-1)


@takes_model
def turing_polynomial(model: Model, k2: Any, at: State = None) -> Array:
    """H(k²) = det(k²D - J). A wave for which it is negative grows."""
    return np.linalg.det(-_wave_matrices(model, k2, at))


@takes_model
def turing_band(model: Model, at: State = None) -> Band | None:
    """The band in which H(k²) < 0, or None. For a stable state this is the Turing instability."""
    matrix, diffusion = jacobian(model, at), well_posed(model)
    edges = spectrum.band_edges(matrix, diffusion)
    edges = np.sort(edges[(edges.imag == 0) & (edges.real > 0)].real)
    if not len(edges) or np.linalg.det(-matrix) <= 0:
        return None
    low, high = edges[0], edges[1] if len(edges) > 1 else np.inf

    def decay(log_k2: float) -> float:
        return -np.linalg.eigvals(matrix - np.exp(log_k2) * diffusion).real.max()

    limits = np.log([low, min(high, 1e6 * low)])
    best = minimize_scalar(decay, bounds=limits, method="bounded", options={"xatol": 1e-9})
    return Band(float(low), float(high), float(np.exp(best.x)), float(-best.fun))
