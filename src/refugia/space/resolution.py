"""Measure on the frames of a run whether its grid was fine enough, and find a dx that would be.

The five-point Laplacian is off by dx²/12 times the fourth derivative. So the measure is the *roughness* of a frame:
its largest fourth difference, as a share of that species' peak. The limits are ours. They were set by refining the
grids of the book's patterns, and of fronts whose speed is known.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..language.equations import Array
from ..language.model import Model
from ..language.movement import movement
from ..stability.dispersion import growing_waves
from ..support.errors import NotAvailable
from ..support.floats import TINY
from ..support.memory import memo
from .checks import Problem

_TOO_ROUGH = 0.6  # about here patterns change their kind, and fronts lose a tenth of their speed
_SMOOTH = 0.25  # what a finer grid aims at
_FRAMES = 8  # the most that are looked at
_FEWEST_CELLS, _ENOUGH_CELLS = 5, 12  # to a wavelength; with fewer than 5, a wave is damped over a tenth too weakly
# An invader's edge falls by the factor e in the length sqrt(D/r). In cells of so many lengths it is 5 % too fast,
_WIDEST_CELL, _FINE_CELL = 1.4, 0.5  # and in these, 1 %.
_RARE = 0.01  # share of the peak, and of the largest diffusion
_EDGES = {"no-flux": "reflect", "periodic": "wrap", "hostile": "constant"}  # as SciPy continues an array
_COLLAPSED = (
    "had collapsed into a clump about one cell wide, so the grid sets its height. If the clump only grows taller on "
    "finer grids, the equations themselves collapse"
)


class Finding(NamedTuple):
    finer_dx: float
    reason: str


def _roughness(problem: Problem, frame: Array, usable: Array) -> float:
    """The largest fourth difference of `frame[y, x]` along a row or a column, within the `usable` cells."""
    mode = _EDGES[problem.landscape.boundary]
    largest = 0.0
    for axis in (0, 1):
        fourth = ndimage.correlate1d(frame, [1, -4, 6, -4, 1], axis, mode=mode)
        is_within = ndimage.minimum_filter1d(usable, 5, axis, mode=mode)
        largest = max(largest, abs(fourth).max(where=is_within, initial=0))
    return largest


def _spreads(problem: Problem, frame: Array, i: int) -> Array:
    """A map of the diffusion of species i. It is 0 where the true solution may jump, so that no grid is to blame.

    That is in the water, where the species hardly diffuses, and at a jump in an immobile species that it follows.
    """
    landscape = problem.landscape
    matrices = landscape.diffusion_at(frame)
    own = matrices[:, i, i]
    own = np.where(own > _RARE * own.max(), own, 0)
    spreads = landscape.spread(own) if len(own) > 1 else own
    for j in np.flatnonzero(matrices[:, i].any(axis=0) & ~matrices.any(axis=(0, 2))):
        spreads = spreads * (abs(ndimage.laplace(frame[j])) <= _SMOOTH * frame[j].max())
    return spreads * landscape.land


def _invasion_length(
    problem: Problem, frame: Array, time: float, i: int, peak: float, spreads: Array, is_rough: bool
) -> float:
    """The least sqrt(D/r) at the jumps of a rough frame, or else at the thin edge of an invader.

    r is the fastest growth per head at any density between those of two neighbouring cells.
    """
    landscape = problem.landscape
    fastest = TINY
    for near, far in (np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:]):
        one, other = frame[:, *near], frame[:, *far]
        low = np.minimum(one[i], other[i]) / peak
        high = np.maximum(one[i], other[i]) / peak
        if is_rough:
            chosen = (low >= 0) & (high - low > _SMOOTH)
        else:
            chosen = (low > _RARE**3) & (high > math.e * low) & (high < 10 * _RARE)
        chosen &= spreads[near] > 0
        if chosen.any():
            states = np.linspace(one[:, chosen].T, other[:, chosen].T, 5)[1:-1]
            values = problem.timed(landscape.values[landscape.numbers[near][chosen]], time)
            growth = problem.model.equations.frozen.rates(states, values)[..., i] / states[..., i]
            fastest = max(fastest, (growth / spreads[near][chosen]).max())
    return fastest**-0.5


def _in_frame(problem: Problem, frame: Array, time: float, i: int, peak: float) -> Finding | None:
    """What one frame shows about the grid of species i."""
    dx = problem.landscape.dx
    spreads = _spreads(problem, frame, i)
    roughness = _roughness(problem, frame[i], spreads > 0) / peak
    length = _invasion_length(problem, frame, time, i, peak, spreads, roughness > _TOO_ROUGH)

    has_risen = frame[i].max() > 1.5 * problem.field[i].max()
    spread = spreads.max() * time
    if spread * (1 + spread / length**2) < 2 * dx**2 and not has_risen:  # It is still the user's own start.
        return None
    subject = f"at t = {problem.start + time:.3g}, {problem.model.species[i]}"
    if roughness > _TOO_ROUGH:
        has_collapsed = has_risen and roughness > 1 and any(movement(problem.model.equations).drift.row(i))
        # Roughness falls about as dx³, but that of a front within one cell says nothing of how thin it really is.
        finer = min(dx * (_SMOOTH / roughness) ** (1 / 3), _FINE_CELL * length)
        return Finding(finer, f"{subject} {_COLLAPSED if has_collapsed else 'changes too sharply from cell to cell'}")
    if dx > _WIDEST_CELL * length:
        return Finding(_FINE_CELL * length, f"{subject} invades with an edge that is thinner than a cell")
    return None


@memo
def _wavelength(site: Model) -> float:
    """That of the fastest wave that stands still, or that a delay makes grow. Infinite if there is none."""
    with contextlib.suppress(NotAvailable):
        for band in growing_waves(site):
            if site.delays.any() or not band.frequency:
                return band.wavelength
    return math.inf


def _of_the_waves(problem: Problem) -> list[Finding]:
    """A grid without room for the fastest Turing wave may show no pattern at all, and so has smooth frames."""
    wavelength = math.inf
    for site in problem.landscape.sites if any(problem.model.equations.diffusion) else ():
        for moment in problem.forcing.moments[:4]:
            wavelength = min(wavelength, _wavelength(site.at_time(problem.start + moment)))
    cells = wavelength / problem.landscape.dx
    reason = f"the pattern's wavelength {wavelength:.3g} spans only {cells:.2g} cells"
    return [Finding(wavelength / _ENOUGH_CELLS, reason)] if cells < _FEWEST_CELLS else []


def coarseness(problem: Problem, frames: Array, times: Array) -> Finding | None:
    """The finest dx that `frames[species, t, y, x]` call for, and why. None if the grid is fine enough."""
    findings = _of_the_waves(problem)
    chosen = {math.ceil(k * (len(times) - 1) / _FRAMES) for k in range(1, _FRAMES + 1)}
    for i, species in enumerate(frames):
        peak = max(species.max(), -species.min(), TINY)
        findings += filter(None, (_in_frame(problem, frames[:, k], times[k], i, peak) for k in chosen))
    return min(findings, default=None)
