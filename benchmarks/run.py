"""Refugia beside other packages: the same problems in one run, with the answers compared."""

import functools
import multiprocessing
import os
import platform
import subprocess
import sys
import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any

import cycles
import numba
import numpy as np
import peers

import refugia as rf

MODEL = rf.load("chakraborty2017")
DX, DT = 1 / 3, 1 / 40


def race(*works: Callable[[], Any], rounds: int = 5) -> list[tuple[float, Any]]:
    """The median time and the result of each job, after a run that pays for compiling.

    The jobs take turns, so that a busy spell of the machine hits them alike.
    """
    results = [work() for work in works]
    times = [[timeit.timeit(work, number=1) for work in works] for _ in range(rounds)]
    return list(zip(np.median(times, axis=0), results))


def ours(cells: int, steps: int, threads: int = 1, model: rf.Model = MODEL) -> np.ndarray:
    """The first and last fields of a run, as [time, species, y, x]."""
    options = {"dt": DT, "seed": 0, "frames": 2, "cache": False, "threads": threads, "progress": False}
    return rf.simulate(model, (cells, cells), DX, steps * DT, **options).to_dataarray().values.swapaxes(0, 1)


def report(what: str, ratio: float, target: float, detail: str, at_most: bool = False) -> None:
    met = ratio <= target if at_most else ratio >= target
    goal = f"{'at most' if at_most else 'at least'} {target:g}"
    print(f"| {what} | {ratio:.3g} | {goal} | {'met' if met else '**missed**'} | {detail} |", flush=True)


def difference(a: np.ndarray, b: np.ndarray, allowed: float = 1e-7) -> str:
    largest = abs(a - b).max()
    if not largest < allowed:
        raise SystemExit(f"The answers differ by {largest:.1e}, so their times cannot be compared.")
    return f"fields agree to {largest:.0e}"


def one_core(steps: int = 16000) -> None:
    problem = (MODEL.parameters, ours(200, 1)[0], DX, DT)
    rivals = {"py-pde": (peers.py_pde(*problem), 25), "Devito": (peers.devito(*problem), 1)}
    jobs = [functools.partial(stepper, steps) for stepper, _ in rivals.values()]
    (seconds, (_, end)), *others = race(lambda: ours(200, steps), *jobs)
    for (name, (_, target)), (theirs, field) in zip(rivals.items(), others):
        rates = f"{200**2 * steps / seconds / 1e6:.0f} against {200**2 * steps / theirs / 1e6:.0f} million cells/s"
        report(
            f"One core, 200 × 200: speed over {name}", theirs / seconds, target, f"{rates}; {difference(end, field)}"
        )


def six_panels(steps: int = 16000) -> None:
    """Figure 6, shortened. py-pde gets the better of two processes, and its own two threads."""
    points = [(0, 14), (0.34, 14), (0.351, 14), (0.15, 0), (0.15, 5), (0.15, 10)]
    models = [MODEL.with_parameters(m=m, A=A) for m, A in points]
    options = {"shape": (200, 200), "dx": DX, "t_end": steps * DT, "dt": DT, "seed": 0, "frames": 2, "cache": False}
    ((seconds, runs),) = race(lambda: rf.simulate_many(models, progress=False, **options))
    fields = np.array([run.to_dataarray().values.swapaxes(0, 1) for run in runs])
    jobs = [(dict(model.parameters), field[0], DX, DT) for model, field in zip(models, fields)]
    context, settings = multiprocessing.get_context("spawn"), {}
    for name, workers in (("two processes", 2), ("two threads", 1)):
        with context.Manager() as manager, context.Pool(workers) as pool:
            barrier = manager.Barrier(workers)
            shares = [(jobs[i::workers], steps, workers == 1, barrier) for i in range(workers)]
            results = pool.starmap(peers.py_pde_batch, shares, chunksize=1)
        settings[name] = max(took for took, _ in results)
        agreement = [difference(fields[i::workers, 1], ends) for i, (_, ends) in enumerate(results)]
    best = min(settings, key=settings.get)
    detail = f"{seconds:.2f} s against {settings[best]:.1f} s with {best}; {agreement[0]}"
    report("Figure 6 on two cores: speed over py-pde", settings[best] / seconds, 45, detail)


def large_grids(steps: int = 9600) -> None:
    cases = [(200, 10 * steps, 1), (632, steps, 1), (632, steps, 2)]
    (small, _), (large, one), (both, two) = race(*(functools.partial(ours, *case) for case in cases), rounds=11)
    cost, rate = (large / 632**2) / (small / 10 / 200**2), f"{632**2 * steps / large / 1e6:.0f} million cells/s"
    report("Cost per cell, 632 × 632 over 200 × 200", cost, 1.5, rate, at_most=True)
    report("One 632 × 632 run: gain from a second core", large / both, 1.6, difference(one, two))


def stiff_line() -> None:
    model = rf.load("arancibia2019").with_parameters(d=65)
    options = {"shape": 1500, "dx": 200 / 1500, "t_end": 500, "seed": 0, "frames": 2, "cache": False, "progress": False}
    jobs = [functools.partial(rf.simulate, model, method=method, **options) for method in ("euler", "rkc")]
    (euler, plain), (rkc, fast) = race(*jobs, rounds=3)
    detail = f"{rkc:.2f} s; {difference(plain.u.values, fast.u.values, 1e-2)}"
    report("1,500 cells, d = 65: speed of rkc over Euler", euler / rkc, 1, detail)


def memory() -> None:
    tracemalloc.start()
    ours(632, 100)
    grids = tracemalloc.get_traced_memory()[1] / (2 * 632**2 * 8) - 2
    tracemalloc.stop()
    report("Peak memory beside the frames, in grids", grids, 6, "632 × 632, two species", True)


def delay_equations() -> None:
    """Set-up included: each side starts in a new process, and compiles the model."""
    for delays in (np.array([1.0]), np.linspace(0.2, 2, 100)):
        delay_sweep(delays)


def delay_sweep(delays: np.ndarray) -> None:
    times = np.linspace(0, 200, 201)
    model = rf.load("sahoo2015")
    exact = peers.jitcdde_sweep(dict(model.parameters), delays[::11], times, 1e-13)[1]

    def fresh(side: Callable[..., tuple], tolerance: float) -> tuple[float, float]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, values = pool.apply(side, (dict(model.parameters), delays, times, tolerance))
        return seconds, abs(values[::11] / exact - 1).max()

    our_time, our_error = min(fresh(peers.refugia_sweep, 5e-9) for _ in range(3))
    their_time, their_error = min(fresh(peers.jitcdde_sweep, 1e-9) for _ in range(3))
    if our_error > their_error:
        raise SystemExit(
            f"Our error {our_error:.1e} exceeds jitcdde's {their_error:.1e}: the times are not comparable."
        )
    detail = f"{our_time:.2f} s at error {our_error:.0e}, against {their_time:.2f} s at {their_error:.0e}"
    report(f"Delay equation, {len(delays)} run(s): speed over jitcdde", their_time / our_time, 1, detail)


def cycles_and_chaos() -> None:
    first = cycles.first_cycle()
    (seconds, (period, count)), (theirs, other) = race(cycles.our_branch, lambda: cycles.scipy_branch(first), rounds=3)
    if not abs(period / other - 1) < 1e-6:
        raise SystemExit(f"The last periods are {period} and {other}, so the times cannot be compared.")
    seconds *= 100 / count
    detail = f"{seconds:.2f} s against {theirs:.1f} s; last periods agree to {abs(period / other - 1):.0e}"
    report("100 cycles of a food chain: time over solve_ivp", seconds / theirs, 0.1, detail, at_most=True)
    (seconds, spectrum), (theirs, other) = race(cycles.our_spectrum, cycles.scipy_spectrum, rounds=1)
    if not np.allclose([spectrum, other], cycles.SPECTRUM, rtol=0.05, atol=1e-4):
        raise SystemExit(f"Of the spectra {spectrum} and {other}, one is more than 5 % from {cycles.SPECTRUM}.")
    detail = f"{seconds:.2f} s against {theirs:.1f} s; largest exponents {spectrum[0]:.4f} and {other[0]:.4f}"
    report("Its Lyapunov spectrum to 5 %: time over solve_ivp", seconds / theirs, 0.1, detail, at_most=True)


def start_up() -> None:
    """New processes, beside one that only imports the libraries that we build on."""
    commands = {
        "libraries": ["-c", "import numpy, scipy.integrate, sympy, numba, xarray"],
        "`refugia --help`": ["-m", "refugia", "--help"],
        "Import and load a model": ["-c", "import refugia; refugia.load('chakraborty2017')"],
    }
    jobs = (functools.partial(subprocess.check_output, [sys.executable, *words]) for words in commands.values())
    (libraries, _), *others = race(*jobs, rounds=11)
    for name, (seconds, _), target in zip(list(commands)[1:], others, (0.2, 0.6)):
        detail = f"{seconds:.2f} s against {libraries:.2f} s"
        report(f"{name}: time over importing the libraries", seconds / libraries, target, detail, at_most=True)


def main() -> None:
    processor = numba.core.codegen.ll.get_host_cpu_name()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, Numba {numba.__version__}\n")
    print("| Measure | Ratio | Target | | Detail |\n|---|---|---|---|---|")
    parts = (one_core, six_panels, large_grids, stiff_line, memory, delay_equations, cycles_and_chaos, start_up)
    everything = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or everything:
        everything[name]()


if __name__ == "__main__":
    main()
