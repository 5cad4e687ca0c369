"""The sample that `suggest` examines, and the defects in it that no step can correct."""

from __future__ import annotations

import numpy as np

from .._engine.layout import Layout
from .._engine.sampler import Sampler
from .._engine.sampling import central_boxes, computed
from .._filters.common.levels import intensity_span
from .._picture.arrays import Array

# The sample's size, which bounds the time taken.
_PIXELS, _MOST_PLANES = 1 << 20, 4
# Cited: the side of JPEG's blocks.
_JPEG = 8
# Steps at the blocks' borders count from this many times the others. Set by hand, and checked on
# a photograph in test_suggestions.py.
_BLOCKY = 1.1


def sample_planes(sampler: Sampler) -> Array:
    """Return the middles of a few slices, as float64 (channels, planes, y, x)."""
    image, layout = sampler.image, sampler.layout
    flat = [axis for k, axis in enumerate(layout.axes, 3 - layout.rank) if k != layout.across]
    others = [axis for axis in range(image.ndim) if axis not in (*flat, layout.channel_axis)]
    channels = layout.channels(image.shape)
    pixels = max(_PIXELS // channels, 64 * 64)
    boxes = central_boxes(image.shape, flat, others, pixels, _MOST_PLANES, _JPEG)
    parts = computed([image[box] for box in boxes])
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
            "compression. Use the raw data if you have them; LIC smoothing only softens the blocks."
        )
    return notes


def _blockiness(planes: Array) -> float:
    steps = np.abs(np.diff(planes[:, :, :: 1 + planes.shape[2] // 256]))
    steps = np.fmin(steps, 0.03 * intensity_span(planes))
    sizes = np.sort([steps[..., phase::_JPEG].mean() for phase in range(_JPEG)])
    # Enlarged images repeat every two or four pixels, and so have a second high phase.
    return float(sizes[-1] / sizes[-2]) if sizes[-2] else 1.0
