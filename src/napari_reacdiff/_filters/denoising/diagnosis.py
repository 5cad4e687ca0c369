"""Finding out, once for the whole image, what its noise is and which model suits it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._catalog.parameters import Noise
from ..._engine.mosaic import looks_like_a_mosaic
from ..._engine.sampler import Sampler
from ..._noise.counts import Counts
from ..._noise.estimate import MAY_BE_TEXTURE, ChannelNoise, noise_of
from ..._noise.model import NoiseModel, split_channels
from ..._picture.notes import caution
from ..networks.hints import PlainNoise
from ..networks.models import NEWEST, Family, Model

# Seen alone, grass or gravel is noise. Where the flat parts of an image have less noise than
# this share of its contrast, what is so many times stronger elsewhere counts as texture. Both
# are set by hand, and checked on the clean photographs of test_denoise.py.
_CLEAN, _CEILING = 0.02, 4
# In 3-D, so many slices are transformed together, in windows that overlap by half. The networks
# were trained on cosine modes of this length.
DEPTH = 8
# Among many channels, this share may fail the test of the camera model. Set by hand; tune on
# benchmarks/channels.py.
_REFUTED_BY_CHANCE = 0.2
_MOSAIC = caution(
    "the image looks like a raw colour mosaic, whose colours this mixes",
    "bayer=True",
    "if it is one, run it with {0}",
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
    # Of a magnitude's channels, the noise of the complex parts where that is the same everywhere.
    sigmas: list[float | None]
    cautions: tuple[str, ...] = ()
    # What the slices of a stack agree on: no noise is taken to be weaker than this many units.
    floor: float = 0
    # Whether the image has sharp spectral peaks, as a lattice does.
    is_periodic: bool = False
    # Of a single channel in whose textures the sensor claims too much.
    plain: PlainNoise | None = None

    def of_channels(self, group: slice) -> Diagnosis:
        return replace(
            self, units=self.units[group], counts=self.counts[group], sigmas=self.sigmas[group]
        )


def _without_false_gain(channel: ChannelNoise) -> NoiseModel:
    """Stabilising by a gain that is too low would skew the noise, so take one level for all."""
    if not channel.character.underrated:
        return channel.model
    std = channel.model.std(channel.level)
    return replace(channel.model, gain=0, offset=std * std, floor=0)


def _is_clean(noise: NoiseModel, channel: ChannelNoise) -> bool:
    known = channel.patches[np.isfinite(channel.patches)]
    return bool(len(known) and noise.std(known.mean()) < _CLEAN * known.std())


def diagnose(
    sampler: Sampler,
    noise: Noise | None = None,
    model: Model | None = None,
    family: Family = NEWEST,
) -> Diagnosis:
    """Complete what the user has said. In doubt the noise is sensed, which costs little."""
    estimate, cautions, explained = noise_of(sampler), [], True
    channels = estimate.channels
    if "variance" in sampler.companions:
        noise = estimate.model
        explained = not any(
            channel.character.correlated for channel in channels[:: 1 + len(channels) // 8]
        )
    elif noise is None and model and not model.senses:
        noise = estimate.certain
        if estimate.may_be_texture:
            cautions.append(MAY_BE_TEXTURE)
    elif noise is None:
        refuted = 0
        for channel in channels:
            sampler.threads.tick()
            refuted += not channel.character.explained
        explained = refuted <= _REFUTED_BY_CHANCE * len(channels)
        noise = estimate.joined(list(map(_without_false_gain, channels)))
    if len(channels) == 1 and sampler.layout.rank == 2 and looks_like_a_mosaic(channels[0].patches):
        cautions.append(_MOSAIC)
    units = split_channels(noise, len(channels))
    explained &= all(unit.grain == 1 for unit in units)
    if model is None and not explained:
        model = family.counting if all(each.counts for each in channels) else family.sensing
    model = model or family.white
    if model.senses:
        units = [replace(unit, grain=1) for unit in units]
    counts = [channel.counts if model.senses else None for channel in channels]
    clean = (
        model.senses
        and "variance" not in sampler.companions
        and not any(counts)
        and all(map(_is_clean, units, channels))
    )
    return Diagnosis(
        model,
        noise,
        units,
        counts,
        _CEILING if clean else math.inf,
        [None] * len(units),
        tuple(cautions),
    )


def with_one_noise(found: Diagnosis, sampler: Sampler) -> Diagnosis:
    """Give all volumes of an MRI series one noise, which does not depend on the signal.

    Fine anatomy only ever adds to an estimate, so a low one is taken.
    """
    if len(found.units) < 2:
        return found
    pairs = zip(found.units, noise_of(sampler).channels, strict=True)
    stds = [std for unit, channel in pairs if (std := unit.std(channel.level))] or [0]
    unit = NoiseModel(offset=float(np.quantile(stds, 0.25)) ** 2)
    return replace(found, units=[unit] * len(found.units), counts=[None] * len(found.units))
