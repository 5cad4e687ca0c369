"""A movie's frames in their order, for fits along time."""

from __future__ import annotations

import math

from ..._engine.layout import Layout
from ..._engine.plan import Block
from ..._engine.sampler import Sampler
from ..._picture.arrays import Array

# What `suggest` reads, which bounds its time.
_FEW_FRAMES, _FEW_CHANNELS, LARGEST_FRAME = 10, 3, 1 << 25


def time_of(layout: Layout, name: str) -> int:
    """Return the time axis that a filter needs, or say what is missing."""
    if layout.time_axis is None:
        raise ValueError(f"time_axis=None must be the axis of the frames, which {name} needs")
    return layout.time_axis


def frame_numbers(layout: Layout, block: Block) -> Array:
    """Return the place in time of each of a block's planes."""
    return block.places[:, layout.independent.index(time_of(layout, ""))]


def movie_axis(sampler: Sampler) -> int | None:
    """Return the axis that is time, or that may be since nothing says otherwise."""
    layout, shape = sampler.layout, sampler.image.shape
    if layout.time_axis is not None:
        return layout.time_axis
    stacked = [axis for axis in layout.independent if shape[axis] > 1]
    stacked = [axis for axis in stacked if sampler.picture.axes[axis] in "QT"]
    return stacked[0] if stacked and layout.rank > 1 else None


def few_frames(sampler: Sampler) -> list[Array]:
    """Return a few frames, from the first to the last, with a few channels each.

    `suggest` looks at these. Of frames that are too large to read in passing, there are none.
    """

    def read() -> list[Array]:
        image, layout = sampler.image, sampler.layout
        if math.prod(layout.triple(image.shape)) > LARGEST_FRAME:
            return []
        # Other axes are taken at their middles.
        axis = movie_axis(sampler)
        along_axis = next(iter(layout.independent), None) if axis is None else axis
        box = [
            slice(n // 2, n // 2 + 1)
            if a in layout.independent and a != along_axis
            else slice(None)
            for a, n in enumerate(image.shape)
        ]
        if layout.channel_axis is not None:
            box[layout.channel_axis] = slice(_FEW_CHANNELS)
        part = Sampler(image[tuple(box)], layout, threads=sampler.threads.helper())
        return part.map_frames(lambda frame: frame, _FEW_FRAMES)

    return sampler.remembered("few frames", read)
