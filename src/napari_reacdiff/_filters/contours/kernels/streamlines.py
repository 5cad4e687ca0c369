"""Line integral convolution, a vector of streamlines at a time.

Images are `cells` in the padded layout. A field holds (x, y), or in 3-D (x, y, z, 0), and is
zero in the margins, where lines end.
"""

from typing import Any

import numpy as np

from ...._vector.gather import doubled, gather_four, gather_fours, repeat_four, transposed
from ...._vector.jit import inline, variants
from ...._vector.simd import (
    NARROW,
    at,
    bits_of,
    floor,
    full,
    lane_index,
    load_like,
    load_narrow,
    loader,
    maximum,
    put,
    sqrt,
    store,
    trailing_zeros,
    truncate,
    where,
)
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control
from ...._vector.transcendental import exp

Array = np.ndarray

# Lines end this many widths out, where the Gaussian, lowered by its value there, is zero.
CUT = 2.75
_PEDESTAL = float(np.exp(-0.5 * CUT**2))
_STILL = 1e-30

# The vectors of starts in a bundle. Each has two lines, forward and backward.
BUNDLE = 8
# Where a line keeps its state. The first of the two has the Gaussian.
_POSITION, _HEADING, _BEFORE, _CORNERS, _DECAY, _WEIGHT, STATE = (
    row * NARROW for row in (0, 3, 6, 9, 17, 18, 19)
)
_load_two_rows, _load_four_rows = loader(8), loader(16)


@variants
def steerer(volume: bool) -> Any:
    def steer(tensor: Array, direction: Array, field: Array) -> None:
        """Store T U, for a direction U given as (x, y, z)."""
        n, x, y, z = tensor.shape[1], direction[0], direction[1], direction[2]
        for i in range(n):
            xy = at(tensor, n + i)
            wx, wy = at(tensor, i) * x + xy * y, xy * x + at(tensor, 2 * n + i) * y
            if volume:
                xz, yz = at(tensor, 3 * n + i), at(tensor, 4 * n + i)
                wx, wy = wx + xz * z, wy + yz * z
                put(field, 4 * i + 2, xz * x + yz * y + at(tensor, 5 * n + i) * z)
            put(field, (4 if volume else 2) * i, wx)
            put(field, (4 if volume else 2) * i + 1, wy)

    return steer


@inline
def _blend(a: Any, b: Any, t: Any) -> Any:
    return (
        a[0] + t * (b[0] - a[0]),
        a[1] + t * (b[1] - a[1]),
        a[2] + t * (b[2] - a[2]),
        a[3] + t * (b[3] - a[3]),
    )


@inline
def _bilinear(array: Array, base: int, places: Array, i: int, down: int, t: Any) -> Any:
    left = (gather_four(array, base, places, i), gather_four(array, base + 4 * down, places, i))
    base += 4
    right = (gather_four(array, base, places, i), gather_four(array, base + 4 * down, places, i))
    return _blend(_blend(left[0], left[1], t[1]), _blend(right[0], right[1], t[1]), t[0])


@inline
def _trilinear(array: Array, base: int, places: Array, i: int, strides: Any, t: Any) -> Any:
    near = _bilinear(array, base, places, i, strides[1], t)
    far = _bilinear(array, base + 4 * strides[0], places, i, strides[1], t)
    return _blend(near, far, t[2])


@inline
def _weighted(near: Any, far: Any, corners: Any) -> Any:
    above, below = doubled(corners)
    return near * above + far * below


@inline
def _planar_field(
    field: Array, base: int, places: Array, i: int, down: int, state: Array, s: int
) -> Any:
    """Return the field times the sample's weight, which leaves its direction as it is.

    With two numbers to a pixel, one read holds both ends of a step in x.
    """
    near, far = (
        gather_fours(field, base, places, i),
        gather_fours(field, base + 2 * down, places, i),
    )
    x, y, next_x, next_y = transposed(
        (
            _weighted(near[0], far[0], load_narrow(state, s + _CORNERS)),
            _weighted(near[1], far[1], load_narrow(state, s + _CORNERS + NARROW)),
            _weighted(near[2], far[2], load_narrow(state, s + _CORNERS + 2 * NARROW)),
            _weighted(near[3], far[3], load_narrow(state, s + _CORNERS + 3 * NARROW)),
        )
    )
    return x + next_x, y + next_y, x, x


@inline
def _get(state: Array, i: int) -> Any:
    return load_narrow(state, i), load_narrow(state, i + NARROW), load_narrow(state, i + 2 * NARROW)


@inline
def _set(state: Array, i: int, x: Any, y: Any, z: Any, volume: bool) -> None:
    """In a plane z is never stored or summed, so the compiler drops all work on it."""
    store(state, i, x)
    store(state, i + NARROW, y)
    if volume:
        store(state, i + 2 * NARROW, z)


@inline
def _squared(x: Any, y: Any, z: Any, volume: bool) -> Any:
    return x * x + y * y + z * z if volume else x * x + y * y


@inline
def _store_corners(state: Array, i: int, weight: Any, tx: Any, ty: Any) -> None:
    far = weight * ty
    near = weight - far
    for k, four in enumerate(transposed((near - near * tx, far - far * tx, near * tx, far * tx))):
        store(state, i + k * NARROW, four)


@inline
def _weigh(state: Array, left: int, taken: int) -> int:
    """Store the Gaussians after so many steps, for starts given as bits. Return those not zero."""
    running = 0
    while left:
        n, left = trailing_zeros(left), left & (left - 1)
        s = 2 * n * STATE
        weight = maximum(exp(load_narrow(state, s + _DECAY) * (taken * taken)) - _PEDESTAL, 0)
        store(state, s + _WEIGHT, weight)
        running |= (bits_of(weight > 0) != 0) << n
    return running


@inline
def _turn(state: Array, s: int, volume: bool) -> None:
    """Replace the field by the next step's heading, which is zero once a line has ended."""
    x, y, z = _get(state, s + _HEADING)
    squared = _squared(x, y, z, volume)
    k, moving = 1 / sqrt(squared), squared > _STILL
    x, y, z = x * k, y * k, z * k
    px, py, pz = _get(state, s + _BEFORE)
    _set(state, s + _BEFORE, x, y, z, volume)
    # Adams-Bashforth: a plain step would drift outward on a curve.
    x, y, z = 3 * x - px, 3 * y - py, 3 * z - pz
    _set(state, s + _HEADING, where(moving, x, 0), where(moving, y, 0), where(moving, z, 0), volume)


@inline
def _move(state: Array, s: int, step: Any, scales: Any, volume: bool) -> None:
    dx, dy, dz = _get(state, s + _HEADING)
    squared = _squared(dx, dy, dz, volume)
    k = where(squared > 0, step / sqrt(squared), 0)
    x, y, z = _get(state, s + _POSITION)
    x, y, z = x + k * (scales[2] * dx), y + k * (scales[1] * dy), z + k * (scales[0] * dz)
    _set(state, s + _POSITION, x, y, z, volume)
    store(state, s + _HEADING, squared)


@inline
def _locate(state: Array, s: int, weight: Any, apart: Any, volume: bool) -> Any:
    """Store the weights of the pixels around each line's end, and return the first's index."""
    x, y, z = _get(state, s + _POSITION)
    index = truncate(lane_index(x) + floor(x)) + truncate(floor(y)) * apart[1]
    weight = where(load_narrow(state, s + _HEADING) > 0, weight, 0)
    if volume:
        index += truncate(floor(z)) * apart[0]
        far = weight * (z - floor(z))
        _store_corners(state, s + _CORNERS + 4 * NARROW, far, x - floor(x), y - floor(y))
        weight -= far
    _store_corners(state, s + _CORNERS, weight, x - floor(x), y - floor(y))
    return index


@inline
def _sample(cells: Array, i: int, state: Array, corners: int, like: Any) -> Any:
    return load_like(cells, i, like) * repeat_four(state, corners, like)


@inline
def _add_samples(
    cells: Array, base: int, deeper: int, work: Any, n: int, to: int, like: Any, volume: bool
) -> None:
    """Add the samples at the ends of a start's lines to its totals, each corner apart."""
    (state, totals, places), cell = work, len(like)
    for lane in range(NARROW):
        total = load_like(totals, to + lane * cell, like)
        for way in range(2):
            line = 2 * n + way
            i = base + at(places, 2 * line * NARROW + lane)
            corners = line * STATE + _CORNERS + lane % 4 * NARROW + lane // 4 * 4
            total += _sample(cells, i, state, corners, like)
            if volume:
                total += _sample(cells, i + deeper * cell, state, corners + 4 * NARROW, like)
        store(totals, to + lane * cell, total)


@inline
def _add_corners(totals: Array, size: int, sums: Array, to: int, like: Any) -> None:
    cell = len(like)
    for i in range(0, size, 4 * cell):
        first = load_like(totals, i, like), load_like(totals, i + cell, like)
        second = load_like(totals, i + 2 * cell, like), load_like(totals, i + 3 * cell, like)
        a, b, c, d = transposed(first + second)
        store(sums, to + i // 4, load_like(sums, to + i // 4, like) + ((a + b) + (c + d)))


@variants
def integrator(volume: bool, rows: int) -> Any:
    wide, cell = 4 if volume else 2, 4 * rows

    def integrate(
        cells: Array,
        field: Array,
        sums: Array,
        starts: Array,
        strides: Array,
        constants: Array,
        work: tuple[Array, Array, Array],
    ) -> None:
        """Add each line's weighted samples to `sums`, laid out as `cells.store_means` reads them.

        A line is a chain of dependent operations, so a bundle of them takes each in turn.
        Positions count from a line's own pixel, so tiling changes no rounding.
        """
        (state, totals, places), (groups, size) = work, cells.shape[:2]
        zero, apart = full(load_narrow(field, 0), 0), (strides[0], strides[1])
        if rows == 2:  # noqa: SIM108 - Numba drops a dead branch before it compares their types.
            like = _load_two_rows(cells, 0)
        else:
            like = _load_four_rows(cells, 0)
        length, step = constants[0], constants[1]
        scales, own = (constants[2], constants[3], constants[4]), 4 * BUNDLE * NARROW
        store(places, own, truncate(lane_index(zero)) * wide)
        control = swap_control(FLUSH_SUBNORMALS)
        for first in range(0, len(starts), BUNDLE):
            count, taken = min(BUNDLE, len(starts) - first), 1
            for n in range(count):
                start, s = at(starts, first + n), 2 * n * STATE
                x, y, z, _ = gather_four(field, wide * start, places, own)
                squared = _squared(x, y, z, volume)
                k = where(squared > _STILL, 1 / sqrt(squared), 0)
                for line in (s, s + STATE):
                    _set(state, line + _POSITION, zero, zero, zero, volume)
                    _set(state, line + _HEADING, x * k, y * k, z * k, volume)
                    _set(state, line + _BEFORE, x * k, y * k, z * k, volume)
                store(state, s + _DECAY, -0.5 * step * step / (length * length * squared))
                _store_corners(state, s + _CORNERS, zero + (1 - _PEDESTAL), zero, zero)
                for group in range(groups):
                    for lane in range(NARROW):
                        i = (group * size + start + lane) * cell
                        centre = _sample(cells, i, state, s + _CORNERS, like)
                        store(totals, ((n * groups + group) * NARROW + lane) * cell, centre)
            running = _weigh(state, (1 << count) - 1, taken)
            while running:
                taken += 1
                left = running
                while left:
                    n, left = trailing_zeros(left), left & (left - 1)
                    _move(state, 2 * n * STATE, step, scales, volume)
                    _move(state, (2 * n + 1) * STATE, -step, scales, volume)
                left = sampled = running
                while left:
                    n, left = trailing_zeros(left), left & (left - 1)
                    weight = load_narrow(state, 2 * n * STATE + _WEIGHT)
                    for line in (2 * n, 2 * n + 1):
                        index = _locate(state, line * STATE, weight, apart, volume)
                        store(places, 2 * line * NARROW, index * cell)
                        store(places, (2 * line + 1) * NARROW, index * wide)
                running = _weigh(state, sampled, taken)
                left = running
                while left:
                    n, left = trailing_zeros(left), left & (left - 1)
                    for line in (2 * n, 2 * n + 1):
                        base, i = wide * at(starts, first + n), (2 * line + 1) * NARROW
                        x, y, z = _get(state, line * STATE + _POSITION)
                        t = x - floor(x), y - floor(y), z - floor(z)
                        if volume:
                            x, y, z, _ = _trilinear(field, base, places, i, apart, t)
                        else:
                            x, y, z, _ = _planar_field(
                                field, base, places, i, apart[1], state, line * STATE
                            )
                        _set(state, line * STATE + _HEADING, x, y, z, volume)
                left = sampled
                while left:
                    n, left = trailing_zeros(left), left & (left - 1)
                    # The samples fill the time in which the divider works on these.
                    _turn(state, 2 * n * STATE, volume)
                    _turn(state, (2 * n + 1) * STATE, volume)
                    for group in range(groups):
                        base = (group * size + at(starts, first + n)) * cell
                        to = (n * groups + group) * NARROW * cell
                        _add_samples(cells, base, apart[0], work, n, to, like, volume)
            to = first * groups * NARROW * rows
            _add_corners(totals, count * groups * NARROW * cell, sums, to, like)
        swap_control(control)

    return integrate
