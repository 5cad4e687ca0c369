"""Statistics on a grid of cells of 8 x 8 pixels, from which the network senses the noise."""

import math
from typing import Any

import numpy as np

from ....._vector.jit import inline, kernel
from ....._vector.simd import LANES, absolute, at, full, lane_sum, load, put, store

Array = np.ndarray

CELL = 8
BANDS = 2 * LANES
# Row p holds what pixel p of a 4 x 4 block adds to each of its 16 cosine modes.
_LINE = np.cos(np.outer(np.arange(4) + 0.5, np.arange(4)) * math.pi / 4)
_LINE /= np.linalg.norm(_LINE, axis=0)
COSINES = np.kron(_LINE, _LINE).astype(np.float32)


@inline
def _modes(block: Array, start: int, row: int, cosines: Array, base: Any) -> Any:
    modes = full(block, 0)
    for y in range(4):
        for x in range(4):
            modes += (at(block, start + y * row + x) - base) * load(cosines, (4 * y + x) * LANES)
    return modes


@kernel
def measure(plane: Array, cosines: Array, energies: Array, means: Array, halved: Array) -> None:
    """Store each cell's mean, and its energy in 15 fine and 15 coarse cosine modes.

    Band 0 is the square of the fine modes' mean size, which heavy tails lower.
    Band 16 is left to the caller. `cosines` has zeros for the constant mode.
    """
    width = plane.shape[1]
    for cell in range(means.size):
        start = CELL * (cell // means.shape[1] * width + cell % means.shape[1])
        # Counting from one of its own pixels gives a constant cell exactly no energy.
        base, total = at(plane, start), np.float32(0)
        energy = size = full(plane, 0)
        for block in range(4):
            modes = _modes(
                plane, start + 4 * (block // 2 * width + block % 2), width, cosines, base
            )
            energy += modes * modes
            size += absolute(modes)
        for k in range(16):
            i = start + 2 * (k // 4 * width + k % 4)
            four = (at(plane, i) - base) + (at(plane, i + 1) - base)
            four += (at(plane, i + width) - base) + (at(plane, i + width + 1) - base)
            put(halved, k, four / 2)
            total += four
        modes = _modes(halved, 0, 4, cosines, np.float32(0))
        store(energies, cell * BANDS, energy / 4)
        store(energies, cell * BANDS + LANES, modes * modes)
        put(energies, cell * BANDS, (lane_sum(size) / 60) ** 2)
        put(means, cell, base + total / CELL**2)


@kernel
def triangle(source: Array, radius: int, out: Array) -> None:
    """Sum (outer, n, whole vectors) along n with a triangular window, zero outside."""
    outer, length, inner = source.shape
    for line in range(outer):
        for i in range(length):
            centre = (line * length + i) * inner
            for c in range(0, inner, LANES):
                total = full(source, 0)
                for k in range(max(-radius, -i), min(radius + 1, length - i)):
                    total += load(source, centre + k * inner + c) * (radius + 1 - abs(k))
                store(out, centre + c, total * (1 / (radius + 1) ** 2))


@kernel
def interpolate(
    grids: Array, corner: tuple[int, int], offsets: Array, out: Array, lines: Array
) -> None:
    """Enlarge (maps, y, x) from a corner on, to a sample at each offset from a cell's centre.

    Three rows of cells, enlarged along x, take turns in `lines`. The border is repeated.
    """
    (count, height, width), (_, tall, wide), factor = grids.shape, out.shape, len(offsets)
    for n in range(count):
        for row in range(tall // factor + 2):
            start = (n * height + min(max(corner[0] + row - 1, 0), height - 1)) * width
            for cell in range(wide // factor):
                x = corner[1] + cell
                here = at(grids, start + x)
                before = here - at(grids, start + max(x - 1, 0))
                after = at(grids, start + min(x + 1, width - 1)) - here
                for k in range(factor):
                    step = at(offsets, k) * (after if 2 * k >= factor else before)
                    put(lines, row % 3 * wide + cell * factor + k, here + step)
            middle = (row + 2) % 3 * wide
            for k in range(factor if row >= 2 else 0):
                other = (row if 2 * k >= factor else row + 1) % 3 * wide
                share, to = abs(at(offsets, k)), (n * tall + (row - 2) * factor + k) * wide
                for i in range(wide):
                    here = at(lines, middle + i)
                    put(out, to + i, here + share * (at(lines, other + i) - here))
