"""Connected regions, and distances inside them. Neighbours share a face."""

import numpy as np

from ...._vector.jit import inline, kernel
from ...._vector.simd import LANES, bits_of, load, minimum, sqrt, store

Array = np.ndarray

# The bits of a link image: a pixel is in an object, and in that of its predecessor along x, y, z.
INSIDE, ALONG_X, ALONG_Y, ALONG_Z = 1, 2, 4, 8


@inline
def _root(parents: Array, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@inline
def _unite(parents: Array, a: int, b: int) -> int:
    """The lower number becomes the root, so that regions keep the order of their first pixels."""
    a, b = _root(parents, a), _root(parents, b)
    parents[max(a, b)] = min(a, b)
    return min(a, b)


@kernel
def link(labels: Array, out: Array) -> None:
    """Describe labels by which neighbours share them."""
    depth, height, width = labels.shape
    for z in range(depth):
        for y in range(height):
            row, target = labels[z, y], out[z, y]
            above, behind = labels[z, max(y - 1, 0)], labels[max(z - 1, 0), y]
            up, back = np.uint8(ALONG_Y * (y > 0)), np.uint8(ALONG_Z * (z > 0))
            for x in range(width):
                bits = INSIDE + up * (row[x] == above[x]) + back * (row[x] == behind[x])
                target[x] = bits * (row[x] != 0)
            for x in range(width - 1):
                target[x + 1] |= np.uint8(ALONG_X * ((row[x + 1] == row[x]) & (row[x] != 0)))


@kernel
def number(links: Array, parents: Array, out: Array) -> int:
    """Number the linked regions from 1 by their first pixels, and return how many there are.

    `out` holds zeros, and `parents` has room for a number for each pixel.
    """
    depth, height, width = links.shape
    count = parents[0] = 0
    for z in range(depth):
        for y in range(height):
            row, target = links[z, y], out[z, y]
            above, behind = out[z, max(y - 1, 0)], out[max(z - 1, 0), y]
            own = met = 0
            for x in range(width):
                bits = row[x]
                if not bits & ALONG_X:
                    own = met = 0
                if not bits:
                    continue
                other = above[x] if bits & ALONG_Y else 0
                if other and other != met:
                    own, met = _unite(parents, own if own else other, other), other
                other = behind[x] if bits & ALONG_Z else 0
                if other and other != own:
                    own = _unite(parents, own if own else other, other)
                if not own:
                    own = count = count + 1
                    parents[own] = own
                target[x] = own
    found = 0
    for node in range(1, count + 1):
        if parents[node] == node:
            found += 1
            parents[node] = found
        else:
            parents[node] = parents[parents[node]]
    flat = out.reshape(out.size)
    for i in range(len(flat)):
        flat[i] = parents[np.uint32(flat[i])]
    return found


@kernel
def unite_pairs(parents: Array, pairs: Array) -> None:
    """Leave in `parents` the lowest number that each is joined to."""
    for k in range(len(pairs)):
        _unite(parents, pairs[k, 0], pairs[k, 1])
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


@kernel
def distance_down(mask: Array, pitch: float, out: Array) -> None:
    """The distance to the outside along the first of two axes. A border is no outside."""
    step, far = np.float32(pitch), np.float32(1e6)
    for x in range(mask.shape[1]):
        out[0, x] = far * mask[0, x]
    for y in range(1, len(mask)):
        row, before, target = mask[y], out[y - 1], out[y]
        for x in range(len(row)):
            target[x] = (before[x] + step) * np.float32(row[x])
    for y in range(len(mask) - 2, -1, -1):
        after, target = out[y + 1], out[y]
        for x in range(len(target)):
            target[x] = min(target[x], after[x] + step)


@kernel
def distance_across(
    source: Array,
    stride: int,
    pitch: float,
    most: float,
    span: tuple[int, int],
    line: Array,
    out: Array,
) -> None:
    """Extend distances by an axis whose neighbours lie `stride` apart in each row of `span`.

    Each vector looks only as far as its largest distance, or `most`. `line` holds infinity, and
    has room for a row and two vectors, and on each side for that reach.
    """
    length, margin = source.shape[1], int(most / pitch) * stride
    squares, limit = line[margin:], np.float32(most * most)
    for row in range(*span):
        own, target = source[row], out[row]
        for x in range(length):
            squares[x] = min(own[x] * own[x], limit)
        for start in range(0, length, LANES):
            x = max(0, min(start, length - LANES))
            best, k = minimum(load(squares, x), limit), 1
            while bits_of(best > np.float32((k * pitch) ** 2)) and k * stride <= margin:
                nearer = minimum(load(squares, x - k * stride), load(squares, x + k * stride))
                best, k = minimum(best, nearer + np.float32((k * pitch) ** 2)), k + 1
            if length >= LANES:
                store(target, x, sqrt(best))
            else:
                store(line, len(line) - LANES, sqrt(best))
                for i in range(length):
                    target[i] = line[len(line) - LANES + i]


@inline
def _unite_rows(
    runs: Array, parents: Array, own: int, stop: int, other: int, end: int, shift: int
) -> None:
    """Join the runs of two rows that overlap. The other row lies `shift` pixels earlier."""
    while own < stop and other < end:
        if runs[own, 0] < runs[other, 1] + shift and runs[other, 0] + shift < runs[own, 1]:
            _unite(parents, own, other)
        if runs[own, 1] < runs[other, 1] + shift:
            own += 1
        else:
            other += 1


@kernel
def fill_holes(mask: Array, runs: Array, firsts: Array, largest: float, scratch: Array) -> None:
    """Fill the regions of the ground that have fewer pixels than `largest`.

    The ground is given as runs, by their flat starts and stops, and each row's first run. The
    scratch is the numbers of the runs, and as many zeros.
    """
    _, height, width = mask.shape
    parents, areas, flat = scratch[0], scratch[1], mask.reshape(mask.size)
    for row in range(len(firsts) - 1):
        for back in (1 if row % height else 0, height if row >= height else 0):
            if back:
                other = row - back
                _unite_rows(
                    runs,
                    parents,
                    firsts[row],
                    firsts[row + 1],
                    firsts[other],
                    firsts[other + 1],
                    back * width,
                )
    for k in range(len(runs)):
        areas[_root(parents, k)] += runs[k, 1] - runs[k, 0]
    for k in range(len(runs)):
        if areas[_root(parents, k)] < largest:
            flat[runs[k, 0] : runs[k, 1]] = True


@kernel
def relabel(labels: Array, numbers: Array, out: Array) -> None:
    for i in range(len(labels)):
        out[i] = numbers[np.uint32(labels[i])]
