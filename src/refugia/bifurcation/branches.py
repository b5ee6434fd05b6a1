"""Branches of equilibria along one parameter."""

import functools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..language.equations import Array
from ..language.model import Model, takes_model
from ..stability import spectrum
from ..stability.equilibria import MAX_ROOTS, Face, face_roots, faces
from ..support.errors import NotAvailable, RefugiaWarning
from .continuation import Path, Tracer


@dataclass(frozen=True)
class Chart:
    """Coordinates for continuation: the logarithms of the species present, then parameters scaled to [0, 1]."""

    model: Model
    face: Face
    ranges: Mapping[str, tuple[float, float]]

    def values(self, z: Array) -> dict[str, Array]:
        """The varied parameters at the points `z`."""
        scaled = (z[..., i] for i in range(-len(self.ranges), 0))
        return {
            name: low + (high - low) * np.sinh(bend * s) / np.sinh(bend)
            for s, bend, (name, (low, high)) in zip(scaled, self._bends, self.ranges.items())
        }

    @functools.cached_property
    def _bends(self) -> list[float]:
        """A range far wider than the parameter's own value is scaled logarithmically, and any other evenly."""
        widths = [
            (high - low) / max(abs(self.model.parameters[name]) or 1, abs(low))
            for name, (low, high) in self.ranges.items()
        ]
        return [float(np.arcsinh(min(width, 1e30))) if width > 30 else 1e-9 for width in widths]

    def unpack(self, z: Array) -> tuple[Array, Array]:
        """The states and the parameter vectors at the points `z`."""
        x = np.zeros((*z.shape[:-1], len(self.model.species)))
        x[..., self.face] = np.exp(z[..., : len(self.face)])
        return x, self.model.varied(self.values(z))

    def pack(self, x: Array, values: Mapping[str, float]) -> Array:
        """The point for a state and values of the varied parameters."""
        scaled = [
            np.arcsinh((values[name] - low) / (high - low) * np.sinh(bend)) / bend
            for bend, (name, (low, high)) in zip(self._bends, self.ranges.items())
        ]
        return np.append(np.log(x[list(self.face)]), scaled)

    def imbalance(self, z: Array) -> Array:
        """The growth rates per head, which vanish at an equilibrium."""
        x, p = self.unpack(z)
        return self.model.equations.rates(x, p)[..., self.face] / x[..., self.face]

    def runs_off(self, a: Array, b: Array) -> bool:
        """Whether a density goes to zero or infinity while the parameters have come to rest."""
        before, after = self.values(a), self.values(b)
        still = all(
            abs(after[name] - before[name]) < 1e-7 * max(abs(float(after[name])), 1e-2 * min(high - low, 1))
            for name, (low, high) in self.ranges.items()
        )
        logs = b[: len(self.face)]
        return (still and abs(b - a).max() > 0.05) or bool((abs(logs) > 90).any())

    def turns_negative(self, a: Array, b: Array) -> str | None:
        """The species that goes on below zero, if a branch ends so with the step from `a` to `b`.

        A species that cannot leave zero meets another branch there instead, and that is a transcritical point.
        """
        change = (b - a)[: len(self.face)]
        gone = np.array(self.face, int)[change < -0.01]
        if not self.runs_off(a, b) or (change > 0.01).any() or not 1e-6 < b[-1] < 1 - 1e-6:
            return None
        x, p = self.unpack(b + 1e-7 * np.linspace(1, 3, len(b)) ** 2)
        x[gone] = 0
        with np.errstate(all="ignore"):
            rates = self.model.equations.rates(x, p)
        return next((self.model.species[i] for i in gone if 0 < abs(rates[i]) < np.inf), None)

    def describe(self, z: Array) -> str:
        """A point in words."""
        named = self.values(z) | (self.model.named(self.unpack(z)[0]) if self.face else {})
        return ", ".join(f"{name} = {value:.6g}" for name, value in named.items())

    def require_whole(self, what: str, path: Path) -> None:
        """Refuse a curve that was lost on the way."""
        for z, reason in path.failures:
            raise NotAvailable(
                f"The {what} was lost at {self.describe(z)}: {reason}. The model may be singular, not smooth or "
                "degenerate there. Choose ranges that leave this point out."
            )


def trace(model: Model, name: str, limits: tuple[float, float], interior: bool) -> Iterator[tuple[Chart, Tracer, Path]]:
    """Every branch of non-negative equilibria, each followed from where a scan of the range meets it."""
    name = model.parameter(name).name
    ranges = {name: model.span(name, limits)}
    # The scan keeps off the ends and off round numbers, where models tend to be degenerate.
    scan = Chart(model, (), ranges).values(np.linspace(0.00013, 0.99983, 201)[:, None])[name]
    for face in [tuple(range(len(model.species)))] if interior else faces(model.equations):
        chart = Chart(model, face, ranges)
        tracer = Tracer(chart.imbalance, 1, chart.runs_off)
        roots = face_roots(model.equations, model.varied({name: scan})[None], face)[0]
        found = np.isfinite(roots[..., 0])
        if (found.sum(axis=1) == MAX_ROOTS).any():
            raise NotAvailable("The equilibria are not isolated. If a total is conserved, remove one equation.")
        paths: list[Path] = []
        for column, k in sorted(np.argwhere(found), key=lambda index: abs(index[0] - 100)):
            seed = chart.pack(roots[column, k], {name: scan[column]})
            if not any(path.passes(seed) for path in paths):
                paths.append(tracer.follow(seed))
                chart.require_whole("branch of equilibria", paths[-1])
                yield chart, tracer, paths[-1]


def warn_of_negatives(traced: Iterable[tuple[Chart, Tracer, Path]]) -> None:
    """Say so if a branch leaves the non-negative states without meeting another."""
    for chart, _, path in traced:
        for a, b in (path.points[[1, 0]], path.points[-2:]) if len(path.points) > 1 else ():
            if species := chart.turns_negative(a, b):
                ((name, value),) = chart.values(b).items()
                warnings.warn(
                    f"At {name} = {value:.6g} a branch of equilibria goes on to negative values of {species}. It is "
                    f"not followed there, so bifurcations may be missing. If {species} may be negative, measure it "
                    f"from a lower level: write ({species} - 10) for {species} in the reactions, say.",
                    RefugiaWarning,
                    stacklevel=4,
                )
                return


@takes_model
def branches(model: Model, name: str, limits: tuple[float, float], *, interior: bool = False) -> list[xr.Dataset]:
    """Each branch of equilibria along a parameter: `value`, `state` and `stable`, over `point`.

    With `interior`, only the branches with all species present.
    """
    found, traced = [], list(trace(model, name, limits, interior))
    warn_of_negatives(traced)
    for chart, _, path in traced:
        x, p = chart.unpack(path.points)
        leading = np.array([spectrum.linearise(model.equations, *each).roots(2)[0].real for each in zip(x, p)])
        (values,) = chart.values(path.points).values()
        data = {"value": ("point", values), "state": (("point", "species"), x), "stable": ("point", leading < 0)}
        found.append(xr.Dataset(data, {"species": list(model.species)}, {"parameter": name}))
    return found
