"""A separable filter that is evaluated at every so many pixels only."""

import numpy as np

from ...._vector.jit import kernel

Array = np.ndarray


@kernel
def correlate_rows(source: Array, taps: Array, first: int, step: int, out: Array) -> None:
    """Add `taps[k] * source[:, first + step * j + k]` to `out[:, j]`. Both have three axes."""
    for batch in range(len(out)):
        for j in range(out.shape[1]):
            start, target = first + step * j, out[batch, j]
            for k in range(max(0, -start), min(len(taps), source.shape[1] - start)):
                tap, row = taps[k], source[batch, start + k]
                for i in range(len(target)):
                    target[i] += tap * row[i]


@kernel
def correlate_along(source: Array, taps: Array, first: int, step: int, out: Array) -> None:
    """Do the same along the last of two axes."""
    for k in range(len(taps)):
        start, tap = first + k, taps[k]
        begin = max(0, -(start // step))
        count = min(out.shape[1], (source.shape[1] - start + step - 1) // step) - begin
        for batch in range(len(out) if count > 0 else 0):
            row, target = source[batch, start + begin * step :], out[batch, begin:]
            if step == 1:
                for j in range(count):
                    target[j] += tap * row[j]
            else:
                for j in range(count):
                    target[j] += tap * row[np.uint64(j * step)]
