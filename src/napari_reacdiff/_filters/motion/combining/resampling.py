"""Moving exposures into place without the ringing that narrow stars and hits would cause."""

from __future__ import annotations

import itertools

import numpy as np

from ...._picture.arrays import Array
from ...common.masks import swept
from ..moving import LOBES, lanczos, sampled
from .kernels import fill_pits, take_spikes

# A spike stands so many deviations above its neighbours, where its rings would reach the noise, and
# by this share of its height. Derived: a Gaussian does that if it is under 2.2 pixels wide.
_SPIKE, _SHARP = 10.0, 0.42
# A pit is what lies so many deviations below all that the frames' own pixels show around it. Noise
# alone gets there once in a million pixels. It is filled from as far as the taps reach.
_PIT = 4


def at_nearest(pixels: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
    first = round(matrix[1, 3])
    is_a_part = np.array_equal(matrix, np.eye(3, 4) + np.outer([0, first, 0], [0, 0, 0, 1]))
    if is_a_part and 0 <= first <= pixels.shape[1] - shape[1] and pixels.flags.writeable:
        return np.ascontiguousarray(pixels[:, first : first + shape[1]])
    return sampled(pixels, matrix, shape, subpixel=False)


def without_ringing(pixels: Array, matrix: Array, shape: tuple[int, ...], std: float) -> Array:
    """Sample as `sampled` does, but share each spike's light out among the pixels it falls on."""
    if np.array_equal(matrix, matrix.round()):
        return at_nearest(pixels, matrix, shape)
    calm = np.array(pixels, order="C")
    spikes = np.zeros_like(calm)
    for plane, out in zip(calm, spikes, strict=True):
        take_spikes(plane, _SPIKE * std, _SHARP, out)
    index = np.unravel_index(np.flatnonzero(spikes.ravel() > 0), spikes.shape)
    if not len(index[0]):
        return sampled(calm, matrix, shape)
    calm[index] -= (light := spikes[index])
    result = sampled(calm, matrix, shape)
    places = np.linalg.solve(matrix[:, :3], np.array(index) - matrix[:, 3:]).T
    for corner in itertools.product(*(range(1 + (n > 1)) for n in shape)):
        pixel = np.floor(places).astype(int) + corner
        shares = (1 - np.abs(places - pixel)).prod(axis=1)
        inside = ((pixel >= 0) & (pixel < shape)).all(axis=1)
        np.add.at(result, tuple(pixel[inside].T), (light * shares)[inside])
    return result


def noise_left(matrix: Array) -> np.float32:
    """Return the share of the variance that interpolation leaves."""
    is_turned = not np.allclose(np.abs(matrix[:, :3]), np.eye(3))
    # A turned frame is sampled at all phases, of which a quarter of a pixel is the typical one.
    fractions = [matrix[0, 3], 0.25, 0.25] if is_turned else matrix[:, 3]
    return np.float32(np.prod([np.square(lanczos(f - round(f))).sum() for f in fractions]))


def without_pits(mean: Array, plain: Array, variance: Array) -> Array:
    """Fill the pits that are left beside a bright star, from that star's own light."""
    floor = swept(plain - _PIT * np.sqrt(np.nan_to_num(variance)), np.array([0, 1, 1]), np.minimum)
    floor = np.where(np.isfinite(floor), floor, -np.inf).astype(mean.dtype)
    result = mean.copy()
    for planes in zip(mean, floor, result, strict=True):
        fill_pits(*planes[:2], LOBES, planes[2])
    return result
