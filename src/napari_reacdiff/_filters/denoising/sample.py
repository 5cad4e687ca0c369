"""What the sensing model makes of a few patches, for decisions about the whole image."""

from __future__ import annotations

import math

import numpy as np

from ..._engine.arrays import Array
from ..._engine.layout import Layout
from ..._engine.run import run
from ..._engine.survey import Survey
from ..._noise.account import noise_of, sample_size
from ..networks.models import SENSING
from .diagnosis import diagnose
from .tiles import Denoiser


def sensed_size(survey: Survey) -> dict[str, int]:
    """Return the arguments of `Survey.patches` for patches as wide as the training's crops."""
    return {"pixels": min(1 << 16, sample_size(survey)["pixels"]), "side": 96}


def sensed_sample(survey: Survey, channel: int) -> tuple[Array, Array]:
    """Return one channel's patches denoised, and their noise, as (patches, y, x)."""

    def measure() -> tuple[Array, Array]:
        size, patches = sensed_size(survey), noise_of(survey).channels[channel].patches
        if patches.shape[-2:] == survey.layout.triple(survey.image.shape)[-2:]:
            # These are whole slices already, so nothing more need be read.
            patches = patches[:: math.ceil(patches.size / size["pixels"])]
        else:
            patches = survey.patches(**size)[channel]
        planes, layout = patches[:, patches.shape[1] // 2], Layout.of(3)
        found = diagnose(Survey(planes, layout), None, SENSING)
        denoiser = Denoiser(found, products=("image", "noise"))
        both = run(denoiser.plan(layout, planes.dtype), layout, planes, (), survey.team.helper())
        return both["image"], both["noise"]

    return survey.remembered(("sensed", channel), measure)


def wide_planes(survey: Survey, channel: int) -> Array:
    """Return (patches, y, x) of one channel: both of its repeats, if it has any."""
    repeats = noise_of(survey).channels[channel].repeats
    patches = np.concatenate(repeats) if repeats else survey.patches(**sensed_size(survey))[channel]
    planes = np.moveaxis(patches, 1 + survey.layout.across, 1)
    return planes[:, planes.shape[1] // 2]
