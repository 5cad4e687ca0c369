"""The accelerated primal-dual iteration of Chambolle and Pock (2011), in the padded layout.

Intensities count in weights. The state has five or six fields, each with a row for every channel:
the image, the change to it, the extrapolated result, and the dual vector's x, y and z.
"""

from collections.abc import Callable

import numpy as np

from ...._vector.jit import kernel, variants
from ...._vector.simd import LANES, full, known, lane_sum, load, maximum, shifted, sqrt, store
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control

Array = np.ndarray


@variants
def iterator(is_volume: bool, is_single: bool) -> Callable[..., None]:
    def iterate(
        state: Array, span: tuple[int, int], strides: Array, steps: Array, shrink: Array
    ) -> None:
        """Each row of `steps` is sigma and tau along (z, y, x), then 1 / (1 + tau), and theta.

        `shrink` has room for a row, or for a plane in a volume.
        """
        control = swap_control(FLUSH_SUBNORMALS)
        image, change, ahead, px, py, pz = (
            state[0],
            state[1],
            state[2],
            state[3],
            state[4],
            state[-1],
        )
        channels, size = 1 if is_single else state.shape[1], state.shape[2]
        deep, down = strides[0], strides[1]
        lag = len(shrink)
        count = (span[1] - span[0]) // lag
        # Each iteration follows the one before by a row or a plane, which is still in the cache.
        for front in range(count + len(steps) - 1):
            for k in range(max(0, front - count + 1), min(len(steps), front + 1)):
                sz, sy, sx, tz, ty, tx, damping, theta = steps[k]
                first = span[0] + (front - k) * lag
                for i in range(first, first + lag, LANES):
                    squares = full(image, 0)
                    for j in range(i, i + channels * size, size):
                        here = load(ahead, j)
                        x = load(px, j) + sx * known(load(ahead, j + 1) - here)
                        y = load(py, j) + sy * known(load(ahead, j + down) - here)
                        store(px, j, x)
                        store(py, j, y)
                        squares += x * x + y * y
                        if is_volume:
                            z = load(pz, j) + sz * known(load(ahead, j + deep) - here)
                            store(pz, j, z)
                            squares += z * z
                    store(shrink, i - first, squares)
                # Short loops let the processor overlap the slow roots.
                for i in range(0, lag, LANES):
                    store(shrink, i, 1 / sqrt(maximum(load(shrink, i), 1)))
                for start in range(first, first + channels * size, size):
                    before = load(px, start - LANES)
                    for j in range(start, start + lag, LANES):
                        factor, old = load(shrink, j - start), load(change, j)
                        x, y = load(px, j) * factor, load(py, j) * factor
                        new = old + tx * (x - shifted(before, x)) + ty * (y - load(py, j - down))
                        before = x
                        store(px, j, x)
                        store(py, j, y)
                        if is_volume:
                            z = load(pz, j) * factor
                            new += tz * (z - load(pz, j - deep))
                            store(pz, j, z)
                        new *= damping
                        store(change, j, new)
                        store(ahead, j, load(image, j) + (new + theta * (new - old)))
        swap_control(control)

    return iterate


@kernel
def gap_and_energy(
    state: Array, span: tuple[int, int], strides: Array, inverse: Array
) -> tuple[float, float]:
    """Return the duality gap and the energy. `inverse` is one over the pixel's sizes."""
    image, change, size, gap, energy = state[0], state[1], state.shape[2], 0.0, 0.0
    for i in range(span[0], span[1], LANES):
        squares = rest = misfit = full(image, 0)
        for j in range(i, i + state.shape[1] * size, size):
            own = unexplained = load(change, j)
            for k in range(len(state) - 3):
                dual, step, scale = state[3 + k], strides[2 - k], inverse[2 - k]
                rise = (load(image, j + step) - load(image, j)) + (load(change, j + step) - own)
                slope = scale * known(rise)
                squares += slope * slope
                rest -= slope * load(dual, j)
                unexplained -= scale * (load(dual, j) - load(dual, j - step))
            rest += 0.5 * unexplained * unexplained
            misfit += 0.5 * own * own
        gap += lane_sum(sqrt(squares) + rest)
        energy += lane_sum(sqrt(squares) + misfit)
    return gap, energy
