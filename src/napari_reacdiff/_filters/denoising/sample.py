"""What the sensing model makes of a few patches: for decisions, and for the noise in words."""

from __future__ import annotations

import math

import numpy as np

from ..._engine.layout import Layout
from ..._engine.run import run
from ..._engine.sampler import Sampler
from ..._noise.estimate import noise_of, sample_size
from ..._picture.arrays import Array
from ..networks.models import MODELS, Model
from .diagnosis import Diagnosis, diagnose
from .tiles import Denoiser

# Noise is given as a range if it varies by more than this factor.
_UNEVEN = 1.4


def sensed_size(sampler: Sampler) -> dict[str, int]:
    """Return the arguments of `Sampler.patches` for patches as wide as the training's crops."""
    return {"pixels": min(1 << 16, sample_size(sampler)["pixels"]), "side": 96}


def sensed_sample(sampler: Sampler, channel: int, model: Model) -> tuple[Array, Array]:
    """Return one channel's patches denoised, and their noise, as (patches, y, x)."""
    # The released results of `unet1` rest on what `unet2` has sensed.
    model = model if model.senses_texture else MODELS["unet2-any"]

    def measure() -> tuple[Array, Array]:
        size, patches = sensed_size(sampler), noise_of(sampler).channels[channel].patches
        if patches.shape[-2:] == sampler.layout.triple(sampler.image.shape)[-2:]:
            # These are whole slices already, so nothing more need be read.
            patches = patches[:: math.ceil(patches.size / size["pixels"])]
        else:
            patches = sampler.patches(**size)[channel]
        planes, layout = patches[:, patches.shape[1] // 2], Layout.of(3)
        found = diagnose(Sampler(planes, layout), None, model)
        denoiser = Denoiser(found, products=("image", "noise"))
        both = run(
            denoiser.plan(layout, planes.dtype), layout, planes, (), sampler.threads.helper()
        )
        return both["image"], both["noise"]

    return sampler.remembered(("sensed", channel, model.name), measure)


def wide_planes(sampler: Sampler, channel: int) -> Array:
    """Return (patches, y, x) of one channel: both of its repeats, if it has any."""
    repeats = noise_of(sampler).channels[channel].repeats
    patches = (
        np.concatenate(repeats) if repeats else sampler.patches(**sensed_size(sampler))[channel]
    )
    planes = np.moveaxis(patches, 1 + sampler.layout.across, 1)
    return planes[:, planes.shape[1] // 2]


def noise_report(found: Diagnosis, sampler: Sampler) -> list[str]:
    """Describe each channel's noise. Noise that no model explains is mapped on a sample."""
    channels, lines = noise_of(sampler).channels, []
    for number, (model, channel) in enumerate(zip(found.units, channels, strict=True)):
        if not model.std(channel.level):
            words = "none"
        elif found.model.senses:
            words = _sensed(sampler, number, found.model)
        else:
            words = f"white, standard deviation {model.std(channel.level):.3g}"
            if model.gain:
                words += f" at level {channel.level:.4g}, gain {model.gain:.3g}"
        name = "site" if sampler.layout.mosaic else "channel"
        lines.append(f"{name} {number}: {words}" if len(channels) > 1 else words)
    return lines


def _sensed(sampler: Sampler, channel: int, model: Model) -> str:
    character, stds = (
        noise_of(sampler).channels[channel].character,
        sensed_sample(sampler, channel, model)[1],
    )
    stds = stds[stds > 0]
    if not len(stds):
        return "none"
    low, middle, high = np.quantile(stds, [0.05, 0.5, 0.95])
    kinds = ["correlated between pixels" if character.correlated else "white"]
    if character.spiky:
        kinds.append("heavy-tailed")
    size = f"{low:.3g} to {high:.3g}" if high > _UNEVEN * low else f"{middle:.3g}"
    return ", ".join([*kinds, f"standard deviation {size}"])
