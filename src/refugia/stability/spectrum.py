"""Eigenvalues of linearised models: with delays, and with diffusion."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..language.equations import Array, Equations
from ..support.errors import RefugiaError

MAX_COLLOCATION = 1500  # rows of the matrix that stands for a delay equation


def rounding(values: Array) -> float:
    """The size below which a real part cannot be told from zero."""
    return 1e-12 * float(abs(values).max())


def eigenvalues(matrices: Array) -> Array:
    """Complex eigenvalues of a stack of matrices, in no order. NaN where a matrix is not finite."""
    usable = np.isfinite(matrices).all(axis=(-2, -1))
    values = np.full(matrices.shape[:-1], np.nan, complex)
    chosen = matrices[usable]
    if matrices.shape[-1] == 2 and len(chosen) > 1000:
        # The closed form is many times faster than LAPACK on a whole map.
        (a, b), (c, d) = np.moveaxis(chosen, 0, -1)
        root = np.sqrt((a - d) ** 2 / 4 + b * c + 0j)
        values[usable] = np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=-1)
    else:
        values[usable] = np.linalg.eigvals(chosen)
    return values


def growth(matrices: Array) -> Array:
    """The largest real part of each matrix's eigenvalues."""
    return eigenvalues(matrices).real.max(axis=-1)


def _rightmost_first(values: Array) -> Array:
    return values[np.lexsort((-values.imag, -values.real))]


@dataclass(frozen=True)
class Linearisation:
    """x'(t) = sum over j of matrices[j] x(t - delays[j]), where delays[0] is 0."""

    matrices: Array
    delays: Array

    def characteristic(self, z: complex | Array, derivative: bool = False) -> Array:
        """The matrix that is singular at a root z, or its derivative in z."""
        z, identity = np.asarray(z), np.eye(self.matrices.shape[-1])
        decay = np.exp(-z[..., None] * self.delays)
        if derivative:
            return identity + np.tensordot(decay * self.delays, self.matrices, 1)
        return z[..., None, None] * identity - np.tensordot(decay, self.matrices, 1)

    def roots(self, count: int = 6) -> Array:
        """All eigenvalues, or with a delay the `count` rightmost roots and any other unstable ones."""
        if not np.isfinite(self.matrices).all() or not self.matrices[self.delays > 0].any():
            return _rightmost_first(eigenvalues(self.matrices.sum(axis=0)))
        longest, size = self.delays.max(), self.matrices.shape[-1]
        edge = 0.0
        for _ in range(3):
            # No root to the right of `edge` is further from the origin than `reach`.
            bound = np.tensordot(np.exp(np.minimum(-edge * self.delays, 50)), abs(self.matrices), 1)
            reach = abs(np.linalg.eigvals(bound)).max()
            nodes = int(0.6 * reach * longest) + 12 + 2 * count
            if nodes * size > MAX_COLLOCATION and edge == 0:
                raise RefugiaError(
                    f"The delay {longest:g} is too long beside the model's rates ({reach:.3g}) for its roots "
                    "to be resolved. Use a shorter delay, or study the model with solve."
                )
            nodes = nodes if edge == 0 else min(nodes, 12 + 8 * count, MAX_COLLOCATION // size)
            found = self._polished(np.linalg.eigvals(self._generator(nodes)))
            keep = max(count, int((found.real >= 0).sum()) + 2)
            last = found[:keep][-1].real
            if count <= 2 or last >= edge or nodes >= 12 + 8 * count:
                break
            edge = last
        whole_pairs = keep + (len(found) > keep and found[keep - 1].imag > 0)
        return found[:whole_pairs]

    def _generator(self, nodes: int) -> Array:
        """The delay equation as a large ODE for the history at Chebyshev points."""
        size, index = self.matrices.shape[-1], np.arange(nodes + 1)
        times = self.delays.max() * (np.cos(np.pi * index / nodes) - 1) / 2
        weights = (-1.0) ** index * np.where(index % nodes == 0, 0.5, 1)
        slope = weights / weights[:, None] / (times[:, None] - times + np.eye(nodes + 1))
        slope -= np.diag(slope.sum(axis=1))
        generator = np.kron(slope, np.eye(size))
        generator[:size] = 0
        for matrix, delay in zip(self.matrices, self.delays):
            gaps = -delay - times
            share = 1.0 * (gaps == 0) if (gaps == 0).any() else weights / gaps
            generator[:size] += np.kron(share / share.sum(), matrix)
        return generator

    def _polished(self, guesses: Array) -> Array:
        """The guesses that Newton's method confirms as roots, refined."""
        guesses = guesses[(guesses.imag >= 0) & (guesses.real * self.delays.max() > -300)].astype(complex)
        z = guesses.copy()
        with np.errstate(all="ignore"):
            for _ in range(3):
                matrix = self.characteristic(z)
                moving = np.array(np.isfinite(matrix).all(axis=(1, 2)))
                moving[moving] = abs(np.linalg.det(matrix[moving])) > 1e-200
                ratio = np.linalg.solve(matrix[moving], self.characteristic(z[moving], derivative=True))
                z[moving] -= 1 / np.trace(ratio, axis1=1, axis2=2)
        z = np.where(guesses.imag == 0, z.real, z)[abs(z - guesses) <= 1e-5 * abs(z) + 1e-11 / self.delays.max()]
        return _rightmost_first(np.concatenate([z, z[z.imag > 0].conj()]))


def linearise(equations: Equations, x: Array, p: Array) -> Linearisation:
    """The linearisation about the constant solution `x`."""
    if not equations.lags:
        return Linearisation(equations.jacobian(x, p)[None], np.zeros(1))
    slopes = equations.derivatives(1)(x, p).reshape(len(x), -1, len(x))
    return Linearisation(np.moveaxis(slopes, 1, 0), np.append(0.0, equations.delays(x, p)))


def pair_sums(matrices: Array) -> Array:
    """The bialternate product, whose eigenvalues are the sums of two eigenvalues: singular at a Hopf point."""
    n = matrices.shape[-1]
    i, j = np.array(list(itertools.combinations(range(n), 2)), int).reshape(-1, 2).T
    r, s, same = i[:, None], j[:, None], np.eye(n)
    return (
        matrices[..., r, i] * same[s, j] + matrices[..., s, j] * same[r, i]
        - matrices[..., r, j] * same[s, i] - matrices[..., s, i] * same[r, j]
    )  # fmt: skip


def band_edges(jacobian: Array, diffusion: Array) -> Array:
    """The k², complex ones included, at which J - k²D is singular. NaN stands for none.

    They are the reciprocal eigenvalues of J⁻¹D. A band of growing waves lies between two positive ones.
    """
    with np.errstate(all="ignore"):
        regular = (abs(np.linalg.det(np.nan_to_num(jacobian))) > 0) & np.isfinite(jacobian).all(axis=(-2, -1))
        safe = np.where(regular[..., None, None], jacobian, np.eye(jacobian.shape[-1]))
        values = eigenvalues(np.linalg.solve(safe, np.broadcast_to(diffusion, safe.shape)))
        finite = abs(values) > 1e-13 * abs(values).max(axis=-1, keepdims=True, initial=0)
        return np.where(regular[..., None] & finite, 1 / values, np.nan)


def has_band(jacobian: Array, diffusion: Array) -> Array:
    """Whether some wavenumber makes a real eigenvalue cross zero."""
    edges = band_edges(jacobian, diffusion)
    return ((edges.imag == 0) & (edges.real > 0)).any(axis=-1)
