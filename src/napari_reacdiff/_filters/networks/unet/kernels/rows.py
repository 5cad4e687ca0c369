"""The layers that work a row at a time: into the network, between its levels and out of it.

Features are (1, y, x, channels). Each kernel does the rows in `span` of its result.
"""

import numpy as np

from ....._vector.jit import inline, kernel
from ....._vector.product import product
from ....._vector.simd import LANES, at, full, load, put, sqrt, store

Array = np.ndarray
Span = tuple[int, int]

PATCH, INPUTS, OUTPUTS = 6, 40, 16
# Structure this many times the noise saturates, and so passes through.
SATURATION = 6


@inline
def _steer(bias: Array, out: Array, y: int) -> None:
    """Start a row of features with the bias of the cells that it lies in."""
    _, height, width, channels = out.shape
    side = height // len(bias)
    for cell in range(width // side):
        source = (y // side * bias.shape[1] + cell) * channels
        for x in range(cell * side, (cell + 1) * side):
            for c in range(0, channels, LANES):
                store(out, (y * width + x) * channels + c, load(bias, source + c))


@kernel
def enter(
    phases: Array, wide: Array, head: Array, bias: Array, out: Array, span: Span, inputs: Array
) -> None:
    """Describe each 2 x 2 pixels by the patch around them, and make features of that.

    `phases` is the plane with a border of 2, as (y, even or odd, x). `wide` holds the
    noise's scale and two means of the surroundings, at the result's resolution.
    """
    _, height, width, channels = out.shape
    line, step, size = phases.shape[2], inputs.shape[1], height * width
    for y in range(span[0], span[1]):
        for x in range(0, width, LANES):
            start, mean = 4 * y * line + x, full(inputs, 0)
            # Differences from one pixel keep a constant patch exactly constant.
            base = load(phases, start + 4 * line + 1)
            for k in range(PATCH * PATCH):
                value = (
                    load(phases, start + (k // PATCH * 2 + k % 2) * line + k % PATCH // 2) - base
                )
                store(inputs, k * step + x, value)
                mean += value
            mean, contrast = mean / PATCH**2, full(inputs, 0)
            sharpness = 1 / load(wide, y * width + x)
            for k in range(PATCH * PATCH):
                value = (load(inputs, k * step + x) - mean) * sharpness
                store(inputs, k * step + x, value)
                contrast += value * value
            gain = 1 / sqrt(1 + contrast / (PATCH * SATURATION) ** 2)
            for k in range(PATCH * PATCH):
                store(inputs, k * step + x, load(inputs, k * step + x) * gain)
            for k in range(2):
                slope = (mean + (base - load(wide, (k + 1) * size + y * width + x))) * sharpness
                store(inputs, (PATCH**2 + k) * step + x, 2 * slope / sqrt(1 + slope * slope))
            store(inputs, (INPUTS - 2) * step + x, 2 * (1 - gain))
            store(inputs, (INPUTS - 1) * step + x, 1)
        _steer(bias, out, y)
        to, shape = (out, y * width * channels, channels), (width, INPUTS, channels)
        product((inputs, 0, 1), (head, 0, channels), to, step, shape, True)


@kernel
def shrink(fine: Array, matrix: Array, bias: Array, out: Array, span: Span) -> None:
    """Make the next level's features from each 2 x 2 of these."""
    (_, _, width, channels), pair = out.shape, 2 * fine.shape[3]
    for y in range(span[0], span[1]):
        _steer(bias, out, y)
        to = (out, y * width * channels, channels)
        for k in range(2):
            left, right = (
                (fine, (2 * y + k) * width * pair, pair),
                (matrix, k * pair * channels, channels),
            )
            product(left, right, to, 1, (width, pair, channels), True)


@kernel
def grow(coarse: Array, matrix: Array, out: Array, span: Span) -> None:
    """Add to each 2 x 2 features what the level below has found."""
    (_, _, width, channels), pair = coarse.shape, 2 * out.shape[3]
    for y in range(span[0], span[1]):
        left, right = (
            (coarse, y // 2 * width * channels, channels),
            (matrix, y % 2 * pair, 2 * pair),
        )
        product(left, right, (out, y * width * pair, pair), 1, (width, channels, pair), True)


@kernel
def leave(
    features: Array, tail: Array, scale: Array, results: tuple[Array, Array], span: Span, row: Array
) -> None:
    """Store each pixel's noise, and for each 2 x 2 the log of its deviation over the scale."""
    (_, _, width, channels), (noise, log_ratio) = features.shape, results
    for y in range(span[0], span[1]):
        left, shape = (features, y * width * channels, channels), (width, channels, OUTPUTS)
        product(left, (tail, 0, OUTPUTS), (row, 0, OUTPUTS), 1, shape, False)
        for x in range(width):
            size = at(scale, y * width + x)
            for k in range(4):
                put(
                    noise,
                    (2 * y + k // 2) * 2 * width + 2 * x + k % 2,
                    size * at(row, x * OUTPUTS + k),
                )
            put(log_ratio, y * width + x, at(row, x * OUTPUTS + 4))
