"""The compiled time loops of the reaction-diffusion solver, over one flat buffer.

A grid is stored row by row. A row holds each species in `width` slots: the cells, padding up to a whole
vector, and a ghost cell on each side. The maps of a landscape are stored in the same way.
"""

import numpy as np
from numba import uint64

from ..language.equations import Array
from ..native.assembly import WIDEST
from ..native.barrier import Barrier, meet
from ..native.compiler import call, jit
from ..native.subnormals import FLUSHING, set_flushing

LANES = WIDEST
DEPTH = 32  # the most Euler steps made in one pass over the grid
MAX_HALVINGS = 20
ROOT_HALVINGS = 6  # after these, a root without a value means that a density is reaching zero

Layout = tuple[int, int, int, int, int]  # rows, cells in a row, species, width, periodic
Tiling = tuple[int, int, int]  # steps in a pass, rows in a block, rows in the ring (a power of two)
Clock = tuple[float, int]  # a time, and the number of steps made since
# prepare, row, [dt, 1/dx², t, earliest t, latest t], parameters, room for the constants, where the maps start, and
# the size of their rows. The room has one row, or if the rates depend on time, one for each step of a pass.
Step = tuple[int, int, Array, Array, Array, int, int]


@jit(inline="always")
def _ghosts(b: Array, out: int, layout: Layout) -> None:
    _, nx, count, width, periodic = layout
    for species in range(count):
        first = out + species * width
        last = first + nx - 1
        b[uint64(first - 1)] = b[uint64(last if periodic else first)]
        b[uint64(last + 1)] = b[uint64(first if periodic else last)]


@jit(inline="always")
def _wrapped(index: int, ny: int, periodic: int) -> int:
    """The row that stands for `index`, which may lie outside the grid."""
    if 0 <= index < ny:
        return index
    return index % ny if periodic else min(max(index, 0), ny - 1)


@jit(fastmath=True, _nrt=False)
def _record_lowest(b: Array, out: int, layout: Layout, lowest: Array) -> None:
    _, nx, count, width, _ = layout
    for species in range(count):
        first = uint64(out + species * width)
        negatives = 0
        for i in range(uint64(nx)):
            negatives += b[first + i] < 0.0
        if negatives:
            for i in range(uint64(nx)):
                lowest[species] = min(lowest[species], b[first + i])


@jit(inline="always")
def _prepare(step: Step, time: float, dt: float, level: int) -> None:
    prepare, _, scheme, p, constants, _, _ = step
    scheme[0], scheme[2] = dt, min(max(time, scheme[3]), scheme[4])
    call(prepare, (scheme, p, constants[level]))


@jit(_nrt=False)
def euler(
    step: Step, b: Array, clock: Clock, dt: float, layout: Layout, tiling: Tiling,
    source: int, target: int, ring: int, band: tuple[int, int], steps: int, lowest: Array, barrier: Barrier,
) -> int:  # fmt: skip
    """Make `steps` Euler steps of the rows in `band`, and return the offset of the grid with the result.

    One pass makes several steps. Each level of time works on a block of rows, one row behind the level before.
    Between the first level and the last, the rows live in `ring`, where a new row replaces the old row above it.
    So the work stays in the processor's cache however large the grid is. Rows just outside the band are
    computed again here, which lets other threads do other bands during the same pass. They meet after it,
    because each needs the edge rows of the others.
    """
    ny, nx, count, width, periodic = layout
    deepest, block, slots = tiling
    _, row, _, _, constants, maps, map_size = step
    size, wrap, timed = count * width, slots - 1, len(constants) > 1
    wraps = periodic if ny > 1 else 0
    alone, unwatched, (time, done) = band[1] - band[0] == ny and not wraps, 0, clock
    mode = set_flushing(FLUSHING)
    while steps > 0:
        depth = min(steps, deepest)
        for level in range(depth if timed else 1):
            _prepare(step, time + (done + level) * dt, dt, level)
        # The last level trails the first, so it can overwrite rows that nobody else will read.
        result = source if alone and depth > 1 else target
        unwatched = 0 if unwatched + depth >= DEPTH // 2 or depth == steps else unwatched + depth
        for front in range(band[0] - depth + 1, band[1] + depth - 1, block):
            for level in range(depth):
                margin, now = depth - 1 - level, constants[level if timed else 0]
                first, last = max(front - level, band[0] - margin), min(front - level + block, band[1] + margin)
                if not wraps:
                    first, last = max(first, 0), min(last, ny)
                for here in range(first, last):
                    above, below = here - 1, here + 1
                    if not wraps:
                        above, below = max(above, 0), min(below, ny - 1)
                    if level == 0:
                        up = source + size * _wrapped(above, ny, wraps)
                        mid = source + size * _wrapped(here, ny, wraps)
                        down = source + size * _wrapped(below, ny, wraps)
                    else:
                        up = ring + size * ((above - level) & wrap)
                        mid = ring + size * ((here - level) & wrap)
                        down = ring + size * ((below - level) & wrap)
                    out = ring + size * ((here - level - 1) & wrap) if margin else result + size * here
                    site = maps + map_size * _wrapped(here, ny, wraps)
                    call(row, (b, now, up, mid, down, out, site, width, nx))
                    _ghosts(b, out, layout)
                    if margin == 0 and unwatched == 0:
                        _record_lowest(b, out, layout, lowest)
        if result != source:
            source, target = target, source
        steps, done = steps - depth, done + depth
        meet(barrier)
    set_flushing(mode)
    return source


@jit(fastmath=True, _nrt=False)
def _stage(
    step: Step, b: Array, time: float, dt: float, layout: Layout,
    source: int, target: int, grids: tuple[int, int, int], weights: tuple[float, float, float, float],
) -> None:  # fmt: skip
    """Write to `target` a weighted sum of an Euler step from `source` and three other grids."""
    ny, nx, count, width, periodic = layout
    size = count * width
    _prepare(step, time, dt, 0)
    for here in range(ny):
        up = source + size * _wrapped(here - 1, ny, periodic)
        down = source + size * _wrapped(here + 1, ny, periodic)
        shift = size * here
        out = uint64(target + shift)
        call(step[1], (b, step[4], up, source + shift, down, out, step[5] + step[6] * here, width, nx))
        one, two, three = uint64(grids[0] + shift), uint64(grids[1] + shift), uint64(grids[2] + shift)
        for i in range(uint64(size - LANES)):
            b[out + i] = (
                weights[0] * b[out + i] + weights[1] * b[one + i] + weights[2] * b[two + i] + weights[3] * b[three + i]
            )
        _ghosts(b, target + shift, layout)


@jit()
def _chebyshev_step(step: Step, b: Array, time: float, dt: float, layout: Layout, grids: Array, radius: float) -> int:
    """One second-order Runge-Kutta-Chebyshev step from grids[0]. Returns the index of the result's grid.

    The stages follow the Chebyshev recurrence with damping 2/13. grids[1] receives a whole Euler step.
    """
    stages = max(2, 1 + int(np.sqrt(1.0 + 1.54 * dt * radius)))
    w0 = 1.0 + 2.0 / (13.0 * stages**2)
    value, slope, bend = np.ones(stages + 1), np.zeros(stages + 1), np.zeros(stages + 1)
    value[1], slope[1] = w0, 1.0
    for j in range(2, stages + 1):
        value[j] = 2 * w0 * value[j - 1] - value[j - 2]
        slope[j] = 2 * value[j - 1] + 2 * w0 * slope[j - 1] - slope[j - 2]
        bend[j] = 4 * slope[j - 1] + 2 * w0 * bend[j - 1] - bend[j - 2]
    w1 = slope[stages] / bend[stages]
    weight = bend / slope**2
    weight[:2] = weight[2]
    reached = w1 * weight * slope  # the share of the step that each stage has covered
    start, ahead = grids[0], grids[1]
    _stage(step, b, time, dt, layout, start, ahead, (start, start, start), (1.0, 0.0, 0.0, 0.0))
    _stage(step, b, time, reached[1] * dt, layout, start, grids[3], (start, start, start), (1.0, 0.0, 0.0, 0.0))
    for j in range(2, stages + 1):
        mu, nu = 2 * w0 * weight[j] / weight[j - 1], -weight[j] / weight[j - 2]
        gamma = -(1 - weight[j - 1] * value[j - 1]) * mu * w1 / w0
        older = start if j == 2 else grids[2 + (j - 2) % 3]
        _stage(
            step, b, time + reached[j - 1] * dt, dt * w1 / w0, layout, grids[2 + (j - 1) % 3], grids[2 + j % 3],
            (older, start, ahead), (mu, nu, 1 - mu - nu - gamma, gamma),
        )  # fmt: skip
    return 2 + stages % 3


@jit()
def _largest_error(b: Array, error: int, state: int, layout: Layout) -> float:
    """The largest entry of the grid `error`, relative to each species' largest density."""
    ny, nx, count, width, _ = layout
    errors, sizes = np.zeros(count), np.zeros(count)
    for species in range(count):
        largest, size, total = 0.0, 1e-12, 0.0
        for here in range(ny):
            shift = (here * count + species) * width
            for i in range(nx):
                total += b[error + shift + i]
                largest = max(largest, abs(b[error + shift + i]))
                size = max(size, abs(b[state + shift + i]))
        if not np.isfinite(total):
            return np.inf
        errors[species], sizes[species] = largest, size
    # Cross-diffusion feeds a dying species the rounding errors of the others, which no step can remove.
    return (errors / np.maximum(sizes, 1e-7 * sizes.max())).max()


@jit()
def _euler_instead(step: Step, b: Array, time: float, dt: float, layout: Layout, grids: Array, steps: int) -> None:
    """Cover `dt` from grids[0], which also names the result, in `steps` Euler steps."""
    for done in range(steps):
        start, now = grids[0], time + done * dt / steps
        _stage(step, b, now, dt / steps, layout, start, grids[1], (start, start, start), (1.0, 0.0, 0.0, 0.0))
        grids[0], grids[1] = grids[1], start


@jit()
def chebyshev(
    step: Step, stopping: Step, b: Array, clock: Clock, dt: float, layout: Layout,
    grids: Array, radius: float, tolerance: float, steps: int, lowest: Array,
) -> bool:  # fmt: skip
    """Make `steps` stabilised steps from grids[0], which also names the result. False if that fails.

    A step whose error is too large is made in halves. Nothing is remembered from one whole step to the next,
    so a run that is stopped and resumed equals one that is not.

    The stages cannot follow a density under a root to zero. That step is finished by Euler steps of `stopping`.
    """
    mode = set_flushing(FLUSHING)
    for done in range(clock[1], clock[1] + steps):
        left, halvings = 1 << MAX_HALVINGS, 0
        while left > 0:
            part, now = dt / (1 << halvings), clock[0] + (done + 1 - left / (1 << MAX_HALVINGS)) * dt
            result = _chebyshev_step(step, b, now, part, layout, grids, radius)
            new, spare = grids[result], grids[2 + (result - 1) % 3]
            # 0.8 (y0 - y1) + 0.4 dt (f0 + f1), written with the Euler steps from both ends.
            _stage(step, b, now + part, part, layout, new, spare, (grids[0], grids[1], new), (0.4, 0.4, 0.4, -1.2))
            error = _largest_error(b, spare, new, layout)
            if error > tolerance or error == np.inf:
                halvings += 1
                if stopping[1] != step[1] and halvings > (ROOT_HALVINGS if error == np.inf else MAX_HALVINGS):
                    share = left / (1 << MAX_HALVINGS)
                    parts = 1 + int(share * max(dt * radius, 1 << ROOT_HALVINGS))
                    _euler_instead(stopping, b, now, share * dt, layout, grids, parts)
                    break
                if halvings > MAX_HALVINGS:
                    set_flushing(mode)
                    return False
                continue
            grids[0], grids[result] = new, grids[0]
            left -= 1 << (MAX_HALVINGS - halvings)
            if halvings > 0 and error < tolerance / 10 and left % (2 << (MAX_HALVINGS - halvings)) == 0:
                halvings -= 1
        for here in range(layout[0]):
            _record_lowest(b, grids[0] + here * layout[2] * layout[3], layout, lowest)
    set_flushing(mode)
    return True
