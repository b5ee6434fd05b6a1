"""A bifurcation point."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..language.equations import Array
from ..stability.conservation import totals_in_words
from ..stability.scales import scales
from ..support.errors import RefugiaError, spelt
from .chart import Chart
from .continuation import AT_EDGE, RESOLUTION, Zero

_SAME_STATE = 1e-3  # the share within which two densities agree at one point; the root of the parameter's accuracy


@dataclass(frozen=True)
class Bifurcation:
    """A point at which an equilibrium or a cycle changes its behaviour.

    `kind` is "hopf", "turing", "fold", "transcritical" or "pitchfork". On a cycle it is "cycle-fold",
    "period-doubling" or "torus"; then there is a `period` and each species' `maximum`, and `state` is the point of
    the cycle at which the first species peaks.
    `direction` is +1 if a mode starts to grow as the parameter rises, -1 if it stops, and 0 at a fold.
    `switches` says that all other modes decay, so the equilibrium or cycle gains or loses stability here.
    `kink` says that the state crosses a corner of min, max or abs here, so that its eigenvalues leap. Such a point has
    no normal form. It is a fold if the branch turns back, and `frequency` is that on the less stable side.
    `conserved` gives any totals at which the point was found.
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
    period: float | None = None
    maximum: dict[str, float] | None = field(default=None, repr=False)
    conserved: str = ""
    kink: bool = False

    def amplitude(self, value: float | Array) -> dict[str, Array]:
        """Half the range of each species on the cycle near a Hopf point. NaN on the side with no cycle."""
        if self.mode is None or self.speed is None or not self.lyapunov:
            raise RefugiaError("Only a smooth Hopf point that is not degenerate has a cycle amplitude. Choose one.")
        squared = -self.speed * (np.asarray(value, float) - self.value) / self.lyapunov
        radius = np.sqrt(np.where(squared >= 0, squared, np.nan))
        return {name: 2 * share * radius for name, share in self.mode.items()}

    def __repr__(self) -> str:
        state = spelt(self.state, 6, "=")
        details = "".join(
            f", {key} {getattr(self, key):.6g}" for key in ("frequency", "wavenumber", "period") if getattr(self, key)
        )
        birth = {True: ", supercritical", False: ", subcritical", None: ""}[self.supercritical]
        where = ", at a kink" * self.kink + f", at {self.conserved}" * bool(self.conserved)
        return f"<{self.kind} at {self.parameter}={self.value:.8g} ({state}){details}{birth}{where}>"


def point_at(chart: Chart, kind: str, zero: Zero, x: Array, switches: bool, **details: Any) -> Bifurcation:
    """The point with the state `x` at a zero of a growth rate. A value that cannot be told from 0 is given as 0."""
    axis, s = chart.axis, zero.z[-1]
    value = 0.0 if abs(s - axis.locate(0)) < RESOLUTION else float(axis.value(s))
    direction = 0 if "fold" in kind else int(np.sign(zero.positive[-1] - zero.negative[-1]))
    conserved = totals_in_words(chart.model, chart.parameters(zero.z))
    return Bifurcation(
        kind, axis.name, value, chart.model.named(x), direction, switches, conserved=conserved, **details
    )


def _same(chart: Chart, a: Bifurcation, b: Bifurcation) -> bool:
    first, second = (chart.model.vector(point.state) for point in (a, b))
    # A cycle is known only roughly, and so is a side branch near its crossing.
    reach = AT_EDGE if a.kind == b.kind and not a.period else 100 * AT_EDGE
    return (
        (a.kind == b.kind or {a.kind, b.kind} <= {"fold", "transcritical", "pitchfork"})
        and abs(chart.axis.locate(a.value) - chart.axis.locate(b.value)) < reach
        and math.isclose(a.period or a.frequency or 0, b.period or b.frequency or 0, rel_tol=_SAME_STATE)
        and np.allclose(first, second, rtol=_SAME_STATE, atol=_SAME_STATE**2 * scales(chart.model).sizes)
    )


def distinct(chart: Chart, points: Iterable[Bifurcation]) -> list[Bifurcation]:
    """The points along the parameter of a chart, without those that repeat an earlier one."""
    found: list[Bifurcation] = []
    for point in points:
        if not any(_same(chart, point, other) for other in found):
            found.append(point)
    return found
