"""Hopf, Turing, fold and transcritical points along one parameter."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..stability import normal_form
from ..stability import spectrum
from .branches import Chart, trace
from .continuation import Tracer
from ..language.equations import Array
from ..support.errors import RefugiaError, unknown
from ..language.model import Model, takes_model


@dataclass(frozen=True)
class Bifurcation:
    """A point at which an equilibrium changes its behaviour.

    `kind` is "hopf", "turing", "fold" or "transcritical" (any crossing of branches, pitchforks included).
    `direction` is +1 if a mode starts to grow as the parameter rises, -1 if it stops, and 0 at a fold.
    `switches` says that all other modes decay, so the equilibrium gains or loses stability here.
    """

    kind: str
    parameter: str
    value: float
    state: dict[str, float]
    direction: int = 0
    switches: bool = False
    frequency: float | None = None
    supercritical: bool | None = None
    wavenumber: float | None = None
    # At a Hopf point: the real part of the cubic coefficient, d Re(λ)/d parameter, and |eigenvector|.
    lyapunov: float | None = field(default=None, repr=False)
    speed: float | None = field(default=None, repr=False)
    mode: dict[str, float] | None = field(default=None, repr=False)

    def amplitude(self, value: float | Array) -> dict[str, Array]:
        """Half the range of each species on the cycle near a Hopf point. NaN on the side with no cycle."""
        if self.mode is None or self.speed is None or not self.lyapunov:
            raise RefugiaError("Only a Hopf point that is not degenerate has a cycle amplitude. Choose one.")
        squared = -self.speed * (np.asarray(value, float) - self.value) / self.lyapunov
        radius = np.sqrt(np.where(squared >= 0, squared, np.nan))
        return {name: 2 * share * radius for name, share in self.mode.items()}

    def __repr__(self) -> str:
        state = ", ".join(f"{name}={density:.6g}" for name, density in self.state.items())
        details = "".join(
            f", {key} {getattr(self, key):.6g}" for key in ("frequency", "wavenumber") if getattr(self, key)
        )
        birth = {True: ", supercritical", False: ", subcritical", None: ""}[self.supercritical]
        return f"<{self.kind} at {self.parameter}={self.value:.8g} ({state}){details}{birth}>"


def _band_margin(edges: Array) -> float:
    """Positive when two band edges are real, negative when they are complex, and smooth in between."""
    edges = edges[np.isfinite(edges)]
    real = np.sort(edges[(edges.imag == 0) & (edges.real > 0)].real)
    if len(real) > 1:
        return float(np.log(real[-1] / real[0]) / 2) ** 2
    return 1.0 if len(real) else -(float(abs(np.angle(edges)).min(initial=np.pi)) ** 2)


@dataclass(frozen=True)
class _Branch:
    chart: Chart
    tracer: Tracer
    points: Array

    def linear(self, z: Array) -> spectrum.Linearisation:
        return spectrum.linearise(self.chart.model.equations, *self.chart.unpack(z))

    def real_parts(self, z: Array, count: int) -> Array:
        """The `count` largest real parts. Each is continuous along the branch, whichever root supplies it."""
        roots = self.linear(z).roots(2)
        real = np.where(abs(roots.real) <= spectrum.rounding(roots) / 100, 0, roots.real)
        return np.append(real, np.full(count, -1.0))[:count]

    def real_part(self, rank: int, z: Array) -> float:
        return float(self.real_parts(z, rank + 1)[rank])

    def place(self, z: Array) -> tuple[str, float, dict[str, float]]:
        ((name, value),) = self.chart.values(z).items()
        return name, float(value), self.chart.model.named(self.chart.unpack(z)[0])

    def is_invasion(self, z: Array) -> bool:
        """Whether the eigenvalue nearest zero belongs to an absent species, so that the branch itself is regular."""
        jacobian = self.linear(z).matrices.sum(axis=0)
        present = np.isin(np.arange(len(jacobian)), self.chart.face)
        own, other = (
            abs(np.linalg.eigvals(jacobian[rows][:, rows])).min(initial=np.inf) for rows in (present, ~present)
        )
        return bool(other < own)

    def uniform(self, masked: bool) -> Iterator[Bifurcation]:
        """The points at which an eigenvalue crosses the imaginary axis."""
        table = np.array([self.real_parts(z, 400) for z in self.points])
        if not masked and not self.chart.face:
            # With nobody present and an invader, all of a delay's many Hopf points are masked: do not locate them.
            for row, z in zip(table, self.points):
                roots = self.linear(z).roots(2)[: len(row)]
                row[: len(roots)][(roots.imag != 0) & (roots[0].imag == 0) & (row[0] > 0)] = np.nan
        for rank in range(min(np.flatnonzero((table > 0).any(axis=0)).max(initial=-1) + 2, table.shape[1])):
            test = functools.partial(self.real_part, rank)
            for before, z, after in self.tracer.zeros(self.points, table[:, rank], test):
                roots = self.linear(z).roots(rank + 2)
                if rank >= len(roots):
                    continue
                root, jump = roots[rank], abs(test(before)) + abs(test(after))
                # The lower root of a pair repeats the upper one, and a jump through a pole is no crossing.
                if root.imag < -1e-7 * abs(roots).max() or abs(root.real) > 1e-3 * jump:
                    continue
                direction = int(np.sign((test(after) - test(before)) * (after[-1] - before[-1])))
                if root.imag > 1e-7 * abs(roots).max():
                    yield self.hopf(z, after - before, float(root.imag), direction, rank == 0)
                    continue
                a, b = (self.tracer.between(z, z + after - before, share) for share in (-1e-3, 1e-3))
                if (a[-1] - z[-1]) * (b[-1] - z[-1]) > 0:
                    yield Bifurcation("fold", *self.place(z), 0, rank == 0)
                    continue
                # Newton's method is unsure where two branches cross, so the point is taken from both sides.
                if test(a) * test(b) < 0 and not self.is_invasion(z):
                    z = a + (b - a) * test(a) / (test(a) - test(b))
                yield Bifurcation("transcritical", *self.place(z), direction, rank == 0)

    def hopf(self, z: Array, chord: Array, frequency: float, direction: int, switches: bool) -> Bifurcation:
        model = self.chart.model
        cubic, mode = normal_form.hopf_coefficient(model.equations, *self.chart.unpack(z), frequency)
        sides = [self.tracer.between(z, z + chord, s) for s in (-1e-3, 1e-3)]
        root, linear = 1j * frequency, self.linear(z)
        left, right = normal_form.null_vectors(linear.characteristic(root))
        change = self.linear(sides[1]).characteristic(root) - self.linear(sides[0]).characteristic(root)
        shift = -(left @ change @ right) / (left @ linear.characteristic(root, derivative=True) @ right)
        speed = shift.real / (self.place(sides[1])[1] - self.place(sides[0])[1])
        decided = abs(cubic.real) > 1e-9 * abs(cubic)
        return Bifurcation(
            "hopf", *self.place(z), direction, switches, frequency, cubic.real < 0 if decided else None,
            lyapunov=cubic.real if decided else 0.0, speed=float(speed), mode=model.named(abs(mode)),
        )  # fmt: skip

    def spatial(self, travelling: bool) -> Iterator[Bifurcation]:
        """The points at which a band of growing waves opens: standing still, or oscillating."""
        equations = self.chart.model.equations

        def matrices(z: Array) -> tuple[Array, Array]:
            x, p = self.chart.unpack(z)
            return equations.jacobian(x, p), equations.diffusivities(x, p)

        def edges(z: Array) -> Array:
            return spectrum.band_edges(*(spectrum.pair_sums(m) if travelling else m for m in matrices(z)))

        def test(z: Array) -> float:
            return _band_margin(edges(z))

        margins = np.array([_band_margin(row) for row in edges(self.points)])
        for before, z, after in self.tracer.zeros(self.points, margins, test):
            jacobian, diffusion = matrices(z)
            meeting = edges(z)
            meeting = meeting[abs(np.angle(meeting)) < 1e-4]
            if len(meeting) < 2 or abs(test(z)) > 1e-8 or np.linalg.det(-jacobian) <= 0:
                continue
            k2 = meeting.real.mean()
            roots = np.linalg.eigvals(jacobian - k2 * diffusion)
            root = roots[abs(roots.real).argmin()]
            if abs(root.real) < 1e-6 * abs(roots).max() and (np.linalg.eigvals(diffusion).real >= 0).all():
                direction = int(np.sign(test(after) * (after[-1] - before[-1])))
                switches = bool(np.linalg.eigvals(jacobian).real.max() < 0)
                frequency = float(abs(root.imag)) if travelling else None
                yield Bifurcation("turing", *self.place(z), direction, switches, frequency, wavenumber=math.sqrt(k2))

    def shortest_waves(self, still: Array) -> Iterator[Bifurcation]:
        """Where a band opens from an infinite wavenumber, as it can if the species in `still` do not diffuse."""
        equations = self.chart.model.equations

        def test(z: Array) -> float:
            x, p = self.chart.unpack(z)
            jacobian, diffusion = equations.jacobian(x, p)[still], equations.diffusivities(x, p)[~still]
            limit = (
                jacobian[:, still] - jacobian[:, ~still] @ np.linalg.pinv(diffusion[:, ~still]) @ diffusion[:, still]
            )
            return float(spectrum.eigenvalues(limit).real.max())

        for before, z, after in self.tracer.zeros(self.points, np.array([test(z) for z in self.points]), test):
            direction = int(np.sign(test(after) * (after[-1] - before[-1])))
            stable = self.linear(z).roots(2).real.max() < -1e-6 * abs(self.linear(z).roots(2)).max()
            yield Bifurcation("turing", *self.place(z), direction, bool(stable), wavenumber=math.inf)


def _same(a: Bifurcation, b: Bifurcation, width: float) -> bool:
    states = np.array([list(a.state.values()), list(b.state.values())])
    return (
        (a.kind == b.kind or {a.kind, b.kind} == {"fold", "transcritical"})
        and math.isclose(a.value, b.value, rel_tol=1e-7, abs_tol=1e-10 * width)
        and math.isclose(a.frequency or 0, b.frequency or 0, rel_tol=1e-5)
        and np.allclose(states[0], states[1], rtol=1e-3, atol=1e-6 * states.max())
    )


def _is_masked(model: Model, point: Bifurcation) -> bool:
    if point.switches or point.mode is None:
        return point.kind == "turing" and not point.switches
    if not any(share > 1e-9 and point.state[name] == 0 for name, share in point.mode.items()):
        return False
    p = model.varied({point.parameter: point.value})
    return bool(spectrum.linearise(model.equations, model.vector(point.state), p).roots(2)[0].imag == 0)


@takes_model
def bifurcations(
    model: Model, name: str, limits: tuple[float, float], *, interior: bool = False, masked: bool = False
) -> list[Bifurcation]:
    """The bifurcations of all non-negative equilibria strictly inside a range of one parameter, sorted by value.

    The parameter may be a delay. With `interior`, only the states with all species present are followed.
    Two kinds of point change nothing that can be seen, and are listed only with `masked`: Turing thresholds of
    a state that is unstable without diffusion, and Hopf points of an absent species that is invading anyway.
    """
    ends = model.varied({model.parameter(name).name: np.array(model.span(name, limits))})
    still = np.asarray(~model.equations.diffusivities(model.start, ends).any(axis=(0, 2)))
    spatial = not still.all()
    if spatial and model.equations.delays(model.start, ends).any():
        raise RefugiaError(
            "Turing points are not computed for a model with both delay and diffusion. "
            "Remove [diffusion] to study the delay, or set the delay to 0."
        )
    count = len(model.species)
    found: list[Bifurcation] = []
    for chart, tracer, path in trace(model, name, limits, interior):
        branch = _Branch(chart, tracer, path.points)
        found += branch.uniform(masked)
        if spatial and count > 1:
            found += branch.spatial(travelling=False)
        if spatial and count > 2:
            found += branch.spatial(travelling=True)
        if spatial and still.any() and chart.face == tuple(range(count)):
            found += branch.shortest_waves(still)
    distinct: list[Bifurcation] = []
    # The side branch of a pitchfork turns where it meets the main one; that is one point, not a fold.
    for point in sorted(found, key=lambda point: point.kind == "fold"):
        if (masked or not _is_masked(model, point)) and not any(
            _same(point, other, limits[1] - limits[0]) for other in distinct
        ):
            distinct.append(point)
    return sorted(distinct, key=lambda point: point.value)


@takes_model
def threshold(model: Model, name: str, limits: tuple[float, float], kind: str) -> float:
    """The value at the first bifurcation of one kind on a coexistence state, or NaN if there is none."""
    if kind not in ("hopf", "turing", "fold"):
        raise unknown("kind", kind, ("hopf", "turing", "fold"))
    return next((p.value for p in bifurcations(model, name, limits, interior=True) if p.kind == kind), math.nan)
