"""Smoothing of float32 frames."""

from __future__ import annotations

import math

import numpy as np

from ..._picture.arrays import Array
from .borders import pad_into


def correlated(frame: Array, taps: list[Array | None], border: str) -> Array:
    """Filter each axis with its own taps, of which there is an odd number, or None."""
    from ..._vector.padded import VECTOR
    from .kernels.slide import slide

    reach = [0 if each is None else len(each) // 2 for each in taps]
    shape = tuple(n + 2 * own for n, own in zip(frame.shape, reach, strict=True))
    count = size = math.prod(shape)
    source, target = np.empty((2, size + VECTOR), np.float32)
    pad_into(source[:size].reshape(shape), frame, border)
    for axis, each in enumerate(taps):
        if each is not None:
            stride = math.prod(shape[axis + 1 :])
            count -= (len(each) - 1) * stride
            slide(source, each.astype(np.float32), stride, count, target)
            source, target = target, source
    return source[:size].reshape(shape)[tuple(map(slice, frame.shape))]


def unit_gaussian(width: float) -> Array:
    """Return a Gaussian whose squares sum to one, so that it leaves white noise its strength."""
    reach = math.ceil(2.5 * width)
    taps = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / width))
    return taps / np.linalg.norm(taps)


def smoothed(frame: Array, taps: Array, border: str = "constant") -> Array:
    """Filter the last two axes with the same taps."""
    return correlated(frame, [*[None] * (frame.ndim - 2), taps, taps], border)


def blurred(frame: Array, width: float) -> Array:
    return smoothed(frame, unit_gaussian(width) / unit_gaussian(width).sum(), "symmetric")


def ramp(values: Array, low: float, high: float) -> Array:
    return ((values - low) / (high - low)).clip(0, 1)
