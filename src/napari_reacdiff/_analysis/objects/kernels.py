"""Sums over each object and over the ring around it. Arrays are (z, y, x).

An object is a row of its label, its first pixel along each axis, and its ends. Places count from
that first corner, which keeps the sums small.
"""

import numpy as np

from ..._vector.jit import inline, kernel

Array = np.ndarray

# Beyond any row.
_FAR = 1 << 40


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


@inline
def _find_spans(labels: Array, box: Array, spans: Array) -> None:
    """Where the object starts and ends in each row of its box."""
    label, z0, y0, x0, z1, y1, x1 = box
    at = 0
    for z in range(z0, z1):
        for y in range(y0, y1):
            row, start, stop = labels[z, y], x0, x1
            while start < x1 and row[start] != label:
                start += 1
            while stop > start and row[stop - 1] != label:
                stop -= 1
            spans[at, 0], spans[at, 1] = (start, stop) if start < stop else (_FAR, -_FAR)
            at += 1


@inline
def _gather(ground: Array, box: Array, reach: Array, spans: Array, ring: Array) -> int:
    """List the known pixels near the object's rows as (z, y, x, value), and return their count."""
    depth, height, _ = ground.shape
    (_, z0, y0, x0, z1, y1, _), (rz, ry, rx), count = box, reach, 0
    for z in range(max(0, z0 - rz), min(depth, z1 + rz)):
        for y in range(max(0, y0 - ry), min(height, y1 + ry)):
            start, stop = _FAR, -_FAR
            for near in range(max(z0, z - rz), min(z1, z + rz + 1)):
                at = (near - z0) * (y1 - y0) - y0
                for i in range(at + max(y0, y - ry), at + min(y1, y + ry + 1)):
                    start, stop = (
                        min(start, spans[np.uint64(i), 0]),
                        max(stop, spans[np.uint64(i), 1]),
                    )
            start = max(0, start - rx)
            row = ground[z, y, start : max(0, stop + rx)]
            for x in range(len(row)):
                # Writing first and counting after spares a branch that cannot be foreseen.
                out = ring[np.uint64(count)]
                out[0], out[1], out[2], out[3] = z - z0, y - y0, start + x - x0, row[x]
                count += np.isfinite(row[x])
    return count


@inline
def _fit_plane(ring: Array, centroid: Array, plane: tuple, limit: float, ridge: float) -> tuple:
    """Fit the pixels within `limit` of a plane, which is a level at the centroid and three slopes.

    Return the better plane, the pixels' count, their scatter about it, and the level's leverage.
    """
    level, deep, down, along = plane
    n = mz = my = mx = zz = zy = zx = yy = yx = xx = mean = vz = vy = vx = power = 0.0
    for i in range(len(ring)):
        z, y, x = ring[i, 0] - centroid[0], ring[i, 1] - centroid[1], ring[i, 2] - centroid[2]
        v = ring[i, 3] - (level + deep * z + down * y + along * x)
        if abs(v) <= limit:
            n, mz, my, mx = n + 1, mz + z, my + y, mx + x
            zz, zy, zx, yy, yx, xx = (
                zz + z * z,
                zy + z * y,
                zx + z * x,
                yy + y * y,
                yx + y * x,
                xx + x * x,
            )
            mean, vz, vy, vx, power = mean + v, vz + v * z, vy + v * y, vx + v * x, power + v * v
    mz, my, mx, mean = mz / n, my / n, mx / n, mean / n
    zz, yy, xx = zz / n - mz * mz + ridge, yy / n - my * my + ridge, xx / n - mx * mx + ridge
    zy, zx, yx = zy / n - mz * my, zx / n - mz * mx, yx / n - my * mx
    vz, vy, vx = vz / n - mean * mz, vy / n - mean * my, vx / n - mean * mx
    # The covariance's inverse, by cofactors.
    a, b, c = yy * xx - yx * yx, zx * yx - zy * xx, zy * yx - zx * yy
    d, e, f = zz * xx - zx * zx, zy * zx - zz * yx, zz * yy - zy * zy
    scale = 1 / (zz * a + zy * b + zx * c)
    sz, sy = scale * (a * vz + b * vy + c * vx), scale * (b * vz + d * vy + e * vx)
    sx = scale * (c * vz + e * vy + f * vx)
    scatter = max(power - n * (mean * mean + sz * vz + sy * vy + sx * vx), 0)
    away = a * mz * mz + d * my * my + f * mx * mx + 2 * (b * mz * my + c * mz * mx + e * my * mx)
    better = level + mean - sz * mz - sy * my - sx * mx, deep + sz, down + sy, along + sx
    return better, n, scatter, 1 + scale * away


@kernel
def fit_grounds(
    images: tuple[Array, Array],
    objects: Array,
    centroids: Array,
    reaches: Array,
    rule: tuple[Array, float, float, int],
    scratch: tuple[Array, Array],
    out: Array,
) -> None:
    """Fit a plane to each object's ring: its level, its count, its scatter and its leverage.

    The images are the labels and the ground, which is NaN near objects. Each object has several
    `reaches` along (z, y, x). The rule is the cuts in deviations, what is added to each, the ridge,
    and the count with which a ring is wide enough.
    """
    (labels, ground), (cuts, added, ridge, enough), (spans, ring) = images, rule, scratch
    for k in range(len(objects)):
        _find_spans(labels, objects[k], spans)
        count = 0
        for j in range(reaches.shape[1]):
            if count < enough:
                count = _gather(ground, objects[k], reaches[k, j], spans, ring)
        plane, limit = (ring[0, 3], 0.0, 0.0, 0.0), np.inf
        for j in range(len(cuts) + 1):
            plane, kept, scatter, leverage = _fit_plane(
                ring[:count], centroids[k], plane, limit, ridge
            )
            limit = cuts[min(j, len(cuts) - 1)] * np.sqrt(scatter / kept) + added
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = plane[0], kept, scatter, leverage
