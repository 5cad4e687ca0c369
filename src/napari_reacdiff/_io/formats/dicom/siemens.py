"""Siemens mosaics, which hold a volume's slices side by side in one frame."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._picture.arrays import Array
from ...core.checks import require
from .frames import Frame


def private(header: Any, name: str) -> Array | None:
    """Return numbers from the header that Siemens keeps to itself."""
    if "SIEMENS" not in str(header.get("Manufacturer", "")).upper():
        return None
    with warnings.catch_warnings(action="ignore"):
        reader = require("nibabel.nicom.csareader")
        try:
            items = (
                (reader.get_csa_header(header) or {"tags": {}})["tags"].get(name, {}).get("items")
            )
        except reader.CSAError:
            return None
    return np.array(items, float) if items else None


@dataclass(frozen=True)
class Mosaic:
    count: int
    # From the frame's stated position to the first slice's, and from one slice to the next.
    corner: Array
    across: Array

    @classmethod
    def of(cls, frame: Frame) -> Mosaic | None:
        header = frame.header
        if "MOSAIC" not in (header.get("ImageType") or ()) or frame.cosines is None:
            return None
        stated = private(header, "NumberOfImagesInMosaic")
        plain = getattr(header.get((0x0019, 0x100A)), "value", None)
        count = int(stated[0]) if stated is not None else plain if isinstance(plain, int) else 0
        if count < 1:
            return None
        # The stated position is that of a slice as large as the whole mosaic.
        spare = np.array([header.Columns, header.Rows]) * (1 - 1 / math.ceil(math.sqrt(count))) / 2
        corner = (spare * np.array(header.PixelSpacing, float)[::-1]) @ frame.cosines
        normal = private(header, "SliceNormalVector")
        gap = float(header.get("SpacingBetweenSlices") or header.get("SliceThickness") or 1)
        return cls(count, corner, gap * (frame.normal if normal is None else normal))

    def _tiles(self, planes: Array) -> Array:
        side = math.ceil(math.sqrt(self.count))
        shape = len(planes), side, planes.shape[1] // side, side, planes.shape[2] // side
        return planes.reshape(shape).swapaxes(2, 3)

    def unpacked(self, planes: Array) -> Array:
        """Return (frames, slices, y, x)."""
        tiles = self._tiles(planes)
        return tiles.reshape(len(planes), -1, *tiles.shape[3:])[:, : self.count]

    def packed(self, volumes: Array, shape: tuple[int, int]) -> Array:
        tiles = self._tiles(planes := np.zeros((len(volumes), *shape), volumes.dtype))
        for number in range(self.count):
            tiles[:, *divmod(number, tiles.shape[1])] = volumes[:, number]
        return planes
