"""Sums over blocks of pixels."""

from ...._picture.arrays import Array
from ...._vector.jit import kernel
from ...._vector.simd import at, put


@kernel
def block_sums(
    volume: Array, cells: tuple[Array, Array], edges: Array, line: Array, out: Array
) -> None:
    """Add the finite pixels of (z, y, x) into `out[0]`, and count them in `out[1]`.

    `cells` give each slice's and each row's cell, and `edges` bound the cells along a row.
    `line` holds zeros, and is (2, x).
    """
    depth, height, width = volume.shape
    total, count = line[0], line[1]
    for z in range(depth):
        for y in range(height):
            row = volume[z, y]
            for x in range(width):
                known = row[x] - row[x] == 0
                total[x] += row[x] if known else 0.0
                count[x] += 1.0 if known else 0.0
            if y + 1 < height and cells[1][y + 1] == cells[1][y]:
                continue
            sums, counts = out[0, cells[0][z], cells[1][y]], out[1, cells[0][z], cells[1][y]]
            for cell in range(len(edges) - 1):
                summed, counted = at(sums, cell), at(counts, cell)
                for x in range(at(edges, cell), at(edges, cell + 1)):
                    summed += at(total, x)
                    counted += at(count, x)
                put(sums, cell, summed)
                put(counts, cell, counted)
            for x in range(width):
                total[x] = count[x] = 0.0
