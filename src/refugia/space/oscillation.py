"""Whether a run still oscillates at its end, which no single frame can show."""

import contextlib
from dataclasses import replace

import numpy as np
import xarray as xr

from ..dynamics.trajectory import trend
from ..patterns.classify import classify
from ..patterns.land import land_of
from ..support.errors import RefugiaError
from ..support.floats import TINY
from .simulate import run_quietly
from .storage import continuation

OSCILLATING = "oscillating"

_EXTENSIONS = (0.02, 0.15, 1, 3)  # how far a run is continued, in turn, as multiples of its length
# Uneven gaps, so that no period can hide between the frames.
_MOMENTS = np.cumsum(0.5 + np.arange(32) ** 2 * (5**0.5 - 1) / 2 % 1)
_FAINT = 0.01  # share of a density, below which the spread of a field is no measure for its motion
_RETURN = 2.5  # a spot that forms, fades or passes by moves a cell through its range twice at most
_SWING = 0.1  # share of the field's spread, from which a motion to and fro counts


def _motion(species: xr.DataArray) -> tuple[float, float]:
    """How far the unsettled cells move, and how far they swing to and fro, over the field's spread."""
    frames = species.values[:, land_of(species[0])]
    typical = species.attrs.get("typical", 0.0)
    span = np.where(trend(frames, typical).steady, 0, np.ptp(frames, axis=0))
    returns = abs(np.diff(frames, axis=0)).sum(axis=0) > _RETURN * span
    scale = max(frames[0].std(), _FAINT * abs(frames).mean(), _FAINT * typical, TINY)
    return float(np.sqrt(np.mean(span**2)) / scale), float(np.sqrt(np.mean(returns * span**2)) / scale)


def _verdict(run: xr.Dataset, share: float) -> bool | None:
    """Whether frames that cover this share of a run's length oscillate. None if they change, but need longer."""
    moved, swung = np.transpose([_motion(each) for each in run.values()])
    # While a young pattern sorts itself out a few cells swing too, but they make little of the motion.
    if ((swung > _SWING) & (swung > 0.5 * moved)).any():
        return True
    # Between two outbreaks a species can be too rare for its growth to count as motion.
    recovering = any(each[-1].mean() > (1 + share) * each[0].mean() > 0 for each in run.values())
    return None if moved.max() > 2 * share or recovering else False


def oscillates(run: xr.Dataset, cache: bool = True) -> bool:
    """Whether any species still swings up and down at the end of a run.

    The stored frames may be too few, or a whole period apart, so the run is continued: briefly if it has settled,
    and for longer while it changes fast. One that cannot be continued is judged by the second half of its frames.
    """
    with contextlib.suppress(RefugiaError):
        for share in _EXTENSIONS:
            times = share * float(run.t[-1] - run.t[0]) * _MOMENTS / _MOMENTS[-1]
            problem = continuation(run, -1, times[-1], times)
            more = run_quietly(replace(problem, is_measured=False), cache)
            for name in more:
                more[name].attrs = run[name].attrs
            if (verdict := _verdict(more, share)) is not None:
                return verdict
        return False
    late = run.isel(t=slice(run.sizes["t"] // 2, None))
    return late.sizes["t"] > 1 and bool(_verdict(late, 0.5))


def final_kind(run: xr.Dataset, species: str) -> str:
    """How one species of a 2-D run ends: "oscillating", or else the kind of its last frame."""
    return OSCILLATING if oscillates(run) else classify(run[species].isel(t=-1)).kind
