"""Choose the scheme and the time step of a simulation."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ..language.model import Model
from ..stability.equilibria import coexistence
from ..support.errors import NotAvailable, RefugiaError
from .checks import Problem
from .scheme import Scheme
from .stiffness import Stiffness
from .trial import Trial

MAX_STEPS = 1e9
MAX_UPDATES = 1e14
ACCURACY = 0.01
_AIM = 0.6 * ACCURACY  # a trial compares at some times only
_REFINEMENTS = 7


def _with_pace(problem: Problem, brief: float) -> Stiffness:
    """Count how fast the densities are changing as one more rate: the Jacobian can vanish where they change fastest."""
    field, cells = problem.field, problem.cells
    stiffness = Stiffness.of(problem, field, problem.stopped * brief)
    some, size = slice(None, None, max(1, cells.shape[1] // 64)), abs(cells).max(axis=1)
    change = abs(problem.model.equations.frozen.rates(cells.T[some], problem.values(some))).mean(axis=1).max(axis=0)
    counted = (size > 0) & ~(problem.stopped & (size < brief * change))
    pace = np.nan_to_num(change[counted] / size[counted], posinf=0).clip(0, 1e100).max(initial=0)
    return replace(stiffness, jacobians=np.concatenate([stiffness.jacobians, [-pace * np.eye(len(field))]]))


def _stiffness(problem: Problem) -> Stiffness:
    """The rates that the step must respect."""
    if problem.dt is not None:
        return Stiffness.of(problem, problem.field, problem.stopped * problem.dt)
    brief = 1e-6 * problem.times[-1]
    if problem.stopped.any():  # A nearly empty cell must not set the step for all.
        means = (problem.uniform(site, problem.cells.mean(axis=1)) for site in problem.landscape.sites)
        brief = max(brief, 0.1 / (max(_with_pace(mean, brief).kinetic for mean in means) or math.inf))
    return _with_pace(problem, brief)


def inflation(model: Model, dt: float) -> float:
    """The false growth that Euler steps give to an oscillation about coexistence, over its true growth or damping."""
    with contextlib.suppress(NotAvailable):
        rates = np.nan_to_num(coexistence(model).eigenvalues)
        return float((dt * rates.imag**2 / (2 * abs(rates.real) + 1e-9 * abs(rates) + 1e-300)).max())
    return 0.0


def _passes(problem: Problem, stiffness: Stiffness, scheme: Scheme) -> float:
    return max(1, problem.times[-1] / scheme.dt) * (1 if scheme.method == "euler" else stiffness.stages(scheme.dt))


def _affordable(problem: Problem, stiffness: Stiffness, scheme: Scheme) -> bool:
    return _passes(problem, stiffness, scheme) <= min(MAX_STEPS, MAX_UPDATES / problem.field[0].size)


def _accurate(problem: Problem, stiffness: Stiffness, first: Scheme) -> Scheme:
    """The first of ever finer schemes that passes a trial. If none does, the cheapest of the best."""
    trials, tried = [Trial(problem, site, stiffness.kinetic) for site in problem.landscape.sites], []
    longest = stiffness.safe_step("rkc")
    # Each refinement cuts the error of a second-order scheme to a quarter, whether dt or the tolerance limits it.
    finer = [Scheme("rkc", longest / 2**k, problem.tolerance / 8**k) for k in range(_REFINEMENTS + 1)]
    for scheme in dict.fromkeys([first, *finer]):
        if _affordable(problem, stiffness, scheme):
            tried.append(max((trial.measured(scheme) for trial in trials), key=lambda each: each.error))
            if tried[-1].error <= _AIM:
                return tried[-1]
    best = min(scheme.error for scheme in tried)
    return next(scheme for scheme in tried if scheme.error <= (best if best <= ACCURACY else 2 * best))


def plan(problem: Problem) -> Scheme:
    """The scheme that was asked for, with a safe choice of whatever was left open."""
    method, dt, stiffness = problem.method, problem.dt, _stiffness(problem)
    ours = method == "auto" and dt is None
    if ours:
        near_hopf = any(inflation(site, stiffness.safe_step("euler")) > 0.5 for site in problem.landscape.sites)
        method = "rkc" if near_hopf or problem.model.equations.seasonal else stiffness.best_method()
    scheme = Scheme("euler" if method == "auto" else method, dt or stiffness.safe_step(method), problem.tolerance)
    if scheme.method == "euler":
        stiffness.require_stable(scheme.dt)
    if not _affordable(problem, stiffness, scheme):
        remedies = ["a smaller t_end"]
        remedies += ["a larger dt"] * (dt is not None and dt < stiffness.safe_step(scheme.method))
        remedies += ["a larger dx"] * (stiffness.radius > 2 * stiffness.kinetic)
        remedies += ["fewer cells"] * bool(_passes(problem, stiffness, scheme) <= MAX_STEPS)
        stabilised = Scheme("rkc", stiffness.safe_step("rkc"), problem.tolerance)
        remedies += ['method="rkc" with dt unset'] * bool(_affordable(problem, stiffness, stabilised))
        raise RefugiaError(
            f"This run needs {_passes(problem, stiffness, scheme):.2g} steps of {problem.field[0].size:,} cells. The "
            f"limits are {MAX_STEPS:.0e} steps and {MAX_UPDATES:.0e} cell updates. Use {', or '.join(remedies)}."
        )
    return _accurate(problem, stiffness, scheme) if ours else scheme
