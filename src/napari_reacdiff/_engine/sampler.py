"""What a filter may learn of an image before it runs: a bounded sample, or a pass over all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from .._picture.arrays import Array, Pixels
from .._picture.notes import refusal
from .._picture.picture import Picture, as_picture
from .layout import Layout
from .mosaic import SITES
from .sampling import Box, computed, crop, in_planes, spread, stream_frames
from .thread_pool import ThreadPool

T = TypeVar("T")

# A pass over all frames is taken to be this share of what is left of a run.
_PASS_SHARE = 0.3
# Slices this far apart share little of the noise that a reconstruction spreads. Set by hand, and
# guarded by test_noise_that_slices_share_does_no_harm_in_3d.
_PAIR_LAG = 4
# More planes than this would make a lazy stack read more than it should.
_PLANE_PIXELS = 1 << 14
# A frame in time is averaged over at most so many places along each other axis, to bound memory.
_MOST_OTHERS = 16
_GOLDEN = (math.sqrt(5) - 1) / 2

# What has been read of one image, for a caller that samples it again and again.
Samples = dict[Any, Any]


class Sampler:
    """Reads nothing until a parameter is left automatic, and then only once."""

    def __init__(
        self,
        image: Any,
        layout: Layout,
        samples: Samples | None = None,
        threads: ThreadPool | None = None,
        companions: dict[str, Pixels] | None = None,
        picture: Picture | None = None,
    ) -> None:
        if layout.mosaic and image.size and min(image.shape[a] for a in layout.axes) < 2:
            raise refusal(
                f"{{0}} needs at least 2 x 2 pixels, and the shape is {image.shape}", "bayer=True"
            )
        self.image = image
        self.layout = layout
        self.samples = {} if samples is None else samples
        # For a measurement so long that it needs threads, and a way to be cancelled.
        self._threads = threads
        # Arrays of the image's shape that came with it, by their arguments' names.
        self.companions = companions or {}
        self._picture = picture

    @property
    def threads(self) -> ThreadPool:
        return self._threads or ThreadPool()

    @property
    def channels(self) -> int:
        return len(SITES) if self.layout.mosaic else self.layout.channels(self.image.shape)

    def remembered(self, subject: object, measure: Callable[[], T]) -> T:
        """Measure something once for these axes. A form asks again at each change."""
        key = (
            subject,
            self.layout.axes,
            self.layout.channel_axis,
            self.layout.mosaic,
            *self.companions,
        )
        if key not in self.samples:
            self.samples[key] = measure()
        return self.samples[key]

    @property
    def picture(self) -> Picture:
        """What is known of the image. Its own pixels may have opacity besides."""
        return self._picture or as_picture(self.image)

    def patches(self, pixels: int = 1 << 16, side: int = 24) -> Array:
        """Return about `pixels` pixels a channel, as float64 (channels, patches, z, y, x).

        They are placed by the image's shape alone. A mosaic's sites are its channels.
        """
        read = self._read_sites if self.layout.mosaic else self._read
        return self.remembered((pixels, side), lambda: read(pixels, side))

    def pairs(self, pixels: int, side: int) -> tuple[Array, Array] | None:
        """Return patches, and the same places some frames or slices later, if there are any.

        They lie along time, or else along the longest axis that is not in the plane.
        """
        layout, shape = self.layout, self.image.shape
        depth = [layout.axes[layout.across]] if layout.rank == 3 else []
        others = sorted(
            [*layout.independent, *depth], key=lambda a: (a == layout.time_axis, shape[a])
        )
        if not others or shape[axis := others[-1]] < 2:
            return None
        lag, before = min(_PAIR_LAG, shape[axis] // 2), (slice(None),) * axis

        def read() -> tuple[Array, Array]:
            a, b = (self.image[(*before, span)] for span in (np.s_[:-lag], np.s_[lag:]))
            return Sampler(a, layout).patches(pixels, side), Sampler(b, layout).patches(
                pixels, side
            )

        return self.remembered(("pairs", axis, pixels, side), read)

    def per_channel(self, measure: Callable[[Array], T], **sample: int) -> T | list[T]:
        """Measure each channel's patches; the answer is a list if there are channels."""
        calls = [partial(measure, patches) for patches in self.patches(**sample)]
        return self.as_parameter(self.threads.results(*calls))

    def as_parameter(self, each: list[T]) -> T | list[T]:
        """Return one value for each channel in the form that a parameter takes."""
        return each[0] if self.layout.channel_axis is None and len(each) == 1 else each

    def map_frames(self, measure: Callable[[Array], T], most: int | None = None) -> list[T]:
        """Measure each frame (channels, z, y, x) in C order, or at most so many, spread evenly."""
        shape, stacked = self.image.shape, self.layout.independent
        count = math.prod(shape[axis] for axis in stacked)
        boxes = in_planes(crop(shape, shape), shape, stacked, spread(count, most or count))
        with (threads := self.threads).phase(_PASS_SHARE):
            return list(stream_frames(self.image, self.layout, threads, list(boxes), measure))

    def along(self, axis: int, measure: Callable[[Array], T]) -> Iterator[T]:
        """Yield a measure of each frame along one axis. Other independent axes are averaged."""
        shape, stacked = self.image.shape, self.layout.independent
        thinned = tuple(
            slice(None, None, math.ceil(n / _MOST_OTHERS) if a in stacked else None)
            for a, n in enumerate(shape)
        )
        boxes = list(in_planes(thinned, shape, [axis], range(shape[axis])))
        return stream_frames(self.image, self.layout, self.threads, boxes, measure)

    def _read_sites(self, pixels: int, side: int) -> Array:
        found, plain = [], replace(self.layout, mosaic=False)
        for site in SITES:
            index = [slice(None)] * plain.ndim
            for axis, first in zip(plain.axes, site, strict=True):
                index[axis] = slice(first, self.image.shape[axis] // 2 * 2, 2)
            found.append(Sampler(self.image[tuple(index)], plain).patches(pixels, side))
        return np.concatenate(found)

    def _read(self, pixels: int, side: int) -> Array:
        image, layout = self.image, self.layout
        channels = layout.channels(image.shape)
        if image.size == 0:
            return np.full((channels, 1, 1, 1, 1), np.nan)
        parts = [image[box] for box in _boxes(image.shape, layout, pixels, side)]
        parts = parts if isinstance(image, np.ndarray) else computed(parts)
        # The list of patches is one more independent axis.
        spare = Layout(
            layout.ndim + 1,
            tuple(axis + 1 for axis in layout.axes),
            None if layout.channel_axis is None else layout.channel_axis + 1,
            None,
        )
        viewed = spare.view(np.array(parts))
        sample = viewed.reshape(-1, *viewed.shape[-4:]).swapaxes(0, 1).astype(np.float64, "C")
        if image.dtype.kind == "f" and np.isinf(viewed).any():
            sample[np.isinf(sample)] = np.nan
        return sample


def _starts(length: int, size: int, count: int, phase: float) -> list[int]:
    """Return the starts of `count` spans, one in each equal part of an axis."""
    part = length / count
    return [int(i * part + phase * (part - size)) for i in range(count)]


@lru_cache(16)
def _boxes(shape: tuple[int, ...], layout: Layout, pixels: int, side: int) -> list[Box]:
    if math.prod(shape) <= pixels * layout.channels(shape):
        return [(slice(None),) * len(shape)]
    lengths = [shape[axis] for axis in layout.axes]
    outer = [shape[axis] for axis in layout.independent]
    sizes = [min(n, side * side if layout.rank == 1 else side) for n in lengths]
    if layout.rank == 3:
        sizes[0] = min(sizes[0], max(4, side // 4))
    volume = math.prod(lengths)
    planes = min(math.prod(outer), max(1, pixels // min(volume, _PLANE_PIXELS)), 256)
    if volume * planes <= pixels:
        sizes = lengths
    counts = [1] * layout.rank
    while planes * math.prod(counts) * math.prod(sizes) < pixels:
        room = [n / size / (c + 1) for n, size, c in zip(lengths, sizes, counts, strict=True)]
        if max(room) < 1:
            break
        counts[room.index(max(room))] += 1
    boxes = []
    for number in range(planes):
        # Uneven phases keep the sample from locking onto a period of the data.
        phase = (0.5 + number * _GOLDEN) % 1
        plane = int((number + phase) * math.prod(outer) / planes)
        box = list(next(in_planes(crop(shape, shape), shape, layout.independent, [plane])))
        grid = map(_starts, lengths, sizes, counts, itertools.repeat(phase))
        for corner in itertools.product(*grid):
            for axis, start, size in zip(layout.axes, corner, sizes, strict=True):
                box[axis] = slice(start, start + size)
            boxes.append(tuple(box))
    return boxes
