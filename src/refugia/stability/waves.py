"""The matrices J - k²D that govern small waves on a uniform state, and the bands of k² in which waves grow.

With delays, a wave exp(λt) cos(kx) has the roots λ of det(λ + k²D - sum over j of J_j exp(-λτ_j)) = 0. A delay does
not move a root that is zero, so the edges of the stationary bands stay. Those of the travelling ones are searched for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import elementwise

from ..language.equations import Array
from ..language.model import Model
from . import spectrum
from .conservation import without_restoring
from .humps import with_tops

_WIDEST_BAND = 1e6  # the ratio of k² over which the fastest wave is sought in a band that is open at one end
_SAMPLES = 65  # across a band, which may have several humps
_ZOOMS = 5  # each narrows the fastest k² down 32 times; rounding would hide the gain from more
_PRECISION = {"xrtol": 1e-9}  # of an edge that is searched for
_BEYOND = 30  # waves are sampled closely until diffusion is this many times slower or faster than all reactions
_PER_DECADE = 4  # of k², in those samples


@dataclass(frozen=True)
class Band:
    """The growing waves: k² between `low` and `high`, and fastest at `fastest` with the rate `growth`.

    The `frequency` of that wave is 0 if it stands still. Otherwise it travels at the speed frequency / k.
    """

    low: float
    high: float
    fastest: float
    growth: float
    frequency: float = 0.0

    @property
    def wavelength(self) -> float:
        """The wavelength that grows fastest."""
        return float(2 * np.pi / np.sqrt(self.fastest))


def is_real_wave(k2: Array) -> Array:
    """Which of some complex k² belong to a real wavenumber. Rounding can split a double one into a pair."""
    return abs(k2.imag) < spectrum.ROUNDING * k2.real


@dataclass(frozen=True)
class Pencil:
    """The matrices `jacobian` - k² `diffusion`, for one state or a stack. `totals` are conserved weights.

    `linear` is the linearisation with its delays, of which `jacobian` is the sum.
    """

    jacobian: Array
    diffusion: Array
    totals: Array
    linear: spectrum.Linearisation

    def __getitem__(self, states: Any) -> "Pencil":
        """Some of the states of a stack."""
        return Pencil(self.jacobian[states], self.diffusion[states], self.totals[states], self.linear[states])

    def at(self, k2: Array | float) -> Array:
        """The matrix for each k²."""
        return self.jacobian - np.asarray(k2)[..., None, None] * self.diffusion

    def roots(self, k2: Array | float, count: int = 2) -> Array:
        """For each k²: all eigenvalues, or with a delay the `leading` roots."""
        return self.linear.leading(count, np.asarray(k2)[..., None, None] * self.diffusion)

    @property
    def is_delayed(self) -> bool:
        """Whether any state has a delay."""
        return bool(self.linear.delays.any())

    @property
    def kinds(self) -> list[bool]:
        """The values of `travelling` for which a stable state can have a band.

        It takes two species, and to travel it takes three, or a delay.
        """
        return [False, True][: 2 if self.is_delayed else self.jacobian.shape[-1] - 1]

    def survey(self, height: Callable[["Pencil", Array], Array]) -> tuple[Array, Array]:
        """For a row of states: values of k² from the longest waves to the shortest, and a function's `height` at them.

        The top of each hump is among them.
        """
        fast = spectrum.growth(abs(self.linear.matrices).sum(axis=1))
        slow = np.fmax(abs(spectrum.eigenvalues(self.jacobian)).min(axis=-1), fast / _BEYOND**2)
        motions = abs(np.hstack([spectrum.eigenvalues(self.diffusion), self.diffusion.max(axis=-1)]))
        widest = motions.max(axis=-1, keepdims=True)
        narrowest = np.where(motions > spectrum.ROUNDING * widest, motions, widest).min(axis=-1)
        with np.errstate(all="ignore"):  # Where nothing moves or reacts, any k² will do.
            ends = np.log10([slow / widest[:, 0] / _BEYOND, fast / narrowest * _BEYOND])
        low, high = np.where(np.isfinite(ends), ends, [[0], [1]])
        count = 2 + int(_PER_DECADE * (high - low).max(initial=0))
        k2 = 10 ** np.column_stack([low - 4, low - 1, *np.linspace(low, high, count), high + 1, high + 5])
        rows = np.repeat(np.arange(len(k2)), k2.shape[1])
        heights = height(self[rows], k2.ravel()).reshape(k2.shape)
        return with_tops(lambda k2, row: height(self[row], k2), k2, heights)

    @property
    def rate(self) -> Array:
        """The largest slope of the reactions."""
        return abs(self.linear.matrices).max(axis=(-3, -2, -1))

    def swinging(self, k2: Array) -> Array:
        """The growth rate of the fastest root that oscillates, but no less than minus the `rate`."""
        roots = self.roots(k2)
        return np.maximum(roots.real.max(axis=-1, where=roots.imag != 0, initial=-np.inf), -self.rate)

    def fastest_swing(self) -> Array:
        """For a row of states, the largest rate of `swinging` among all waves."""
        return self.survey(Pencil.swinging)[1].max(axis=-1)

    @property
    def spreads(self) -> bool:
        """Whether anything diffuses at any state."""
        return bool((abs(self.diffusion) > 0).any())

    def _margin(self, travelling: bool) -> Array:
        """Positive if there is a real edge. Otherwise negative, and near zero if two edges are nearly real."""
        angle = np.fmin.reduce(abs(np.angle(self.edges(travelling))), axis=-1, initial=np.pi)
        return self.rate * np.where(angle < spectrum.ROUNDING, 1, -(angle**2))

    def band_growth(self, is_stable: Array) -> Array:
        """For a stack of states, a rate that is positive if some waves grow, and that nears zero before they do.

        Travelling waves count only on a state that `is_stable`.
        """
        if not self.spreads:
            return np.full(is_stable.shape, -np.inf)
        growth = self._margin(travelling=False)
        undecided = is_stable & (growth < 0)
        if True in self.kinds:
            calm = self[undecided]
            travelling = calm.fastest_swing() if self.is_delayed else calm._margin(travelling=True)
            growth[undecided] = np.fmax(growth[undecided], travelling)
        return growth

    def singular(self, travelling: bool) -> "Pencil":
        """A pencil that is singular where a real eigenvalue is zero, or else where a `travelling` pair adds up to zero.

        A conserved total w makes J singular at k² = 0, since w(J - k²D) = -k² wD. That factor k² is divided out.
        """
        if travelling:
            return replace(
                self, jacobian=spectrum.pair_sums(self.jacobian), diffusion=spectrum.pair_sums(self.diffusion)
            )
        if not self.totals.shape[-2]:
            return self
        basis = np.linalg.qr(np.nan_to_num(self.totals).swapaxes(-2, -1))[0]
        along_totals = basis @ basis.swapaxes(-2, -1)
        fluxes = along_totals @ self.diffusion
        # A total that does not diffuse is conserved in each place, and no wave can change it.
        largest = abs(fluxes).max(axis=(-2, -1), keepdims=True)
        fluxes = np.divide(fluxes, largest, out=along_totals.copy(), where=largest > 0)
        diffusion = self.diffusion - along_totals @ self.diffusion
        return replace(self, jacobian=self.jacobian - self.rate[..., None, None] * fluxes, diffusion=diffusion)

    def edges(self, travelling: bool = False) -> Array:
        """The k², complex ones included, at which a stationary or else a `travelling` wave is neutral. NaN pads them.

        They are the reciprocal eigenvalues of D J⁻¹, in the pencil for that kind of wave. Under a delay only the
        real edges of travelling waves are found, and at a single state.
        """
        if travelling and self.is_delayed:
            (k2,), (growth,) = self[None].survey(Pencil.swinging)
            changes = np.flatnonzero(np.diff(growth > 0))
            return elementwise.find_root(self.swinging, (k2[changes], k2[changes + 1]), tolerances=_PRECISION).x
        singular = self.singular(travelling)
        regular = spectrum.parity(singular.jacobian)[..., None] != 0
        safe = np.where(regular[..., None], singular.jacobian, np.eye(singular.jacobian.shape[-1]))
        with np.errstate(all="ignore"):
            # A species that does not move has a row of zeros in D, or beside a total a column. Either order of the
            # product has the same eigenvalues, but one keeps those zeros, and so keeps rounding from making an edge.
            inverse = np.linalg.inv(safe)
            product = inverse @ singular.diffusion if self.totals.shape[-2] else singular.diffusion @ inverse
            values = spectrum.eigenvalues(product)
            finite = abs(values) > spectrum.ROUNDING * abs(product).max(axis=(-2, -1), initial=0)[..., None]
            return np.where(regular & finite, 1 / values, np.nan)

    def _leading(self, k2: Array | float, travelling: bool) -> Array:
        """The fastest eigenvalue among the real ones, or else the complex ones. It is 0 if none of them grows."""
        roots = self.roots(k2)
        zero = spectrum.rounding(self.jacobian)
        is_chosen = (roots.real > zero) & ((abs(roots.imag) > zero) == travelling)
        return np.where(is_chosen, roots, 0).max(axis=-1)

    def _band(self, low: float, high: float, travelling: bool) -> Band:
        """The band between two edges. Its fastest wave is found by sampling ever more closely round the best sample."""
        anchor = low or (high if high < np.inf else self.rate / abs(self.diffusion).max())
        left, right = low or anchor / _WIDEST_BAND, high if high < np.inf else anchor * _WIDEST_BAND
        for _ in range(_ZOOMS):
            samples = np.geomspace(left, right, _SAMPLES)
            roots = self._leading(samples[1:-1], travelling)
            best = roots.real.argmax()
            left, fastest, right = samples[best : best + 3].tolist()
        root = complex(roots[best])
        return Band(low, high, fastest, root.real, abs(root.imag) * travelling)

    def bands(self, travelling: bool) -> list[Band]:
        """The bands of growing waves of one kind, at a single state that is no saddle.

        The number of growing modes changes only at the `edges`, so one k² decides for each stretch between two.
        Growth that only continues that of the uniform state makes no band.
        """
        if not self.spreads:
            return []
        edges = np.append(self.edges(), self.edges(True) if travelling else [])
        edges = np.unique(edges[is_real_wave(edges)].real)
        padded = np.concatenate([edges[:1] / 4, edges, edges[-1:] * 4]) if len(edges) else np.zeros(2)
        middles = np.sqrt(padded[:-1] * padded[1:])
        grows = self._leading(middles, travelling) != 0
        if not travelling:
            grows[0] = False
            grows |= spectrum.parity(self.singular(False).at(middles)) < 0
        ends = np.concatenate([[0], edges, [np.inf]])[np.diff(grows, prepend=False, append=False)]
        bands = [self._band(low, high, travelling) for low, high in ends.reshape(-1, 2).tolist()]
        uniform = self._leading(0.0, True).real if travelling else -np.inf
        return [band for band in bands if band.low or band.growth > uniform + spectrum.rounding(self.jacobian)]


def pencil(model: Model, x: Array, p: Array | None = None) -> Pencil:
    """The pencil at the states `x`, in their typical sizes. A wave is free to change a total from place to place."""
    p = model.values if p is None else p
    linear = spectrum.linearise(model, x, without_restoring(model, p))
    diffusion = spectrum.rescaled(model.equations.diffusivities(x, p), linear.sizes)
    return Pencil(linear.jacobian, diffusion, linear.totals, linear)
