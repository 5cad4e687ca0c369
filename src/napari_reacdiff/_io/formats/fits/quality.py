"""The data quality extension: which pixels it rules out, and how corrected ones are flagged."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...._picture.picture import Picture

# Cited (the data handbooks): HST's bit for a cosmic ray, and JWST's for an outlier.
_OUTLIER_BITS = {"HST": 4096, "JWST": 16}


def unusable(flags: Any, telescope: str) -> Any:
    """Return a mask of the pixels to leave out. JWST's other bits only inform."""
    return (flags & 1 if telescope == "JWST" else flags) != 0


def with_corrected(flags: Picture, corrected: Any, notes: list[str]) -> Picture | None:
    """Return the flags with a bit set on each corrected pixel, and that bit in their header."""
    dtype = flags.data.dtype
    used = int(np.bitwise_or.reduce(np.asarray(flags.data), axis=None))
    bits = [1 << n for n in range(int(np.iinfo(dtype).max).bit_length())]
    bit = _OUTLIER_BITS.get(flags.native.telescope)
    if bit not in bits and not (bit := next((b for b in bits if not used & b), None)):
        notes.append("its flags have no free bit, so corrected pixels are not flagged")
        return None
    header = flags.native.header.copy()
    header["RD_FLAG"] = bit, "set where napari-reacdiff corrected a pixel"
    notes.append(f"corrected pixels are flagged with {bit} in {header['EXTNAME']}")
    data = flags.data | (corrected != 0).astype(dtype) * dtype.type(bit)
    return replace(flags, data=data, native=replace(flags.native, header=header))
