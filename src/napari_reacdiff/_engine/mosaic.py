"""Raw colour mosaics, whose four sites are denoised as channels."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .survey import Survey

SITES = ((0, 0), (0, 1), (1, 0), (1, 1))


class SiteSurvey(Survey):
    """A sample of a mosaic, with the sites as its channels."""

    def __init__(self, whole: Survey) -> None:
        layout, shape = whole.layout, whole.image.shape
        if layout.rank != 2 or layout.channel_axis is not None:
            raise ValueError(
                "bayer=True needs two filtered axes and no channel_axis: "
                "a raw mosaic holds its colours in one plane"
            )
        if whole.image.size and min(shape[axis] for axis in layout.axes) < 2:
            raise ValueError(f"bayer=True needs at least 2 x 2 pixels, and the shape is {shape}")
        super().__init__(whole.image, layout, whole.samples, whole.team)

    def patches(self, pixels: int = 1 << 16, side: int = 24) -> Array:
        found = []
        for site in SITES:
            index = [slice(None)] * self.layout.ndim
            for axis, first in zip(self.layout.axes, site, strict=True):
                index[axis] = slice(first, self.image.shape[axis] // 2 * 2, 2)
            samples = self.samples.setdefault(site, {})
            found.append(
                Survey(self.image[tuple(index)], self.layout, samples).patches(pixels, side)
            )
        return np.concatenate(found)


def split(plane: Array) -> Array:
    """Return (4, y, x). An odd side is completed by reflection, which keeps the colours."""
    plane = np.pad(plane, [(0, n % 2) for n in plane.shape], "reflect")
    return np.stack([plane[y::2, x::2] for y, x in SITES])


def weave(sites: Array) -> Array:
    plane = np.empty((2 * sites.shape[1], 2 * sites.shape[2]), sites.dtype)
    for (y, x), site in zip(SITES, sites, strict=True):
        plane[y::2, x::2] = site
    return plane


def looks_like_a_mosaic(patches: Array) -> bool:
    """Whether most patches have a pattern of period two both ways, far above the noise."""
    height, width = (n // 2 * 2 for n in patches.shape[-2:])
    if min(height, width) < 16:
        return False
    a, b, c, d = (patches[..., y:height:2, x:width:2] for y, x in SITES)
    checks = a - b - c + d
    error = checks.std(axis=(2, 3)) / np.sqrt(checks[0, 0].size)
    # A camera's fixed pattern may have this period too, but it is faint.
    least = np.maximum(6 * error, 0.2 * np.nan_to_num(patches).std())
    return bool(np.mean(np.abs(checks.mean(axis=(2, 3))) > least) > 0.5)
