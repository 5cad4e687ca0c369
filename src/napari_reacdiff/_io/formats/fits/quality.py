"""The data quality extension: which pixels it rules out, and how corrected ones are flagged."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...._picture.picture import Picture

# Cited (the data handbooks): HST's bit for a cosmic ray, and JWST's for an outlier.
_OUTLIER_BITS = {"HST": 4096, "JWST": 16}
_NUMBERED = re.compile(r"(?:M|MSK|MASK)?BIT(?:NM)?_?(\d+)")
# The names of bits that rule a pixel out. Others, such as DETECTED and EDGE, only inform.
_BAD = re.compile("BAD|SAT|BLEED|DEAD|HOT|DEFECT|BPM|NAN|NO.?DATA|DO.?NOT.?USE|COSMIC|^CR$")


def named_bits(header: Any) -> dict[str, int]:
    """Return the bits that a header names, as Rubin's MP_BAD = 0 or as BIT0 = 'BAD'."""
    found = {}
    for key, value in header.items():
        if (name := re.fullmatch(r"MP_(\w+)", key)) and isinstance(value, int) and 0 <= value < 64:
            found[name[1]] = 1 << value
        elif (bit := _NUMBERED.fullmatch(key)) and isinstance(value, str) and int(bit[1]) < 64:
            found[value.upper()] = 1 << int(bit[1])
    return found


def unusable(flags: Any, telescope: str, header: Any) -> Any:
    """Return a mask of the pixels to leave out. JWST's other bits only inform, as some named do."""
    if telescope == "JWST":
        return flags & 1 != 0
    informing = sum({bit for name, bit in named_bits(header).items() if not _BAD.search(name)})
    # Pixels that an earlier run has corrected are sound now.
    informing |= header.get("RD_FLAG", 0) * (telescope not in _OUTLIER_BITS)
    return flags & ~np.array(informing, np.uint64).astype(flags.dtype) != 0


def with_corrected(flags: Picture, corrected: Any, notes: list[str]) -> Picture | None:
    """Return the flags with a bit set on each corrected pixel, and that bit in their header."""
    dtype = flags.data.dtype
    used = int(np.bitwise_or.reduce(np.asarray(flags.data), axis=None))
    named = named_bits(flags.native.header)
    used |= sum(set(named.values()))
    bits = [1 << n for n in range(int(np.iinfo(dtype).max).bit_length())]
    bit = _OUTLIER_BITS.get(flags.native.telescope, flags.native.header.get("RD_FLAG"))
    if bit not in bits and not (bit := next((b for b in bits if not used & b), None)):
        notes.append("its flags have no free bit, so corrected pixels are not flagged")
        return None
    header = flags.native.header.copy()
    header["RD_FLAG"] = bit, "set where napari-reacdiff corrected a pixel"
    if any(key.startswith("MP_") for key in header):
        header["HIERARCH MP_REACDIFF"] = bit.bit_length() - 1
    notes.append(f"corrected pixels are flagged with {bit} in {header['EXTNAME']}")
    data = flags.data | (corrected != 0).astype(dtype) * dtype.type(bit)
    return replace(flags, data=data, native=replace(flags.native, header=header))
