"""The sample that `suggest` examines, and the defects in it that no step can correct."""

from __future__ import annotations

import math

import numpy as np

from .._engine.arrays import Array, is_lazy
from .._engine.layout import Layout
from .._engine.survey import Survey
from .._filters.common.levels import intensity_span

# The sample's size, which bounds the time taken.
_PIXELS, _MOST_PLANES = 1 << 20, 4
# Cited: the side of JPEG's blocks.
_JPEG = 8
# Steps at the blocks' borders count from this many times the others. Set by hand, and checked on
# a photograph in test_suggestions.py.
_BLOCKY = 1.1


def sample_planes(survey: Survey) -> Array:
    """Return the middles of a few slices, as float64 (channels, planes, y, x)."""
    image, layout = survey.image, survey.layout
    flat = [axis for k, axis in enumerate(layout.axes, 3 - layout.rank) if k != layout.across]
    others = [axis for axis in range(image.ndim) if axis not in (*flat, layout.channel_axis)]
    channels, lengths = layout.channels(image.shape), [image.shape[axis] for axis in others]
    box, area = [slice(None)] * image.ndim, max(_PIXELS // channels, 64 * 64)
    for axis in sorted(flat, key=lambda axis: image.shape[axis]):
        last = box.count(slice(None)) == image.ndim - len(flat) + 1
        size = min(image.shape[axis], area if last else math.isqrt(area))
        start = (image.shape[axis] - size) // (2 * _JPEG) * _JPEG
        box[axis], area = slice(start, start + size), area // size
    count, parts = min(math.prod(lengths), _MOST_PLANES, max(area, 1)), []
    for number in range(count):
        place = np.unravel_index(int((number + 0.5) * math.prod(lengths) / count), lengths or [1])
        for axis, index in zip(others, place, strict=False):
            box[axis] = slice(int(index), int(index) + 1)
        parts.append(image[tuple(box)])
    if is_lazy(image):
        import dask

        parts = list(dask.compute(*parts))
    view = Layout(image.ndim, tuple(flat), layout.channel_axis, None).view
    planes = np.stack([(v := view(part)).reshape(channels, *v.shape[-2:]) for part in parts], 1)
    return np.where(np.isfinite(planes), planes, np.nan).astype(float)


def beyond_repair(planes: Array) -> list[str]:
    notes, known = [], np.isfinite(planes)
    top = planes == np.max(planes, (1, 2, 3), where=known, initial=-np.inf, keepdims=True)
    level = top[..., 1:, 1:] & top[..., :-1, 1:] & top[..., 1:, :-1]
    # A drawing or a mask has few values, and its brightest is no limit.
    if level.sum() >= 4 and len(np.unique(planes.ravel()[::7])) > 16 and top.mean() < 0.9:
        notes.append(
            f"{100 * top.sum() / known.sum():.2g} % of the pixels are saturated at "
            f"{planes[top].max():.6g}; no filter can bring their values back."
        )
    if (
        min(planes.shape[2:]) >= 8 * _JPEG
        and (ratio := min(map(_blockiness, (planes, planes.swapaxes(2, 3))))) > _BLOCKY
    ):
        notes.append(
            f"Steps between blocks of 8 pixels are {ratio:.2g} times the others, as after JPEG "
            "compression; this cannot be undone, so use the raw data if you have them."
        )
    return notes


def _blockiness(planes: Array) -> float:
    steps = np.abs(np.diff(planes[:, :, :: 1 + planes.shape[2] // 256]))
    steps = np.fmin(steps, 0.03 * intensity_span(planes))
    sizes = np.sort([steps[..., phase::_JPEG].mean() for phase in range(_JPEG)])
    # Enlarged images repeat every two or four pixels, and so have a second high phase.
    return float(sizes[-1] / sizes[-2]) if sizes[-2] else 1.0
