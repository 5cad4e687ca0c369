"""Fourier transforms down the columns of complex rows, and a filter along those rows.

A row holds its real parts, then its imaginary parts. Whole rows are combined, so the
vectors are as wide as the processor's, which SciPy's are not.
"""

from collections.abc import Callable
from typing import Any

from ..._picture.arrays import Array
from ..._vector.jit import inline, kernel, variants
from ..._vector.simd import LANES, NARROW, at, full, load, load_narrow, store

_SIN_60 = 0.75**0.5


@inline
def _times(z: Any, factor: Any) -> Any:
    return z[0] * factor[0] - z[1] * factor[1], z[0] * factor[1] + z[1] * factor[0]


@inline
def _plus_minus(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _read(rows: Array, place: int, apart: int, factor: Any, turned: bool) -> Any:
    z = load_narrow(rows, place), load_narrow(rows, place + apart)
    return _times(z, factor) if turned else z


@inline
def _write(rows: Array, place: int, apart: int, z: Any, factor: Any, turned: bool) -> None:
    real, imaginary = _times(z, factor) if turned else z
    store(rows, place, real)
    store(rows, place + apart, imaginary)


@variants
def butterflies(back: int) -> Callable[..., None]:
    """The way back exchanges the real and imaginary parts, which conjugates every factor."""
    early, late = bool(back), not back

    def transform(rows: Array, steps: Array, factors: Array, length: int) -> None:
        """Each step has a radix, its first row and the rows' distance, and three factors."""
        half = rows.shape[2]
        apart = -half if back else half
        for s in range(len(steps)):
            radix, jump = at(steps, 3 * s), 2 * half * at(steps, 3 * s + 2)
            start = half * (2 * at(steps, 3 * s + 1) + back)
            u = at(factors, 6 * s), at(factors, 6 * s + 1)
            v = at(factors, 6 * s + 2), at(factors, 6 * s + 3)
            w = at(factors, 6 * s + 4), at(factors, 6 * s + 5)
            for i in range(start, start + length, NARROW):
                a, b = _read(rows, i, apart, u, False), _read(rows, i + jump, apart, u, early)
                if radix == 2:
                    a, b = _plus_minus(a, b)
                elif radix == 3:
                    b, c = _plus_minus(b, _read(rows, i + 2 * jump, apart, v, early))
                    mean = a[0] - b[0] * 0.5, a[1] - b[1] * 0.5
                    a = a[0] + b[0], a[1] + b[1]
                    b, c = _plus_minus(mean, (c[1] * _SIN_60, c[0] * -_SIN_60))
                    _write(rows, i + 2 * jump, apart, c, v, late)
                else:
                    a, c = _plus_minus(a, _read(rows, i + 2 * jump, apart, v, early))
                    b, d = _plus_minus(b, _read(rows, i + 3 * jump, apart, w, early))
                    a, even = _plus_minus(a, b)
                    b, d = (c[0] + d[1], c[1] - d[0]), (c[0] - d[1], c[1] + d[0])
                    _write(rows, i + 2 * jump, apart, even, v, late)
                    _write(rows, i + 3 * jump, apart, d, w, late)
                _write(rows, i, apart, a, u, False)
                _write(rows, i + jump, apart, b, u, late)

    return transform


@kernel
def mix(rows: Array, taps: Array, length: int) -> None:
    """Correlate each row with its own complex taps, in place."""
    half, count = rows.shape[2], taps.shape[2]
    for j in range(len(rows)):
        for i in range(2 * j * half, 2 * j * half + length, LANES):
            a = b = c = d = full(rows, 0)
            for k in range(count):
                real, imaginary = at(taps, 2 * j * count + k), at(taps, (2 * j + 1) * count + k)
                x, y = load(rows, i + k), load(rows, i + half + k)
                a, b, c, d = a + x * real, b + y * imaginary, c + x * imaginary, d + y * real
            store(rows, i, a - b)
            store(rows, i + half, c + d)


@kernel
def take(field: Array, places: Array, chosen: Array, length: int, wider: int, rows: Array) -> None:
    """Make the halves of a field's rows the two parts of complex ones. No place means zeros."""
    half = rows.shape[2]
    for n in range(len(chosen)):
        place, row = at(places, at(chosen, n)), 2 * half * at(chosen, n)
        for part in range(2):
            for i in range(0, wider, LANES):
                pixels = full(rows, 0) if place < 0 else load(field, place + part * length + i)
                store(rows, row + part * half + i, pixels)


@kernel
def give(rows: Array, places: Array, chosen: Array, length: int, field: Array) -> None:
    half = rows.shape[2]
    for n in range(len(chosen)):
        place, row = at(places, at(chosen, n)), 2 * half * at(chosen, n)
        for part in range(0 if place < 0 else 2):
            for i in range(0, length, LANES):
                store(field, place + part * length + i, load(rows, row + part * half + i))
