"""Whether a camera model tells all there is to know about an image's noise.

Flat blocks are picked by one half of their cosine modes and measured by the other, which
the noise leaves independent. Texture proves nothing either way, so it is passed over.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._picture.arrays import Array
from .model import NoiseModel
from .spectra import Spectra, cut_blocks
from .stabilise import Stabiliser

# Blocks have this side, and fewer than so many refute nothing.
_SIDE, _FEWEST_BLOCKS = 16, 8
# The limits below are set by hand, and checked on benchmarks/instruments.py and on
# photographs with white noise. They err toward "not explained", which costs tenths of a dB,
# where the other mistake costs several. The sample's own scatter is allowed for besides.
# The ratio of one band's power to the mean, and of one block's to the model's.
_TILT, _UNEVENNESS = 1.15, 1.2
# Gaussian noise has 3.
_KURTOSIS = 3.6
# The share of ordinary blocks' texture that is taken to be in the flattest ones too.
_LEAK = 0.35
# The logarithm of the median block's power over the model's; the correlation of neighbours.
_SHIFT, _CORRELATION = 0.1, 0.025
# A block with so many times the model's power shows that the gain is wrong.
_UNDERRATED = 3
# Cited: below about this mean, Anscombe's transform fails (Mäkitalo and Foi 2013).
_FEWEST_PHOTONS = 1.5


@dataclass(frozen=True)
class Character:
    # Some frequencies are stronger than others.
    correlated: bool = False
    # The strength is not the model's, somewhere in the field or the stack.
    uneven: bool = False
    # Single pixels stand out: few photons, a random gain, noisy pixels.
    spiky: bool = False
    # Somewhere it is far stronger than the model says, so not even the gain can be trusted.
    underrated: bool = False
    # In flat blocks: the variance over the model's, and the area of its correlation.
    excess: float = 1.0
    grain: float = 1.0

    @property
    def explained(self) -> bool:
        return not (self.correlated or self.uneven or self.spiky)


def characterise(patches: Array, model: NoiseModel) -> Character:
    """Test one channel's patches against a model. Too small a sample refutes nothing."""
    stabiliser = Stabiliser(model, 1, patches)
    if stabiliser.silent or min(patches.shape[-2:]) < _SIDE:
        return Character()
    blocks = cut_blocks(stabiliser.forward(patches), _SIDE, enough=200)
    quarters = blocks.reshape(len(blocks), 2, _SIDE // 2, 2, _SIDE // 2)
    # Padding and saturation leave constant parts.
    quarters = quarters.swapaxes(2, 3).reshape(len(blocks), 4, (_SIDE // 2) ** 2)
    varied = (quarters != quarters[..., :1]).any(axis=2).all(axis=1)
    known = np.isfinite(blocks).all(axis=(1, 2))
    counting = _few_photons(patches, model)
    if np.count_nonzero(varied & known) < _FEWEST_BLOCKS:
        return Character(spiky=counting or bool(np.count_nonzero(varied) >= _FEWEST_BLOCKS))
    blocks = blocks[varied & known]
    blocks -= blocks.mean(axis=(1, 2), keepdims=True)
    power = np.square(Spectra.of(blocks).coefficients)
    y, x = np.indices((_SIDE, _SIDE)).reshape(2, -1)
    radius, picking = np.hypot(y, x), (y + x) % 2 == 0
    upper, outer = y >= _SIDE // 2, x >= _SIDE // 2
    quadrants = [~upper & ~outer & (radius > 2.5), upper & ~outer, ~upper & outer, upper & outer]

    def energy(modes: Array) -> Array:
        return power[:, modes].mean(axis=1)

    fine = upper | outer
    activity = np.log(energy(picking & (radius > 1.5))).round(4)
    flat = np.argsort(activity, kind="stable")[: max(_FEWEST_BLOCKS, len(activity) // 5)]
    coarse, lines = (radius > 1.5) & (radius < 5), [(y == 0) & outer, (x == 0) & upper]
    bands = [modes & ~picking for modes in (coarse, *quadrants, *lines)]
    measured = ~picking & (radius > 1.5)
    energies, overall = np.array([energy(modes) for modes in bands]), energy(measured)
    levels, total = energies[:, flat].mean(axis=1), float(overall[flat].mean())
    scatter = np.sqrt(2 / len(flat) / np.count_nonzero(bands, axis=1))
    # Texture that shows in ordinary blocks is faintly there in the flattest too.
    textures = np.quantile(energies, 0.75, axis=1) / levels
    limits = math.log(_TILT) + 3 * scatter + _LEAK * np.log(np.maximum(textures / 1.5, 1))
    correlated = np.any(np.abs(np.log(levels / total)) > limits)
    for index in (y, x):
        # The correlation of neighbours, which shows a gentle slope best.
        wave = np.cos(np.pi * index[measured] / _SIDE)
        covariance = np.einsum("bm,m->b", power[:, measured], wave - wave.mean()) / len(wave)
        near = covariance[flat].mean() / total
        ordinary = np.quantile(covariance / overall, 0.6)
        limit = (
            _CORRELATION
            + 2.5 / math.sqrt(len(flat) * measured.sum())
            + _LEAK * max(0, ordinary - near - 0.02)
        )
        correlated |= abs(near) > limit

    each = np.array([energy(modes) for modes in quadrants])
    # Blocks whose fine frequencies are all alike show the noise there, and no texture.
    least = each[1:].min(axis=0)
    plain = (each[1:].max(axis=0) < 1.8 * least) & (each[0] < 4 * least)
    strengths = np.log(energy(fine)[plain])
    deviant = np.abs(strengths) > math.log(_UNEVENNESS) + 2.5 * math.sqrt(2 / fine.sum())
    shifted = len(strengths) > 0 and np.median(strengths) > _SHIFT + 0.2 / math.sqrt(len(strengths))
    uneven = shifted or np.count_nonzero(deviant) > 2 + 0.03 * len(deviant)
    squares = np.square(np.diff(blocks[flat], axis=2)).reshape(len(flat), -1)
    # The difference of two pixels has half of their excess kurtosis.
    kurtosis = 2 * np.mean(np.square(squares).mean(axis=1) / squares.mean(axis=1) ** 2) - 3
    return Character(
        bool(correlated),
        bool(uneven),
        counting or bool(kurtosis > _KURTOSIS + 1.5 / math.sqrt(len(flat))),
        bool(np.count_nonzero(strengths > math.log(_UNDERRATED)) > 2 + 0.05 * len(strengths)),
        total,
        max(1.0, float(levels[0]) / total),
    )


def _few_photons(patches: Array, model: NoiseModel) -> bool:
    """Whether much of the image is too dim for any transform to make its noise Gaussian."""
    if not model.gain:
        return False
    levels = patches.mean(axis=(2, 3))
    photons = np.square(model.std(levels[np.isfinite(levels)]) / model.gain)
    return bool(np.count_nonzero(photons < _FEWEST_PHOTONS) > 0.1 * photons.size)
