"""Branches of cycles along one parameter."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..dynamics.coordinates import LARGEST_LOG
from ..language.model import Model, takes_model
from ..stability.conservation import conserved_attribute
from ..support.reuse import reused
from .chart import chart_over
from .following import ENDS, CycleBranch, follow_cycles, refuse_delays
from .point import Bifurcation
from .search import bifurcations


def as_dataset(branch: CycleBranch, points: Sequence[Bifurcation]) -> xr.Dataset:
    """A branch as `cycle_branches` gives it. `points` are the bifurcations of the equilibria."""
    model, axis = branch.chart.model, branch.chart.axis
    # A branch is drawn right up to its Hopf points. Each gets a copy of the tiny cycle next to it, for its stability.
    hopfs = {side: point for side in (0, 1) if (point := branch.hopf_at(side, points))}
    orbits = branch.orbits[:1] * (0 in hopfs) + branch.orbits + branch.orbits[-1:] * (1 in hopfs)
    values = axis.value(np.array([orbit.s for orbit in orbits]))
    periods = np.array([orbit.period for orbit in orbits])
    extremes = np.array([orbit.extremes for orbit in orbits])
    for side, point in hopfs.items():
        values[-side], extremes[-side] = point.value, model.vector(point.state)
        if point.frequency and not point.kink:
            periods[-side] = 2 * np.pi / point.frequency
    logs = np.sort([[*orbit.exponents, *orbit.invasions] for orbit in orbits])[:, ::-1]
    turns = np.where(abs(logs.imag) == np.pi, -1, np.exp(1j * logs.imag))
    data = {
        "value": ("point", values),
        "period": ("point", periods),
        "minimum": (("point", "species"), extremes[:, 0]),
        "maximum": (("point", "species"), extremes[:, 1]),
        "stable": ("point", (logs[:, 0].real < 0) & (not branch.neutral)),
        "multipliers": (("point", "mode"), np.exp(np.minimum(logs.real, LARGEST_LOG)) * turns),
    }
    start, end = branch.ends
    reasons = (f"At {axis.name} = {values[-side]:.6g} {ENDS[why]}." for side, why in enumerate(branch.ends))
    attrs = {"parameter": axis.name, "start": start, "end": end, "reason": " ".join(dict.fromkeys(reasons))}
    return xr.Dataset(data, {"species": list(model.species)}, attrs | conserved_attribute(model))


@takes_model
@reused
def cycle_branches(model: Model, name: str, limits: tuple[float, float], *, interior: bool = False) -> list[xr.Dataset]:
    """Each branch of cycles along a parameter, stable or not, for a model without delay.

    A branch has `value`, `period`, `minimum`, `maximum`, `stable` and `multipliers`, over `point`. The Floquet
    multipliers are complex and largest first, without the 1 that every cycle has.
    Branches are followed from each Hopf point, and through the cycles that runs reach at the ends and the middle
    of the range and at the model's own value. With two species, runs backwards in time find unstable cycles too.
    With `interior`, only the branches with all species present.

    The attributes `start` and `end` say why a branch stops, and `reason` says so in words: "range", "hopf",
    "homoclinic" (also a loop through several saddles, or through a fold), "period-doubling", "extinction",
    "closed", "long period", "unbounded", or, with a warning, "lost". `conserved` gives any conserved total.

    >>> import refugia as rf
    >>> (branch,) = rf.cycle_branches(rf.load("arancibia2019"), "S", (0.1, 0.4))
    >>> branch.attrs["start"], branch.attrs["end"]
    ('hopf', 'homoclinic')
    """
    chart = chart_over(model, (name, limits))
    refuse_delays(chart)
    points = bifurcations(model, name, limits, interior=interior)
    return [as_dataset(branch, points) for branch in follow_cycles(chart, points, interior)]
