"""Runs of ever more steps from one start, and whether they have come to rest at a state that holds them."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..stability import spectrum
from ..stability.conservation import at_total
from ..stability.equilibria import (
    MAX_OPTIONAL_SPECIES,
    Equilibrium,
    coexistence,
    equilibria,
    equilibrium_at,
    roots_from,
)
from ..stability.scales import scales
from ..support.errors import NotAvailable, RefugiaError
from ..support.floats import TINY
from .driver import INSTANT
from .run import Run
from .trajectory import STEADY, Trajectory, trend

FIRST_STEPS, MOST_STEPS = 500, 128_000
GONE = 1e-9  # a density below this share of both its peak and its typical size has died out
NUDGE = 0.02  # the share by which a run starts beside an equilibrium
_HORIZON = 1e24  # typical times; at rest the steps grow so fast that a run gets there in a few dozen
_MOST_LEAPS = 200
_LINEAR_RANGE = 0.02  # this near to an attracting equilibrium, a shrinking distance shows where a run will end
_AT_A_SADDLE = 0.01  # a run stays at a saddle while it is within this share of its own range
_LONGER_STAY = 1e-3  # the share by which stays must lengthen to be told from those of a cycle


def nudged(x: Array, share: float = NUDGE) -> Array:
    """`x` with each density changed by another share, so that no symmetry between species survives."""
    golden_ratio = 1.618
    return x * (1 + share / (1 + golden_ratio * np.arange(len(x))))


def _distances(x: Array, sizes: Array, values: Array) -> Array:
    """How far each of the values is from `x`, relative to its densities, or to `sizes` where those are zero."""
    return (abs(values - x) / np.where(x != 0, abs(x), sizes)).max(axis=1)


class LongRun:
    """A run from `start`, with the `options` of a `Run`. After a `leap`, the `current` one has another start.

    It `is_over` once it fails or has lasted for all time.
    """

    def __init__(self, model: Model, start: Array, **options: Any) -> None:
        self.model = model
        self._options = options
        self.current = Run(model, start, **options)
        self.direction = self.current.direction
        self.typical = scales(model, start)
        self.horizon = _HORIZON * self.typical.time
        self.peaks = np.zeros(len(start))  # of the densities so far
        self.leaps = 0
        self.is_over = False

    def paths(self, steps: int = FIRST_STEPS, most: int = MOST_STEPS) -> Iterator[Trajectory]:
        """Ever longer paths from the start."""
        while steps <= most and not self.is_over:
            run = self.current
            path = run.path(min(self.horizon, 2 * steps * run.longest), steps)  # Seasons keep the steps short.
            self.peaks = np.maximum(self.peaks, path.peaks)
            self.is_over = run.singular or path.times[-1] == self.horizon
            # A path that ends inside a sudden jump, or on the way to a blow-up, shows nothing yet.
            if self.is_over or 4 * steps > most or np.ptp(path.tail.times) > INSTANT * path.times[-1]:
                yield path
            if self.current is run or steps == FIRST_STEPS:  # After a leap, the same length will do.
                steps *= 4

    def leap(self, ahead: Array) -> None:
        """Start the next path from a state that the run would take long to reach."""
        self.leaps += 1
        if self.leaps <= _MOST_LEAPS:
            self.current = Run(self.model, ahead, **self._options)

    @property
    def living(self) -> Array:
        """Which species have been present at some time."""
        return self.peaks > 0

    @property
    def sizes(self) -> Array:
        """The size beside which each density counts as small."""
        return np.where(self.living, np.minimum(self.peaks, self.typical.sizes), self.typical.sizes)

    def equilibria_near(self, guess: Array) -> Iterator[Equilibrium]:
        """The equilibrium of the same species to which Newton's method leads from a guess, if there is one."""
        for x in roots_from(self.model, tuple(np.flatnonzero(guess).tolist()), guess[None]):
            yield equilibrium_at(self.model, x)

    def late(self, path: Trajectory) -> Array:
        """The states at the end of a run."""
        if path.times[-1] == self.horizon:
            return path.coordinates.densities(path.at_times(np.linspace(0.01, 1, 4) * self.horizon))
        return path.tail.densities

    def staying(self, path: Trajectory) -> Array:
        """Which species have not all but vanished by the end of a run, or at least no longer decline."""
        return path.tail.tail.peaks > np.minimum(GONE * self.sizes, path.tail.peaks / 2)

    def survivors(self, path: Trajectory) -> tuple[str, ...]:
        """The species that are `staying`, less those that fall without a swing, at a rate that does not fade."""
        states = path.coordinates.densities(path.at_times(np.linspace(0.5, 1, 3) * path.times[-1]))
        earlier, later = -np.diff(np.log(abs(states) + TINY), axis=0)
        declining = (path.tail.swings < 1) & (later > np.maximum(earlier / 2, STEADY))
        return tuple(compress(self.model.species, self.staying(path) & ~declining))

    def rest(self, path: Trajectory) -> Equilibrium | None:
        """The equilibrium at which the end of a run lies, whether it attracts or not."""
        late, sizes = self.late(path), self.sizes
        latest, last = late[len(late) // 2 :], late[-1]
        steady, fading = trend(late, sizes)
        if not (steady | fading).all():
            return None
        vanishing = (abs(last) < GONE * sizes) | ((late.min(axis=0) < 0) & (late.max(axis=0) > 0))
        for guess in (last, np.where(vanishing, 0, last)):
            for rest in self.equilibria_near(guess):
                is_near = _distances(rest.densities, sizes, latest).max() < _LINEAR_RANGE
                if is_near and (steady.all() or not self.repels(rest, self.living)):
                    return rest
        if steady.all() and path.times[-1] == self.horizon:  # It may be one of a whole line of equilibria.
            return equilibrium_at(self.model, np.where(trend(late).steady, last, 0))
        return None

    def repels(self, rest: Equilibrium, living: Array) -> bool:
        """Whether some small change of the `living` species grows. Those that never entered the run cannot invade."""
        if not living.any() or not (self.direction * rest.eigenvalues.real > 0).any():
            return False
        linear = spectrum.linearise(self.model, rest.densities).among(living)
        if len(linear.totals) >= living.sum():
            return False
        roots = linear.roots(2)
        return bool((self.direction * roots.real > spectrum.rounding(roots)).any())

    @functools.cached_property
    def saddles(self) -> list[Equilibrium]:
        """The equilibria that do not attract."""
        return [rest for rest in known_equilibria(self.model) if self.repels(rest, np.ones_like(self.living))]

    def balances(self, path: Trajectory, reached: Equilibrium | None) -> bool:
        """Whether a run passes so close to a saddle that rounding decides on which side it leaves.

        A saddle that lacks an invader has no second side, and a deep crash takes a run close to it in any case.
        """
        living = self.living
        for rest in [*self.saddles, *([reached] if reached else [])]:
            x = rest.densities
            close = rest is reached or _distances(x, self.sizes, path.densities).min() < STEADY
            if close and self.repels(rest, living & (x != 0)) and not self.repels(rest, living & (x == 0)):
                return True
        return False

    def takes_turns(self, path: Trajectory) -> bool:
        """Whether a run goes from saddle to saddle, and stays longer each time by a margin that does not shrink."""
        ranges = np.maximum(path.peaks, self.sizes)
        recurring = 0
        for rest in self.saddles:
            near = (abs(path.densities - rest.densities) / ranges).max(axis=1) < _AT_A_SADDLE
            changes = path.times[np.flatnonzero(np.diff(near, prepend=False))]
            stays = np.array([leaves - arrives for arrives, leaves in zip(changes[::2], changes[1::2])])
            if len(stays) >= 3:
                third = max(1, len(stays) // 3)
                first, second = np.diff(stays[[-1 - 2 * third, -1 - third, -1]])
                recurring += bool(_LONGER_STAY * stays[-1] < second and 0 < first < second)
        return recurring > 1


def prepared(model: Model, initial: Mapping[str, float] | None) -> tuple[Model, Array]:
    """The model with any conserved total held, and its start.

    By default that is next to the coexistence state, or failing that next to the file's densities.
    """
    if initial is not None:
        start = model.vector(initial)
    else:
        try:
            start = nudged(coexistence(model).densities)
        except NotAvailable:
            start = nudged(np.array(model.start))
    return model if model.equations.seasonal else at_total(model, start=None if initial is None else start), start


def known_equilibria(model: Model) -> list[Equilibrium]:
    """All equilibria, or none if they cannot be listed."""
    with contextlib.suppress(RefugiaError):
        return equilibria(model) if len(model.species) <= MAX_OPTIONAL_SPECIES else []
    return []
