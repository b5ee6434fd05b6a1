"""A quick count of the equilibria and of what grows at them, to see where a closer look is needed."""

from collections.abc import Iterator

import numpy as np

from ..language.equations import Array
from ..language.model import Model
from ..stability import spectrum
from ..stability.equilibria import face_roots, faces
from ..stability.waves import is_real_wave, pencil


def census(model: Model, p: Array) -> Iterator[Array]:
    """For each face, a number on a grid of parameter vectors that changes wherever an equilibrium bifurcates.

    Its digits count the equilibria, their growing modes, and the edges of their bands of waves.
    """
    for face in faces(model.equations):
        roots = face_roots(model, p, face, lines=True)
        found = np.isfinite(roots[..., 0])
        x, values = roots[found], p[np.nonzero(found)[:2]]
        counts = 1 + 10 * (spectrum.linearise(model, x, values).within_totals().leading().real > 0).sum(axis=-1)
        waves = pencil(model, x, values)
        for travelling in waves.kinds if waves.spreads else ():
            if travelling and waves.is_delayed:
                counts += 100 * (waves.fastest_swing() > 0)
            else:
                counts += 100 * is_real_wave(waves.edges(travelling)).sum(axis=-1)
        table = found.astype(int)
        table[found] = counts
        yield table.sum(axis=-1)
