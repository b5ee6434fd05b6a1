"""Cycles and Lyapunov exponents of Hastings and Powell's food chain, by Refugia and by SciPy's `solve_ivp`."""

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp

import refugia as rf
from refugia.bifurcation import chart, cycles, following, seeds

CHAIN = rf.loads("""
[parameters]
b1 = 3

[reactions]
x = "x*(1 - x) - 5*x*y/(1 + b1*x)"
y = "5*x*y/(1 + b1*x) - 0.1*y*z/(1 + 2*y) - 0.4*y"
z = "0.1*y*z/(1 + 2*y) - 0.01*z"
""")
LIMITS = (2.0, 2.55)  # from before the Hopf point to just before the first fold
SPECTRUM = np.array([0.0068, 0, -0.4635])


def _chain(_: float, state: np.ndarray, b1: float) -> list[float]:
    x, y, z = state.tolist()
    grazed, hunted = 5 * x / (1 + b1 * x), 0.1 * y / (1 + 2 * y)
    return [x * (1 - x) - grazed * y, (grazed - 0.4) * y - hunted * z, (hunted - 0.01) * z]


def _rates(_: float, state: np.ndarray, b1: float) -> np.ndarray:
    """The chain, and a matrix of its small disturbances."""
    x, y, z = state[:3].tolist()
    grazed, hunted = 5 * x / (1 + b1 * x), 0.1 * y / (1 + 2 * y)
    grazing, hunting = 5 * y / (1 + b1 * x) ** 2, 0.1 * z / (1 + 2 * y) ** 2
    jacobian = [
        [1 - 2 * x - grazing, -grazed, 0],
        [grazing, grazed - hunting - 0.4, -hunted],
        [0, hunting, hunted - 0.01],
    ]
    rates = [x * (1 - x) - grazed * y, (grazed - 0.4) * y - hunted * z, (hunted - 0.01) * z]
    return np.concatenate([rates, (jacobian @ state[3:].reshape(3, 3)).ravel()])


def _run(x: np.ndarray, matrix: np.ndarray, span: float, b1: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    options = {"args": (b1,), "rtol": tolerance, "atol": tolerance / 100}
    end = solve_ivp(_rates, (0, span), np.append(x, matrix), "DOP853", **options).y[:, -1]
    return end[:3], end[3:].reshape(3, 3)


def _extremes(x: np.ndarray, period: float, b1: float) -> np.ndarray:
    turns = [lambda t, state, b1, i=i: _chain(t, state, b1)[i] for i in range(3)]
    run = solve_ivp(_chain, (0, 1.01 * period), x, "DOP853", events=turns, args=(b1,), rtol=1e-9, atol=1e-11)
    states = np.vstack([x, *(each.reshape(-1, 3) for each in run.y_events)])
    return np.array([states.min(axis=0), states.max(axis=0)])


def last_cycle(branch: xr.Dataset) -> np.ndarray:
    """The period, the extremes and the size of the largest multiplier, at the end of our branch."""
    last = branch.isel(point=-1)
    return np.hstack([last.period, last.minimum, last.maximum, abs(last.multipliers[0])])


def our_search_and_branch() -> xr.Dataset:
    return rf.cycle_branches(CHAIN, "b1", LIMITS, interior=True)[0]


def our_branch(hopf: rf.Bifurcation) -> xr.Dataset:
    """The part of `cycle_branches` that SciPy does too: all but the searches."""
    axis = chart.chart_over(CHAIN, ("b1", LIMITS))
    return cycles.as_dataset(following.from_hopf(axis, *seeds.beside_hopf(axis, hopf)), [hopf])


def first_cycle(b1: float = 2.12) -> np.ndarray:
    """The parameter, a state and the period. SciPy is given them, and so is spared the search."""
    cycle = rf.limit_cycle(CHAIN.with_parameters(b1=b1))
    return np.array([b1, *cycle.orbit.to_dataarray().values[:, 0], cycle.period])


def scipy_branch(first: np.ndarray) -> np.ndarray:
    """As `last_cycle`, after 100 cycles, each by Newton's method from an extrapolated guess."""
    found = [first[1:], first[1:]]
    for b1 in first[0] + (LIMITS[1] - first[0]) * np.linspace(0, 1, 100) ** 1.5:
        guess = 2 * found[-1] - found[-2]
        for _ in range(20):
            end, monodromy = _run(guess[:3], np.eye(3), guess[3], b1, 1e-9)
            flow = _rates(0, np.append(end, monodromy), b1)[:3]
            system = np.block([[monodromy - np.eye(3), flow[:, None]], [flow, 0]])
            step = np.linalg.solve(system, np.append(guess[:3] - end, 0))
            guess += step
            if abs(step / guess).max() < 1e-6:
                break
        found.append(guess)
        multipliers = np.linalg.eigvals(monodromy)
        largest = abs(np.delete(multipliers, abs(multipliers - 1).argmin())).max()
        row = np.hstack([guess[3], *_extremes(guess[:3], guess[3], b1), largest])
    return row


def our_spectrum() -> np.ndarray:
    return rf.lyapunov(CHAIN)


def scipy_spectrum(span: float = 40_000, step: float = 20) -> np.ndarray:
    """Benettin's method. A run a tenth as long misses the largest exponent by far more than 5 %."""
    x, matrix, total = np.array([0.8, 0.2, 9]), np.eye(3), np.zeros(3)
    for t in np.arange(-1000, span, step):
        x, moved = _run(x, matrix, step, 3, 1e-7)
        matrix, triangle = np.linalg.qr(moved)
        total += np.log(abs(triangle.diagonal())) * (t >= 0)
    return total / span
