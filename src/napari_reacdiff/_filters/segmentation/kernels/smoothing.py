"""A Gaussian that mirrors at the borders, one row at a time so that it stays in the cache."""

import numpy as np

from ...._vector.jit import inline, kernel
from ...._vector.simd import LANES, at, load, store

Array = np.ndarray


@inline
def _mirrored(index: int, length: int) -> int:
    while not 0 <= index < length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index


@inline
def _add_pair(line: Array, tap: float, a: Array, b: Array) -> None:
    for x in range(len(a)):
        line[x] += tap * (a[x] + b[x])


@kernel
def smooth_rows(
    source: Array, down: Array, along: Array, rows: tuple[int, int], line: Array, out: Array
) -> None:
    """Filter some rows along y and x. Taps are the centre and one side.

    `line` has room for a row with both margins, then for another row, and for two vectors.
    """
    _, height, width = source.shape
    reach = len(along) - 1
    middle, done = line[reach:], line[width + 2 * reach + LANES :]
    for row in range(*rows):
        plane, y = source[row // height], row % height
        centre, tap = plane[y], down[0]
        for x in range(width):
            middle[x] = tap * centre[x]
        for k in range(1, len(down)):
            above, below = plane[_mirrored(y - k, height)], plane[_mirrored(y + k, height)]
            _add_pair(middle, down[k], above, below)
        for k in range(1, reach + 1):
            line[reach - k] = middle[_mirrored(-k, width)]
            middle[width - 1 + k] = middle[_mirrored(width - 1 + k, width)]
        for x in range(0, width, LANES):
            total = load(middle, x) * at(along, 0)
            for k in range(1, reach + 1):
                total += (load(middle, x - k) + load(middle, x + k)) * at(along, k)
            store(done, x, total)
        target = out[row // height, y]
        for x in range(width):
            target[x] = done[x]


@kernel
def roughness(source: Array, rows: tuple[int, int], out: Array) -> None:
    """The square of a filter that passes little but noise, and keeps its variance.

    It is Immerkaer's (1996), or the second difference if there is one row.
    """
    _, height, width = source.shape
    for row in range(*rows):
        plane, y = source[row // height], row % height
        target = out[row // height, y]
        y = min(max(y, 1), height - 2) if height > 2 else y
        step, side, scale = (1, 1, 1 / 36) if height > 2 else (0, 0, 1 / 24)
        a, b, c = plane[y - step], plane[y], plane[y + step]
        outer, two, factor = np.float32(side), np.float32(2), np.float32(scale)
        for x in range(width - 2):
            ends = (a[x] + a[x + 2] - two * a[x + 1]) + (c[x] + c[x + 2] - two * c[x + 1])
            value = outer * ends - two * (b[x] + b[x + 2] - two * b[x + 1])
            target[x + 1] = factor * value * value
        target[0] = target[1] if width > 2 else 0
        target[width - 1] = target[max(width - 2, 0)]


@kernel
def mark_extrema(flat: Array, strides: tuple[int, int, int], least: float, out: Array) -> None:
    """Mark what exceeds `least` and its neighbours, either way. A stride may stand twice."""
    a, b, c = strides
    count, limit = len(flat) - 2 * a, np.float32(least)
    centre, marks = flat[a:], out[a:]
    before, after = (
        (flat, flat[a - b :], flat[a - c :]),
        (flat[2 * a :], flat[a + b :], flat[a + c :]),
    )
    for i in range(count):
        value = centre[i]
        p, q, r = before[0][i], before[1][i], before[2][i]
        s, t, u = after[0][i], after[1][i], after[2][i]
        is_peak = (value > max(max(p, q), max(r, limit))) & (value >= max(s, max(t, u)))
        is_pit = (value < min(min(p, q), min(r, -limit))) & (value <= min(s, min(t, u)))
        marks[i] = is_peak | is_pit


@kernel
def enlarge_rows(
    cells: Array, below: Array, share: Array, rows: tuple[int, int], out: Array
) -> None:
    """Interpolate (planes, y, x) along y: row j lies `share[j]` beyond the row `below[j]`."""
    height, last = out.shape[1], cells.shape[1] - 1
    for row in range(*rows):
        z, y = row // height, row % height
        a, b, target = cells[z, below[y]], cells[z, min(below[y] + 1, last)], out[z, y]
        weight = share[y]
        for x in range(len(target)):
            target[x] = a[x] + weight * (b[x] - a[x])
