"""The structure tensor, and the diffusion tensor made from it.

A tensor field is an array of rows xx, xy, yy and, in 3-D, xz, yz, zz.
"""

from typing import Any

import numpy as np

from ...._vector.jit import inline, variants
from ...._vector.simd import LANES, finite, full, known, load, maximum, minimum, sqrt, store, where
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control
from ...._vector.transcendental import exp, log

Array = np.ndarray

# In contrasts. Any steeper edge stops diffusion just as well, and squares stay finite.
_STEEPEST = 1e6
# Cited (Weickert 1998): with this constant, the flux peaks where the gradient is the contrast.
_FLUX_PEAK = 3.31488
# Derived: sixteen squarings do not part eigenvalues whose gap is below this share of their sum.
_EQUAL = 2.0**-16


@inline
def _slope(u: Array, i: int, stride: int, scale: Any) -> Any:
    """Return the central difference, or a one-sided one beside a missing pixel."""
    here = load(u, i)
    ahead, behind = load(u, i + stride) - here, here - load(u, i - stride)
    total = known(ahead) + known(behind)
    slope = where(finite(ahead) & finite(behind), 0.5 * total, total) * scale
    return minimum(maximum(slope, -_STEEPEST), _STEEPEST)


@inline
def _add(rows: Array, index: int, value: Any) -> None:
    store(rows, index, load(rows, index) + value)


@variants
def product_adder(volume: bool) -> Any:
    def add_products(
        u: Array, tensor: Array, present: Array, span: Any, strides: Array, scales: Array
    ) -> None:
        """Add one channel's grad u grad u^T, and mark where it has pixels."""
        n = tensor.shape[1]
        control = swap_control(FLUSH_SUBNORMALS)
        for i in range(span[0], span[1], LANES):
            x = _slope(u, i, strides[2], scales[2])
            y = _slope(u, i, strides[1], scales[1])
            _add(tensor, i, x * x)
            _add(tensor, n + i, x * y)
            _add(tensor, 2 * n + i, y * y)
            if volume:
                z = _slope(u, i, strides[0], scales[0])
                _add(tensor, 3 * n + i, x * z)
                _add(tensor, 4 * n + i, y * z)
                _add(tensor, 5 * n + i, z * z)
            store(present, i, where(finite(load(u, i)), 1, load(present, i)))
        swap_control(control)

    return add_products


@inline
def _inverse(xx: Any, xy: Any, yy: Any, xz: Any, yz: Any, zz: Any) -> Any:
    """Invert a positive matrix by LDL^T, which stays positive under rounding."""
    p = 1 / xx
    a, b = xy * p, xz * p
    q = 1 / (yy - a * xy)
    rest = yz - a * xz
    c = rest * q
    r = 1 / (zz - b * xz - c * rest)
    e = a * c - b
    return (p + a * a * q + e * e * r, 0 - a * q - e * c * r, q + c * c * r, e * r, 0 - c * r, r)


@inline
def _first_projector(xx: Any, xy: Any, yy: Any, xz: Any, yz: Any, zz: Any, volume: bool) -> Any:
    """Square a matrix until only its first eigenvector is left. A plane has a closed form.

    Equal eigenvalues share the projector, so the result is continuous.
    """
    if not volume:
        k = 1 / (xx + yy)
        cosine, sine = (xx - yy) * k, 2 * xy * k
        k = 0.5 / maximum(sqrt(cosine * cosine + sine * sine), _EQUAL)
        return 0.5 + k * cosine, k * sine, 0.5 - k * cosine, xz, yz, zz
    for _ in range(4):
        k = 1 / (xx + yy + zz)
        xx, xy, yy, xz, yz, zz = xx * k, xy * k, yy * k, xz * k, yz * k, zz * k
        for _ in range(4):
            xx, xy, yy, xz, yz, zz = (
                xx * xx + xy * xy + xz * xz,
                xx * xy + xy * yy + xz * yz,
                xy * xy + yy * yy + yz * yz,
                xx * xz + xy * yz + xz * zz,
                xy * xz + yy * yz + yz * zz,
                xz * xz + yz * yz + zz * zz,
            )
    k = 1 / (xx + yy + zz)
    return xx * k, xy * k, yy * k, xz * k, yz * k, zz * k


@variants
def tensor_maker(volume: bool, contour: bool) -> Any:
    def make_tensor(
        tensor: Array, weight: Array, present: Array, span: Any, constants: Array
    ) -> None:
        """Turn summed products into T in place; T is zero at missing pixels."""
        n = tensor.shape[1]
        rounding, epsilon, p_along, p_across, cap, unit_trace = constants[:6]
        control = swap_control(FLUSH_SUBNORMALS)
        for i in range(span[0], span[1], LANES):
            inside = load(present, i) > 0
            k = 1 / load(weight, i)
            xx, xy = load(tensor, i) * k, load(tensor, n + i) * k
            yy = load(tensor, 2 * n + i) * k
            xz = yz = zz = full(k, 0)
            if volume:
                xz, yz = load(tensor, 3 * n + i) * k, load(tensor, 4 * n + i) * k
                zz = load(tensor, 5 * n + i) * k
            trace = xx + yy + zz
            if contour:
                size = log(epsilon + trace)
                along = minimum(exp(size * -p_along), cap)
                across = minimum(exp(size * -p_across), cap)
                if unit_trace:
                    ratio = exp(size * (p_along - p_across))
                    along = 1 / (ratio + (2 if volume else 1))
                    across = ratio * along
                tiny = 1e-20
                xx, xy, yy, xz, yz, zz = _first_projector(
                    xx + tiny, xy, yy + tiny, xz, yz, zz + tiny, volume
                )
                k = across - along
                xx, xy, yy = along + k * xx, k * xy, along + k * yy
                xz, yz, zz = k * xz, k * yz, along + k * zz
            else:
                # Weights of 1 / (1 + eigenvalue) make T the inverse of 1 + the tensor.
                one = 1 + rounding * trace
                xx, xy, yy, xz, yz, zz = _inverse(one + xx, xy, one + yy, xz, yz, one + zz)
            store(tensor, i, where(inside, xx, 0))
            store(tensor, n + i, where(inside, xy, 0))
            store(tensor, 2 * n + i, where(inside, yy, 0))
            if volume:
                store(tensor, 3 * n + i, where(inside, xz, 0))
                store(tensor, 4 * n + i, where(inside, yz, 0))
                store(tensor, 5 * n + i, where(inside, zz, 0))
        swap_control(control)

    return make_tensor


@variants
def weickert_maker(volume: bool, coherence: bool) -> Any:
    def make_weickert(
        tensor: Array, weight: Array, present: Array, span: Any, constants: Array
    ) -> None:
        """Turn summed products into Weickert's D in place. The constants are alpha and the rank."""
        n, alpha, rank = tensor.shape[1], constants[0], constants[1]
        control = swap_control(FLUSH_SUBNORMALS)
        for i in range(span[0], span[1], LANES):
            inside, k = load(present, i) > 0, 1 / load(weight, i)
            xx, xy = load(tensor, i) * k, load(tensor, n + i) * k
            yy = load(tensor, 2 * n + i) * k
            xz = yz = zz = full(k, 0)
            if volume:
                xz, yz = load(tensor, 3 * n + i) * k, load(tensor, 4 * n + i) * k
                zz = load(tensor, 5 * n + i) * k
            trace, tiny = xx + yy + zz, 1e-20
            if coherence:
                # The least varying direction is the first of trace - J.
                t = trace + tiny
                p = _first_projector(t - xx, 0 - xy, t - yy, 0 - xz, 0 - yz, t - zz, volume)
                # The squared differences of the eigenvalues add up to this, with no cancellation.
                kappa = (xx - yy) * (xx - yy) + 2 * rank * (xy * xy + xz * xz + yz * yz)
                if volume:
                    kappa += (xx - zz) * (xx - zz) + (yy - zz) * (yy - zz)
                rest, k = full(k, alpha), (1 - alpha) * exp(-1 / maximum(kappa, tiny))
            else:
                p = _first_projector(xx + tiny, xy, yy + tiny, xz, yz, zz + tiny, volume)
                first = p[0] * xx + p[2] * yy + p[5] * zz + 2 * (p[1] * xy + p[3] * xz + p[4] * yz)
                square = minimum(maximum(first * first, 1e-12), 1e12)
                rest, k = full(k, 1), 0 - exp(-_FLUX_PEAK / (square * square))
            store(tensor, i, where(inside, rest + k * p[0], 0))
            store(tensor, n + i, where(inside, k * p[1], 0))
            store(tensor, 2 * n + i, where(inside, rest + k * p[2], 0))
            if volume:
                store(tensor, 3 * n + i, where(inside, k * p[3], 0))
                store(tensor, 4 * n + i, where(inside, k * p[4], 0))
                store(tensor, 5 * n + i, where(inside, rest + k * p[5], 0))
        swap_control(control)

    return make_weickert
