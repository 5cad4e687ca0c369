"""The passes over pixels that combining needs. Frames are (y, x), and NaN is missing."""

import math

import numpy as np

from ...._picture.arrays import Array
from ...._vector.jit import inline, kernel

_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def less_sky(frame: Array, rows: Array, columns: Array, factor: Array, out: Array) -> None:
    """Store `(frame - rows[0] - columns[0] - rows[1] * columns[1]) * factor[0]`, where finite."""
    level, across, scale = columns[0], columns[1], factor[0]
    for y in range(len(frame)):
        row, result, own, slope = frame[y], out[y], rows[0, y], rows[1, y]
        for x in range(len(row)):
            value = (row[x] - own - level[x] - slope * across[x]) * scale
            result[x] = value + (value - value)


@inline
def _exchange(a: Array, b: Array) -> None:
    for x in range(len(a)):
        first, second = a[x], b[x]
        a[x] = first if first < second else second
        b[x] = second if first < second else first


@kernel
def middles(frames: Array, work: Array, low: Array, high: Array, count: Array) -> None:
    """Store the lower and upper middle of the known values of (frames, pixels), and their number.

    Runs of pixels are sorted side by side in `work`, by Batcher's merge exchange (Knuth 1973).
    """
    n, top = len(frames), 1
    while 2 * top < n:
        top *= 2
    for start in range(0, frames.shape[1], work.shape[1]):
        known = count[start : start + work.shape[1]]
        for t in range(n):
            row, copy = frames[t, start:], work[t]
            for x in range(len(known)):
                known[x] += np.int32(row[x] == row[x])
                copy[x] = row[x] if row[x] == row[x] else np.float32(np.inf)
        p = top
        while p:
            q, r, d = top, 0, p
            while d:
                for t in range(n - d):
                    if t & p == r:
                        _exchange(work[t], work[t + d])
                q, r, d = q // 2, p, q - p
            p //= 2
        for x in range(len(known)):
            low[start + x] = work[(known[x] - 1) // 2, x] if known[x] else np.nan
            high[start + x] = work[known[x] // 2, x] if known[x] else np.nan


@inline
def _variance(noise: tuple[float, float, float], source: float) -> float:
    return max(noise[0] + noise[1] * source, noise[2])


@inline
def _has_counterpart(
    frame: Array, known: Array, source: Array, noise: Array, place: Array, wanted: Array
) -> bool:
    """Whether a pixel nearby deviates by `wanted[0]` beyond so many deviations as `wanted[1]`."""
    y, x, reach = place
    sign = math.copysign(1, wanted[0])
    # Near rows are tried first.
    for step in range(2 * reach + 1):
        v = y + (step + 1) // 2 * (1 - 2 * (step % 2))
        for u in range(
            max(x - reach, 0), min(x + reach + 1, frame.shape[1]) * (0 <= v < len(frame))
        ):
            rest = sign * (frame[v, u] - known[3, v, u]) * known[4, v, u] - abs(wanted[0])
            if rest > 0 and rest * rest > wanted[1] ** 2 * _variance(noise, source[v, u]):
                return True
    return False


@kernel
def mark_outliers(
    frame: Array,
    known: Array,
    source: Array,
    noise: tuple[float, float, float],
    limits: tuple[float, float, float, float],
    reach: int,
    faint: Array,
    out: Array,
) -> None:
    """Mark the deviations that neither noise nor moved light explains, and store the others.

    `known` holds the planes of `Reference`. The frame's variance is `noise[0] + noise[1] * source`,
    and at least `noise[2]`. `limits` has the deviations from which a pixel is marked, from which
    its neighbours are, and from which light counts as moved, and then how much that explains.
    """
    far, near, moved, ratio = limits
    height, width = frame.shape
    for y in range(height):
        row, scene, doubt, envelope = frame[y], known[0, y], known[1, y], known[2, y]
        own, result, suspects = source[y], faint[y], 0
        for x in range(width):
            deviation = np.float32(row[x] - scene[x])
            scale = np.sqrt(_variance(noise, own[x]) + doubt[x])
            result[x] = deviation / (scale + envelope[x]) if deviation == deviation else _ZERO
            suspects += abs(deviation) > far * scale
        for x in range(width * (suspects > 0)):
            deviation = row[x] - scene[x]
            excess = abs(deviation) - far * np.sqrt(_variance(noise, own[x]) + doubt[x])
            wanted = -math.copysign(excess / ratio, deviation), float(moved)
            if not excess > 0 or (
                excess < envelope[x]
                and _has_counterpart(frame, known, source, noise, (y, x, reach), wanted)
            ):
                continue
            for v in range(max(y - 1, 0), min(y + 2, height)):
                for u in range(max(x - 1, 0), min(x + 2, width)):
                    limit = near**2 * (_variance(noise, source[v, u]) + known[1, v, u])
                    out[v, u] |= (frame[v, u] - known[0, v, u]) ** 2 > limit
    for y in range(height):
        result, marks = faint[y], out[y]
        for x in range(width):
            result[x] = _ZERO if marks[x] else result[x]


@kernel
def weigh(frame: Array, rejected: Array, weight: float, out: Array) -> None:
    """Store a weight for the pixels that are known and kept, and else zero. All are flat."""
    for i in range(len(frame)):
        out[i] = weight if (frame[i] == frame[i]) & ~rejected[i] else _ZERO


@kernel
def add_weighted(frame: Array, scene: Array, weights: Array, total: Array) -> None:
    for i in range(len(frame)):
        total[i] += (frame[i] - scene[i]) * weights[i] if weights[i] > 0 else _ZERO


@kernel
def fill_pits(image: Array, floor: Array, reach: int, out: Array) -> None:
    """Raise pixels to a floor, with light from those nearby by how far they stand above it."""
    height, width = image.shape
    for y in range(height):
        for x in range(width):
            depth = floor[y, x] - image[y, x]
            if not depth > 0:
                continue
            top, bottom = max(y - reach, 0), min(y + reach + 1, height)
            left, right = max(x - reach, 0), min(x + reach + 1, width)
            # Squares, so that the star gives nearly all and the sky nearly nothing.
            total = 0.0
            for v in range(top, bottom):
                for u in range(left, right):
                    if image[v, u] > floor[y, x]:
                        total += (float(image[v, u]) - floor[y, x]) ** 2
            if total > depth**2:
                out[y, x] += depth
                for v in range(top, bottom):
                    for u in range(left, right):
                        if image[v, u] > floor[y, x]:
                            out[v, u] -= depth * (float(image[v, u]) - floor[y, x]) ** 2 / total


@kernel
def take_spikes(plane: Array, least: float, sharpness: float, out: Array) -> None:
    """Store the light of peaks too narrow to interpolate, with that of their eight neighbours.

    A peak stands `least` above the mean of four neighbours, and by a share of its whole height.
    """
    height, width = plane.shape
    for y in range(height):
        row, above, below = plane[y], plane[max(y - 1, 0)], plane[min(y + 1, height - 1)]
        suspects = 0
        for x in range(width - 2):
            around = row[x] + row[x + 2] + above[x + 1] + below[x + 1]
            suspects += 4 * row[x + 1] - around > 4 * least
        for x in range(0, width, 1 if suspects else max(width - 1, 1)):
            around = row[max(x - 1, 0)] + row[min(x + 1, width - 1)] + above[x] + below[x]
            rise = row[x] - around / 4
            if not rise > least:
                continue
            # A track may run through two of the four. At a border the other side stands in.
            before = min(row[abs(x - 3) % width], plane[abs(y - 3) % height, x])
            right, down = x + 3 if x + 3 < width else x - 3, y + 3 if y + 3 < height else y - 3
            ground = max(before, min(row[right % width], plane[down % height, x]))
            if rise > sharpness * (row[x] - ground):
                for v in range(max(y - 1, 0), min(y + 2, height)):
                    for u in range(max(x - 1, 0), min(x + 2, width)):
                        if out[v, u] < plane[v, u] - ground < np.inf:
                            out[v, u] = plane[v, u] - ground
