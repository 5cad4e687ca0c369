"""Finding out, once for the whole image, what its noise is and which model suits it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._catalog.parameters import Noise
from ..._engine.mosaic import looks_like_a_mosaic
from ..._engine.survey import Survey
from ..._noise.account import MAY_BE_TEXTURE, ChannelNoise, noise_of
from ..._noise.counts import Counts
from ..._noise.model import NoiseModel, split_channels
from ..networks.models import SENSING, WHITE, Model

# Seen alone, grass or gravel is noise. Where the flat parts of an image have less noise than
# this share of its contrast, what is so many times stronger elsewhere counts as texture. Both
# are set by hand, and checked on the clean photographs of test_denoise.py.
_CLEAN, _CEILING = 0.02, 4
# In 3-D, so many slices are transformed together, in windows that overlap by half. The networks
# were trained on cosine modes of this length.
DEPTH = 8
_MOSAIC = (
    "the image looks like a raw colour mosaic, whose colours this mixes; "
    "if it is one, turn on the option bayer"
)


@dataclass(frozen=True)
class Diagnosis:
    model: Model
    # As a recipe stores it.
    noise: Noise
    # What stabilises each channel. The model for any noise needs it only roughly.
    units: list[NoiseModel]
    counts: list[Counts | None]
    # No noise is taken to be stronger than this many units.
    ceiling: float
    cautions: tuple[str, ...] = ()
    # Of a magnitude's channels, the noise of the complex parts where that is the same everywhere.
    sigmas: dict[int, float | None] = field(default_factory=dict)


def _without_false_gain(channel: ChannelNoise) -> NoiseModel:
    """Stabilising by a gain that is too low would skew the noise, so take one level for all."""
    if not channel.character.underrated:
        return channel.model
    std = channel.model.std(channel.level)
    return replace(channel.model, gain=0, offset=std * std, floor=0)


def _is_clean(noise: NoiseModel, channel: ChannelNoise) -> bool:
    known = channel.patches[np.isfinite(channel.patches)]
    return bool(len(known) and noise.std(known.mean()) < _CLEAN * known.std())


def diagnose(survey: Survey, noise: Noise | None = None, model: Model | None = None) -> Diagnosis:
    """Complete what the user has said. In doubt the noise is sensed, which costs little."""
    account, cautions, explained = noise_of(survey), [], True
    channels = account.channels
    if noise is None and model and not model.senses:
        noise = account.certain
        if account.may_be_texture:
            cautions.append(MAY_BE_TEXTURE)
    elif noise is None:
        explained = all(channel.character.explained for channel in channels)
        noise = account.joined(list(map(_without_false_gain, channels)))
    if len(channels) == 1 and survey.layout.rank == 2 and looks_like_a_mosaic(channels[0].patches):
        cautions.append(_MOSAIC)
    units = split_channels(noise, len(channels))
    explained &= all(unit.grain == 1 for unit in units)
    model = model or (WHITE if explained else SENSING)
    if model.senses:
        units = [replace(unit, grain=1) for unit in units]
    counts = [channel.counts if model.senses else None for channel in channels]
    clean = model.senses and not any(counts) and all(map(_is_clean, units, channels))
    return Diagnosis(model, noise, units, counts, _CEILING if clean else math.inf, tuple(cautions))
