"""How fast small waves grow on a uniform state."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..support.errors import NotAvailable, RefugiaError, spelt
from ..support.floats import HUGE
from . import spectrum
from .conservation import at_total
from .equilibria import Equilibrium, state_vector
from .waves import Band, Pencil, pencil

_WATCHED = 4  # roots beyond those that are asked for, which can lie almost as far to the right

State = Equilibrium | dict[str, float] | None


def undamped(matrices: Array) -> Any:
    """Which of a stack of diffusion matrices fail to damp ever shorter waves, or have no value."""
    values = spectrum.eigenvalues(matrices)
    zero = spectrum.rounding(np.nan_to_num(values))
    is_infinite = abs(values) > HUGE  # as a division by zero is, where it is guarded
    return (is_infinite | ~(values.real >= -zero) | ((values.real <= zero) & (abs(values.imag) > zero))).any(axis=-1)


def well_posed(model: Model, x: Array) -> Array:
    """The diffusion matrix at the densities `x`, provided that it does not amplify ever shorter waves."""
    matrix = model.equations.diffusivities(x, model.values)
    where = f" at {spelt(model.named(x))}" if model.equations.responsive else ""
    if not (abs(spectrum.eigenvalues(matrix)) <= HUGE).all():
        raise NotAvailable(f"A diffusion coefficient has no finite value{where}. Look for a division by zero in it.")
    if undamped(matrix):
        raise NotAvailable(
            f"The problem is ill-posed{where}: the diffusion matrix {matrix.tolist()} has an eigenvalue with real "
            f"part {np.linalg.eigvals(matrix).real.min():.3g}, so the shortest waves are never damped and no grid can "
            "resolve them. Keep self-diffusion positive and weaken the cross-diffusion "
            "(two species: d12*d21 < d11*d22)."
        )
    return matrix


@takes_model
def jacobian(model: Model, at: State = None) -> Array:
    """The Jacobian of the reactions at a state, by default the coexistence state."""
    model.require_no_delay("jacobian")
    return _steady_jacobian(model, state_vector(model, at))


def _steady_jacobian(model: Model, x: Array) -> Array:
    matrix = model.equations.jacobian(x, model.values)
    if not np.isfinite(matrix).all():
        raise NotAvailable("The kinetics are singular at this state, so it has no Jacobian. Choose another.")
    return matrix


def _pencil(model: Model, at: State) -> Pencil:
    x = state_vector(model, at)
    _steady_jacobian(model, x)  # Both raise where waves have no growth rates.
    well_posed(model, x)
    return pencil(at_total(model), x)


def _squared_wavenumbers(k2: Any) -> Array:
    try:
        k2 = np.asarray(k2, float)
    except (TypeError, ValueError, OverflowError):
        k2 = np.array(np.nan)
    if not (np.isfinite(k2) & (k2 >= 0)).all():
        raise RefugiaError("k2 is a squared wavenumber. Give finite numbers that are zero or positive.")
    return k2


@takes_model
def wave_eigenvalues(model: Model, k2: Any, at: State = None) -> Array:
    """The complex growth rates for each k², the fastest first along the last axis.

    With a delay they are the rightmost characteristic roots, one for each species and at least two.
    """
    k2, waves = _squared_wavenumbers(k2), _pencil(model, at)
    count = max(len(model.species), 2)
    roots = np.sort(waves.roots(k2, count + _WATCHED))[..., ::-1]
    return np.where(np.isfinite(roots), roots, np.nan)[..., :count]


@takes_model
def dispersion(model: Model, k2: Any, at: State = None) -> Array:
    """The largest real growth rate for each k², by default at the coexistence state."""
    return wave_eigenvalues(model, k2, at).real[..., 0][()]


@takes_model
def turing_polynomial(model: Model, k2: Any, at: State = None) -> Array:
    """H(k²) = det(k²D - J). A wave for which it is negative grows, whatever the delays."""
    return np.linalg.det(-_pencil(model, at).at(_squared_wavenumbers(k2)))


def _bands(model: Model, at: State, kinds: Collection[bool]) -> list[Band]:
    """The bands for which `travelling` is among the `kinds`, the fastest first."""
    waves = _pencil(model, at)
    if spectrum.parity(waves.linear.within_totals().jacobian) <= 0:
        return []
    bands = (band for travelling in waves.kinds if travelling in kinds for band in waves.bands(travelling))
    return sorted(bands, key=lambda band: -band.growth)


@takes_model
def growing_waves(model: Model, at: State = None) -> list[Band]:
    """Every band of growing waves, stationary or travelling, the fastest first. A saddle has none."""
    return _bands(model, at, (False, True))


@takes_model
def turing_band(model: Model, at: State = None) -> Band | None:
    """The fastest band of stationary waves that grow, as they do where H(k²) < 0, or None.

    For a stable state this is the Turing instability. Where a total is conserved, the band can begin at k² = 0.

    >>> import refugia as rf
    >>> round(rf.turing_band(rf.load("arancibia2019")).wavelength, 1)
    22.7
    """
    return next(iter(_bands(model, at, [False])), None)
