"""Chakraborty's model in other packages, typed from the paper: Euler steps, five-point diffusion, no-flux walls.

Each function takes the parameter values, the initial [N, P] and the grid, and returns a function that makes a
number of steps from that start. Compiling happens before it returns, or in its first call.
"""

from collections.abc import Callable, Mapping

import numpy as np

Stepper = Callable[[int], np.ndarray]


def py_pde(p: Mapping[str, float], start: np.ndarray, dx: float, dt: float) -> Stepper:
    import pde

    saturation = "({K1} + {delta}*(1 - {m})*n + {alpha}*{eta}*{A} + {theta}*p)"
    rates = {
        "n": "{r}*n*(1 - n/{K}) - {beta}*(1 - {m})*n*p/" + saturation + " + {D_N}*laplace(n)",
        "p": "{c}*({beta}*(1 - {m})*n + {eta}*{A})*p/" + saturation + " - {gamma}*p + {D_P}*laplace(p)",
    }
    equation = pde.PDE({name: text.format(**p) for name, text in rates.items()}, bc={"derivative": 0})
    grid = pde.CartesianGrid([[0, side * dx] for side in start.shape[1:]], start.shape[1:])
    state = pde.FieldCollection([pde.ScalarField(grid, layer) for layer in start])
    advance = pde.EulerSolver(equation, backend="numba").make_stepper(state, dt)

    def run(steps: int) -> np.ndarray:
        state.data[:] = start
        advance(state, 0.0, steps * dt)
        return state.data.copy()

    return run


def devito(p: Mapping[str, float], start: np.ndarray, dx: float, dt: float) -> Stepper:
    import devito as dv

    dv.configuration["log-level"] = "ERROR"
    rows, columns = start.shape[1:]
    grid = dv.Grid((rows, columns), extent=((rows - 1) * dx, (columns - 1) * dx), dtype=np.float64)
    N, P = (dv.TimeFunction(name=name, grid=grid, space_order=2) for name in "NP")
    (i, j), t = grid.dimensions, grid.stepping_dim
    exposed, food = (1 - p["m"]) * N, p["eta"] * p["A"]
    share = P / (p["K1"] + p["delta"] * exposed + p["alpha"] * food + p["theta"] * P)
    rates = (
        p["r"] * N * (1 - N / p["K"]) - p["beta"] * exposed * share + p["D_N"] * N.laplace,
        p["c"] * (p["beta"] * exposed + food) * share - p["gamma"] * P + p["D_P"] * P.laplace,
    )
    walls = [dv.Eq(f[t, ghost, j], f[t, edge, j]) for f in (N, P) for ghost, edge in ((-1, 0), (rows, rows - 1))]
    walls += [dv.Eq(f[t, i, ghost], f[t, i, edge]) for f in (N, P) for ghost, edge in ((-1, 0), (columns, columns - 1))]
    operator = dv.Operator(walls + [dv.Eq(f.forward, f + dt * rate) for f, rate in zip((N, P), rates)])

    def run(steps: int) -> np.ndarray:
        N.data[0], P.data[0] = start
        operator.apply(time_m=0, time_M=steps - 1)
        return np.array([N.data[steps % 2], P.data[steps % 2]])

    return run
