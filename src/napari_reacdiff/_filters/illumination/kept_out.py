"""The mask of pixels that a fit of the illumination must not see."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ..._catalog.declarations import Companion
from ..._engine.sampler import Sampler
from ..._picture.arrays import Array, as_image

T = TypeVar("T")

KEPT_OUT = Companion(
    "mask",
    "Pixels where this is not zero are kept out of the fit, and corrected like all others. It "
    "broadcasts against the image, with or without its channel axis.",
    lambda mask, layout: [as_image(mask, "mask")],
    optional=True,
    per_channel=True,
    rank=1,
)


def masks_of(sampler: Sampler, measure: Callable[[Array], T], most: int) -> list[T]:
    """Measure the mask of each frame that `Sampler.map_frames` reads, if there is one."""
    if (mask := sampler.companions.get(KEPT_OUT.name)) is None:
        return []
    return Sampler(mask, sampler.layout, threads=sampler.threads.helper()).map_frames(measure, most)
