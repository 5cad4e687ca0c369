"""The passes over pixels that registration needs. All arrays are float32, and NaN is missing."""

import math
from typing import Any

import numpy as np

from ...._picture.arrays import Array
from ...._vector.jit import inline, kernel

_ONE, _TWO, _THREE = np.float32(1), np.float32(2), np.float32(3)
_HALF, _SIXTH = np.float32(1 / 2), np.float32(1 / 6)


@kernel
def clamp_to_neighbours(volume: Array, out: Array) -> int:
    """Hold each pixel within the range of its four neighbours, and count the missing ones."""
    depth, height, width = volume.shape
    missing = 0
    for z in range(depth):
        for y in range(height):
            row, result = volume[z, y], out[z, y]
            above = volume[z, abs(y - 1) % height]
            below = volume[z, (y + 1 if y + 1 < height else y - 1) % height]
            result[0], result[width - 1] = row[0], row[width - 1]
            for x in range(width - 2):
                a, b, c, d, own = above[x + 1], below[x + 1], row[x], row[x + 2], row[x + 1]
                high, low = max(max(a, b), max(c, d)), min(min(a, b), min(c, d))
                own = high if own > high else own
                result[x + 1] = low if own < low else own
            for x in range(width):
                missing += row[x] - row[x] != 0
    return missing


@inline
def _mirrored(index: int, length: int) -> int:
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@kernel
def blur(volume: Array, taps: Array, line: Array, out: Array) -> None:
    """Filter each mirrored plane with symmetric taps, given from the middle on.

    It spares a small frame the padding that `blurred` does. `line` holds a row with its margins.
    """
    reach, (depth, height, width) = len(taps) - 1, volume.shape
    inner = line[reach:]
    for z in range(depth):
        for y in range(height):
            row, result = volume[z, y], out[z, y]
            for x in range(width):
                inner[x] = taps[0] * row[x]
            for k in range(1, reach + 1):
                a, b = volume[z, _mirrored(y - k, height)], volume[z, _mirrored(y + k, height)]
                tap = taps[k]
                for x in range(width):
                    inner[x] += tap * (a[x] + b[x])
            for k in range(reach):
                line[reach - 1 - k] = inner[_mirrored(k, width)]
                inner[width + k] = inner[_mirrored(width + k, width)]
            for x in range(width):
                result[x] = taps[0] * inner[x]
            for k in range(1, reach + 1):
                a, b, tap = line[reach - k :], line[reach + k :], taps[k]
                for x in range(width):
                    result[x] += tap * (a[x] + b[x])


@inline
def _binomial(a: float, b: float, c: float, d: float, e: float, f: float) -> Any:
    """These taps keep every centroid, and let little of the finest detail alias."""
    return np.float32(1 / 32) * (a + f + np.float32(5) * (b + e + _TWO * (c + d)))


@kernel
def halve(source: Array, out: Array) -> None:
    """Halve the middle one of three axes."""
    last = source.shape[1] - 1
    for n in range(len(source)):
        rows = source[n]
        for i in range(out.shape[1]):
            a, b, c = rows[max(2 * i - 2, 0)], rows[max(2 * i - 1, 0)], rows[2 * i]
            d, e, f = rows[2 * i + 1], rows[min(2 * i + 2, last)], rows[min(2 * i + 3, last)]
            result = out[n, i]
            for x in range(len(result)):
                result[x] = _binomial(a[x], b[x], c[x], d[x], e[x], f[x])


@kernel
def halve_rows(source: Array, out: Array) -> None:
    """Halve the last of two axes."""
    last, end = source.shape[1] - 1, out.shape[1] - 1
    for n in range(len(source)):
        row, result = source[n], out[n]
        for i in range(end - 1):
            x = 2 * i
            result[i + 1] = _binomial(
                row[x], row[x + 1], row[x + 2], row[x + 3], row[x + 4], row[x + 5]
            )
        for x in (0, 2 * end):
            a, b = row[max(x - 2, 0)], row[max(x - 1, 0)]
            e, f = row[min(x + 2, last)], row[min(x + 3, last)]
            result[x // 2] = _binomial(a, b, row[x], row[x + 1], e, f)


@inline
def _cubic(a: float, b: float, c: float, d: float, f: float) -> Any:
    """Lagrange's cubic between b and c, whose phase is truer than Catmull and Rom's."""
    inner = _HALF * (f + _ONE) * (f - _TWO) * (b * (f - _ONE) - c * f)
    return inner + _SIXTH * f * (f - _ONE) * (d * (f + _ONE) - a * (f - _TWO))


@inline
def _steps_within(fraction: float, slope: float, most: int) -> int:
    """Count the steps over which a fraction stays between 0 and 1."""
    room = 1 - fraction if slope > 0 else fraction
    return most if abs(slope) * most <= room else 1 + int(room / abs(slope))


@kernel
def warp(plane: Array, matrix: Array, out: Array) -> None:
    """Sample a plane at `matrix @ (y, x, 1)`. Runs that read four whole rows are vectorised."""
    height, width = plane.shape
    down, along = matrix[0, 1], matrix[1, 1] - 1
    for y in range(len(out)):
        x = 0
        while x < out.shape[1]:
            v = matrix[0, 0] * y + matrix[0, 1] * x + matrix[0, 2]
            u = matrix[1, 0] * y + matrix[1, 1] * x + matrix[1, 2]
            row, column = math.floor(v), math.floor(u)
            if not (0 <= v <= height - 1 and 1 <= column < width - 2):
                out[y, x] = np.nan
                x += 1
                continue
            count = min(out.shape[1] - x, width - 2 - column)
            count = _steps_within(u - column, along, _steps_within(v - row, down, count))
            a, b = plane[max(row - 1, 0), column - 1 :], plane[row, column - 1 :]
            c = plane[min(row + 1, height - 1), column - 1 :]
            d = plane[min(row + 2, height - 1), column - 1 :]
            result = out[y, x:]
            for k in range(count):
                f = np.float32(u - column) + np.float32(k) * np.float32(along)
                result[k] = _cubic(
                    _cubic(a[k], a[k + 1], a[k + 2], a[k + 3], f),
                    _cubic(b[k], b[k + 1], b[k + 2], b[k + 3], f),
                    _cubic(c[k], c[k + 1], c[k + 2], c[k + 3], f),
                    _cubic(d[k], d[k + 1], d[k + 2], d[k + 3], f),
                    np.float32(v - row) + np.float32(k) * np.float32(down),
                )
            x += count


@kernel
def add_known(frames: Array, used: Array, total: Array, count: Array) -> None:
    """Sum the flat frames that are used, and count how many know each pixel."""
    for t in range(len(frames)):
        if used[t]:
            frame = frames[t]
            for i in range(len(total)):
                is_known = frame[i] == frame[i]
                total[i] += frame[i] if is_known else np.float32(0)
                count[i] += np.float32(is_known)


@kernel
def cell_sums(frame: Array, scene: Array, gain: float, own: float, cell: Array, out: Array) -> None:
    """Add up each cell's known pixels of a (z, y, x) frame, into (z, y, x, 8).

    `scene` holds the sum of the frames, their mean, and three gradients. The sums are those of
    each gradient times the residual, the residual's square, the frame's square, its product with
    the other frames, their square, and one.
    """
    for z in range(frame.shape[0]):
        for y in range(frame.shape[1]):
            for n in range(out.shape[2]):
                a = b = c = misfit = power = cross = rest = count = np.float32(0)
                pixels = frame[z, y, n * cell[2] : (n + 1) * cell[2]]
                at = scene[z, y, n * cell[2] :]
                for x in range(len(pixels)):
                    value = pixels[x]
                    if value == value:
                        residual = value - np.float32(gain) * at[x, 1]
                        others = at[x, 0] - np.float32(own) * value
                        a += at[x, 2] * residual
                        b += at[x, 3] * residual
                        c += at[x, 4] * residual
                        misfit += residual * residual
                        power += value * value
                        cross += value * others
                        rest += others * others
                        count += _ONE
                sums = out[z // cell[0], y // cell[1], n]
                for k, each in enumerate((a, b, c, misfit, power, cross, rest, count)):
                    sums[k] += each
