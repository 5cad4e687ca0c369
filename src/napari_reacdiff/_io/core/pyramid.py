"""The coarser copies of an image that viewers zoom out with."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._picture.arrays import Array

# Levels are added until a plane is no larger than this, which is a viewer's usual tile.
_SMALLEST_SIDE = 256


def level_count(plane: tuple[int, ...]) -> int:
    return 1 + max(0, math.ceil(math.log2(max(plane) / _SMALLEST_SIDE)))


def halved(data: Any, is_labels: bool = False) -> Any:
    """Halve the last two axes of a Dask array, whose chunks must start at even places."""
    if is_labels:
        # The mean of two labels would be a third.
        return data[..., ::2, ::2]
    halves = [tuple(-(-n // 2) for n in sizes) for sizes in data.chunks[-2:]]
    return data.map_blocks(_halved, chunks=(*data.chunks[:-2], *halves), meta=data._meta)


def _halved(block: Array) -> Array:
    """Average each 2 x 2 pixels, leaving out those that are missing."""
    padded = np.pad(
        block, [(0, 0)] * (block.ndim - 2) + [(0, n % 2) for n in block.shape[-2:]], "edge"
    )
    four = [padded[..., y::2, x::2] for y in (0, 1) for x in (0, 1)]
    real = np.result_type(block.dtype, np.float32)
    with np.errstate(all="ignore"):
        mean = (np.add(*four[:2], dtype=real) + np.add(*four[2:], dtype=real)) / 4
        if block.dtype.kind != "f":
            return mean.round().astype(block.dtype)
        if (gaps := np.isnan(mean)).any():
            known = np.array([part[gaps] for part in four], real)
            mean[gaps] = np.nansum(known, axis=0) / np.count_nonzero(~np.isnan(known), axis=0)
    return mean.astype(block.dtype, copy=False)
