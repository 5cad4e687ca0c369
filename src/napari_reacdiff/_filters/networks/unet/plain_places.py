"""Holding the sensor to the noise that an image's plain places show.

In a dense texture the sensor guesses, and its guess changes from place to place. If it claims
more there than plain places do, for the same strength of the finest frequencies, then they lend
the texture their kind of noise, and those frequencies give its strength.
"""

from __future__ import annotations

import numpy as np

from ...._picture.arrays import Array
from ...common.frames import ramp
from ..hints import PlainNoise
from .cells import local_means
from .texture import corner_energy

# The numbers in this module are set by hand; tune them on benchmarks/denoising.py.
# The noise's share of all that varies: up to the first a place is textured, from the second plain.
_PLAIN = (0.5, 0.65)
# So many cells must be plain. This share of all must claim so many times what nine in ten do.
_FEWEST, _CLAIMING, _MORE = 50, 0.15, 1.3
# Their finest frequencies must have at least this share of what plain places have.
_AS_FINE = 0.8
# A sharp object raises the finest frequencies too, so they raise the noise by at most this factor.
_RAISED = 1.8


def _finest(plane: Array) -> Array:
    return np.sqrt(local_means(2, corner_energy(plane))[0])


def plain_noise(planes: list[Array], sensed: list[tuple[Array, Array, Array]]) -> PlainNoise | None:
    """Return the noise of the plain cells, unless the sensor agrees with them everywhere."""
    scale, code, total = (np.concatenate(each) for each in zip(*sensed, strict=True))
    finest = np.concatenate([_finest(plane) for plane in planes])
    is_live = finest > 1e-4 * scale
    ratio, is_plain = scale / finest.clip(1e-30), is_live & (scale > _PLAIN[1] * total)
    if np.count_nonzero(is_plain) < _FEWEST:
        return None
    usual, high = np.quantile(ratio[is_plain], [0.5, 0.9])
    # Air in a magnitude image has finer noise than tissue, and so says nothing of it.
    is_live &= is_plain | (finest > _AS_FINE * np.median(finest[is_plain]))
    claims = is_live & (scale < _PLAIN[0] * total) & (ratio > _MORE * high)
    if np.count_nonzero(claims) < _CLAIMING * finest.size:
        return None
    return PlainNoise(float(usual), code[is_plain].mean(axis=0))


def held_to(
    plain: PlainNoise, plane: Array, scale: Array, code: Array, total: Array
) -> tuple[Array, Array]:
    """Return the sensor's scale and code, with those of the plain places in textures."""
    share = ramp(local_means(2, scale / total)[0], *_PLAIN[::-1])
    lent = (plain.ratio * _finest(plane)).clip(1e-3 * scale, _RAISED * scale)
    return scale + share * (lent - scale), code + share[..., None] * (plain.code - code)
