"""The same problems in other packages: Euler steps, five-point diffusion, no-flux walls.

Each function takes the equations with their values written in, the initial [n, p] and the grid, and returns a function
that makes a number of steps from that start. Compiling happens before it returns, or in its first call.
"""

import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Stepper = Callable[[int], np.ndarray]
Terms = list[tuple[str, float]]  # the reaction and the diffusion coefficient of the prey n and the predator p


def chakraborty(p: Mapping[str, float]) -> Terms:
    """Chakraborty's model, typed from the paper."""
    saturation = "({K1} + {delta}*(1 - {m})*n + {alpha}*{eta}*{A} + {theta}*p)"
    prey = "{r}*n*(1 - n/{K}) - {beta}*(1 - {m})*n*p/" + saturation
    predator = "{c}*({beta}*(1 - {m})*n + {eta}*{A})*p/" + saturation + " - {gamma}*p"
    return [(prey.format(**p), p["D_N"]), (predator.format(**p), p["D_P"])]


def py_pde(terms: Terms, start: np.ndarray, dx: float, dt: float) -> Stepper:
    import pde

    rates = {name: f"{reaction} + {diffusion}*laplace({name})" for name, (reaction, diffusion) in zip("np", terms)}
    equation = pde.PDE(rates, bc={"derivative": 0})
    grid = pde.CartesianGrid([[0, side * dx] for side in start.shape[1:]], start.shape[1:])
    state = pde.FieldCollection([pde.ScalarField(grid, layer) for layer in start])
    advance = pde.EulerSolver(equation, backend="numba").make_stepper(state, dt)

    def run(steps: int) -> np.ndarray:
        state.data[:] = start
        advance(state, 0.0, steps * dt)
        return state.data.copy()

    return run


def py_pde_batch(jobs: list[tuple], steps: int, threaded: bool, barrier: Any) -> tuple[float, np.ndarray]:
    """The time for some runs in this process, after all processes have compiled theirs."""
    import pde

    pde.config["backend.numba.multithreading"] = "always" if threaded else "never"
    pde.config["backend.numba.multithreading_threshold"] = 1
    steppers = [py_pde(*job) for job in jobs]
    for stepper in steppers:
        stepper(1)
    barrier.wait()
    begin = time.perf_counter()
    ends = np.array([stepper(steps) for stepper in steppers])
    return time.perf_counter() - begin, ends


def devito(terms: Terms, start: np.ndarray, dx: float, dt: float, flags: tuple[str, ...] = ()) -> Stepper:
    import devito as dv
    import sympy

    dv.configuration["log-level"] = "ERROR"
    rows, columns = start.shape[1:]
    grid = dv.Grid((rows, columns), extent=((rows - 1) * dx, (columns - 1) * dx), dtype=np.float64)
    N, P = (dv.TimeFunction(name=name, grid=grid, space_order=2) for name in "NP")
    (i, j), t = grid.dimensions, grid.stepping_dim
    names = {"n": N, "p": P, "exp": dv.exp}
    rates = [sympy.sympify(reaction, names) + diffusion * f.laplace for f, (reaction, diffusion) in zip((N, P), terms)]
    walls = [dv.Eq(f[t, ghost, j], f[t, edge, j]) for f in (N, P) for ghost, edge in ((-1, 0), (rows, rows - 1))]
    walls += [dv.Eq(f[t, i, ghost], f[t, i, edge]) for f in (N, P) for ghost, edge in ((-1, 0), (columns, columns - 1))]
    operator = dv.Operator(walls + [dv.Eq(f.forward, f + dt * rate) for f, rate in zip((N, P), rates)])
    operator._compiler.cflags += flags  # Devito has no public setting for these.

    def run(steps: int) -> np.ndarray:
        N.data[0], P.data[0] = start
        operator.apply(time_m=0, time_M=steps - 1)
        return np.array([N.data[steps % 2], P.data[steps % 2]])

    return run


def jitcdde_sweep(p: Mapping[str, float], delays: np.ndarray, times: np.ndarray, tolerance: float) -> tuple:
    """The time, compiling included, and the solutions of Sahoo's model from a constant history."""
    import symengine
    from jitcdde import jitcdde, t, y

    begin, tau, attack = time.perf_counter(), symengine.Symbol("tau"), p["a"] * (1 - p["c"])
    now, then = (1 + p["h"] * (attack * x + p["alpha"] * p["xi"]) for x in (y(0), y(0, t - tau)))
    rates = [
        p["r"] * y(0) * (1 - y(0) / p["k"]) - attack * y(0) * y(1) / now,
        p["theta"] * (attack * y(0, t - tau) + p["xi"]) * y(1, t - tau) / then - p["d"] * y(1),
    ]
    solver, values = jitcdde(rates, control_pars=[tau], max_delay=delays.max(), verbose=False), []
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):  # its build reads any pyproject.toml
        solver.compile_C(simplify=False)
    for delay in delays:
        solver.purge_past()
        solver.constant_past([250.0, 100.0])
        solver.set_parameters(delay)
        solver.set_integration_parameters(rtol=tolerance, atol=0, first_step=1e-4, min_step=1e-15)
        solver.adjust_diff(1e-9)
        with warnings.catch_warnings(action="ignore"):
            values.append([solver.integrate(moment) for moment in times])
    return time.perf_counter() - begin, np.array(values)


def refugia_sweep(p: Mapping[str, float], delays: np.ndarray, times: np.ndarray, tolerance: float) -> tuple:
    """The same in Refugia."""
    from refugia import load, solve  # by name, so that the lazy imports, like jitcdde's, are not timed

    begin, model = time.perf_counter(), load("sahoo2015")
    models = (model.with_parameters(**{**p, "tau": delay}) for delay in delays)
    runs = [solve(each, {"x": 250, "y": 100}, times[-1], times=times, tolerance=tolerance) for each in models]
    return time.perf_counter() - begin, np.array([run.to_dataarray().values.T for run in runs])
