"""Say why a solution cannot be continued, or has no simple end."""

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..support.errors import BlowUp, NotAvailable, spelt
from .trajectory import Trajectory

UNBOUNDED = "growth without limit"


class Unsettled(NotAvailable):
    """A run reaches neither an equilibrium nor a cycle. `outcome` is what it does instead, and `present` who stays."""

    def __init__(self, message: str, outcome: str = "undecided", present: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.outcome = outcome
        self.present = present


class Unbounded(Unsettled, BlowUp):
    """A density has left all sizes of its model far behind."""


class DiedOut(BlowUp):
    """A species reached zero at `zero_at`, and its equation then ran off below zero until `time`."""

    def __init__(self, message: str, time: float = np.nan, species: str = "", zero_at: float = np.nan) -> None:
        super().__init__(message, time)
        self.species = species
        self.zero_at = zero_at


def blow_up(model: Model, start: Array, path: Trajectory, zeros: Array) -> BlowUp:
    """The error for a run that failed at the end of `path`. `zeros` are the species' times of reaching zero."""
    time, last = path.times[-1], path.densities[-1]
    if (start >= 0).all() and (gone := np.isfinite(zeros) & (last < 0)).any():
        first = int(np.where(gone, zeros, np.inf).argmin())
        name = model.species[first]
        delayed = model.equations.variables[len(start) :]
        lagging = model.delays.any() and model.equations.reactions[first].has(*delayed)
        return DiedOut(
            f"{name} died out: it reached 0 at t = {zeros[first]:.6g}. Its losses go on when none is left, as "
            f"{'a loss that depends on a delayed density' if lagging else 'a constant harvest'} does, so the "
            f"equations take it below zero, and have no solution beyond t = {time:.6g}. End the run earlier, or "
            f"make each loss of {name} vanish with its present density.",
            time, name, float(zeros[first]),
        )  # fmt: skip
    state = spelt(model.named(last))
    return BlowUp(
        f"The solution becomes infinite or undefined at t = {time:.6g}, where {state}. Look for growth without a "
        "limit, a division by zero, or a root or logarithm of a negative number. Or end the run earlier, or "
        "choose another initial state.",
        time,
    )
