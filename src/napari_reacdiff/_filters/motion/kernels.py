"""The passes over a frame's pixels and its spectrum that tracking and moving need."""

import math

import numpy as np

from ..._picture.arrays import Array
from ..._vector.jit import inline, kernel


@kernel
def despike(volume: Array, out: Array) -> int:
    """Lower each pixel to the highest of its four neighbours, and count the missing ones."""
    depth, height, width = volume.shape
    missing = 0
    for z in range(depth):
        for y in range(height):
            row, result = volume[z, y], out[z, y]
            above, below = (
                volume[z, abs(y - 1) % height],
                volume[z, (y + 1 if y + 1 < height else y - 1) % height],
            )
            result[0], result[width - 1] = row[0], row[width - 1]
            for x in range(width - 2):
                highest = max(max(above[x + 1], below[x + 1]), max(row[x], row[x + 2]))
                result[x + 1] = highest if row[x + 1] > highest else row[x + 1]
            for x in range(width):
                missing += result[x] - result[x] != 0
    return missing


@kernel
def turn(spectrum: Array, phases: tuple[Array, Array, Array], out: Array) -> None:
    """Multiply a spectrum by a phase along each of (z, y, x)."""
    along = phases[2]
    for z in range(spectrum.shape[0]):
        for y in range(spectrum.shape[1]):
            row, result, shared = spectrum[z, y], out[z, y], phases[0][z] * phases[1][y]
            for x in range(len(row)):
                result[x] = row[x] * shared * along[x]


@kernel
def cross_with_others(own: Array, template: Array, weights: Array, out: Array) -> None:
    """Store the weighted cross spectrum of a frame and a template less that frame. All are flat."""
    for i in range(len(own)):
        out[i] = own[i] * (template[i] - own[i]).conjugate() * weights[i]


@kernel
def sum_rows(rows: Array, factors: Array, out: Array) -> None:
    """Add `factors.T @ rows` to `out`. BLAS would start threads that then hold up our own."""
    for y in range(len(rows)):
        for n in range(len(out)):
            row, total, factor = rows[y], out[n], factors[y, n]
            for x in range(len(row)):
                total[x] += factor * row[x]


@inline
def _dot(row: Array, taps: Array) -> float:
    first = (row[0] * taps[0] + row[1] * taps[1]) + (row[2] * taps[2] + row[3] * taps[3])
    return first + (row[4] * taps[4] + row[5] * taps[5]) + (row[6] * taps[6] + row[7] * taps[7])


@kernel
def resample(
    plane: Array, matrix: Array, table: Array, edge: bool, subpixel: bool, out: Array
) -> None:
    """Sample a plane at `matrix @ (y, x, 1)`, with the eight taps that `table` has for each phase.

    A missing neighbour counts as the nearest pixel.
    """
    height, width = plane.shape
    phases = len(table) - 1
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            v = matrix[0, 0] * y + matrix[0, 1] * x + matrix[0, 2]
            u = matrix[1, 0] * y + matrix[1, 1] * x + matrix[1, 2]
            if not (edge or (-0.5 <= v < height - 0.5 and -0.5 <= u < width - 0.5)):
                out[y, x] = np.nan
                continue
            v, u = min(max(v, 0.0), height - 1.0), min(max(u, 0.0), width - 1.0)
            out[y, x] = nearest = plane[int(v + 0.5), int(u + 0.5)]
            if not (subpixel and math.isfinite(nearest)):
                continue
            top, left = int(v) - 3, int(u) - 3
            down = table[int((v - int(v)) * phases + 0.5)]
            along = table[int((u - int(u)) * phases + 0.5)]
            if 0 <= top <= height - 8 and 0 <= left <= width - 8:
                total = down[0] * _dot(plane[top, left:], along)
                for i in range(1, 8):
                    total += down[i] * _dot(plane[top + i, left:], along)
                if math.isfinite(total):
                    out[y, x] = total
                    continue
            for i in range(8):
                row = plane[min(max(top + i, 0), height - 1)]
                for j in range(8):
                    value = row[min(max(left + j, 0), width - 1)]
                    if math.isfinite(value):
                        out[y, x] += down[i] * along[j] * (value - nearest)
