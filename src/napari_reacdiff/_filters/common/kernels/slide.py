"""One pass of any separable filter."""

from ...._engine.arrays import Array
from ...._vector.jit import kernel
from ...._vector.simd import LANES, at, full, load, store


@kernel
def slide(source: Array, taps: Array, stride: int, count: int, out: Array) -> None:
    """Correlate a flat array along a stride, at the first `count` places or a vector more."""
    for i in range(0, count, LANES):
        total = full(source, 0)
        for k in range(len(taps)):
            total += load(source, i + k * stride) * at(taps, k)
        store(out, i, total)
