"""Explicit steps of mean curvature flow, in the padded layout.

The rate is ``tr H - tr(J H) / tr J`` for the Hessian H and ``J = g g' + H² / 12``, which is the
mean product of the gradients g over a pixel. So it is defined at a peak, where g is zero. The code
has twice the gradient, and so a third for the twelfth.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._vector.jit import inline, variants
from ...._vector.simd import NARROW, bits_of, finite, known, load_narrow, maximum, minimum, store
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control

Array = np.ndarray

_ALL = (1 << NARROW) - 1
# Keeps a flat place from dividing by zero.
_TINY = 1e-37


@inline
def _along(u: Array, i: int, step: int, is_guarded: bool) -> tuple[Any, Any, Any, Any]:
    """Return the first and the second difference, and the lower and the higher neighbour's."""
    here = load_narrow(u, i)
    ahead, behind = load_narrow(u, i + step) - here, load_narrow(u, i - step) - here
    if is_guarded:
        ahead, behind = known(ahead), known(behind)
    return ahead - behind, ahead + behind, minimum(ahead, behind), maximum(ahead, behind)


@inline
def _twist(u: Array, i: int, a: int, b: int, is_guarded: bool) -> Any:
    later = load_narrow(u, i + a + b) - load_narrow(u, i + a - b)
    found = later - (load_narrow(u, i - a + b) - load_narrow(u, i - a - b))
    return known(found) if is_guarded else found


@inline
def _in_plane(u: Array, i: int, strides: tuple, k: tuple, is_guarded: bool) -> tuple:
    """Return the rate's numerator and denominator, and the range of the neighbours."""
    gx, xx, low_x, high_x = _along(u, i, 1, is_guarded)
    gy, yy, low_y, high_y = _along(u, i, strides[1], is_guarded)
    gx, gy, xx, yy = gx * k[2], gy * k[1], xx * k[5], yy * k[4]
    xy = _twist(u, i, strides[1], 1, is_guarded) * k[6]
    trace, determinant, gxx, gyy = xx + yy, xx * yy - xy * xy, gx * gx, gy * gy
    third = (1 / 3) * trace
    along = (gxx * yy + gyy * xx) + (determinant * third - (gx * gy) * (xy + xy))
    norm = (gxx + gyy) + (third * trace - (2 / 3) * determinant)
    return along, norm, minimum(low_x, low_y), maximum(high_x, high_y)


@inline
def _in_volume(u: Array, i: int, strides: tuple, k: tuple, is_guarded: bool) -> tuple:
    deep, down = strides
    gx, xx, low_x, high_x = _along(u, i, 1, is_guarded)
    gy, yy, low_y, high_y = _along(u, i, down, is_guarded)
    gz, zz, low_z, high_z = _along(u, i, deep, is_guarded)
    low, high = minimum(minimum(low_x, low_y), low_z), maximum(maximum(high_x, high_y), high_z)
    gx, gy, gz, xx, yy, zz = gx * k[2], gy * k[1], gz * k[0], xx * k[5], yy * k[4], zz * k[3]
    xy = _twist(u, i, down, 1, is_guarded) * k[6]
    xz = _twist(u, i, deep, 1, is_guarded) * k[7]
    yz = _twist(u, i, deep, down, is_guarded) * k[8]
    gxx, gyy, gzz, trace = gx * gx, gy * gy, gz * gz, xx + yy + zz
    along = gxx * (yy + zz) + gyy * (xx + zz) + gzz * (xx + yy)
    along -= 2 * (gx * (gy * xy + gz * xz) + gy * gz * yz)
    # By Newton's identities, the traces of H² and H³ follow from the invariants of H.
    minor = yy * zz - yz * yz
    minors = minor + xx * (yy + zz) - xy * xy - xz * xz
    determinant = xx * minor + xy * (2 * xz * yz - xy * zz) - xz * xz * yy
    third = (1 / 3) * trace
    norm = (gxx + gyy + gzz) + (third * trace - (2 / 3) * minors)
    return along + (third * minors - determinant), norm, low, high


@variants
def stepper(is_volume: bool) -> Callable[..., None]:
    def step(
        states: Array, span: tuple[int, int], strides: Array, scales: Array, steps: Array
    ) -> None:
        """Step back and forth between two states.

        The scales are those of the differences: first and second along (z, y, x), then yx, zx and
        zy. They share a factor that keeps cubes in range, and the steps hold its inverse.
        """
        control = swap_control(FLUSH_SUBNORMALS)
        apart, lag = (strides[0], strides[1]), max(strides[0], strides[1])
        a, b, c, d, e, f, g, h, j = scales
        k, count = (a, b, c, d, e, f, g, h, j), (span[1] - span[0]) // lag
        # Each step follows the one before by a row or a plane, which is still in the cache.
        for front in range(count + len(steps) - 1):
            for n in range(max(0, front - count + 1), min(len(steps), front + 1)):
                u, out, dt = states[n % 2], states[1 - n % 2], steps[n]
                first = span[0] + (front - n) * lag
                for i in range(first, first + lag, NARROW):
                    if is_volume:
                        found = _in_volume(u, i, apart, k, False)
                    else:
                        found = _in_plane(u, i, apart, k, False)
                    # Few vectors meet a border or a missing pixel, so only those pay for the test.
                    if bits_of(finite(found[1])) != _ALL:
                        if is_volume:
                            found = _in_volume(u, i, apart, k, True)
                        else:
                            found = _in_plane(u, i, apart, k, True)
                    along, norm, low, high = found
                    change = dt * (along / (norm + _TINY))
                    # No pixel passes its neighbours.
                    change = minimum(maximum(change, minimum(low, 0)), maximum(high, 0))
                    store(out, i, load_narrow(u, i) + change)
        swap_control(control)

    return step
