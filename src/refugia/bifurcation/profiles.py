"""What coexistence does at all values of one parameter: a quick scan, where `bifurcations` follows each branch."""

import math
from dataclasses import dataclass

import numpy as np

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability.conservation import at_total
from ..stability.regions import coexistence_grid, regions_of
from ..support.memory import memo
from .chart import parameter_scale

_POINTS = 400
_FINER = 128  # points in each gap that holds a border, which so is known to about three digits
_PRECISION = 1e-3  # of a border, relative to its value
_NEARLY_ALL = 0.999  # of a bounded range, at whose very end a model is often singular
_FINEST, _FARTHEST = 0.1, 1000.0  # in the parameter's scale: where an endless scan turns logarithmic, and where it ends

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Profile:
    """At each of the `values`: the coexistence `state`, its largest `growth` rate, and its `region` as on a map."""

    values: Array
    state: Array
    growth: Array
    region: Array

    @property
    def kinds(self) -> dict[str, Array]:
        """Where each kind of behaviour is found. "stable" and "unstable" leave space out, and the last two do not."""
        return {
            "coexistence": np.isfinite(self.state[:, 0]),
            "stable": self.growth < 0,
            "unstable": self.growth >= 0,
            "Turing": self.region == "Turing",
            "uniform": self.region == "stable",
        }

    def borders(self, *kinds: str) -> Array:
        """The first value after each change of some kinds. At 0 alone a model can be degenerate, which is no change."""
        changes = np.asarray(np.diff([self.kinds[kind] for kind in kinds]).any(axis=0))
        return self.values[2:][changes[1:]]

    def spans(self, kind: str) -> list[Span]:
        """The first and the last value of each stretch of one kind."""
        edges = np.flatnonzero(np.diff(self.kinds[kind], prepend=False, append=False))
        # At 0 alone a model can be degenerate. So a stretch that starts right after it starts there, and 0 is none.
        firsts = np.where(edges[::2] == 1, 0, edges[::2])
        ends = zip(self.values[firsts].tolist(), self.values[edges[1::2] - 1].tolist())
        return [(low, high) for low, high in ends if high > 0]


def _scan(model: Model, name: str, values: Array, guesses: Array | None = None) -> Profile:
    p = model.varied({name: values})[None]
    # Neighbours are close, and pass on their roots. But in a first scan a narrow window may hold a single value.
    effort = len(model.species) + 1 if guesses is None else 1
    state = coexistence_grid(model, p, guesses=guesses, effort=effort)[0]
    found = regions_of(model, state, p)
    return Profile(values, state[0], found["growth"][0], found["region"][0])


def _borders(scan: Profile) -> Array:
    return np.flatnonzero(np.diff(list(scan.kinds.values())).any(axis=0))


def _refined(model: Model, name: str, scan: Profile, gaps: Array) -> Profile:
    if not len(gaps):
        return scan
    values = np.unique(np.linspace(scan.values[gaps], scan.values[gaps + 1], _FINER))
    known = np.where(np.isin(values, scan.values)[:, None], scan.state[np.searchsorted(scan.values, values)], np.nan)
    fine = _scan(model, name, values, known[None, :, None])
    order = np.unique(np.append(values, scan.values), return_index=True)[1]
    return Profile(*(np.concatenate(pair)[order] for pair in zip(vars(fine).values(), vars(scan).values())))


def scanned_values(model: Model, name: str) -> Array:
    """Values from 0 to the end of a parameter's valid range, or to a thousand times its scale."""
    top = model.parameter(name).valid.high
    if top < math.inf:
        return np.linspace(0, _NEARLY_ALL * top, _POINTS)
    steps = np.sinh(np.linspace(0, np.arcsinh(_FARTHEST / _FINEST), _POINTS))
    return _FINEST * parameter_scale(model, name) * steps


@takes_model
@memo
def profile(model: Model, name: str) -> Profile:
    """What the coexistence state does at the `scanned_values` of a parameter.

    The values are 0.25 % of a bounded range apart, and otherwise 2.5 % of themselves. A narrower stretch can be missed.
    """
    values = scanned_values(model, name)
    model = at_total(model, {name: (0.0, float(values[-1]))})
    coarse = _scan(model, name, values)
    # A narrow window of the other stability can hide where the growth rate comes nearest to zero.
    margin = abs(coarse.growth)
    dips = np.flatnonzero(2 * margin[1:-1] < np.maximum(margin[:-2], margin[2:]))
    scan = _refined(model, name, coarse, np.concatenate([_borders(coarse), dips, dips + 1]))
    # The first spacing is even near 0, and may be far too wide for a border there.
    for _ in range(2):
        borders = _borders(scan)
        is_wide = scan.values[borders] < (1 - _PRECISION) * scan.values[borders + 1]
        scan = _refined(model, name, scan, borders[is_wide])
    return scan
