"""Line integral convolution, a vector of streamlines at a time.

Images are in the padded layout with four numbers to a pixel. A field holds (x, y), or
in 3-D (x, y, z, 0), and is zero in the margins, where lines end.
"""

from typing import Any

import numpy as np

from ...._vector.gather import gather_four
from ...._vector.jit import inline, variants
from ...._vector.simd import (
    NARROW,
    at,
    bits_of,
    floor,
    full,
    lane_index,
    load_narrow,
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

# The vectors of lines in a bundle, and where each keeps its state.
BUNDLE = 16
_POSITION, _HEADING, _BEFORE, _DECAY, _WEIGHT, STATE = (
    row * NARROW for row in (0, 3, 6, 9, 10, 11)
)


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
def _planar_field(field: Array, base: int, places: Array, i: int, down: int, t: Any) -> Any:
    """With two numbers to a pixel, one read holds both ends of a step in x."""
    near = gather_four(field, base, places, i)
    x, y, next_x, next_y = _blend(near, gather_four(field, base + 2 * down, places, i), t[1])
    return x + t[0] * (next_x - x), y + t[0] * (next_y - y), full(x, 0)


@inline
def _get(state: Array, i: int) -> Any:
    return load_narrow(state, i), load_narrow(state, i + NARROW), load_narrow(state, i + 2 * NARROW)


@inline
def _set(state: Array, i: int, x: Any, y: Any, z: Any) -> None:
    store(state, i, x)
    store(state, i + NARROW, y)
    store(state, i + 2 * NARROW, z)


@inline
def _accumulate(sums: Array, to: int, weight: Any, samples: Any) -> None:
    for k, value in enumerate(samples):
        store(sums, to + k * NARROW, load_narrow(sums, to + k * NARROW) + weight * value)


@inline
def _unit(x: Any, y: Any, z: Any) -> Any:
    squared = x * x + y * y + z * z
    k = where(squared > 1e-30, 1 / sqrt(squared), 0)
    return x * k, y * k, z * k, squared


@variants
def integrator(volume: bool) -> Any:
    def integrate(
        image: Array,
        field: Array,
        sums: Array,
        starts: Array,
        strides: Array,
        constants: Array,
        state: Array,
        places: Array,
    ) -> None:
        """Add each line's weighted samples to `sums`, (starts, 4 * groups, NARROW).

        A line is a chain of dependent reads, so a bundle of them advances in turn.
        Positions count from a line's own pixel, so tiling changes no rounding.
        """
        length, step = constants[0], constants[1]
        sz, sy, sx = constants[2], constants[3], constants[4]
        apart, size = (strides[0], strides[1]), image.shape[1]
        zero = full(load_narrow(field, 0), 0)
        own = truncate(lane_index(zero))
        wide, per_start = 4 if volume else 2, len(image) * 4 * NARROW
        control = swap_control(FLUSH_SUBNORMALS)
        for first in range(0, len(starts), BUNDLE // 2):
            # Line 2n goes forward from start n, and line 2n + 1 backward.
            lines = 2 * min(BUNDLE // 2, len(starts) - first)
            store(places, 0, own * 4)
            store(places, NARROW, own * wide)
            for line in range(lines):
                n, s = first + line // 2, line * STATE
                wx, wy, wz, _ = gather_four(field, wide * at(starts, n), places, NARROW)
                ux, uy, uz, squared = _unit(wx, wy, wz if volume else zero)
                _set(state, s + _POSITION, zero, zero, zero)
                _set(state, s + _HEADING, ux, uy, uz)
                _set(state, s + _BEFORE, ux, uy, uz)
                store(state, s + _DECAY, -0.5 * step * step / (length * length * squared))
                for group in range(len(image)):
                    centre = gather_four(image, group * size + 4 * at(starts, n), places, 0)
                    to = n * per_start + group * 4 * NARROW
                    _accumulate(sums, to, zero + (1 - _PEDESTAL) / 2, centre)
            taken, running = 0, 1
            while running:
                taken, running = taken + 1, 0
                for line in range(lines):
                    s = line * STATE
                    vx, vy, vz = _get(state, s + _HEADING)
                    ux, uy, uz, squared = _unit(vx, vy, vz if volume else zero)
                    px, py, pz = _get(state, s + _BEFORE)
                    _set(state, s + _BEFORE, ux, uy, uz)
                    # Adams-Bashforth: a plain step would drift outward on a curve.
                    _set(state, s + _HEADING, 3 * ux - px, 3 * uy - py, 3 * uz - pz)
                    decay = where(squared > 1e-30, load_narrow(state, s + _DECAY), -np.inf)
                    store(state, s + _DECAY, decay)
                    weight = maximum(exp(decay * (taken * taken)) - _PEDESTAL, 0)
                    store(state, s + _WEIGHT, weight)
                    running |= (bits_of(weight > 0) != 0) << line
                for line in range(lines):
                    s = line * STATE
                    dx, dy, dz = _get(state, s + _HEADING)
                    dx, dy, dz, _ = _unit(dx, dy, dz if volume else zero)
                    stride = zero + (1 - 2 * (line % 2)) * step
                    stride = where(load_narrow(state, s + _WEIGHT) > 0, stride, 0)
                    x, y, z = _get(state, s + _POSITION)
                    x, y, z = x + stride * sx * dx, y + stride * sy * dy, z + stride * sz * dz
                    _set(state, s + _POSITION, x, y, z)
                    index = own + truncate(floor(x)) + truncate(floor(y)) * apart[1]
                    if volume:
                        index += truncate(floor(z)) * apart[0]
                    store(places, 2 * line * NARROW, index * 4)
                    store(places, (2 * line + 1) * NARROW, index * wide)
                waiting = running
                while waiting:
                    line = trailing_zeros(waiting)
                    waiting &= waiting - 1
                    n, s, i = first + line // 2, line * STATE, 2 * line * NARROW
                    start = at(starts, n)
                    x, y, z = _get(state, s + _POSITION)
                    t = x - floor(x), y - floor(y), z - floor(z)
                    if volume:
                        vx, vy, vz, _ = _trilinear(field, 4 * start, places, i, apart, t)
                    else:
                        vx, vy, vz = _planar_field(
                            field, 2 * start, places, i + NARROW, apart[1], t
                        )
                    _set(state, s + _HEADING, vx, vy, vz)
                    for group in range(len(image)):
                        base = group * size + 4 * start
                        if volume:
                            samples = _trilinear(image, base, places, i, apart, t)
                        else:
                            samples = _bilinear(image, base, places, i, apart[1], t)
                        to = n * per_start + group * 4 * NARROW
                        _accumulate(sums, to, load_narrow(state, s + _WEIGHT), samples)
        swap_control(control)

    return integrate
