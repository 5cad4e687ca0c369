"""The size of the processor's nearest cache, which sets the kernels' bands and never a result."""

import contextlib
import ctypes
import sys
from functools import cache
from pathlib import Path

_USUAL = 32 << 10
_LINUX = Path("/sys/devices/system/cpu/cpu0/cache/index0/size")


@cache
def nearest_cache() -> int:
    """Return the bytes of a core's first data cache, or the usual if the system is silent."""
    size = 0
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if sys.platform == "darwin":
            found, length = ctypes.c_int64(), ctypes.c_size_t(8)
            pointers = ctypes.byref(found), ctypes.byref(length)
            ctypes.CDLL(None).sysctlbyname(b"hw.l1dcachesize", *pointers, None, ctypes.c_size_t())
            size = found.value
        else:
            size = int(_LINUX.read_text().strip().removesuffix("K")) << 10
    return size if 8 << 10 <= size <= 1 << 20 else _USUAL


def rows_in_cache(row: int, bytes_each: int) -> int:
    """Return how many rows of pixels stay in that cache from one step to the next."""
    return max(2, nearest_cache() * 3 // 4 // (row * bytes_each))
