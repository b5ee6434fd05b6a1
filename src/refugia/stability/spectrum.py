"""Eigenvalues of linearised models, with or without delays.

With a delay they are the roots of the characteristic equation, found by pseudospectral collocation and then
made exact by Newton's method.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..language.equations import Array
from ..language.model import Model
from ..support.errors import RefugiaError
from .scales import scales

MAX_COLLOCATION = 1500  # rows of the matrix that stands for a delay equation
ROUNDING = 1e-12  # the share of the largest eigenvalue below which another cannot be told from zero
_NODES_PER_RADIAN = 0.6  # Chebyshev points need a little more than one for every two radians that a root turns
_NEWTON_STEPS = 16
_SETTLED = 1e-6  # after a step of Newton's method this small, the next would be lost in rounding
_TWINS = 1e-9  # guesses that differ by less than this share stand for one multiple root
_SPARE_ROOTS = 10  # in a stack, since the fastest real root may lie behind several growing pairs
_ENTRIES = 500_000  # of the collocation matrices that are held at once
_STIFF = 4  # a species whose decay is this many times faster than what drives it only follows the others
_LARGEST_EXPONENT = 300  # exp of more than this could overflow in a product
_MANY = 1000  # from this many matrices on, the closed form for two species beats LAPACK


def rounding(values: Array) -> float:
    """The size below which a real part cannot be told from zero."""
    return ROUNDING * float(abs(values).max())


def eigenvalues(matrices: Array) -> Array:
    """Complex eigenvalues of a stack of matrices, in no order. NaN where a matrix is not finite."""
    usable = np.isfinite(matrices).all(axis=(-2, -1))
    values = np.full(matrices.shape[:-1], np.nan, complex)
    chosen = matrices[usable]
    if matrices.shape[-1] == 2 and len(chosen) > _MANY:
        (a, b), (c, d) = np.moveaxis(chosen, 0, -1)
        root = np.sqrt((a - d) ** 2 / 4 + b * c + 0j)
        values[usable] = np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=-1)
    else:
        values[usable] = np.linalg.eigvals(chosen)
    return values


def growth(matrices: Array) -> Array:
    """The largest real part of each matrix's eigenvalues."""
    return eigenvalues(matrices).real.max(axis=-1)


def parity(matrices: Array) -> Array:
    """The sign of det(-J): -1 if an odd number of eigenvalues is positive, as at a saddle, and 0 if one is zero."""
    return np.linalg.slogdet(-np.nan_to_num(matrices, posinf=0, neginf=0))[0]


def rescaled(matrices: Array, sizes: Array) -> Array:
    """Jacobians or diffusion matrices for densities that are measured in `sizes`. Their eigenvalues are the same."""
    return matrices * (sizes[..., None, :] / sizes[..., :, None])


def _rightmost_first(values: Array) -> Array:
    return np.sort(values)[..., ::-1]


@dataclass(frozen=True)
class Linearisation:
    """x'(t) = sum over j of matrices[j] x(t - delays[j]), where delays[0] is 0, for densities measured in `sizes`.

    `totals` has a row of weights for each conserved total. All of these may be stacks, for many states at once.
    """

    matrices: Array
    delays: Array
    sizes: Array
    totals: Array

    @property
    def jacobian(self) -> Array:
        """The matrix for a disturbance that changes too slowly for the delays to matter."""
        return self.matrices.sum(axis=-3)

    def __getitem__(self, states: Any) -> "Linearisation":
        """The matrices and delays for some of the states of a stack."""
        delays = np.broadcast_to(self.delays, self.matrices.shape[:-2])
        return Linearisation(self.matrices[states], delays[states], self.sizes, self.totals)

    def among(self, species: Array) -> "Linearisation":
        """The same for disturbances of some species only."""
        totals = self.totals[:, species]
        matrices = self.matrices[:, species][:, :, species]
        return Linearisation(matrices, self.delays, self.sizes[species], totals[totals.any(axis=1)])

    def within_totals(self) -> "Linearisation":
        """The same for the disturbances that keep each total, in a basis of those."""
        count = self.totals.shape[-2]
        if not count:
            return self
        basis = np.linalg.svd(np.nan_to_num(self.totals))[2][..., None, count:, :]
        matrices = basis @ self.matrices @ basis.swapaxes(-2, -1)
        return Linearisation(matrices, self.delays, self.sizes, self.totals[..., :0, :])

    def characteristic(self, z: complex | Array, derivative: bool = False) -> Array:
        """The matrix that is singular at a root z, or its derivative in z."""
        z = np.asarray(z)
        identity = np.eye(self.matrices.shape[-1])
        exponents = -z[..., None] * self.delays
        decay = np.exp(exponents - np.fmax(exponents.real - _LARGEST_EXPONENT, 0))
        if derivative:
            return identity + self._weighted(decay * self.delays)
        return z[..., None, None] * identity - self._weighted(decay)

    def _weighted(self, weights: Array) -> Array:
        return np.einsum("...j,...jkl->...kl", weights, self.matrices)

    def damped(self, damping: Array) -> "Linearisation":
        """The same for a wave, which loses `damping` = k²D times its present size, and is free to change a total."""
        is_present = np.arange(self.matrices.shape[-3])[:, None, None] == 0
        matrices = self.matrices - is_present * damping[..., None, :, :]
        return replace(self, matrices=matrices, totals=self.totals[..., :0, :])

    def roots(self, count: int = 6) -> Array:
        """All eigenvalues, or with a delay the `count` rightmost roots and any other unstable ones, at one state."""
        if self.totals.shape[-2]:
            return self.within_totals().roots(count)
        if not np.isfinite(self.matrices).all() or not self.matrices[..., self.delays > 0, :, :].any():
            return _rightmost_first(eigenvalues(self.jacobian))
        (found,) = self[None]._polished(int(self._nodes(count)), count)
        found = found[np.isfinite(found)]
        wanted = found[: max(count, (found.real >= 0).sum() + 2)]
        return found[np.isin(found.real, wanted.real)]  # so that no pair is split

    def leading(self, count: int = 2, damping: Array | None = None) -> Array:
        """For a stack of states: all eigenvalues, or with a delay some roots, with the `count` rightmost among them.

        Those are in order, and padded with -∞. With a `damping` they are the roots of the `damped` equation.
        """
        linear = self if damping is None else self.damped(damping)
        if not self.delays.any():
            return eigenvalues(linear.jacobian)
        width = count + _SPARE_ROOTS
        usable = np.isfinite(linear.matrices).all(axis=(-3, -2, -1))
        nodes = np.broadcast_to(self._nodes(count), usable.shape)
        found = np.full((*usable.shape, width), np.nan, complex)
        for each in np.unique(nodes[usable]):
            alike = usable & (nodes == each)
            states, size = linear[alike], 1 + _ENTRIES // each**2
            batches = (states[first : first + size]._polished(each, count) for first in range(0, alike.sum(), size))
            found[alike] = np.vstack([batch.take(range(width), axis=1, mode="clip") for batch in batches])
        return found

    def reach(self) -> Array:
        """How fast a root that does not decay can turn or grow, by the Perron root of the rates' sizes.

        A species' own decay is left out, since it only moves roots to the left.
        """
        return growth(self._drive_and_decay()[0])

    def _drive_and_decay(self) -> tuple[Array, Array]:
        decay = -np.fmin(self.matrices[..., 0, :, :], 0) * np.eye(self.matrices.shape[-1])
        return abs(self.matrices).sum(axis=-3) - decay, decay

    def _nodes(self, count: int) -> Array:
        """The Chebyshev points that resolve `count` roots and every unstable one. Too many are refused."""
        drive, decay = self._drive_and_decay()
        reach = np.minimum(growth(drive), growth(_STIFF * drive - decay))  # The second bound is for stiff models.
        now, delayed = self.matrices[..., 0, :, :], abs(self.matrices[..., 1:, :, :]).sum(axis=-3)
        mixing = np.fmax(growth(now + now.mT), 0) + growth(abs(now - now.mT))
        reach = np.minimum(reach, mixing / 2 + growth(delayed + delayed.mT))  # By Bendixson, for a fast exchange.
        nodes = _NODES_PER_RADIAN * np.fmax(reach * self.delays.max(axis=-1), 0) + 4 + 4 * count
        if (nodes * drive.shape[-1] > MAX_COLLOCATION).any():
            raise RefugiaError(
                f"The delay {np.nanmax(self.delays):g} is too long beside the model's rates ({np.nanmax(reach):.3g}) "
                "for its roots to be resolved. Use a shorter delay, or study the model with solve."
            )
        return nodes.astype(int)

    @np.errstate(all="ignore")
    def _polished(self, nodes: int, count: int) -> Array:
        """For a row of states: roots in order, padded with -∞. The `count` rightmost and all unstable ones are there.

        Each collocated eigenvalue is a guess. Newton's method, with the other guesses divided out of the determinant,
        gives each a root of its own (Aberth's method). A guess is dropped if it does not settle, or is too far left.
        """
        roots = eigenvalues(self._generator(nodes))
        roots.imag *= abs(roots.imag) > _SETTLED * abs(roots)  # Rounding can make a pair of a double real root.
        longest, rate = self.delays.max(axis=-1), abs(self.matrices).max(axis=(1, 2, 3))
        settled, edge = np.zeros(roots.shape, bool), -np.inf
        for _ in range(_NEWTON_STEPS):
            rows, _ = moving = np.nonzero(~settled & (roots.real >= edge) & (roots.imag >= 0))
            if not len(rows):
                break
            z = roots[moving]
            errors, gaps = self[rows]._errors(z), z[:, None] - roots[rows]
            is_twin = abs(gaps) <= _TWINS * abs(z[:, None])  # The guesses of a multiple root move as one.
            steps = is_twin.sum(axis=1) * errors / (1 - errors * (1 / gaps).sum(axis=1, where=~is_twin))
            z -= steps / np.fmax(abs(steps) * longest[rows] / 2, 1)  # exp is far from linear beyond
            precision = _SETTLED * (abs(z) + _SETTLED * rate[rows])
            roots[moving] = z.real + 1j * np.where(abs(z.imag) > precision, abs(z.imag), 0)
            settled[moving] = abs(errors) + abs(steps) <= precision
            upper = np.where(settled, roots, -np.inf)
            found = _rightmost_first(np.hstack([upper, np.where(upper.imag > 0, upper.conj(), -np.inf)]))
            edge = np.fmin(found.real[:, :count].min(axis=1, keepdims=True), 0) - 1 / longest[:, None]
        return found

    def _generator(self, nodes: int) -> Array:
        """The delay equation as a large ODE for the history at Chebyshev points, the first of which is the present.

        The history shifts along in time, so its rate is the slope of the polynomial through those points. Only the
        present follows the model, which reads that polynomial at each delay.
        """
        size, stack = self.matrices.shape[-1], self.matrices.shape[:-3]
        half = self.delays.max(axis=-1, keepdims=True) / 2  # The points run from 1 down to -1.
        half[half == 0] = 1  # Without a delay, no history is read.
        basis = chebyshev.chebvander(chebyshev.chebpts2(nodes + 1)[::-1], nodes)
        coefficients = np.linalg.inv(basis)
        generator = np.kron(basis[:, :-1] @ chebyshev.chebder(coefficients), np.eye(size)) / half[..., None]
        shares = chebyshev.chebvander(1 - self.delays / half, nodes) @ coefficients
        generator[..., :size, :] = np.einsum("...jn,...jkl->...knl", shares, self.matrices).reshape(*stack, size, -1)
        is_delayed = self.matrices[self.delays > 0].any(axis=(0, 1))
        kept = np.append(np.ones(size, bool), np.tile(is_delayed, nodes))  # Other species need no history.
        return generator[..., kept, :][..., kept]

    def _errors(self, z: Array) -> Array:
        """How far each z is from a root, by Newton's method: the characteristic determinant over its derivative."""
        matrices = self.characteristic(z)
        inexact = np.linalg.slogdet(matrices)[0] != 0
        ratios = np.linalg.solve(matrices[inexact], self.characteristic(z, derivative=True)[inexact])
        errors = np.zeros_like(z)
        errors[inexact] = 1 / np.trace(ratios, axis1=1, axis2=2)
        return errors


def linearise(model: Model, x: Array, p: Array | None = None) -> Linearisation:
    """The linearisation about the constant solutions `x`, at the parameters `p` or else the model's own.

    Where `x` is NaN, which stands for no solution, so are the matrices.
    """
    equations = model.equations
    p = model.values if p is None else p
    sizes = scales(model).at(x)
    if equations.lags:
        matrices = np.stack(np.split(equations.derivatives(1)(x, p), len(equations.lags) + 1, -1), axis=-3)
        delays = np.insert(equations.delays(x, p), 0, 0.0, axis=-1)
    else:
        matrices = equations.jacobian(x, p)[..., None, :, :]
        delays = np.zeros(1)
    totals = equations.total_weights(x, p) * sizes[..., None, :]
    totals /= abs(totals).max(axis=-1, keepdims=True)
    return Linearisation(rescaled(matrices, sizes[..., None, :]), delays, sizes, totals)


def pair_sums(matrices: Array) -> Array:
    """The bialternate product, whose eigenvalues are the sums of two eigenvalues: singular at a Hopf point."""
    identity = np.eye(matrices.shape[-1])
    first, second = np.triu_indices(len(identity), 1)
    # J acts on the antisymmetric matrices W as J W + W Jᵀ. There is one W in the basis for each pair of species.
    basis = identity[first, :, None] * identity[second, None]
    images = matrices[..., None, :, :] @ (basis - basis.swapaxes(1, 2))
    return images[..., first, second] - images[..., second, first]
