"""Find the densities that stand under a root, a fractional power or a logarithm. Their equations end at zero."""

import functools

import numpy as np
import sympy as sp

from ..support.errors import RefugiaError
from .equations import Array, Equations, Function
from .model import Model


@functools.lru_cache(maxsize=256)
def _powers(equations: Equations) -> Function | None:
    """The base and the exponent of each power of the densities that may be fractional. A logarithm counts as one."""
    powers = [power.args for power in equations.steady.atoms(sp.Pow) if not power.exp.is_Integer]
    powers += [(logarithm.args[0], sp.S.Half) for logarithm in equations.steady.atoms(sp.log)]
    powers = [power for power in powers if power[0].has(*equations.species)]
    return equations.function([part for power in powers for part in power], (len(powers), 2)) if powers else None


@functools.lru_cache(maxsize=256)
def _rates_at_zero(equations: Equations) -> Function:
    """Each reaction with its own species' present density put to zero. Delayed ones stay as they are."""
    count = len(equations.species)
    zero = sp.Dummy(real=True)  # a true 0 could give SymPy a division by zero
    apart = Equations(equations.species, (*equations.parameters, zero), (), equations.diffusion)
    rates = [equations.at_rest(f.xreplace({own: zero})) for f, own in zip(equations.reactions, equations.species)]
    function = apart.function(rates, (count,), guarded=True)
    return lambda x, p: function(x, np.append(p, 0.0))


def rooted(model: Model, shielded: bool = False) -> Array:
    """Which species turn the base of a fractional power negative by turning negative. The solvers stop them at 0.

    `shielded` adds those in a root such as sqrt(max(u, 0)), if only a numerical error can take them through zero.
    """
    model = model.at_time(0)
    count, powers = len(model.species), _powers(model.equations)
    if powers is None:
        return np.zeros(count, bool)
    above, at, below = (powers(np.where(np.eye(count), own, 0.618), model.values) for own in (1e-60, 0, -1e-60))
    fractional = (above[..., 0] > 0) & (above[..., 1] % 1 != 0)
    found = (fractional & (below[..., 0] < 0)).any(axis=1)
    if shielded:
        probes = 10.0 ** np.random.default_rng(0).uniform(-9, 9, (64, count))
        resting = (_rates_at_zero(model.equations)(probes, model.values) == 0).all(axis=0)
        found |= resting & (fractional & (at[..., 0] == 0)).any(axis=1)
    return found


def require_real_roots(model: Model, lowest: Array) -> None:
    """Refuse a start whose lowest densities give a root no value."""
    for name, under_root, density in zip(model.species, rooted(model), lowest):
        if under_root and density < 0:
            raise RefugiaError(
                f"The initial {name} is negative ({density:.3g}), and the reactions take a root, a fractional "
                "power or a logarithm of it. Start it at 0 or above."
            )
