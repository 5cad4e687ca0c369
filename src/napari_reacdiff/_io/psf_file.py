"""A PSF from a file, whose pixels may differ from an image's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._catalog.parameters import spell
from .._catalog.per_channel import PerChannel
from .._filters.deconvolution import psf as psfs
from .._picture.arrays import Array
from .._picture.picture import Picture


@dataclass(frozen=True)
class PsfFile:
    # One for each of its channels.
    arrays: tuple[Array, ...]
    sizes: list[float] | None

    @classmethod
    def of(cls, picture: Picture) -> PsfFile:
        data, at = np.asarray(picture.data), picture.axes.find("C")
        each = np.moveaxis(data, at, 0) if at >= 0 else [data]
        long = zip(picture.axes, data.shape, strict=True)
        letters = "".join(letter for letter, n in long if n > 1 and letter != "C")
        return cls(tuple(map(np.squeeze, each)), picture.sizes(letters, "µm"))

    @property
    def value(self) -> Any:
        return PerChannel(self.arrays) if self.arrays[1:] else self.arrays[0]

    def in_pixels_of(self, sizes: list[float] | None) -> tuple[Any, str]:
        """Return the PSF for an image with these pixels, and a note if it had to be resampled."""
        if not (sizes and self.sizes and len(sizes) == len(self.sizes)):
            return self.value, ""
        ratios = np.divide(sizes, self.sizes)
        if np.abs(ratios - 1).max() <= psfs.SAME_SIZE:
            return self.value, ""
        change = f"from pixels of {spell(self.sizes, 3)} to {spell(sizes, 3)} µm"
        if max(ratios.max(), 1 / ratios.min()) > psfs.MOST_RESAMPLING:
            return self.value, f"the PSF is used as it is: a change {change} suggests a wrong size"
        arrays = [psfs.resampled(psfs.prepared(a.astype(float)), ratios) for a in self.arrays]
        return replace(self, arrays=tuple(arrays)).value, f"the PSF was resampled {change}"
