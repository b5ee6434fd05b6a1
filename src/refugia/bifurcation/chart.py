"""The coordinates of continuation: the logarithms of the species present, then each parameter scaled to [0, 1]."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..language.equations import Array, Equations, Function, slope
from ..language.model import Model
from ..stability import search, spectrum
from ..stability.conservation import at_total
from ..stability.equilibria import Face
from ..stability.newton import Limits, newton
from ..stability.scales import scales
from ..stability.waves import Pencil, pencil
from ..support.errors import spelt
from ..support.memory import memo
from .axis import Axis, axis_of
from .continuation import RESOLUTION, Linearised, Tracer, differences

MOVING = 0.01  # a logarithm that moves more than this in a step has not come to rest
_WIDE_DIFFERENCE = 1e-4  # the fourth root of the rounding error, which terms that cancel cannot swamp
_TO_CROSSING = Limits(precision=1e-9, reach=0.05, noise=1e-6)  # a crossing lies within one step along a branch


@memo
def _slopes_in(equations: Equations, moved: tuple[int, ...]) -> Function:
    """The slopes of the rates in the parameters with these indices."""
    entries = [slope(rate, equations.parameters[index]) for rate in equations.steady for index in moved]
    return equations.function(entries, (len(equations.species), len(moved)), guarded=True)


@dataclass(frozen=True)
class Chart:
    """The coordinates for the states of one `face`, along the `axes` of one or two parameters."""

    model: Model
    axes: tuple[Axis, ...]
    face: Face = ()

    @property
    def axis(self) -> Axis:
        """The axis of the one varied parameter."""
        return self.axes[0]

    @functools.cached_property
    def _sizes(self) -> Array:
        return scales(self.model).sizes[..., self.face]

    def values(self, z: Any) -> dict[str, Array]:
        """The varied parameters at the points `z`. Along one parameter, its coordinate alone will do."""
        z = np.atleast_1d(z)
        return {axis.name: axis.value(z[..., i]) for i, axis in enumerate(self.axes, -len(self.axes))}

    def at(self, z: Any) -> Model:
        """The model at one point, which is kept within the ranges."""
        values = self.values(np.clip(z, 0, 1))
        return self.model.with_parameters(**{name: float(value) for name, value in values.items()})

    def parameters(self, z: Any) -> Array:
        """The parameter vectors at the points `z`."""
        return self.model.varied(self.values(z))

    def states(self, z: Array) -> Array:
        """The densities at the points `z`."""
        x = np.zeros((*z.shape[:-1], len(self.model.species)))
        x[..., self.face] = self._sizes * np.exp(z[..., : len(self.face)])
        return x

    def unpack(self, z: Array) -> tuple[Array, Array]:
        """The states and the parameter vectors at the points `z`."""
        return self.states(z), self.parameters(z)

    def logarithms(self, x: Array) -> Array:
        """The first coordinates, for the states `x`."""
        return np.log(x[..., self.face] / self._sizes)

    def place(self, values: Mapping[str, float]) -> list[float]:
        """The last coordinates, for values of the parameters."""
        return [axis.locate(values[axis.name]) for axis in self.axes]

    def linearised(self, z: Array) -> Linearised:
        """The growth rates per head, which vanish at an equilibrium, and their slopes in the coordinates.

        The slopes of the formulas are exact, since a difference would blur a kink or a crossing of branches.
        """
        equations, face = self.model.equations, list(self.face)
        x = self.states(z)
        p, shifts = differences(self.parameters, z, len(self.axes))
        moved = np.flatnonzero(shifts.any(axis=1))  # the varied parameters, and those that follow them by a formula
        values = equations.rates(x, p)[face] / x[face]
        slopes = _slopes_in(equations, tuple(moved))(x, p)[face] @ shifts[moved] / x[face, None]
        slopes[:, : len(face)] = spectrum.rescaled(equations.jacobian(x, p)[face][:, face], x[face]) - np.diag(values)
        return values, slopes

    @property
    def tracer(self) -> Tracer:
        """The means to follow a branch of equilibria along the one varied parameter."""
        return Tracer(self.linearised, 1)

    def linear(self, z: Array) -> spectrum.Linearisation:
        """The model's linearisation at the points `z`."""
        return spectrum.linearise(self.model, *self.unpack(z))

    def spectra(self, zs: Array) -> list[Array]:
        """The eigenvalues or the rightmost characteristic roots at each of some points, the rightmost first."""
        if self.model.equations.lags:
            return [self.linear(z).roots(2) for z in zs]
        return list(self.linear(zs).roots())

    def waves(self, z: Array) -> Pencil:
        """The matrices that govern small waves at the points `z`."""
        return pencil(self.model, *self.unpack(z))

    def crossing_near(self, z: Array) -> Array:
        """The point next to `z` at which two branches cross, or `z` itself if that cannot be improved on.

        On either branch Newton's method is singular there. But the slopes also lose a rank, and with that as a further
        condition the point is regular (Gauss-Newton iteration).
        """
        first_left = np.linalg.svd(self.linearised(z)[1])[0][:, -1]

        @functools.partial(np.vectorize, signature="(n)->(m)")
        def conditions(z: Array) -> Array:
            values, slopes = self.linearised(z)
            left = np.linalg.svd(slopes)[0][:, -1]
            return np.append(values, np.sign(left @ first_left) * left @ slopes)

        def correction(z: Array) -> Array:
            values, slopes = differences(conditions, z, 1, _WIDE_DIFFERENCE)
            return np.linalg.lstsq(slopes, -values)[0]

        with contextlib.suppress(np.linalg.LinAlgError):
            if (found := newton(correction, z, _TO_CROSSING)) is not None:
                return found
        return z

    def runs_off(self, a: Array, b: Array) -> bool:
        """Whether a logarithm goes to plus or minus infinity while the parameters have come to rest."""
        change = abs(b - a)
        at_rest = change[-len(self.axes) :].max() < RESOLUTION
        return (at_rest and change.max() > 5 * MOVING) or abs(b[: len(self.face)]).max(initial=0) > search.FARTHEST

    def describe(self, z: Array) -> str:
        """A point in words."""
        return spelt(self.values(z) | (self.model.named(self.states(z)) if self.face else {}), 6)


def chart_over(model: Model, *ranges: tuple[str, tuple[float, float]]) -> Chart:
    """The chart for some pairs of a name and its limits, which are checked. Any conserved total is held."""
    spans = {model.parameter(name).name: model.span(name, limits) for name, limits in ranges}
    model = at_total(model, spans)
    return Chart(model, tuple(axis_of(model, *span) for span in spans.items()))
