"""Sums over each object and over the ring around it. Arrays are (z, y, x).

An object is a row of its label, its first pixel along each axis, and its ends. Places count from
that first corner, which keeps the sums small.
"""

import numpy as np

from ..._vector.jit import inline, kernel

Array = np.ndarray


@inline
def _add_row(out: Array, z: int, y: int, count: float, xs: float, squares: float) -> None:
    """Add to the count, to the sums of z, y and x, and to those of zz, zy, zx, yy, yx and xx."""
    out[0] += count
    out[1] += count * z
    out[2] += count * y
    out[3] += xs
    out[4] += count * z * z
    out[5] += count * z * y
    out[6] += xs * z
    out[7] += count * y * y
    out[8] += xs * y
    out[9] += squares


@kernel
def shape_sums(labels: Array, objects: Array, out: Array) -> None:
    """The ten moments, then how often a line enters along x, y and the two diagonals."""
    for k in range(len(objects)):
        label, z0, y0, x0, z1, y1, x1 = objects[k]
        for z in range(z0, z1):
            for y in range(y0, y1):
                row, above = labels[z, y, x0:x1], labels[z, max(y - 1, y0), x0:x1]
                last, is_top = len(row) - 1, y == y0
                count = xs = squares = along = down = falling = rising = 0
                for x in range(len(row)):
                    if row[x] == label:
                        count, xs, squares = count + 1, xs + x, squares + x * x
                        along += x == 0 or row[x - 1] != label
                        down += is_top or above[x] != label
                        falling += is_top or x == 0 or above[x - 1] != label
                        rising += is_top or x == last or above[x + 1] != label
                _add_row(out[k], z - z0, y - y0, count, xs, squares)
                out[k, 10] += along
                out[k, 11] += down
                out[k, 12] += falling
                out[k, 13] += rising


@kernel
def intensity_sums(labels: Array, values: Array, objects: Array, out: Array) -> None:
    """The known pixels' count, sum, variance, least and greatest, and how many are the greatest."""
    for k in range(len(objects)):
        label, z0, y0, x0, z1, y1, x1 = objects[k]
        count = at_top = 0
        first = total = squares = 0.0
        low, high = np.inf, -np.inf
        for z in range(z0, z1):
            for y in range(y0, y1):
                row, line = labels[z, y, x0:x1], values[z, y, x0:x1]
                for x in range(len(row)):
                    value = line[x]
                    if row[x] == label and np.isfinite(value):
                        first = value if count == 0 else first
                        count, total = count + 1, total + (value - first)
                        squares += (value - first) ** 2
                        at_top = 1 if value > high else at_top + (value == high)
                        low, high = min(low, value), max(high, value)
        out[k, 0], out[k, 1] = count, total + count * first
        out[k, 2] = squares / count - (total / count) ** 2
        out[k, 3], out[k, 4], out[k, 5] = low, high, at_top


@kernel
def row_spans(labels: Array, objects: Array, offsets: Array, out: Array) -> None:
    """Where each object starts and ends in each row of its box, from its offset on."""
    for k in range(len(objects)):
        label, z0, y0, x0, z1, y1, x1 = objects[k]
        at = offsets[k]
        for z in range(z0, z1):
            for y in range(y0, y1):
                row, start, stop = labels[z, y], x0, x1
                while start < x1 and row[start] != label:
                    start += 1
                while stop > start and row[stop - 1] != label:
                    stop -= 1
                out[at, 0], out[at, 1] = (start, stop) if start < stop else (1 << 40, -(1 << 40))
                at += 1


@kernel
def ring_sums(
    ground: Array, objects: Array, rings: Array, spans: Array, planes: Array, out: Array
) -> None:
    """Sum the ground near each object, less a plane, where that leaves little.

    A ring is its reach along (z, y, x) and its offset in `spans`. A plane is its level, its three
    slopes and the largest residual that counts. After the ten moments come the sums of the
    residual, of its products with z, y and x, and of its square. NaN is no ground.
    """
    depth, height, width = ground.shape
    for k in range(len(objects)):
        _, z0, y0, x0, z1, y1, _ = objects[k]
        rz, ry, rx, offset = rings[k]
        level, deep, down, along, limit = planes[k]
        for z in range(max(0, z0 - rz), min(depth, z1 + rz)):
            for y in range(max(0, y0 - ry), min(height, y1 + ry)):
                start, stop = 1 << 40, -(1 << 40)
                for near_z in range(max(z0, z - rz), min(z1, z + rz + 1)):
                    at = offset + (near_z - z0) * (y1 - y0) - y0
                    for i in range(at + max(y0, y - ry), at + min(y1, y + ry + 1)):
                        start, stop = min(start, spans[i, 0]), max(stop, spans[i, 1])
                row, base = ground[z, y], level + deep * (z - z0) + down * (y - y0)
                count = xs = squares = 0
                total = moment = power = 0.0
                for column in range(max(0, start - rx), min(width, stop + rx)):
                    x = column - x0
                    residual = row[column] - base - along * x
                    if abs(residual) <= limit:
                        count, xs, squares = count + 1, xs + x, squares + x * x
                        total, moment = total + residual, moment + residual * x
                        power += residual * residual
                _add_row(out[k], z - z0, y - y0, count, xs, squares)
                out[k, 10] += total
                out[k, 11] += total * (z - z0)
                out[k, 12] += total * (y - y0)
                out[k, 13] += moment
                out[k, 14] += power
