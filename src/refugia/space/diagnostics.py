"""Say what may be wrong with a finished run, or why a run blew up."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from ..dynamics.run import Run
from ..language.equations import Array
from ..language.model import Model
from ..language.positivity import lowest_rates_at_zero
from ..language.seasons import later
from ..stability import spectrum
from ..stability.equilibria import coexistence
from ..support.errors import BlowUp, RefugiaError, spelt
from ..support.floats import ROUNDING, TINY
from .checks import Problem
from .convergence import ACCURACY
from .resolution import Finding

_NEUTRAL = 5e-10  # the least growth or damping of an oscillation, as a share of its frequency, that counts
_TOLERANCE = 1e-9  # of the run without space; a message quotes six digits of its times


def _driven(problem: Problem) -> Array:
    """Which species have reactions that may go on taking from them when they are absent."""
    return np.any([lowest_rates_at_zero(site) < 0 for site in problem.landscape.sites], axis=0)


def _finer(problem: Problem) -> str:
    return f"a smaller {'dt' if problem.method == 'euler' else 'dt and tolerance'}"


def _zero_times(problem: Problem, duration: float) -> Array:
    """When each species reaches zero by the reactions alone, from the mean of the start. Raises if those blow up."""
    if problem.landscape.varying or problem.landscape.boundary == "hostile":  # No `solve` stands for these.
        return np.full(len(problem.field), np.inf)
    run = Run(later(problem.landscape.sites[0], problem.start), problem.cells.mean(axis=1), _TOLERANCE)
    for _ in run.until(duration):
        pass
    if run.failure:
        raise run.failure
    return problem.start + run.zeros


def _is_near_hopf(site: Model, dt: float) -> bool:
    """Whether Euler steps add more false growth to an oscillation about coexistence than half its true rate."""
    with contextlib.suppress(RefugiaError):
        rates = np.nan_to_num(coexistence(site).eigenvalues)
        # A delay adds ever faster roots. Those that fade within the delay are far from any Hopf point.
        rates = rates[rates.real * site.delays.max(initial=0) > -1]
        false_growth = dt * rates.imag**2 / 2
        return bool((false_growth > (abs(rates.real) + _NEUTRAL * abs(rates)) / 2).any())
    return False


def _why_negative(problem: Problem, i: int) -> str:
    """What has taken species i below zero."""
    if problem.non_negative[i]:
        return f"A step overshot. Use {_finer(problem)}."
    if problem.cells[i].min() < 0:
        return "It was negative at the start."
    if problem.landscape.crossing[i] and not _driven(problem)[i]:
        return "Constant cross-diffusion moves a species even where none is left, at any dt. Weaken it."
    when = ""
    with contextlib.suppress(BlowUp):
        if (time := _zero_times(problem, problem.times[-1])[i]) < np.inf:
            when = f": from the mean of the start it reaches 0 at t = {time:.6g}"
    return (
        f"The reactions can take it there{when}. For a density that is extinction; for a variable that may be "
        "negative, nothing is wrong."
    )


def _negatives(problem: Problem, lowest: Array, rounding: Array | float) -> list[str]:
    """A note for each species whose `lowest` value is below zero by more than `rounding`."""
    if problem.cells.min() < 0 and _driven(problem).any():  # The variables are not densities.
        return []
    return [
        f"{problem.model.species[i]} became negative (down to {lowest[i]:.3g}). {_why_negative(problem, i)}"
        for i in np.flatnonzero(lowest < -rounding - TINY).tolist()
    ]


def warnings_about(problem: Problem, result: Mapping[str, Array], coarse: Finding | None) -> Iterator[str]:
    """The warnings that go with a result."""
    is_off = result.get("errors", np.zeros(1)) > ACCURACY
    if is_off.any() and not result["fault"].item():
        time = problem.start + result["times"][is_off.argmax()]
        yield (
            f"This run magnifies small errors, as chaos does: by t = {time:.3g}, runs with different steps disagree "
            f"by more than {100 * ACCURACY:g} %. Do not rely on the densities at a given place and time from then on. "
            "A smaller tolerance puts that time off."
        )
    dt = float(result["dt"])
    if problem.method == "euler":
        if any(_is_near_hopf(site, dt) for site in problem.landscape.sites):
            yield (
                "This close to a Hopf point, Euler steps make uniform oscillations much larger than they should be. "
                'Use a smaller dt, or method="rkc".'
            )
        if dt > 4 * (longest := problem.forcing.longest_step):
            yield f"dt={dt:g} is too long to follow the swings of the rates. Leave dt unset, or use {longest:.2g}."
    if dt > result["limit"] * (1 + ROUNDING):
        yield (
            f"The reactions sped up during the run, and dt={dt:g} passed the stability limit {result['limit']:.3g}. "
            'Use a dt below that, or method="rkc".'
        )
    if coarse:
        yield f"The grid is too coarse: {coarse.reason}. Use dx <= {coarse.finer_dx:.2g}."
    # Cross-diffusion brings a species the rounding errors of others.
    peaks = result["frames"].max(axis=(1, 2, 3), initial=0)
    yield from _negatives(problem, result["lowest"], ROUNDING * problem.landscape.coupling @ peaks)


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
    opening = f"The run blew up at t = {time:.6g}."
    try:
        _zero_times(problem, 1.1 * (time - problem.start) + float(result["dt"]))
    except BlowUp as alone:  # It keeps its kind, which may say who has died out.
        alone.args = (f"{opening} So do the reactions alone, from the mean start. No shorter step helps: {alone}",)
        alone.time = time
        return alone
    remedy = (
        f"Try {_finer(problem)}. If the time stays the same, the movement or the reactions become infinite or "
        "undefined in some cells."
    )
    return BlowUp(" ".join([opening, *_negatives(problem, result["lowest"], 0), remedy]), time)
