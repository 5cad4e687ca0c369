"""The pass over a frame's pixels that tracking needs."""

from ..._engine.arrays import Array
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
