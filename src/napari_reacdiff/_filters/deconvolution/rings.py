"""Levelling the rings around bright points.

No PSF fits every star. Beside one that has been gathered to a point, what is faint is that misfit.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..._picture.arrays import Array
from ..common.frames import correlated, ramp, unit_gaussian
from .floor import enlarged
from .psf import full_widths

# The numbers in this module are tuned on the star fields of benchmarks/deconvolution.py.
# A point has grown to between these multiples of its height, which was so many deviations.
_GATHERED, _CLEAR = (2.0, 3.5), 10
# An object's core, which is no ring, begins between these shares of its height, and from so many
# deviations on.
_CORE, _VISIBLE = (0.1, 0.25), 1
# In full widths of the PSF: the widest moat, the window for the ground, and the rings' reach.
_MOAT, _GROUND, _REACH = 2, 5, 1.3
# A pixel is dug up if it has under this share of the ground's height above the floor. A point has a
# moat between these shares of such pixels around it.
_DUG, _MOATED = 0.2, (0.1, 0.25)
# A ring is at most this share of the point's first height above the ground, or the second below.
_BRIGHT, _DARK = 0.06, 0.3


def _usual_level(volume: Array, sides: Array) -> Array:
    """Return a smooth median over three blocks each way, in which a moat is the minority."""
    padded = np.pad(
        volume, [(0, -n % s) for n, s in zip(volume.shape, sides, strict=True)], "symmetric"
    )
    grid = np.array(padded.shape) // sides
    blocks = padded.reshape(np.column_stack([grid, sides]).ravel()).transpose(0, 2, 4, 1, 3, 5)
    medians = np.median(blocks.reshape(*grid, -1), axis=-1)
    return enlarged(ndimage.median_filter(medians, np.minimum(grid, 3)), sides, volume.shape)


def levelled(result: Array, data: Array, floor: Array, std: Array | float, psf: Array) -> Array:
    """Return a float32 (z, y, x) without rings. Their light goes back to the points."""
    widths = full_widths(psf)
    moat, window = ((n * widths | 1).tolist() for n in (_MOAT, _GROUND))
    below = ndimage.grey_opening(data, window)
    height = data - below
    cores = ramp(height / ndimage.maximum_filter(height, moat).clip(1e-20), *_CORE)
    cores *= height > _VISIBLE * std
    points = (
        cores * (height > _CLEAR * std) * ramp((result - below) / height.clip(1e-20), *_GATHERED)
    )
    if not points.any():
        return result
    ground = _usual_level(result, np.maximum(_MOAT * widths, 1))
    tallest = ndimage.maximum_filter(height, window)
    # In a cluster a moat has swallowed faint stars, so their mean belongs to its ground.
    faint = (result - ground).clip(-_BRIGHT * tallest, _BRIGHT * tallest)
    faint *= height < _CORE[0] * tallest
    ground = ground + ndimage.uniform_filter(ndimage.uniform_filter(faint, window), moat)
    bells = [unit_gaussian(_REACH * width) if width else np.ones(1) for width in widths]
    taps: list[Array | None] = [each / each.max() for each in bells]
    detail = result - ground
    # Only where the iteration has dug down to the floor is there a moat.
    is_dug = (result - floor < _DUG * (ground - floor)) & (ground - floor > std)
    dug = correlated(is_dug, taps, "symmetric") / math.prod(
        each.sum() / each.max() for each in bells
    )
    light = points * detail.clip(0) * ramp(dug, *_MOATED)
    near = correlated(light, taps, "constant")
    # Along a line the sum would pass what any one point can cause.
    limit = np.minimum(near * np.float32(psf.max()), tallest)
    limit *= np.where(detail > 0, np.float32(_BRIGHT), _DARK)
    change = -detail * ramp(np.abs(detail) / limit.clip(1e-20), 1.5, 0.5)
    change *= 1 - cores * (detail > 0)
    shares = correlated(change / near.clip(1e-20), taps, "constant")
    return (result + change - light * shares).astype(np.float32)
