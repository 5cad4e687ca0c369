"""The learned term K' * (z / (1 + W z^2)) with z = K * u, and its pyramid.

Planes have a border of PAD pixels on each side, and rows padded to whole vectors.
"""

import numpy as np

from ...._vector.jit import kernel
from ...._vector.simd import LANES, at, full, load, put, store

Array = np.ndarray

FILTERS = 16
SIZE = 5
PAD = SIZE - 1


@kernel
def _analyse(u: Array, start: int, analysis: Array, coupling: Array, flux: Array, z: Array) -> None:
    """Store one row of every filter's flux. Weights are laid out as they are read."""
    row, stride = u.shape[1], flux.shape[1]
    for x in range(0, row - LANES, LANES):
        for f in range(0, FILTERS, 4):
            a = b = c = d = full(u, 0)
            for dy in range(SIZE):
                for dx in range(SIZE):
                    value = load(u, start + dy * row + x + dx)
                    k = (dy * SIZE + dx) * FILTERS + f
                    a += value * at(analysis, k)
                    b += value * at(analysis, k + 1)
                    c += value * at(analysis, k + 2)
                    d += value * at(analysis, k + 3)
            for k, value in enumerate((a, b, c, d)):
                store(z, (f + k) * LANES, value)
                store(z, (FILTERS + f + k) * LANES, value * value)
        for f in range(0, FILTERS, 4):
            a = b = c = d = full(u, 1)
            for g in range(FILTERS):
                square = load(z, (FILTERS + g) * LANES)
                k = g * FILTERS + f
                a += square * at(coupling, k)
                b += square * at(coupling, k + 1)
                c += square * at(coupling, k + 2)
                d += square * at(coupling, k + 3)
            for k, value in enumerate((a, b, c, d)):
                store(flux, (f + k) * stride + x, load(z, (f + k) * LANES) / value)


@kernel
def term(
    u: Array,
    out: Array,
    first: int,
    last: int,
    weights: tuple[Array, Array, Array],
    work: tuple[Array, Array, Array],
) -> None:
    """Store rows first to last of the term; `out` has no border before its pixels.

    A row of flux feeds five rows of the result, so four wait in `partial`.
    """
    analysis, coupling, synthesis = weights
    flux, z, partial = work
    row, stride = u.shape[1], flux.shape[1]
    for y in range(first, last + PAD):
        _analyse(u, y * row, analysis, coupling, flux, z)
        for x in range(0, row - LANES, LANES):
            a = full(u, 0)
            b, c = load(partial, 4 * x), load(partial, 4 * x + LANES)
            d, e = load(partial, 4 * x + 2 * LANES), load(partial, 4 * x + 3 * LANES)
            for f in range(FILTERS):
                for dx in range(SIZE):
                    value = load(flux, f * stride + x + dx)
                    k = (f * SIZE + dx) * SIZE
                    a += value * at(synthesis, k)
                    b += value * at(synthesis, k + 1)
                    c += value * at(synthesis, k + 2)
                    d += value * at(synthesis, k + 3)
                    e += value * at(synthesis, k + 4)
            for k, value in enumerate((a, b, c, d)):
                store(partial, 4 * x + k * LANES, value)
            if y - PAD >= first:
                store(out, (y - PAD) * row + x, e)


@kernel
def halve(fine: Array, coarse: Array, height: int, width: int) -> None:
    """Store twice the mean of each four pixels, which keeps the noise at one."""
    for y in range(height):
        upper = (PAD + 2 * y) * fine.shape[1] + PAD
        lower, to = upper + fine.shape[1], (PAD + y) * coarse.shape[1] + PAD
        for x in range(width):
            total = at(fine, upper + 2 * x) + at(fine, upper + 2 * x + 1)
            total += at(fine, lower + 2 * x) + at(fine, lower + 2 * x + 1)
            put(coarse, to + x, total * np.float32(0.5))


@kernel
def mirror(u: Array, height: int, width: int) -> None:
    """Fill the border with the reflection of the pixels."""
    for y in range(PAD, PAD + height):
        for k in range(1, PAD + 1):
            u[y, PAD - k] = u[y, PAD + k]
            u[y, PAD + width - 1 + k] = u[y, PAD + width - 1 - k]
    row, top, bottom = u.shape[1], PAD, PAD + height - 1
    for k in range(1, PAD + 1):
        for x in range(0, row, LANES):
            store(u, (top - k) * row + x, load(u, (top + k) * row + x))
            store(u, (bottom + k) * row + x, load(u, (bottom - k) * row + x))


@kernel
def add_doubled(coarse: Array, fine: Array, height: int, width: int, line: Array) -> None:
    """Add a term of height x width, enlarged bilinearly, to the next finer one."""
    near, far = np.float32(0.75), np.float32(0.25)
    for y in range(2 * height):
        other = min(max(y // 2 + 2 * (y % 2) - 1, 0), height - 1) * coarse.shape[1]
        own, to = y // 2 * coarse.shape[1], y * fine.shape[1]
        for x in range(0, width, LANES):
            store(line, x + 1, near * load(coarse, own + x) + far * load(coarse, other + x))
        line[0], line[width + 1] = line[1], line[width]
        for x in range(width):
            middle, i = near * at(line, x + 1), to + 2 * x
            put(fine, i, at(fine, i) + middle + far * at(line, x))
            put(fine, i + 1, at(fine, i + 1) + middle + far * at(line, x + 2))


@kernel
def advance(
    u: Array, before: Array, noisy: Array, update: Array, reaction: float, inertia: float
) -> None:
    """Take one stage's step. The border is left to be mirrored anew."""
    row = u.shape[1]
    for y in range(len(update)):
        for x in range(0, row - LANES, LANES):
            i = (y + PAD) * row + PAD + x
            here = load(u, i)
            change = load(update, y * row + x) + reaction * (here - load(noisy, i))
            store(u, i, here - change + inertia * (here - load(before, i)))
            store(before, i, here)
