"""3 x 3 convolutions by Winograd's F(4, 3), after Lavin and Gray (2016).

A tile of 4 x 4 results takes 36 products for each pair of channels, not 144. Features are
(images, y, x, channels), with sides in whole tiles, channels in whole vectors and zeros outside.
An array with fewer rows than its image is a ring, in which they take turns.
"""

from typing import Any

import numpy as np

from ....._vector.jit import inline, kernel
from ....._vector.product import product
from ....._vector.simd import LANES, full, load, maximum, store

Array = np.ndarray

TILE = 4
SPAN = TILE + 2
POINTS = SPAN * SPAN
# This many tiles share each pass over the weights, and still stay in the cache.
BATCH = 24


@inline
def point_step(channels: int) -> int:
    # The extra cache line keeps a tile's 36 points out of each other's sets.
    return BATCH * channels + LANES


@inline
def _to_points(source: Array, i: int, step: int, out: Array, o: int, out_step: int) -> None:
    _transform(source, i, step, (load(source, i), load(source, i + 5 * step)), out, o, out_step)


@inline
def _transform(
    source: Array, i: int, step: int, ends: Any, out: Array, o: int, out_step: int
) -> None:
    (d0, d5), d1, d2 = ends, load(source, i + step), load(source, i + 2 * step)
    d3, d4 = load(source, i + 3 * step), load(source, i + 4 * step)
    even, odd = d4 - d2, d3 - d1
    store(out, o, 4 * (d0 - d2) + even)
    store(out, o + 3 * out_step, even + 2 * odd)
    store(out, o + 4 * out_step, even - 2 * odd)
    store(out, o + 5 * out_step, (d5 - d3) - 4 * odd)
    even, odd = d4 - 4 * d2, d3 - 4 * d1
    store(out, o + out_step, even + odd)
    store(out, o + 2 * out_step, even - odd)


@inline
def _from_points(source: Array, i: int, step: int) -> Any:
    m1, m2 = load(source, i + step), load(source, i + 2 * step)
    near_sum, near = m1 + m2, m1 - m2
    m3, m4 = load(source, i + 3 * step), load(source, i + 4 * step)
    far_sum, far = m3 + m4, m3 - m4
    return (
        load(source, i) + near_sum + far_sum,
        near + 2 * far,
        near_sum + 4 * far_sum,
        near + 8 * far + load(source, i + 5 * step),
    )


@inline
def corner(features: Array, tile: int) -> tuple[int, int, int]:
    """Return a tile's first row among all images, its first column and its flat index."""
    images, held, width, channels = features.shape
    row, x = tile // (width // TILE) * TILE, tile % (width // TILE) * TILE
    return row, x, (row % (images * held) * width + x) * channels


@kernel
def scatter(
    features: Array, height: int, first: int, count: int, points: Array, spare: Array
) -> None:
    """Transform tiles into (points + 1, tiles, channels). The first slot is left free."""
    _, _, width, channels = features.shape
    row, step, line = width * channels, point_step(channels), SPAN * LANES
    patch = POINTS * LANES
    for tile in range(count):
        y, x, start = corner(features, first + tile)
        y %= height
        above, below = (start - row) % features.size, (start + TILE * row) % features.size
        inside = 0 < y < height - TILE and 0 < x < width - TILE
        for c in range(0, channels, LANES):
            i = start - row - channels + c
            if inside:
                for k in range(SPAN):
                    aside = (k - 1) * channels + c
                    ends = load(features, above + aside), load(features, below + aside)
                    _transform(features, i + k * channels, row, ends, spare, k * LANES, line)
            else:
                for k in range(SPAN):
                    for j in range(SPAN):
                        value = full(spare, 0)
                        if 0 < y + j <= height and 0 < x + k <= width:
                            at = above if j == 0 else below if j > TILE else start + (j - 1) * row
                            value = load(features, at + (k - 1) * channels + c)
                        store(spare, patch + j * LANES, value)
                    _to_points(spare, patch, LANES, spare, k * LANES, line)
            for k in range(SPAN):
                to = (1 + k * SPAN) * step + tile * channels + c
                _to_points(spare, k * line, LANES, points, to, step)


@kernel
def mix(points: Array, weights: Array, count: int) -> None:
    """Multiply each point by its matrix, into the slot before it, which is still in the cache."""
    channels = weights.shape[1]
    step, shape = point_step(channels), (count + count % 2, channels, channels)
    for k in range(POINTS):
        matrix = (weights, k * channels * channels, channels)
        product(
            (points, (k + 1) * step, channels),
            matrix,
            (points, k * step, channels),
            1,
            shape,
            False,
        )


@kernel
def gather(
    points: Array, first: int, count: int, bias: Array, out: Array, add: bool, spare: Array
) -> None:
    """Transform back, and either add the result to `out` or store its positive part."""
    _, _, width, channels = out.shape
    row, step, line = width * channels, point_step(channels), SPAN * LANES
    for tile in range(count):
        start = corner(out, first + tile)[2]
        for c in range(0, channels, LANES):
            for k in range(SPAN):
                column = _from_points(points, k * step + tile * channels + c, SPAN * step)
                for j in range(TILE):
                    store(spare, j * line + k * LANES, column[j])
            offset = load(bias, c)
            for j in range(TILE):
                values = _from_points(spare, j * line, LANES)
                for k in range(TILE):
                    i, value = start + j * row + k * channels + c, values[k] + offset
                    store(out, i, value + load(out, i) if add else maximum(value, 0))


@kernel
def convolve(
    features: Array,
    height: int,
    layer: tuple[Array, Array],
    out: Array,
    add: bool,
    tiles: tuple[int, int],
    work: tuple[Array, Array],
) -> None:
    """Apply transformed weights (points, in, out) and a bias to a range of tiles."""
    points, spare = work
    for first in range(tiles[0], tiles[1], BATCH):
        count = min(BATCH, tiles[1] - first)
        scatter(features, height, first, count, points, spare)
        mix(points, layer[0], count)
        gather(points, first, count, layer[1], out, add, spare)
