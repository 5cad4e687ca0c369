"""DeltaVision."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._picture.axes import letters_of
from ..._picture.optics import Optics
from ..._picture.picture import Picture
from ..core.checks import check_claim, require
from ..core.items import Item
from ..core.large import PlaneSource


def contents(path: Path) -> list[Item]:
    return [Item(partial(_load, path))]


def _load(path: Path) -> Picture:
    with require("mrc").DVFile(path) as file:
        sizes, header, voxel = dict(file.sizes), file.hdr, file.voxel_size
        check_claim(sizes.values(), file.dtype)
        source = PlaneSource(tuple(sizes.values()), np.dtype(file.dtype), partial(_read_part, path))
    long = [n > 1 or axis in "YX" for axis, n in sizes.items()]
    data = source.open()[tuple(slice(None) if is_long else 0 for is_long in long)]
    waves = [getattr(header, f"wave{n + 1}", 0) for n in range(sizes.get("C", 1))]
    return Picture(
        data,
        letters_of(axis for axis, is_long in zip(sizes, long, strict=True) if is_long),
        {axis: (float(f"{getattr(voxel, axis.lower()):.7g}"), "µm") for axis in "ZYX"},
        channels=tuple(f"{wave} nm" if wave else "" for wave in waves),
        optics=Optics(emissions=tuple(float(wave) or None for wave in waves)),
    )


def _read_part(path: Path, part: Any) -> Any:
    with require("mrc").DVFile(path) as file:
        return np.array(file.data[part])
