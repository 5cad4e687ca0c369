"""Padding into a given array. On a frame, `np.pad` takes as long as a short filter."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..._picture.arrays import Array


@lru_cache(256)
def _sources(length: int, reach: int, mode: str) -> tuple[Array, Array]:
    """Return the places in a padded axis that its two margins repeat."""
    places = reach + np.pad(np.arange(length), reach, mode)  # type: ignore[call-overload]
    return places[:reach], places[-reach:]


def pad_into(out: Array, values: Array, mode: str) -> Array:
    """Put values in the middle of `out`, within zeros or a border that `np.pad` would copy."""
    reaches = [(wide - own) // 2 for wide, own in zip(out.shape, values.shape, strict=True)]
    out[tuple(slice(r, r + n) for r, n in zip(reaches, values.shape, strict=True))] = values
    for axis, (reach, length) in enumerate(zip(reaches, values.shape, strict=True)):
        if not reach:
            continue
        rows = out.swapaxes(0, axis)
        if mode == "constant":
            rows[:reach] = rows[-reach:] = 0
        else:
            before, after = _sources(length, reach, mode)
            rows[:reach], rows[-reach:] = rows[before], rows[after]
    return out
