"""The kinks of a model: where a min or a max changes from one argument to another, or that of an abs changes sign.

The rates are continuous across a kink, but their Jacobian jumps. So an eigenvalue can leap over the imaginary axis,
and a branch of equilibria can turn back in a corner. See Nonsmooth folds are tipping points (arXiv:2406.04587), and
Twenty Hopf-like bifurcations in piecewise-smooth dynamical systems (arXiv:1905.01329).
"""

import itertools

import numpy as np
import sympy as sp

from ..language.equations import Array, Equations, Function
from ..stability.spectrum import rounding
from ..support.memory import memo
from .chart import Chart

AT_KINK = 1e-5  # a point this near to a kink, in the coordinates of a chart, is on it


@memo
def _gaps(equations: Equations) -> Function:
    formulas = sp.Tuple(*equations.steady, *equations.diffusion)
    found = [node.args[0] for node in formulas.atoms(sp.Abs)]
    found += [a - b for node in formulas.atoms(sp.Min, sp.Max) for a, b in itertools.combinations(node.args, 2)]
    return equations.function(sorted(found, key=str), (len(found),), guarded=True)


def gaps(chart: Chart, z: Array) -> Array:
    """At the points `z`, a value for each kink whose sign tells the side."""
    return _gaps(chart.model.equations)(*chart.unpack(z))


def around(z: Array) -> Array:
    """Points close to `z`, on both sides in each coordinate."""
    return z + AT_KINK * np.vstack([np.eye(len(z)), -np.eye(len(z))])


def kink_at(chart: Chart, z: Array) -> int | None:
    """The index of the kink on which a point lies, or None."""
    sides = np.sign(gaps(chart, around(z)))
    return next(iter(np.flatnonzero(np.ptp(sides, axis=0)).tolist()), None)


def growing(roots: Array) -> int:
    """How many of some eigenvalues grow."""
    return int((roots.real > rounding(roots)).sum())


def leap(before: Array, after: Array) -> str:
    """Name the leap between the eigenvalues on the two sides of a kink. It has no name if as many grow as before.

    If an odd number cross the axis, the determinant changes its sign, and the branch must turn back.
    """
    change = growing(after) - growing(before)
    return "fold" if change % 2 else "hopf" if change else ""
