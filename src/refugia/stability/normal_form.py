"""Normal forms, from exact derivatives: what is born at a Hopf point, and how two branches cross.

Every vector and coefficient is for densities measured in their typical sizes.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ..language import parser
from ..language.equations import Array
from ..language.intervals import bounds, parameter_box
from ..language.model import Model, with_reactions
from . import spectrum

# A coefficient below this share of the next one shapes the rate only closer to the point than we can locate it.
NEGLIGIBLE = 1e-5
_HIGHEST_ORDER = 5


def null_vectors(matrix: Array) -> tuple[Array, Array]:
    """Unit vectors with left @ matrix = 0 and matrix @ right = 0."""
    left, _, right = np.linalg.svd(matrix)
    return left[:, -1].conj(), right[-1].conj()


def apply(tensor: Array, *vectors: Array) -> Array:
    """A tensor of derivatives applied to one vector for each order."""
    return functools.reduce(np.matmul, vectors, tensor)


def derivatives(model: Model, x: Array, p: Array, sizes: Array, order: int) -> Array:
    """The tensor of all derivatives of one order, for densities measured in `sizes`."""
    tensor = model.equations.derivatives(order)(x, p)
    return tensor * functools.reduce(np.multiply.outer, [np.resize(sizes, tensor.shape[-1])] * order, 1 / sizes)


def hopf_coefficient(model: Model, x: Array, p: Array, frequency: float) -> tuple[complex, Array]:
    """The c and the vector q for which x + z q + conj(z q) follows z' = λz + c z |z|², with or without delays.

    The real part of c is the first Lyapunov coefficient, up to a positive factor. Where it is negative the cycle is
    born attracting (supercritical). q is in the model's units, and has the length 1 in the typical sizes.
    """
    linear = spectrum.linearise(model, x, p)
    second, third = (derivatives(model, x, p, linear.sizes, order) for order in (2, 3))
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
    cubic = left @ resonant / (2 * left @ linear.characteristic(root, derivative=True) @ right)
    return complex(cubic), right * linear.sizes


def _with_numbers_as_exponents(model: Model, p: Array) -> Model:
    """The model at rest, with values in place of exponents. N*N^q has no derivatives at 0, and N^3 has all."""
    box = parameter_box(model, p)

    def evaluated(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        low, high = bounds(exponent, box)
        return base ** (parser.number(low) if low == high else exponent)

    return with_reactions(model, (rate.replace(sp.Pow, evaluated) for rate in model.equations.steady), lags=())


def _reduced_coefficients(model: Model, x: Array, p: Array) -> Iterator[float]:
    """The coefficients of s², s³, ... in the rate along the neutral direction (Lyapunov-Schmidt reduction).

    The state x + path[1] s + path[2] s² + ... is chosen, order by order, to balance all other directions.
    """
    linear = spectrum.linearise(model, x, p)
    left, right = null_vectors(linear.jacobian)
    bordered = np.block([[linear.jacobian, left[:, None]], [right, 0]])
    model = _with_numbers_as_exponents(model, p)
    path = {1: right}
    for order in itertools.count(2):
        forcing = np.zeros(len(x))
        for count in range(2, order + 1):
            tensor = derivatives(model, x, p, linear.sizes, count) / math.factorial(count)
            for powers in itertools.product(path, repeat=count):
                if sum(powers) == order:
                    forcing += apply(tensor, *(path[power] for power in powers))
        yield float(left @ forcing)
        path[order] = (np.linalg.pinv(bordered) @ np.append(-forcing, 0))[:-1]


def branch_point_kind(model: Model, x: Array, p: Array) -> str:
    """Name a crossing of branches by the first power in its normal form, s' = mu s + a s² + b s³ + ...

    An odd power makes a pitchfork. An even one, or a rate that is not smooth enough to have one, is transcritical.
    """
    with np.errstate(all="ignore"):
        pairs = itertools.pairwise(_reduced_coefficients(model, x, p))
        for order, (coefficient, following) in zip(range(2, _HIGHEST_ORDER + 1), pairs):
            if not math.isfinite(coefficient):
                break
            if abs(coefficient) > NEGLIGIBLE * abs(following if math.isfinite(following) else 0):
                return "pitchfork" if order % 2 else "transcritical"
    return "transcritical"
