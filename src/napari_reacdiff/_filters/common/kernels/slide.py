"""One pass of any separable filter."""

from ...._picture.arrays import Array
from ...._vector.jit import kernel
from ...._vector.simd import LANES, at, full, load, store


@kernel
def slide(source: Array, taps: Array, stride: int, count: int, out: Array) -> None:
    """Correlate a flat array along a stride, at the first `count` places or a vector more."""
    # Three sums at once hide the latency of a multiply-add.
    whole = count - count % (3 * LANES)
    for i in range(0, whole, 3 * LANES):
        a = b = c = full(source, 0)
        for k in range(len(taps)):
            j, tap = i + k * stride, at(taps, k)
            a += load(source, j) * tap
            b += load(source, j + LANES) * tap
            c += load(source, j + 2 * LANES) * tap
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
    for i in range(whole, count, LANES):
        a = full(source, 0)
        for k in range(len(taps)):
            a += load(source, i + k * stride) * at(taps, k)
        store(out, i, a)
