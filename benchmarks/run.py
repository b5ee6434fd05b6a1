"""Refugia beside other packages: the same problems in one run, with the answers compared."""

import os
import platform
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import peers

import refugia as rf

MODEL = rf.load("chakraborty2017")
DX, DT = 1 / 3, 1 / 40


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The fastest of some runs, after one that pays for compiling, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        begin = time.perf_counter()
        work()
        times.append(time.perf_counter() - begin)
    return min(times), result


def ours(cells: int, steps: int, threads: int = 1, model: rf.Model = MODEL) -> np.ndarray:
    """The first and last fields of a run, as [time, species, y, x]."""
    options = {"dt": DT, "seed": 0, "frames": 2, "cache": False, "threads": threads, "progress": False}
    return rf.simulate(model, (cells, cells), DX, steps * DT, **options).to_array().values.swapaxes(0, 1)


def report(what: str, ratio: float, target: float, detail: str, at_most: bool = False) -> None:
    met = ratio <= target if at_most else ratio >= target
    goal = f"{'at most' if at_most else 'at least'} {target:g}"
    print(f"| {what} | {ratio:.3g} | {goal} | {'met' if met else '**missed**'} | {detail} |", flush=True)


def difference(a: np.ndarray, b: np.ndarray) -> str:
    largest = abs(a - b).max()
    if not largest < 1e-7:
        raise SystemExit(f"The answers differ by {largest:.1e}, so their times cannot be compared.")
    return f"fields agree to {largest:.0e}"


def one_core(steps: int = 8000) -> None:
    seconds, (start, end) = timed(lambda: ours(200, steps))
    for name, peer, target in (("py-pde", peers.py_pde, 25), ("Devito", peers.devito, 1)):
        stepper = peer(MODEL.parameters, start, DX, DT)
        theirs, field = timed(lambda stepper=stepper: stepper(steps), 2)
        rates = f"{200**2 * steps / seconds / 1e6:.0f} against {200**2 * steps / theirs / 1e6:.0f} million cells/s"
        report(
            f"One core, 200 × 200: speed over {name}", theirs / seconds, target, f"{rates}; {difference(end, field)}"
        )


def main() -> None:
    processor = numba.core.codegen.ll.get_host_cpu_name()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, Numba {numba.__version__}\n")
    print("| Measure | Ratio | Target | | Detail |\n|---|---|---|---|---|")
    one_core()


if __name__ == "__main__":
    main()
