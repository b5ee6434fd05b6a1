"""What coexistence does at all values of one parameter: a quick scan, where `bifurcations` follows each branch."""

import math
from dataclasses import dataclass

import numpy as np

from ..language.equations import Array, symbol
from ..language.model import Model, takes_model, with_reactions
from ..stability.conservation import at_total
from ..stability.delays import depends, slow_delay
from ..stability.equilibria import face_roots, preferred
from ..stability.regions import regions_of
from ..stability.scales import scales
from ..stability.spectrum import rescaled
from ..support.errors import NotAvailable
from ..support.memory import memo
from .axis import parameter_scale

_POINTS = 400
_FINER = 128  # points in each gap that holds a border, which so is known to about three digits
_ROUNDS = 3
_PRECISION = 1e-3  # of a border, relative to its value
_NEARLY_ALL = 0.999  # of a bounded range, at whose very end a model is often singular
_FINEST, _FARTHEST = 0.1, 1000.0  # in the parameter's scale: where an endless scan turns logarithmic, and where it ends
_LONGEST_DELAY = 20.0  # typical times; longer ones have too many roots to resolve, and make absurd runs
_LIFETIMES = 5.0  # A delay in a survival such as exp(-s tau) is raised until that is under 1 %.

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Profile:
    """At each of the `values`: the coexistence `state`, its largest `growth` rate, and its `region` as on a map.

    The region is "Turing" if waves grow on any stable coexistence state.
    """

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

    def changes(self, *kinds: str) -> Array:
        """The index of the last value before each change of some kinds, or of any."""
        return np.flatnonzero(np.diff([self.kinds[kind] for kind in kinds or self.kinds]).any(axis=0))

    def borders(self, *kinds: str) -> Array:
        """The first value after each change of some kinds. The very first value may be degenerate, and is no change."""
        changes = self.changes(*kinds)
        return self.values[changes[changes > 0] + 1]

    def spans(self, kind: str) -> list[Span]:
        """The first and the last value of each stretch of one kind. The very first value counts as its neighbour."""
        holds = self.kinds[kind]
        holds[0] = holds[1]
        edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
        return list(zip(self.values[edges[::2]].tolist(), self.values[edges[1::2] - 1].tolist()))


def _scan(model: Model, name: str, values: Array, guesses: Array | None = None) -> Profile:
    p = model.varied({name: values})[None]
    # Neighbours are close, and pass on their roots. But in a first scan a narrow window may hold a single value.
    effort = len(model.species) + 1 if guesses is None else 1
    roots = face_roots(model, p, tuple(range(len(model.species))), guesses, effort)
    state = preferred(model, roots, p)
    found = regions_of(model, state, p)
    if roots.shape[-2] > 1:  # Of two stable states, the one with less prey may be the one that makes patterns.
        found["region"][(regions_of(model, roots, p[:, :, None])["region"] == "Turing").any(axis=-1)] = "Turing"
    return Profile(values, state[0], found["growth"][0], found["region"][0])


def _to_match_movement(model: Model, name: str, rise: float) -> float:
    """How far a parameter of movement must rise to match the fastest movement. Patterns turn on such ratios."""
    sizes = scales(model).sizes
    p = model.varied({name: model.parameters[name] + np.array([0, rise])})
    now, then = rescaled(model.equations.diffusivities(sizes, p), sizes)
    fastest, gain = abs(now).max(), abs(then - now).max()
    return rise * fastest / gain if fastest * gain > 0 else rise


def _scale_and_end(model: Model, name: str) -> tuple[float, float]:
    """The typical size of a parameter whose range has no end, and how far to raise it."""
    time, rates = scales(model).time, model.equations.steady
    if symbol(name) not in model.equations.lags:
        scale = parameter_scale(model, name)
        sizes = [scale] if depends(rates, model, name) else [scale, _to_match_movement(model, name, scale)]
        return min(sizes), _FARTHEST * max(sizes)
    lifetime = parameter_scale(with_reactions(model, rates, lags=()), name) if depends(rates, model, name) else 0
    return time, max(_LONGEST_DELAY * time, _LIFETIMES * lifetime, float(slow_delay(model, model.values)))


def scanned_values(model: Model, name: str) -> Array:
    """Values from 0, or the start of a parameter's valid range, to its end or far beyond its typical size."""
    valid = model.parameter(name).valid
    low = max(0, valid.low)
    if valid.high <= 0:
        raise NotAvailable(f"{name} has no positive values to rise through. Write the model with its opposite.")
    if valid.high < math.inf:
        return low + np.linspace(0, _NEARLY_ALL * (valid.high - low), _POINTS)
    scale, end = _scale_and_end(model, name)
    return low + _FINEST * scale * np.sinh(np.linspace(0, np.arcsinh(end / scale / _FINEST), _POINTS))


@takes_model
@memo
def profile(model: Model, name: str) -> Profile:
    """What the coexistence state does at the `scanned_values` of a parameter.

    The values are 0.25 % of a bounded range apart, and otherwise 2.5 % of themselves. A narrower stretch can be missed.
    """
    values = scanned_values(model, name)
    model = at_total(model, {name: tuple(values[[0, -1]])})
    scan = _scan(model, name, values)
    # A narrow window of the other stability can hide where the growth rate comes nearest to zero.
    margin = abs(scan.growth)
    dips = np.flatnonzero(2 * margin[1:-1] < np.maximum(margin[:-2], margin[2:]))
    gaps = np.concatenate([scan.changes(), dips, dips + 1])
    for _ in range(_ROUNDS):
        if not len(gaps):
            break
        finer = np.unique(np.linspace(values[gaps], values[gaps + 1], _FINER))
        more = _scan(model, name, finer, guesses=scan.state[None, values.searchsorted(finer), None])
        values, order = np.unique(np.append(finer, values), return_index=True)
        scan = Profile(*(np.concatenate(pair)[order] for pair in zip(vars(more).values(), vars(scan).values())))
        # The first spacing is even near 0, and may have been far too wide for a border there.
        gaps = scan.changes()
        gaps = gaps[values[gaps] < (1 - _PRECISION) * values[gaps + 1]]
    return scan
