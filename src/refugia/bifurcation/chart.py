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
from ..stability.equilibria import Face
from ..stability.newton import Limits, newton
from ..stability.scales import scales
from ..stability.waves import Pencil, pencil
from ..support.errors import spelt
from ..support.memory import memo
from . import kinks
from .continuation import Tracer, by_differences, nudges

_NOTICEABLE = 0.1  # the share by which the rates change when a parameter moves by a tenth of its scale
_SLIGHTEST = 1e-30  # the least change of a parameter that is tried, as a share of the largest
_WIDE = 30  # a range of more scales than this is crossed in growing steps
_AT_REST = 1e-8  # a scaled parameter that moves less than this in a step has come to rest
_MOVING = 0.01  # a logarithm that moves more than this in a step has not
_WIDE_DIFFERENCE = 1e-4  # the fourth root of the rounding error, which terms that cancel cannot swamp
_TO_CROSSING = Limits(precision=1e-9, reach=0.05, noise=1e-6)  # a crossing lies within one step along a branch


@dataclass(frozen=True)
class Axis:
    """A parameter from `low` to `high`. A range of many times its `scale` is logarithmic away from its `centre`."""

    low: float
    high: float
    centre: float
    scale: float

    @functools.cached_property
    def _ends(self) -> Array | None:
        is_wide = self.high - self.low > _WIDE * self.scale
        return np.arcsinh((np.array([self.low, self.high]) - self.centre) / self.scale) if is_wide else None

    def value(self, s: Any) -> Any:
        """The parameter at the coordinates `s`."""
        if self._ends is None:
            return self.low + (self.high - self.low) * s
        values = self.centre + self.scale * np.sinh(self._ends[0] + (self._ends[1] - self._ends[0]) * s)
        return np.where(s == 0, self.low, np.where(s == 1, self.high, values))

    def locate(self, value: float) -> float:
        """The coordinate of a value."""
        if self._ends is None:
            return (value - self.low) / (self.high - self.low)
        return float((np.arcsinh((value - self.centre) / self.scale) - self._ends[0]) / np.ptp(self._ends))


def _scale(model: Model, name: str, centre: float, reach: float) -> float:
    """The change from `centre` that alters the rates by as much as they are. Infinite if it is far beyond `reach`."""
    equations, typical = model.equations, scales(model)
    changes = reach * np.append(0, np.geomspace(_SLIGHTEST, 1, 121))
    p = model.varied({name: centre + changes})
    x = typical.sizes * np.linspace(0.6, 1.3, len(typical.sizes))
    reactions = np.dstack([equations.jacobian(x, p) * x, equations.rates(x, p)])
    delays = np.dstack(np.broadcast_arrays(equations.delays(x, p), typical.time))
    noticed = np.zeros(len(changes), bool)
    for rows in (reactions, equations.diffusivities(x, p) * x, delays):
        sizes = abs(rows[0]).max(axis=-1)
        noticed |= ((abs(rows - rows[0]).max(axis=-1) > _NOTICEABLE * sizes) & (sizes > 0)).any(axis=-1)
    return float(abs(changes[noticed]).min(initial=np.inf) / _NOTICEABLE)


def parameter_scale(model: Model, name: str) -> float:
    """A typical size of a parameter: its value, or if that is smaller, the rise that alters the rates markedly."""
    own = model.parameters[name]
    scale = _scale(model, name, own, (abs(own) or 1) / _SLIGHTEST**0.5)
    return max(abs(own), scale if scale < np.inf else 0) or 1.0


@memo
def _axis(model: Model, name: str, low: float, high: float) -> Axis:
    """The axis around the model's own value."""
    own = model.parameters[name]
    centre = min(max(own, low), high)
    scale = _scale(model, name, centre, max(low - centre, high - centre, key=abs))
    return Axis(low, high, centre, max(scale, abs(own - centre)))


@memo
def _slopes_in(equations: Equations, moved: tuple[int, ...]) -> Function:
    """The slopes of the rates in the parameters with these indices."""
    entries = [slope(rate, equations.parameters[index]) for rate in equations.steady for index in moved]
    return equations.function(entries, (len(equations.species), len(moved)), guarded=True)


@dataclass(frozen=True)
class Chart:
    """The coordinates for the states of one `face`, over the `ranges` of one or two parameters."""

    model: Model
    face: Face
    ranges: Mapping[str, tuple[float, float]]

    @functools.cached_property
    def axes(self) -> list[Axis]:
        return [_axis(self.model, name, *limits) for name, limits in self.ranges.items()]

    @functools.cached_property
    def _present(self) -> Array:
        return np.array(self.face, int)

    @functools.cached_property
    def _sizes(self) -> Array:
        return scales(self.model).sizes[self._present]

    def values(self, z: Array) -> dict[str, Array]:
        """The varied parameters at the points `z`."""
        first = -len(self.axes)
        return {name: axis.value(z[..., first + i]) for i, (name, axis) in enumerate(zip(self.ranges, self.axes))}

    def value(self, s: float) -> float:
        """The one varied parameter at its coordinate."""
        return float(self.axes[0].value(np.array(s)))

    def parameters(self, s: float) -> Array:
        """The parameter vector at the coordinate of the one varied parameter."""
        return self.model.varied(dict.fromkeys(self.ranges, self.value(s)))

    def unpack(self, z: Array) -> tuple[Array, Array]:
        """The states and the parameter vectors at the points `z`."""
        x = np.zeros((*z.shape[:-1], len(self.model.species)))
        x[..., self._present] = self._sizes * np.exp(z[..., : len(self.face)])
        return x, self.model.varied(self.values(z))

    def logarithms(self, x: Array) -> Array:
        """The first coordinates, for the states `x`."""
        return np.log(x[..., self._present] / self._sizes)

    def pack(self, x: Array, values: Mapping[str, float]) -> Array:
        """The point for a state and values of the varied parameters."""
        scaled = [axis.locate(values[name]) for name, axis in zip(self.ranges, self.axes)]
        return np.append(self.logarithms(x), scaled)

    @functools.cached_property
    def _moved(self) -> tuple[int, ...]:
        """The indices of the varied parameters, and of those that follow them by a formula."""
        samples = self.model.varied(self.values(np.array([[0.3, 0.4], [0.8, 0.7]])))
        return tuple(np.flatnonzero(samples[0] != samples[1]).tolist())

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """The growth rates per head, which vanish at an equilibrium, and their slopes in the coordinates.

        The slopes of the formulas are exact, since a difference would blur a kink or a crossing of branches.
        """
        equations, face = self.model.equations, self._present
        steps = nudges(z, len(self.axes))
        states, parameters = self.unpack(np.vstack([z, z + np.diag(steps)]))
        x, p = states[0], parameters[0]
        values = equations.rates(x, p)[face] / x[face]
        shifts = (parameters[1:] - p)[:, self._moved].T / steps
        slopes = _slopes_in(equations, self._moved)(x, p)[face] @ shifts / x[face, None]
        slopes[:, : len(face)] = spectrum.rescaled(equations.jacobian(x, p)[face][:, face], x[face]) - np.diag(values)
        return values, slopes

    @functools.cached_property
    def tracer(self) -> Tracer:
        """The means to follow a branch of equilibria along the one varied parameter."""
        return Tracer(self.linearised, 1, self.runs_off)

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

    def kink_among(self, zs: Array) -> int | None:
        """The index of a kink that has some of the points `zs` on each side, or None."""
        sides = np.sign(kinks.gaps(self.model.equations)(*self.unpack(zs)))
        return next(iter(np.flatnonzero(np.ptp(sides, axis=0)).tolist()), None)

    def crossing_near(self, z: Array) -> Array:
        """The point next to `z` at which two branches cross, or `z` itself if that cannot be improved on.

        On either branch Newton's method is singular there. But the slopes also lose a rank, and with that as a further
        condition the point is regular (Gauss-Newton iteration).
        """
        first_left = np.linalg.svd(self.linearised(z)[1])[0][:, -1]

        def conditions(z: Array) -> Array:
            values, slopes = self.linearised(z)
            left = np.linalg.svd(slopes)[0][:, -1]
            return np.append(values, np.sign(left @ first_left) * left @ slopes)

        def correction(z: Array) -> Array:
            values, slopes = by_differences(lambda zs: np.apply_along_axis(conditions, 1, zs), 1, _WIDE_DIFFERENCE)(z)
            return np.linalg.lstsq(slopes, -values)[0]

        with contextlib.suppress(np.linalg.LinAlgError):
            if (found := newton(correction, z, _TO_CROSSING)) is not None:
                return found
        return z

    def runs_off(self, a: Array, b: Array) -> bool:
        """Whether a density goes to zero or infinity while the parameters have come to rest."""
        change = abs(b - a)
        at_rest = change[-len(self.axes) :].max() < _AT_REST
        return (at_rest and change.max() > 5 * _MOVING) or abs(b).max() > search.FARTHEST

    def turns_negative(self, a: Array, b: Array) -> str | None:
        """The species that goes on below zero, if a branch ends so with the step from `a` to `b`.

        A species that cannot leave zero meets another branch there instead, and that is a transcritical point.
        """
        change = (b - a)[: len(self.face)]
        gone = self._present[change < -_MOVING]
        if not self.runs_off(a, b) or (change > _MOVING).any() or min(b[-1], 1 - b[-1]) < 100 * _AT_REST:
            return None
        x, p = self.unpack(b + 10 * _AT_REST * np.linspace(1, 3, len(b)) ** 2)  # beside the end, where nothing cancels
        x[gone] = 0
        rates = self.model.equations.rates(x, p)
        return next((self.model.species[i] for i in gone if 0 < abs(rates[i]) < np.inf), None)

    def describe(self, z: Array) -> str:
        """A point in words."""
        named = self.values(z) | (self.model.named(self.unpack(z)[0]) if self.face else {})
        return spelt(named, 6)
