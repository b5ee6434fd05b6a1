"""Where a solution ends up."""

from collections.abc import Mapping

import numpy as np

from .equilibria import equilibria
from .model import Model
from .ode import solve

_ROUNDS = 9


def fate(model: Model, initial: Mapping[str, float]) -> str:
    """ "steady coexistence", "cycles", "only x, y left", "extinction", or "undecided" after a long run.

    The run is lengthened until it rests on an equilibrium, or until its swings stop changing in size.
    Any lasting oscillation counts as "cycles".
    """
    rests = equilibria(model)
    rates = [abs(each.eigenvalues[: len(model.species)]).max() for each in rests[-1:] if each.stable is not None]
    first = 200 / (max(rates, default=0) or 1) + 20 * model.delays.max(initial=0)
    for t_end in first * 2.0 ** np.arange(_ROUNDS):
        path = solve(model, initial, t_end, times=6001, tolerance=1e-9).to_array().values
        size = np.maximum(abs(path).max(axis=1), 1e-300)
        before, after = path[:, 2000:4000], path[:, 4000:]
        for rest in rests:
            target = model.vector(rest.state)
            # An unstable state can hold a run only if the species that would invade it is missing.
            may_hold = rest.stable is not False or (path[target == 0, 0] == 0).any()
            if (
                may_hold
                and (abs(after - target[:, None]).max(axis=1) <= 1e-3 * np.where(target > 0, target, size)).all()
            ):
                if len(rest.present) == len(target):
                    return "steady coexistence"
                return f"only {', '.join(rest.present)} left" if rest.present else "extinction"
        swings = np.ptp(after, axis=1) / size
        widest = after[swings.argmax()]
        crossings = np.count_nonzero(np.diff(widest > (widest.min() + widest.max()) / 2))
        if (
            crossings >= 4
            and swings.max() > 1e-3
            and abs(np.ptp(before, axis=1) / size - swings).max() < 0.01 * swings.max()
        ):
            return "cycles"
    return "undecided"
