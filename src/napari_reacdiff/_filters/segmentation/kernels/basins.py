"""The watershed of a relief, and sums over its basins and along their contacts."""

import numpy as np

from ...._vector.jit import inline, kernel

Array = np.ndarray


@kernel
def climb(relief: Array, rows: tuple[int, int], out: Array) -> None:
    """Point each pixel above zero at its highest neighbour, or at itself. Others get -1."""
    depth, height, width = relief.shape
    for row in range(*rows):
        z, y = row // height, row % height
        own, target, start = relief[z, y], out[z, y], np.int32(row * width)
        above, below = relief[z, max(y - 1, 0)], relief[z, min(y + 1, height - 1)]
        behind, ahead = relief[max(z - 1, 0), y], relief[min(z + 1, depth - 1), y]
        for x in range(width):
            best = own[x]
            if best <= 0:
                target[x] = -1
                continue
            step = 0
            for value, offset in (
                (own[max(x - 1, 0)], -1),
                (own[min(x + 1, width - 1)], 1),
                (above[x], -width),
                (below[x], width),
                (behind[x], -width * height),
                (ahead[x], width * height),
            ):
                step = offset if value > best else step
                best = max(best, value)
            target[x] = start + x + step


@kernel
def number_basins(pointers: Array, out: Array) -> int:
    """Number the pixels by the peak that they climb to, and return the count. `out` has zeros."""
    count = 0
    for i in range(len(pointers)):
        if pointers[i] < 0 or out[i]:
            continue
        j = i
        while not out[j] and pointers[j] != j:
            j = pointers[j]
        label = out[j]
        if not label:
            count += 1
            label = out[j] = count
        j = i
        while not out[j]:
            out[j] = label
            j = pointers[j]
    return count


@kernel
def sum_basins(
    labels: Array, height: Array, around: Array, relief: Array, sums: Array, tops: Array
) -> None:
    """Add each run of a basin to its rows. `Basins` names the columns."""
    depth, rows, width = labels.shape
    for z in range(depth):
        for y in range(rows):
            row, start = labels[z, y], 0
            own, near, peaks = height[z, y], around[z, y], relief[z, y]
            is_border = (depth > 1 and z in (0, depth - 1)) or (rows > 1 and y in (0, rows - 1))
            while start < width:
                label, stop = row[start], start + 1
                while stop < width and row[stop] == label:
                    stop += 1
                if label:
                    total = squares = surroundings = 0.0
                    peak = tops[label]
                    for x in range(start, stop):
                        value = np.float64(own[x])
                        total, squares = total + value, squares + value * value
                        surroundings += near[x]
                        peak = max(peak, peaks[x])
                    tops[label] = peak
                    count, middle, out = stop - start, (start + stop - 1) / 2, sums[label]
                    for k, term in enumerate(
                        (
                            1.0,
                            1.0 * z,
                            1.0 * y,
                            middle,
                            1.0 * z * z,
                            1.0 * z * y,
                            z * middle,
                            1.0 * y * y,
                            y * middle,
                            middle * middle + (count * count - 1) / 12,
                        )
                    ):
                        out[k] += count * term
                    out[10] += total
                    out[11] += squares
                    out[12] += surroundings
                    out[13] += is_border or start == 0 or stop == width
                start = stop


@inline
def _contact(heads: Array, pairs: Array, count: int, a: int, b: int) -> int:
    """Return the row of two basins' contact, which is `count` if it is new."""
    at = heads[a]
    while at and pairs[at, 1] != b:
        at = pairs[at, 2]
    if not at:
        at = count
        pairs[at, 0], pairs[at, 1], pairs[at, 2], heads[a] = a, b, heads[a], at
    return at


@kernel
def sum_contacts(
    labels: Array,
    height: Array,
    relief: Array,
    faces: Array,
    heads: Array,
    pairs: Array,
    out: Array,
) -> int:
    """List from row 1 on which basins touch, with their contact's area, height and saddle.

    Return the rows that are used, or 0 if there are too few. The last column of `pairs` chains the
    contacts of a basin, from its entry in `heads`.
    """
    depth, rows, width = labels.shape
    count = 1
    for z in range(depth):
        for y in range(rows):
            for axis in range(3):
                behind, above, shift = z - (axis == 0), y - (axis == 1), int(axis == 2)
                if behind < 0 or above < 0:
                    continue
                own, other = labels[z, y, shift:], labels[behind, above]
                for x in range(width - shift):
                    a, b = own[x], other[x]
                    if (a != b) & (a != 0) & (b != 0):
                        if count == len(pairs):
                            return 0
                        at = _contact(heads, pairs, count, min(a, b), max(a, b))
                        count += at == count
                        here, there = (z, y, x + shift), (behind, above, x)
                        out[at, 0] += faces[axis]
                        out[at, 1] += faces[axis] * min(height[here], height[there])
                        out[at, 2] = max(out[at, 2], min(relief[here], relief[there]))
    return count
