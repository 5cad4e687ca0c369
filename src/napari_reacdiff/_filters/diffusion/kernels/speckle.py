"""One step of speckle-reducing diffusion (Yu and Acton 2002), in the padded layout."""

import numpy as np

from ...._vector.jit import kernel
from ...._vector.simd import LANES, full, known, load, maximum, minimum, store
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control

Array = np.ndarray


@kernel
def variation(u: Array, out: Array, span: tuple[int, int], strides: Array, weights: Array) -> None:
    """Write the squared instantaneous coefficient of variation. The weights sum to a half."""
    control = swap_control(FLUSH_SUBNORMALS)
    for i in range(span[0], span[1], LANES):
        here = load(u, i)
        squares = laplacian = full(u, 0)
        for axis in range(len(strides)):
            # Dividing first keeps the squares in range, whatever the units.
            ahead = known(load(u, i + strides[axis]) - here) / here
            behind = known(load(u, i - strides[axis]) - here) / here
            squares += weights[axis] * (ahead * ahead + behind * behind)
            laplacian += weights[axis] * (ahead + behind)
        store(out, i, (2 * squares - laplacian * laplacian) / ((1 + laplacian) * (1 + laplacian)))
    swap_control(control)


@kernel
def to_diffusivity(squares: Array, span: tuple[int, int], scale: Array) -> None:
    """Turn squared coefficients into diffusivities in place, given the speckle's own squared."""
    own = scale[0]
    for i in range(span[0], span[1], LANES):
        diffusivity = own * (1 + own) / (own * own + load(squares, i))
        # Where the image is zero there is no coefficient, and nothing flows.
        store(squares, i, minimum(maximum(diffusivity, 0), 1))


@kernel
def advance(
    u: Array, c: Array, out: Array, span: tuple[int, int], strides: Array, weights: Array
) -> None:
    """The flux between two pixels has the diffusivity of the later one. The weights hold dt."""
    for i in range(span[0], span[1], LANES):
        here, net = load(u, i), full(u, 0)
        for axis in range(len(strides)):
            ahead = load(c, i + strides[axis]) * known(load(u, i + strides[axis]) - here)
            net += weights[axis] * (ahead + load(c, i) * known(load(u, i - strides[axis]) - here))
        store(out, i, here + net)
