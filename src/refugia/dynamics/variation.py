"""A solution together with its small disturbances (the variational equations), for exponents and for cycles.

If the coordinates obey y' = g(y), a disturbance obeys v' = J v, where J is the Jacobian of g. In logarithms it is
relative, so neither the units nor the depth of a crash matter. The coordinate of an absent species adds up the growth
that a few of them would have. With delays, v' has one such term for each lag.
"""

import dataclasses

import numpy as np
import sympy as sp

from ..compiled.formulas import PointFunction, point_function
from ..language.equations import Array, Equations, slope
from ..language.model import Model
from ..support.memory import memo
from .coordinates import Coordinates, rates_of, termwise
from .events import longest_step, triggers
from .problem import Problem, variables_of

_DISTURBANCE_FLOOR = 10.0  # disturbances need less accuracy than the solution, and start with the length 1


def _symbols(name: str, count: int) -> tuple[sp.Symbol, ...]:
    return sp.symbols(f"{name}#:{count}", real=True)  # no declared name has this character


@memo
def _in_coordinates(equations: Equations, plain: tuple[bool, ...], delayed: bool) -> Equations:
    """Equations whose reactions are the `rates_of` some coordinates. Unless they are `delayed`, they have no lags."""
    base = dataclasses.replace(equations, reactions=rates_of(equations, plain))
    return base if delayed else dataclasses.replace(base, reactions=tuple(base.steady), lags=())


@memo
def _disturbed(base: Equations, plain: tuple[bool, ...], columns: int) -> PointFunction:
    """The rates of a `Variation.problem`. They serve whichever species are present, so they are compiled once."""
    n = len(plain)
    moved = _symbols("p", len(base.parameters))
    added = _symbols("v", 1 + n * columns)
    whole = dataclasses.replace(base, species=base.species + added, parameters=base.parameters + moved)
    reactions = sp.Matrix(base.reactions)
    trace, rates = sp.S.Zero, sp.zeros(n, columns)
    for then in np.reshape(whole.variables, (len(base.lags) + 1, -1)):  # now, and at each lag
        factors = np.where(plain, 1, then[:n])  # In logarithms, d/d(log x) = x d/dx.
        jacobian = sp.Matrix([[termwise(slope(rate, x), by) for x, by in zip(then, factors)] for rate in reactions])
        trace += jacobian.trace()
        rates += jacobian * sp.Matrix(n, columns, list(then[n + 1 :]))
    if columns:
        rates[:, -1] += reactions.xreplace(dict(zip(base.parameters, moved))) - reactions
    return point_function(whole, (*reactions, trace, *rates, *triggers(base)), True)


class Variation:
    """Runs of one model in `coordinates`, with the disturbances of the species that are present."""

    def __init__(self, model: Model, coordinates: Coordinates, tolerance: float) -> None:
        self.model = model
        self.coordinates = coordinates
        self.tolerance = tolerance
        self.present = coordinates.present
        self._base = _in_coordinates(model.equations, tuple(coordinates.plain), model.delays.any())
        self._units = np.where(coordinates.plain, coordinates.scales, 1)  # the rates over these are the slopes

    def rates(self, y: Array, p: Array) -> Array:
        """How fast the coordinates change. With seasons, `p` ends with the time."""
        return self._base.frozen.rates(self.coordinates.densities(y), p) / self._units

    def growth_rates(self, y: Array, p: Array) -> Array:
        """The real parts of the eigenvalues of J at the points `y`, largest first. `p` is as for `rates`.

        They are those of the model's own Jacobian, less the growth per head of each species that is in logarithms.
        """
        own = self.model.equations.frozen.jacobian(self.coordinates.densities(y), p)
        jacobians = own - np.diag(self.coordinates.logs) * self.rates(y, p)[:, None]
        jacobians = np.nan_to_num(jacobians[:, self.present][..., self.present], posinf=0, neginf=0)
        return -np.sort(-np.linalg.eigvals(jacobians).real)

    def problem(self, p: Array, moved: Array, columns: int) -> Problem:
        """The problem for the species, the logarithm of the growth of volumes, and a matrix of disturbances by rows.

        The last of its `columns` also takes up the difference that the nearby parameters `moved` would make.
        The rows of absent species must start at zero, and stay there.
        """
        own = self.coordinates
        units = np.append(1.0, self._units.repeat(columns))
        added = np.ones(len(units), bool)
        whole = Coordinates(np.append(own.logs, ~added), np.append(own.plain, added), np.append(own.scales, units))
        variables = variables_of(whole, np.append(np.ones_like(own.scales), _DISTURBANCE_FLOOR * added))
        variables["gain"][len(own.scales) + 1 :] *= ~own.absent.repeat(columns)
        rates = _disturbed(self._base, tuple(own.plain), columns)
        lags = np.array(self.model.delays[: len(self._base.lags)])
        return Problem(
            rates, len(triggers(self._base)), np.append(p, moved), lags, whole, variables, self.tolerance,
            longest_step(self.model),
        )  # fmt: skip
