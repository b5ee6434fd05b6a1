"""Which pattern appears near a Turing threshold, from amplitude equations.

Three waves of the fastest wavenumber, at 120 degrees to each other, have amplitudes that follow

    A' = growth A + quadratic conj(B C) - (cubic |A|² + cross (|B|² + |C|²)) A,

and likewise for B and C. One wave alone is stripes; three equal ones are a honeycomb of spots or holes. For this
weakly nonlinear analysis, see Peña and Pérez-García 2001, Physical Review E 64, 056213.
"""

import cmath
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..language.equations import Array
from ..language.model import Model, takes_model, with_reactions
from ..stability.conservation import at_total, totals_in_words
from ..stability.dispersion import State, turing_band
from ..stability.equilibria import state_vector
from ..stability.normal_form import apply, derivatives
from ..stability.scales import scales
from ..stability.waves import Pencil, pencil
from ..support.errors import NotAvailable, RefugiaError

FAR = 0.5  # the distance from onset beyond which the expansion is not trusted


@dataclass(frozen=True)
class Prediction:
    """The pattern of the first species, which is x* + Σ (A exp(ik·r) + its conjugate).

    `stable` lists the stable states, and `amplitudes` their |A|. Where stripes and a honeycomb are both stable,
    `kind` is the mixture; `coexistence` is the range of `growth` in which that happens. `distance` is -min H / H(0):
    0 at onset, negative before it. If the expansion does not apply, `reasons` says why and `kind` is only a guess.
    A honeycomb's amplitude is accurate only while it is small beside x*. With a large `quadratic` it never is.
    """

    kind: str
    reasons: tuple[str, ...] = ()
    stable: tuple[str, ...] = ("uniform",)
    amplitudes: dict[str, float] = field(default_factory=dict)
    distance: float = -1.0
    wavenumber: float = math.nan
    growth: float = math.nan
    quadratic: float = math.nan
    cubic: float = math.nan
    cross: float = math.nan
    coexistence: tuple[float, float] | None = None

    @property
    def applies(self) -> bool:
        """Whether the expansion can be trusted here."""
        return not self.reasons


class _Wave(NamedTuple):
    """The densities `shape` × exp(ik·r). The wave vector k is a complex number."""

    shape: Array
    k: complex


def _nonlinearity(model: Model, x: Array, sizes: Array) -> Callable[..., _Wave]:
    """The function that gives the wave that two or three others drive together, by the reactions and the movement."""

    def tensors(rates: Iterable[sp.Expr], *orders: int) -> dict[int, Array]:
        instant = with_reactions(model, rates, lags=())
        return {order: derivatives(instant, x, model.values, sizes, order) for order in orders}

    reactions = tensors(model.equations.steady, 2, 3)  # any delay is zero here
    columns = [tensors(column, 1, 2) for column in model.equations.diffusion.T.tolist() if model.equations.responsive]

    def drive(*waves: _Wave) -> _Wave:
        k = sum(wave.k for wave in waves)
        shape = apply(reactions[len(waves)], *(wave.shape for wave in waves))
        # In div(D grad u), one wave gives the gradient and the others change D.
        for index, gradient in enumerate(waves):
            others = [wave.shape for wave in waves[:index] + waves[index + 1 :]]
            for column, height in zip(columns, gradient.shape * sizes):
                shape = shape - (k * gradient.k.conjugate()).real * height * apply(column[len(others)], *others)
        return _Wave(shape, k)

    return drive


def _coefficients(model: Model, x: Array, waves: Pencil, k2: float) -> tuple[float, float, float, float]:
    """Growth and the quadratic, cubic and cross coefficients, for a mode that is 1 in the first species' own units."""
    sizes = scales(model).at(x)  # in which the pencil is written
    drive = _nonlinearity(model, x, sizes)
    rates, vectors = np.linalg.eig(waves.at(k2))
    order = rates.real.argsort()[::-1]
    growth, other_rate = rates.real[order].tolist()
    forcing_rate = 2 * max(growth, 0.0)  # that at which A² grows
    vectors = vectors.real[:, order]
    vectors[:, 0] /= vectors[0, 0] * sizes[0]
    dual, other_dual = np.linalg.inv(vectors)
    turns = (0, 1 / 2, 1 / 3, 1 / 3 + 1 / 2)  # A, its conjugate, B and its conjugate
    a, conj_a, b, conj_b = (_Wave(vectors[:, 0], cmath.rect(math.sqrt(k2), 2 * math.pi * turn)) for turn in turns)

    def response(first: _Wave, second: _Wave) -> _Wave:
        """The wave that follows the forcing by two others, which grows like A²."""
        forcing, k = drive(first, second)
        return _Wave(np.linalg.solve(forcing_rate * np.eye(2) - waves.at(abs(k) ** 2), forcing), k)

    forcing, k = drive(a, b)
    resonant = _Wave(vectors[:, 1] * (other_dual @ forcing) / (forcing_rate - other_rate), k)
    by_mean = drive(a, response(a, conj_a)).shape
    cubic = by_mean + (drive(conj_a, response(a, a)).shape + drive(a, a, conj_a).shape) / 2
    cross = by_mean + drive(b, response(a, conj_b)).shape + drive(conj_b, resonant).shape + drive(a, b, conj_b).shape
    return growth, float(dual @ forcing), float(-dual @ cubic), float(-dual @ cross)


def _stable_states(growth: float, a: float, g: float, h: float) -> tuple[dict[str, float], tuple[float, float] | None]:
    """The amplitude of each stable pattern, and the growth rates between which both are stable.

    The quadratic, cubic and cross coefficients are a, g and h.
    """
    found = {}
    total = g + 2 * h
    stripes_from, honeycomb_to = (a**2 * factor / (h - g) ** 2 if h > g else math.inf for factor in (g, 2 * g + h))
    if total > 0 and -(a**2) / (4 * total) < growth < honeycomb_to:
        found["spots" if a > 0 else "holes"] = (abs(a) + math.sqrt(a**2 + 4 * total * growth)) / (2 * total)
    if g > 0 and growth > stripes_from:
        found["stripes"] = math.sqrt(growth / g)
    return found, (stripes_from, honeycomb_to) if h > g > 0 else None


@takes_model
def predict_pattern(model: Model, at: State = None) -> Prediction:
    """The pattern that grows from small noise on a uniform state of two species, by default coexistence.

    >>> import refugia as rf
    >>> rf.predict_pattern(rf.load("chakraborty2017")).kind
    'stripes-holes'
    """
    if len(model.species) != 2:
        raise RefugiaError(
            f"predict_pattern needs two species, and {model.name} has {len(model.species)}. Use simulate."
        )
    if totals := totals_in_words(at_total(model)):
        raise NotAvailable(
            f"The reactions conserve a total ({totals}), so the longest waves never fade, and the amplitude equations "
            "leave out how they reshape a pattern. Use turing_band for the waves that grow, and simulate."
        )
    model.require_no_delay("predict_pattern")
    x = state_vector(model, at)
    band = turing_band(model, model.named(x))
    if band and band.high == math.inf:
        raise RefugiaError("No wavelength is selected, as the shortest waves all grow. Let both species diffuse.")
    waves = pencil(model, x)
    uniform = np.linalg.eigvals(waves.jacobian).max()
    unstable = ("the uniform state is unstable without diffusion",) * bool(uniform.real >= 0)
    # H(k²) is a parabola. It is lowest in the middle of its two roots, which are complex before the onset.
    roots = waves.edges()
    middle, product = roots.mean().real, roots.prod().real
    distance = float(middle**2 / product - 1) if min(middle, product) > 0 else -1.0
    no_pattern = Prediction("uniform", unstable, () if unstable else ("uniform",), distance=distance)
    if distance < -FAR:
        return no_pattern
    k2 = band.fastest if band else middle
    if not band and np.linalg.eigvals(waves.at(k2)).imag.any():
        return no_pattern

    growth, a, g, h = _coefficients(model, x, waves, k2)
    amplitudes, coexistence = _stable_states(growth, a, g, h)
    honeycomb = "spots" if a > 0 else "holes"
    mixture = "spots-stripes" if a > 0 else "stripes-holes"
    kind = "uniform" if growth <= 0 else mixture if len(amplitudes) == 2 else next(iter(amplitudes), honeycomb)
    limits = {
        "the stripes are subcritical, so nothing in the expansion limits their growth": g <= 0,
        "nothing in the expansion limits the growth of a honeycomb": g > 0 >= g + 2 * h,
        f"it is far from onset (distance above {FAR})": distance > FAR,
        "it is near a Hopf point: uniform oscillations fade more slowly than the pattern grows": uniform.imag != 0
        and 0 < -uniform.real < growth,
    }
    reasons = unstable + tuple(reason for reason, holds in limits.items() if holds and growth > 0)
    stable = ("uniform",) * (growth <= 0 and not unstable) + tuple(amplitudes)
    return Prediction(kind, reasons, stable, amplitudes, distance, math.sqrt(k2), growth, a, g, h, coexistence)
