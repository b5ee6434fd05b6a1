"""A solution together with its small disturbances (the variational equations), for exponents and for cycles.

If the coordinates obey y' = g(y), a disturbance obeys v' = J v, where J is the Jacobian of g. In logarithms it is
relative, so neither the units nor the depth of a crash matter. The coordinate of an absent species adds up the growth
that a few of them would have. With delays, v' has one such term for each lag.
"""

import dataclasses

import numpy as np
import sympy as sp

from ..language.equations import Equations, slope
from ..language.model import Model
from ..support.memory import memo
from .coordinates import Coordinates, termwise
from .problem import Problem

_DISTURBANCE_FLOOR = 10.0  # disturbances need less accuracy than the solution, and start with the length 1


@memo
def _disturbed(base: Equations, plain: tuple[bool, ...], count: int) -> Equations:
    """The equations of a `Variation`. They serve whichever species are present, so they are compiled once."""
    n = len(plain)
    moved = sp.symbols(f"p#:{len(base.parameters)}", real=True)  # no declared name has a #
    added = sp.symbols(f"v#:{count * n + 1}", real=True)
    whole = dataclasses.replace(base, species=base.species + added, parameters=base.parameters + moved)
    reactions = sp.Matrix(base.reactions)
    trace, rates = sp.S.Zero, sp.zeros(count, n)
    for then in np.reshape(whole.variables, (len(base.lags) + 1, -1)):  # now, and at each lag
        factors = np.where(plain, 1, then[:n])  # In logarithms, d/d(log x) = x d/dx.
        jacobian = sp.Matrix([[termwise(slope(rate, x), by) for x, by in zip(then, factors)] for rate in reactions])
        trace += jacobian.trace()
        rates += sp.Matrix(count, n, list(then[n:-1])) * jacobian.T
    if count:
        rates[-1, :] += (reactions.xreplace(dict(zip(base.parameters, moved))) - reactions).T
    return dataclasses.replace(whole, reactions=(*reactions, *rates, trace))


class Variation(Problem):
    """The variables are the coordinates, then `count` disturbances, and last the logarithm of the growth of volumes.

    By default there is one disturbance more than species. The parameters are given twice, and the last disturbance
    also takes up the difference that the second set would make. The entries of absent species do not change.
    """

    def __init__(self, model: Model, coordinates: Coordinates, tolerance: float, count: int | None = None) -> None:
        super().__init__(model, coordinates, tolerance)
        count = len(model.species) + 1 if count is None else count
        self.equations = _disturbed(self.equations, tuple(coordinates.plain), count)
        added = np.zeros(count * len(model.species) + 1, self.variables.dtype)
        added["scale"] = np.append(np.tile(coordinates.units, count), 1)
        added["gain"] = np.append(np.tile(~coordinates.absent, count), 1) / added["scale"]
        added["floor"] = _DISTURBANCE_FLOOR
        self.variables = np.concatenate([self.variables, added], dtype=added.dtype)
