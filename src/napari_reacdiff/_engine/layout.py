"""The one record of an image's axes: which are filtered, depth, time, channels and mosaic."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._picture.arrays import Array, Triple
from .._picture.notes import refusal

# Past this ratio an axis is uncoupled for any purpose, and its square stays finite.
_COARSEST = 1e6


@dataclass(frozen=True)
class Layout:
    """Filters see every image as (z, y, x); axes that it lacks have length one."""

    ndim: int
    axes: tuple[int, ...]
    channel_axis: int | None
    spacing: tuple[float, ...] | None
    # The one among the other axes whose frames are filtered together.
    time_axis: int | None = None
    # Whether each plane is a raw colour mosaic, whose four sites count as channels.
    mosaic: bool = False

    @classmethod
    def of(
        cls,
        ndim: int,
        axes: Any = None,
        channel_axis: Any = None,
        spacing: Any = None,
        time_axis: Any = None,
    ) -> Layout:
        time_axis = cls.axis("time_axis", time_axis, ndim)
        channel_axis = cls.axis("channel_axis", channel_axis, ndim)
        if axes is None:
            chosen = [axis for axis in range(ndim) if axis not in (channel_axis, time_axis)][-2:]
        else:
            listed = axes if np.iterable(axes) else [axes]
            chosen = [_axis("axes", axes, axis, ndim) for axis in listed]
        if not 1 <= len(chosen) <= 3 or len(set(chosen)) < len(chosen):
            raise ValueError(
                f"axes={axes!r} must name one to three different axes, besides channel_axis"
            )
        if channel_axis in chosen:
            raise ValueError(f"axes={axes!r} includes channel_axis={channel_axis}; leave it out")
        if time_axis is not None and time_axis in (*chosen, channel_axis):
            raise ValueError(
                f"time_axis={time_axis} must be an axis of its own, "
                "not among axes and not channel_axis"
            )
        sizes = None
        if spacing is not None:
            sizes = check_spacing(spacing, len(chosen))
            sizes = tuple(size for _, size in sorted(zip(chosen, sizes, strict=True)))
        return cls(ndim, tuple(sorted(chosen)), channel_axis, sizes, time_axis)

    @staticmethod
    def axis(name: str, axis: Any, ndim: int) -> int | None:
        """Check an argument that names one axis, and count it from the start."""
        return None if axis is None else _axis(name, axis, axis, ndim)

    def as_mosaic(self) -> Layout:
        if self.rank != 2 or self.channel_axis is not None:
            raise refusal(
                "{0} needs two filtered axes and no {1}: "
                "a raw mosaic holds its colours in one plane",
                "bayer=True",
                "channel_axis",
            )
        return replace(self, mosaic=True)

    def without_channels(self) -> Layout:
        if (channel := self.channel_axis) is None:
            return self
        axes = tuple(axis - (axis > channel) for axis in self.axes)
        time = self.time_axis and self.time_axis - (self.time_axis > channel)
        return Layout(self.ndim - 1, axes, None, self.spacing, time)

    @property
    def rank(self) -> int:
        return len(self.axes)

    @property
    def independent(self) -> tuple[int, ...]:
        taken = (*self.axes, self.channel_axis)
        return tuple(axis for axis in range(self.ndim) if axis not in taken)

    @cached_property
    def ratios(self) -> Array:
        """Pixel sizes along (z, y, x), in pixels of the finest axis."""
        sizes = np.array(self.spacing or [1.0] * self.rank)
        # Rounding makes metres and microns give the same numbers.
        ratios = np.minimum(sizes / sizes.min(), _COARSEST).round(12)
        ratios = np.concatenate([np.ones(3 - self.rank), ratios])
        ratios.flags.writeable = False
        return ratios

    @property
    def present(self) -> Array:
        return np.arange(3) >= 3 - self.rank

    @property
    def across(self) -> int:
        """Which of (z, y, x) the slices lie across: in a volume, the most coarsely sampled."""
        return int(np.argmax(self.ratios)) if self.rank == 3 else 0

    @property
    def weights(self) -> Array:
        """The weight of a neighbour along (z, y, x); zero along absent axes."""
        return self.present / self.ratios**2

    def each_axis(self, pixels: Any) -> Triple:
        """Return whole pixel counts along (z, y, x), zero along absent axes."""
        z, y, x = (int(count) for count in np.ceil(self.present * pixels))
        return z, y, x

    def reach(self, length: float) -> Triple:
        """Return the pixels along (z, y, x) that cover a length."""
        return self.each_axis(length / self.ratios)

    def triple(self, per_image_axis: Any, absent: int = 1) -> Triple:
        z, y, x = [absent] * (3 - self.rank) + [per_image_axis[a] for a in self.axes]
        return z, y, x

    def channels(self, shape: tuple[int, ...]) -> int:
        return 1 if self.channel_axis is None else shape[self.channel_axis]

    def from_end(self, axis: int | None) -> int | None:
        """Return an axis as a recipe counts it."""
        return None if axis is None else axis - self.ndim

    def outer_axes(self, shape: tuple[int, ...]) -> list[int]:
        """Return the independent axes in the order of `view`."""
        # Time, or else the longest independent axis, comes last, where planes are batched.
        return sorted(self.independent, key=lambda a: (a == self.time_axis, shape[a]))

    def view(self, image: Array) -> Array:
        """Return the same memory as (..., planes, channels, z, y, x)."""
        outer = self.outer_axes(image.shape)
        channel = [] if self.channel_axis is None else [self.channel_axis]
        every: Any = slice(None)
        index = (
            ([every] * len(outer) or [None])
            + ([every] * len(channel) or [None])
            + [None] * (3 - self.rank)
        )
        return image.transpose(*outer, *channel, *self.axes)[tuple(index)]


def _axis(name: str, given: Any, axis: Any, ndim: int) -> int:
    if isinstance(axis, bool) or not hasattr(axis, "__index__"):
        raise TypeError(f"{name}={given!r} must be given in whole axis numbers")
    if not -ndim <= axis < ndim:
        raise ValueError(
            f"{name}={given!r} is out of range: an image with {ndim} axes has {-ndim} to {ndim - 1}"
        )
    return operator.index(axis) % ndim


def check_spacing(spacing: Any, count: int) -> tuple[float, ...]:
    try:
        sizes = np.asarray(spacing, float)
    except (TypeError, ValueError):
        raise TypeError(f"spacing={spacing!r} must be a sequence of numbers") from None
    if sizes.ndim == 0:
        sizes = np.full(count, sizes)
    if sizes.shape != (count,) or not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise ValueError(
            f"spacing={spacing!r} must hold {count} positive numbers, one for each filtered axis"
        )
    return tuple(sizes.tolist())
