"""Refusing a part of a lazy image that would not fit in memory, before it is read."""

from __future__ import annotations

import math

# Methods that need whole planes hold about this many bytes for each pixel.
_BYTES_PER_PIXEL = 32


def check_fit(shape: tuple[int, ...], need: str, remedy: str) -> None:
    import psutil
    from dask.utils import format_bytes

    needed, memory = math.prod(shape) * _BYTES_PER_PIXEL, psutil.virtual_memory().total
    if needed > memory:
        raise ValueError(
            f"{need} of {shape} pixels, which needs about {format_bytes(needed)} of this "
            f"machine's {format_bytes(memory)}; {remedy}"
        )
