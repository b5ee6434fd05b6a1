"""Say what may be wrong with a finished run, or why a run blew up."""

import contextlib
from collections.abc import Mapping

import numpy as np

from ..dynamics.failures import DiedOut
from ..dynamics.integrator import Integrator
from ..language.equations import Array
from ..language.model import Model
from ..language.positivity import lowest_rates_at_zero
from ..language.seasons import later
from ..stability import spectrum
from ..stability.equilibria import coexistence
from ..support.errors import BlowUp, RefugiaError, spelt
from ..support.floats import ROUNDING, TINY
from .checks import Problem
from .convergence import ACCURACY, Sensitive
from .resolution import CoarseGrid, Finding

_NEUTRAL = 5e-10  # the least growth or damping of an oscillation, as a share of its frequency, that counts
_TOLERANCE = 1e-9  # of the run without space; a message quotes six digits of its times


def _driven(problem: Problem) -> Array:
    """Which species have reactions that may go on taking from them when they are absent."""
    return np.any([lowest_rates_at_zero(site) < 0 for site in problem.landscape.sites], axis=0)


def _finer(problem: Problem) -> str:
    return f"a smaller {'dt' if problem.method == 'euler' else 'dt and tolerance'}"


def _zero_times(problem: Problem, duration: float) -> dict[str, float]:
    """When species reach zero by the reactions alone, from the mean of the start. Raises if those blow up."""
    if problem.landscape.varying or problem.landscape.boundary == "hostile":  # No `solve` stands for these.
        return {}
    integrator = Integrator(later(problem.landscape.sites[0], problem.start), _TOLERANCE)
    for run in integrator.stretches(problem.cells.mean(axis=1), duration):
        if run.failure:
            raise run.failure
    return {name: time for name, time in problem.model.named(problem.start + run.zeros).items() if time < np.inf}


def _is_near_hopf(site: Model, dt: float) -> bool:
    """Whether Euler steps add more false growth to an oscillation about coexistence than half its true rate."""
    with contextlib.suppress(RefugiaError):
        rates = np.nan_to_num(coexistence(site).eigenvalues)
        false_growth = dt * rates.imag**2 / 2
        return bool((false_growth > (abs(rates.real) + _NEUTRAL * abs(rates)) / 2).any())
    return False


def _about_the_step(problem: Problem, result: Mapping[str, Array]) -> list[str]:
    """Notes on a step that is too long, which only a user's own choice can be."""
    notes = []
    dt = float(result["dt"])
    if problem.method == "euler" and any(_is_near_hopf(site, dt) for site in problem.landscape.sites):
        notes.append(
            "This close to a Hopf point, Euler steps make uniform oscillations much larger than they should be. "
            'Use a smaller dt, or method="rkc".'
        )
    if problem.method == "euler" and dt > 4 * problem.forcing.longest_step:
        notes.append(
            f"dt={dt:g} is too long to follow the swings of the rates. Leave dt unset, or use at most "
            f"{problem.forcing.longest_step:.2g}."
        )
    if dt > result["limit"] * (1 + ROUNDING):
        notes.append(
            f"The reactions sped up during the run, and dt={dt:g} passed the stability limit {result['limit']:.3g}. "
            'Use a dt below that, or method="rkc".'
        )
    return notes


def _negatives(problem: Problem, result: Mapping[str, Array]) -> list[str]:
    """A note for each species that went below zero, with the cause."""
    model = problem.model
    frames = problem.landscape.cells(result["frames"])
    # Cross-diffusion brings a species the rounding errors of others.
    rounding = ROUNDING * (problem.landscape.coupling * frames.max(axis=(1, 2))).max(axis=1).clip(0)
    negative = np.flatnonzero(result["lowest"] < -rounding - TINY)
    if not len(negative):
        return []
    driven = _driven(problem)
    lowest_start = problem.cells.min(axis=1)
    zeros = {}
    if driven.any():
        if lowest_start.min() < 0:  # The variables are not densities.
            return []
        with contextlib.suppress(BlowUp):
            zeros = _zero_times(problem, problem.times[-1])
    notes = []
    for i in negative:
        name = model.species[i]
        if lowest_start[i] < 0:
            cause = "It was negative at the start."
        elif driven[i] or name in zeros:
            when = f": from the mean of the start it reaches 0 at t = {zeros[name]:.6g}" if name in zeros else ""
            cause = (
                f"The reactions take it there{when}. For a density that is extinction; for a variable that may be "
                "negative, nothing is wrong."
            )
        elif problem.landscape.crossing[i]:
            cause = "Constant cross-diffusion moves a species even where none is left, and can do this at any dt."
        elif (driven | problem.landscape.crossing | (lowest_start < 0))[negative].any():
            cause = "It may only be following another species below zero."
        else:
            cause = f"A step overshot. Use {_finer(problem)}."
        notes.append(f"{name} became negative (down to {result['lowest'][i]:.3g}). {cause}")
    return notes


def _about_the_error(problem: Problem, result: Mapping[str, Array]) -> list[str]:
    """A note if the error that a run measured in itself is beyond what was promised."""
    errors = result.get("errors", np.zeros(1))
    if errors.max() <= ACCURACY or result["fault"].item():
        return []
    time = problem.start + result["times"][(errors > ACCURACY).argmax()]
    return [
        f"{Sensitive.OPENING}, as chaos does: by t = {time:.3g}, runs with different steps disagree by more than "
        f"{100 * ACCURACY:g} %. Do not rely on the densities at a given place and time from then on. A smaller "
        "tolerance puts that time off."
    ]


def warnings_about(problem: Problem, result: Mapping[str, Array], coarse: Finding | None) -> list[str]:
    """The warnings that go with a result."""
    grid = [f"{CoarseGrid.OPENING}: {coarse.reason}. Use dx <= {coarse.finer_dx:.2g}."] if coarse else []
    return _about_the_error(problem, result) + _about_the_step(problem, result) + grid + _negatives(problem, result)


def _ill_posed(problem: Problem, time: float, field: Array) -> BlowUp:
    landscape = problem.landscape
    cell = int(spectrum.eigenvalues(landscape.diffusion_at(field)).real.min(axis=1).argmin())
    state = spelt(problem.model.named(landscape.cells(field)[:, cell]))
    return BlowUp(
        f"The equations became ill-posed just after t = {time:.6g}, {landscape.in_cell(cell)}, where {state}. The "
        "diffusion matrix gains a negative eigenvalue there, so the shortest waves grow and no grid can resolve them. "
        "Keep self-diffusion positive at every density, and weaken the cross-diffusion (two species: d12*d21 < "
        "d11*d22). The frames so far are in this error's attribute `run`.",
        time,
    )


def why_it_failed(problem: Problem, result: Mapping[str, Array]) -> BlowUp:
    """The error for a run that was not finished. The cause of a blow-up is found by solving the reactions alone."""
    time = problem.start + float(result["times"][-1])
    if result["fault"] == "ill-posed":
        return _ill_posed(problem, time, result["frames"][:, -1])
    negative = " and ".join(name for name, low in zip(problem.model.species, result["lowest"]) if low < 0)
    error = BlowUp(
        f"The run blew up at t = {time:.6g}{f', after {negative} had become negative' * bool(negative)}.", time
    )
    try:
        _zero_times(problem, 1.1 * (error.time - problem.start) + float(result["dt"]))
    except DiedOut as alone:
        return DiedOut(f"{error} From the mean of the start, {alone}", error.time, alone.species, alone.zero_at)
    except BlowUp as alone:
        return BlowUp(f"{error} The reactions alone do the same, so a smaller dt will not help. {alone}", error.time)
    driven = _driven(problem)
    if driven.any() and negative:
        cause = f"{problem.model.species[driven.argmax()]} has died out in some cells, where its losses go on"
    elif problem.model.equations.responsive and not negative:
        cause = "the movement or the reactions become infinite or undefined in some cells"
    elif problem.landscape.crossing.any():
        cause = "the cross-diffusion is the likely cause: weaken it"
    else:
        cause = "the reactions become infinite or undefined in some cells"
    return BlowUp(f"{error} Try {_finer(problem)}. If the time stays the same, {cause}.", error.time)
