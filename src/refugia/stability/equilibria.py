"""The non-negative equilibria of a model, and their stability."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..language.equations import Array, Equations
from ..language.model import Model, takes_model
from ..support.errors import NotAvailable, RefugiaError, one_of, spelt
from ..support.memory import memo
from . import search, spectrum
from .conservation import at_total, totals_in_words
from .scales import scales

MAX_OPTIONAL_SPECIES = 12
_STARTS = 256  # for each species that is present
_HEADINGS = (0, 1, -1, 0, 0, 0, 0, 0, 0, 0, 0)  # which the starts take in turn; see `search`

Face = tuple[int, ...]  # the indices of the species that are present


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A constant solution. With a delay, `eigenvalues` are the rightmost characteristic roots.

    Where the kinetics are singular there is no Jacobian: the eigenvalues are NaN and `stable` is None.
    `conserved` gives any totals at which the state was found, such as "N + P + Z = 5". No disturbance that the
    eigenvalues describe changes these, so there is one eigenvalue fewer for each.
    """

    state: dict[str, float]
    eigenvalues: Array
    stable: bool | None
    conserved: str = ""

    @property
    def present(self) -> tuple[str, ...]:
        """The species with a positive density."""
        return tuple(name for name, density in self.state.items() if density > 0)

    @property
    def densities(self) -> Array:
        """The `state` as a vector, in the model's order."""
        return np.array([*self.state.values()])

    @property
    def kind(self) -> str:
        """The type in words, such as "saddle" or "stable focus"."""
        if self.stable is None:
            return "singular"
        real = self.eigenvalues.real
        zero = spectrum.rounding(self.eigenvalues[: len(self.state)])
        if (abs(real) <= zero).any():
            return "degenerate" if real[0] <= zero else "unstable, degenerate"
        if self.stable:  # The slowest mode decides how the approach looks.
            return "stable focus" if self.eigenvalues[0].imag != 0 else "stable node"
        spirals = bool(self.eigenvalues.imag[real > 0].any())
        # A delay always adds roots that decay, and those do not make a saddle.
        if real[: len(self.state)][-1] < 0:
            return "saddle-focus" if spirals else "saddle"
        return "unstable focus" if spirals else "unstable node"

    def __repr__(self) -> str:
        state = spelt(self.state, 6, "=")
        return f"<Equilibrium {state}: {self.kind}{f', at {self.conserved}' * bool(self.conserved)}>"


def who_is_left(present: Sequence[str], species: Collection[str]) -> str:
    """An equilibrium in words, by the species that are present."""
    if len(present) == len(species):
        return "steady coexistence"
    return f"only {', '.join(present)} left" if present else "extinction"


class NotIsolated(NotAvailable):
    """The equilibria cannot be listed: they form a line, even at fixed totals, or there are too many."""


def faces(equations: Equations) -> Iterator[Face]:
    """Every set of species that might be present together, smallest first."""
    count = len(equations.species)
    if count > MAX_OPTIONAL_SPECIES:
        raise RefugiaError(
            f"Listing all equilibria is limited to {MAX_OPTIONAL_SPECIES} species, as the work doubles with "
            "each. Use coexistence(model) for the state with all species."
        )
    for size in range(count + 1):
        yield from itertools.combinations(range(count), size)


@memo
def spread(count: int) -> Array:
    """Starts for `count` species, in typical sizes: some close by, more within a power of ten, half over 18 powers."""
    random = np.random.default_rng(0)
    exponents = random.normal(0, 1, (_STARTS * count, count))
    exponents[::8] /= 10
    exponents[1::2] += random.uniform(-9, 9, (len(exponents) // 2, 1))
    exponents[3::4] += random.uniform(-5, 5, exponents[3::4].shape)
    return 10.0**exponents


def face_roots(
    model: Model, p: Array, face: Face, guesses: Array | None = None, effort: int | None = None, lines: bool = False
) -> Array:
    """The equilibria of a face for a grid of parameter vectors: [row, column, root, species], NaN-padded.

    Newton's method begins at any `guesses`, which are laid out in the same way, and at states around the typical sizes.
    Each cell, or on a large grid every few, tries `effort` of those for each species, and passes on what it finds.
    If the equilibria form a line in most cells, that is an error, or with `lines` a few of them are given.
    """
    sizes, present = scales(model).sizes, np.array(face, int)
    rows, columns, _ = p.shape
    grid = np.arange(rows * columns).reshape(rows, columns)
    starts = np.zeros((_STARTS * len(face), len(sizes)))
    starts[:, present] = sizes[present] * spread(len(face))
    starts[:1, present] = np.where(np.array(model.start) > 0, model.start, sizes)[present]
    spacing = min(1 + grid.size // 20_000, 4)
    seeded = grid[np.r_[: rows - 1 : spacing, -1]][:, np.r_[: columns - 1 : spacing, -1]]
    cells = np.repeat(seeded, len(face) * (max(4, 2000 // (grid.size + 8)) if effort is None else effort))
    x, headings = np.resize(starts, (len(cells), len(sizes))), np.resize(_HEADINGS, len(cells))
    guesses = guesses if face else np.zeros((rows, columns, 1, len(sizes)))
    if guesses is not None:
        homes, turns = np.divmod(np.arange(guesses[..., 0].size), guesses.shape[2])
        cells, headings = np.append(homes, cells), np.append(np.take(_HEADINGS, turns % 3), headings)
        x = np.vstack([guesses.reshape(len(homes), -1), x])
    found = search.Search(model, present, p.reshape(grid.size, -1))
    found.spread(cells, x, headings, offsets=(-1, 1, -columns, columns) if rows > 1 else (-1, 1))

    which = f"equilibria with {', '.join(model.species[i] for i in face)} present"
    if (found.degenerate >= search.ON_A_LINE).mean() > 0.5 and not lines:
        raise NotIsolated(
            f"The {which} are not isolated: they form a line, as the ends of an epidemic with lasting immunity "
            "do. Where a run ends then depends on its start. Use solve, simulate or fate, with an initial state."
        )
    if found.counts.max() > search.MAX_ROOTS:
        raise NotIsolated(
            f"There are more than {search.MAX_ROOTS} {which}, and that is the most that can be listed. "
            "Use attractor or fate with an initial state, for the one at which a run ends."
        )
    return found.roots[grid]


def roots_from(model: Model, face: Face, starts: Array | None = None) -> Array:
    """`face_roots` at the model's own parameters, from the given `starts` or else from many: [root, species]."""
    guesses, effort = (None, _STARTS) if starts is None else (starts[None, None], 0)
    roots = face_roots(model, model.values[None, None], face, guesses, effort)[0, 0]
    roots = roots[np.isfinite(roots[:, 0])]
    return roots[np.lexsort(roots.T[::-1])]


@memo
def all_roots(model: Model, face: Face) -> Array:
    """The equilibria of a face, in order. Callers share them.

    A root close to another, such as a threshold, draws in few starts from afar. So the search is made again from both
    sides of each root, with every heading, and from between the roots, until that finds no more.
    """
    sides = np.repeat([1, 1 - search.BESIDE, 1 + search.BESIDE], 3)
    roots, count = roots_from(model, face), 0
    while face and len(roots) > count:
        count = len(roots)
        beside = np.concatenate(roots[:, None] * sides[:, None])
        between = np.concatenate(np.linspace(roots[:-1], roots[1:], 24))
        roots = roots_from(model, face, np.vstack([beside, between]))
    return roots


def on_face(model: Model, face: Face) -> list[Equilibrium]:
    """The equilibria at which just the species of a face are present."""
    model = at_total(model)
    return [equilibrium_at(model, x) for x in all_roots(model, face)]


def equilibrium_at(model: Model, x: Array) -> Equilibrium:
    """The equilibrium at the root `x`, with its stability."""
    linear = spectrum.linearise(model, x)
    values = linear.roots()
    if model.delays.any():
        values[abs(values) <= spectrum.rounding(linear.matrices)] = 0
    elif np.isfinite(values).all():
        # A double root is found only roughly, and its zero eigenvalue no better.
        nearby = spectrum.linearise(model, x * (1 + search.DOUBLE_ROOT)).roots()
        values[abs(values) <= abs(nearby - values[:, None]).min(axis=1)] = 0
    zero = spectrum.rounding(values[: len(x)])  # The further roots of a short delay are large, and set no scale.
    stable = None if np.isnan(values).any() else bool(values[0].real < -zero)
    return Equilibrium(model.named(x), values, stable, totals_in_words(model))


@takes_model
def equilibria(model: Model) -> list[Equilibrium]:
    """Every non-negative equilibrium, those with the fewest species first.

    If the reactions conserve a total, these are the equilibria at the total of the file's initial densities.

    >>> import refugia as rf
    >>> rf.equilibria(rf.loads('[reactions]\\nN = "N*(1 - N/10) - 1.6"'))
    [<Equilibrium N=2: unstable node>, <Equilibrium N=8: stable node>]
    """
    return [found for face in faces(model.equations) for found in on_face(model, face)]


@takes_model
def equilibrium_with(model: Model, *species: str) -> Equilibrium | None:
    """The first equilibrium at which just these species are present, or None."""
    present = {model.species.index(one_of("species", name, model.species)) for name in species}
    return next(iter(on_face(model, tuple(sorted(present)))), None)


def preferred(model: Model, x: Array, p: Array) -> Array:
    """The best of the coexistence states x[..., state, species]: stable first, then no saddle, then with most prey."""
    if x.shape[-2] > 1:
        jacobian = spectrum.linearise(model, x, p[..., None, :]).within_totals().jacobian
        stable = spectrum.growth(jacobian) < 0
        no_saddle = spectrum.parity(jacobian) > 0
        order = np.lexsort((np.nan_to_num(x[..., 0]), no_saddle, stable))
        x = np.take_along_axis(x, order[..., None], -2)
    return x[..., -1, :].copy()


def _coexisting(model: Model) -> Array:
    roots = all_roots(model, tuple(range(len(model.species))))
    if not len(roots):
        raise NotAvailable(
            f"{model.name} has no coexistence state at these parameter values. "
            "Change a parameter, or give a state of your own; equilibria(model) lists the others."
        )
    return preferred(model, roots, model.values)


@takes_model
def coexistence(model: Model) -> Equilibrium:
    """The equilibrium with all species present. Of several: a stable one, else no saddle, with most prey.

    >>> import refugia as rf
    >>> rf.coexistence(rf.load("chakraborty2017"))
    <Equilibrium N=0.634054, P=1.00126: stable focus>
    """
    model = at_total(model)
    return equilibrium_at(model, _coexisting(model))


def state_vector(model: Model, at: Equilibrium | dict[str, float] | None) -> Array:
    """The densities of `at`, or of the coexistence state if it is None."""
    if at is None:
        return _coexisting(at_total(model))
    return model.vector(at.state if isinstance(at, Equilibrium) else at)
