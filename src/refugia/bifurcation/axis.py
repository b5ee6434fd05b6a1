"""The range of a parameter, scaled to [0, 1], and the size of a change that matters to a model."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..stability.scales import scales

_NOTICEABLE = 0.1  # the share by which the rates change when a parameter moves by a tenth of its scale
_SLIGHTEST = 1e-30  # the least change of a parameter that is tried, as a share of the largest
_WIDE = 30  # a range of more scales than this is crossed in growing steps
_EVEN = 1e9  # any other gets a scale of this many times its width, over which sinh is a straight line


@dataclass(frozen=True)
class Axis:
    """A parameter between two `limits`, as centre + scale * sinh(u) with u in even steps.

    So the values are even within a `scale` of the `centre`, and logarithmic beyond.
    """

    name: str
    limits: tuple[float, float]
    centre: float
    scale: float

    @functools.cached_property
    def _ends(self) -> Array:
        return np.arcsinh(np.subtract(self.limits, self.centre) / self.scale)

    def value(self, s: Any) -> Array:
        """The parameter at the coordinates `s`. At 0 and 1 it is exactly a limit."""
        (low, high), (first, last) = self.limits, self._ends
        values = self.centre + self.scale * np.sinh(first + (last - first) * s)
        return np.where(s == 0, low, np.where(s == 1, high, values))

    def locate(self, value: float) -> float:
        """The coordinate of a value."""
        first, last = self._ends
        return float((np.arcsinh((value - self.centre) / self.scale) - first) / (last - first))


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


def axis_of(model: Model, name: str, limits: tuple[float, float]) -> Axis:
    """The axis for a range. It is even, unless the range is wide beside the scale at the model's own value."""
    (low, high), own = limits, model.parameters[name]
    centre = min(max(own, low), high)
    scale = max(_scale(model, name, centre, max(low - centre, high - centre, key=abs)), abs(own - centre))
    return Axis(name, limits, centre, scale if high - low > _WIDE * scale else _EVEN * (high - low))
