"""Find the points at which the stability of a branch of equilibria changes."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..language.equations import Array
from ..stability import normal_form, spectrum
from .branches import Chart
from .continuation import Tracer
from .point import Bifurcation


def band_margin(edges: Array) -> float:
    """Positive when two band edges are real, negative when they are complex, and smooth in between."""
    edges = edges[np.isfinite(edges)]
    real = np.sort(edges[(edges.imag == 0) & (edges.real > 0)].real)
    if len(real) > 1:
        return float(np.log(real[-1] / real[0]) / 2) ** 2
    return 1.0 if len(real) else -(float(abs(np.angle(edges)).min(initial=np.pi)) ** 2)


@dataclass(frozen=True)
class Branch:
    """The points of one traced branch, with the means to find more between them."""

    chart: Chart
    tracer: Tracer
    points: Array

    def bifurcations(self, still: Array, masked: bool) -> Iterator[Bifurcation]:
        """Every point on the branch. `still` marks the species that do not diffuse."""
        yield from self.uniform(masked)
        if still.all():
            return
        if len(still) > 1:
            yield from self.spatial(travelling=False)
        if len(still) > 2:
            yield from self.spatial(travelling=True)
        if still.any() and len(self.chart.face) == len(still):
            yield from self.shortest_waves(still)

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
                yield Bifurcation(self.crossing(z), *self.place(z), direction, rank == 0)

    def crossing(self, z: Array) -> str:
        """The name of a point at which two branches cross.

        At a pitchfork the rate along the neutral direction is odd, so it curves in opposite ways on the two sides.
        """
        (x, p), jacobian = self.chart.unpack(z), self.linear(z).matrices.sum(axis=0)
        second = self.chart.model.equations.derivatives(2)
        values, lefts, rights = linalg.eig(jacobian, left=True)
        left, right = (vectors[:, abs(values).argmin()].real for vectors in (lefts, rights))

        def curvature(state: Array, other: Array) -> Array:
            tensor = second(state, p)
            return normal_form.apply(tensor, *(np.resize(vector, tensor.shape[-1]) for vector in (right, other)))

        moved = abs(right) > 1e-12
        step = 1e-4 * (x[moved] / abs(right[moved])).min() or 1e-12
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            # The other directions follow the square of the neutral one, and act back on it.
            regular = jacobian + (abs(values).max() or 1) * np.outer(right, left)
            feedback = 3 * left @ curvature(x, np.linalg.solve(regular, -curvature(x, right)))
            sides = [left @ curvature(x + s * right, right) + s * feedback for s in (-step, step)]
            if np.sign(sides).prod() < 0:
                return "pitchfork"
        return "transcritical"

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
            return band_margin(edges(z))

        margins = np.array([band_margin(row) for row in edges(self.points)])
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
            return float(spectrum.growth(limit))

        for before, z, after in self.tracer.zeros(self.points, np.array([test(z) for z in self.points]), test):
            direction = int(np.sign(test(after) * (after[-1] - before[-1])))
            stable = self.linear(z).roots(2).real.max() < -1e-6 * abs(self.linear(z).roots(2)).max()
            yield Bifurcation("turing", *self.place(z), direction, bool(stable), wavenumber=math.inf)
