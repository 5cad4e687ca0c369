"""The two passes over a plane's pixels that destriping needs."""

from ...._engine.arrays import Array
from ...._vector.jit import kernel


@kernel
def band_sums(plane: Array, sums: Array, counts: Array) -> None:
    """Add up the known pixels down each column, in equal bands of rows."""
    height, width = plane.shape
    for y in range(height):
        band = y * len(sums) // height
        row, total, count = plane[y], sums[band], counts[band]
        for x in range(width):
            known = row[x] == row[x]
            total[x] += row[x] if known else 0.0
            count[x] += 1.0 if known else 0.0


@kernel
def correct(plane: Array, offsets: Array, gains: Array) -> None:
    """Undo `(1 + gain) * x + offset`, which are given at the middles of equal bands."""
    height, width = plane.shape
    last = len(offsets) - 1
    for y in range(height):
        place = min(max((y + 0.5) * len(offsets) / height - 0.5, 0.0), last)
        band = int(place)
        row, share = plane[y], place - band
        upper, lower = offsets[band], offsets[min(band + 1, last)]
        for x in range(width):
            row[x] = (row[x] - upper[x] - share * (lower[x] - upper[x])) / (1 + gains[x])
