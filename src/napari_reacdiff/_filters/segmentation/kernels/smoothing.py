"""Smoothing, interpolating and finding extrema, a row at a time so that it stays in the cache."""

import numpy as np

from ...._vector.jit import inline, kernel
from ...._vector.simd import LANES, at, full, load, put, store

Array = np.ndarray


@inline
def _mirrored(index: int, length: int) -> int:
    while not 0 <= index < length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index


@inline
def _weigh(source: Array, taps: Array, starts: Array, width: int, out: Array, first: int) -> None:
    """Sum pairs of rows that begin at `starts`, with a tap each. The centre stands twice."""
    block = 4 * LANES
    if width < block:
        for x in range(width):
            total = np.float32(0)
            for k in range(len(taps)):
                total += taps[k] * (at(source, starts[k, 0] + x) + at(source, starts[k, 1] + x))
            put(out, first + x, total)
        return
    # Four sums at once hide the latency of each. The last block overlaps the one before.
    for start in range(0, width, block):
        x = min(start, width - block)
        a = b = c = d = full(source, 0)
        for k in range(len(taps)):
            i, j, tap = starts[k, 0] + x, starts[k, 1] + x, at(taps, k)
            a += (load(source, i) + load(source, j)) * tap
            b += (load(source, i + LANES) + load(source, j + LANES)) * tap
            c += (load(source, i + 2 * LANES) + load(source, j + 2 * LANES)) * tap
            d += (load(source, i + 3 * LANES) + load(source, j + 3 * LANES)) * tap
        store(out, first + x, a)
        store(out, first + x + LANES, b)
        store(out, first + x + 2 * LANES, c)
        store(out, first + x + 3 * LANES, d)


@kernel
def smooth_rows(
    source: Array, down: Array, along: Array, rows: tuple[int, int, int], scratch: tuple, out: Array
) -> None:
    """Filter some rows along y and x. Taps are half the centre, and then one side.

    `rows` is a range of those in `out`, and how far apart they lie in the source.
    The scratch is a row with both margins, and a pair of indices for each tap of either axis.
    """
    _, height, width = source.shape
    (line, starts), reach = scratch, len(along) - 1
    sideways = starts[len(down) :]
    for k in range(reach + 1):
        sideways[k, 0], sideways[k, 1] = reach - k, reach + k
    for row in range(rows[0], rows[1]):
        top, y = row // out.shape[1] * height, row % out.shape[1] * rows[2]
        for k in range(len(down)):
            starts[k, 0] = (top + _mirrored(y - k, height)) * width
            starts[k, 1] = (top + _mirrored(y + k, height)) * width
        _weigh(source, down, starts, width, line, reach)
        for k in range(1, reach + 1):
            line[reach - k] = line[reach + _mirrored(-k, width)]
            line[reach + width - 1 + k] = line[reach + _mirrored(width - 1 + k, width)]
        _weigh(line, along, sideways, width, out, row * width)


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
def drop_spikes(
    source: Array, rule: tuple[float, float], rows: tuple[int, int], out: Array
) -> None:
    """Replace a pixel that lies far beyond its eight neighbours by the nearest of their values.

    Far is the rule's first number times their range, and the second on top.
    """
    _, height, width = source.shape
    times, least = np.float32(rule[0]), np.float32(rule[1])
    for row in range(*rows):
        plane, y = source[row // height], row % height
        a, b, c = plane[abs(y - 1)], plane[y], plane[y + 1 if y + 1 < height else y - 1]
        target = out[row // height, y]
        for x in range(width - 2):
            high = max(
                max(max(a[x], a[x + 1]), max(a[x + 2], b[x])),
                max(max(c[x], c[x + 1]), max(c[x + 2], b[x + 2])),
            )
            low = min(
                min(min(a[x], a[x + 1]), min(a[x + 2], b[x])),
                min(min(c[x], c[x + 1]), min(c[x + 2], b[x + 2])),
            )
            value = b[x + 1]
            near = min(max(value, low), high)
            target[x + 1] = near if abs(value - near) > times * (high - low) + least else value
        for x, inner in ((0, 1), (width - 1, width - 2)):
            high = max(a[x], a[inner], b[inner], c[x], c[inner])
            low = min(a[x], a[inner], b[inner], c[x], c[inner])
            near = min(max(b[x], low), high)
            target[x] = near if abs(b[x] - near) > 2 * times * (high - low) + least else b[x]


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
def keep_round(flat: Array, strides: Array, pitches: Array, least: float, index: Array) -> int:
    """Move to the front the extrema whose curvatures are alike, and return their count.

    Their geometric mean must have the share `least` of their mean.
    """
    rank, count = len(strides), 0
    for i in index:
        zz = yy = xx = 1.0
        zy = zx = yx = trace = 0.0
        for j in range(rank):
            for k in range(j + 1):
                a, b = strides[j], strides[k]
                if j == k:
                    bend = 2.0 * flat[i] - flat[i + a] - flat[i - a]
                else:
                    bend = (
                        flat[i + a - b] + flat[i - a + b] - flat[i + a + b] - flat[i - a - b]
                    ) / 4
                bend *= np.sign(flat[i]) / (pitches[j] * pitches[k])
                trace += bend * (j == k)
                zz, yy = bend if j == 0 else zz, bend if j == k == 1 else yy
                zy, zx = bend if (j, k) == (1, 0) else zy, bend if (j, k) == (2, 0) else zx
                yx, xx = bend if (j, k) == (2, 1) else yx, bend if k == 2 else xx
        determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
        index[count] = i
        count += determinant > (least * trace / rank) ** rank
    return count


@kernel
def enlarge_along(points: Array, step: int, out: Array) -> None:
    """Interpolate rows whose points lie `step` pixels apart."""
    last, width = points.shape[1] - 1, out.shape[1]
    for row in range(len(points)):
        line = points[row]
        for k in range(last + 1):
            value, rise = line[k], (line[min(k + 1, last)] - line[k]) / np.float32(step)
            for x in range(k * step, min(width, (k + 1) * step)):
                put(out, row * width + x, value)
                value += rise


@kernel
def react(
    levels: Array, step: int, saturation: float, rows: tuple[int, int], height: Array, out: tuple
) -> None:
    """Take the ground from `height`, and write the surroundings and the reaction's drive.

    The levels are the ground, the surroundings, and the factor and the offset that turn a height
    into a drive, for every `step`th row.
    """
    (around, drive), count, most = out, height.shape[1], np.float32(saturation)
    for row in range(*rows):
        z, y = row // count, row % count
        j, k = y // step, min(y // step + 1, levels.shape[2] - 1)
        share, own, near, target = (
            np.float32(y % step / step),
            height[z, y],
            around[z, y],
            drive[z, y],
        )
        a, b = levels[0, z, j], levels[0, z, k]
        for x in range(len(own)):
            own[x] -= a[x] + share * (b[x] - a[x])
        a, b = levels[1, z, j], levels[1, z, k]
        for x in range(len(own)):
            near[x] = a[x] + share * (b[x] - a[x])
        a, b, c, d = levels[2, z, j], levels[2, z, k], levels[3, z, j], levels[3, z, k]
        for x in range(len(own)):
            value = own[x] * (a[x] + share * (b[x] - a[x])) - (c[x] + share * (d[x] - c[x]))
            target[x] = min(max(value, -most), most)
