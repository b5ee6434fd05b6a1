"""The normal form of a Hopf bifurcation, with or without delays."""

import functools

import numpy as np

from ..language.equations import Array, Equations
from . import spectrum


def null_vectors(matrix: Array) -> tuple[Array, Array]:
    """Unit vectors with left @ matrix = 0 and matrix @ right = 0."""
    left, _, right = np.linalg.svd(matrix)
    return left[:, -1].conj(), right[-1].conj()


def apply(tensor: Array, *vectors: Array) -> Array:
    """A tensor of derivatives applied to one vector for each order."""
    return functools.reduce(np.matmul, vectors, tensor)


def hopf_coefficient(equations: Equations, x: Array, p: Array, frequency: float) -> tuple[complex, Array]:
    """The c and the unit vector q for which x + z q + conj(z q) follows z' = λz + c z |z|².

    The cycle is born attracting (supercritical) if the real part of c is negative.
    """
    linear = spectrum.linearise(equations, x, p)
    second, third = (equations.derivatives(order)(x, p) for order in (2, 3))
    root = 1j * frequency

    def history(z: complex, vector: Array) -> Array:
        return np.outer(np.exp(-z * linear.delays), vector).ravel()

    def response(z: complex, forcing: Array) -> Array:
        return history(z, np.linalg.solve(linear.characteristic(z), forcing))

    left, right = null_vectors(linear.characteristic(root))
    wave = history(root, right)
    doubled = response(2 * root, apply(second, wave, wave))
    shift = response(0, apply(second, wave, wave.conj()))
    resonant = (
        apply(second, wave.conj(), doubled) + 2 * apply(second, wave, shift) + apply(third, wave, wave, wave.conj())
    )
    return complex(left @ resonant / (2 * left @ linear.characteristic(root, derivative=True) @ right)), right
