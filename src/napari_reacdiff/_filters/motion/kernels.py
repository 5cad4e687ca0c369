"""The passes over a frame's pixels and its spectrum that tracking needs."""

from ..._picture.arrays import Array
from ..._vector.jit import kernel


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
