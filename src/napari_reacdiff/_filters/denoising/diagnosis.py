"""Finding out, once for the whole image, what its noise is and which model suits it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._engine.arrays import Array
from ..._engine.mosaic import SiteSurvey, looks_like_a_mosaic
from ..._engine.survey import Survey
from ..._noise.character import Character
from ..._noise.counts import Counts, sparse_counts
from ..._noise.estimation import SAMPLE, certain_noise, examine, joined
from ..._noise.model import NoiseModel, split_channels
from ..networks.models import ANY, MODELS, REACTION, WHITE, Model

# Seen alone, grass or gravel is noise. Where the flat parts of an image have less noise than
# this share of its contrast, what is many times stronger elsewhere counts as texture.
_CLEAN, _CEILING = 0.02, 4
_MOSAIC = (
    "the image looks like a raw colour mosaic, whose colours this mixes; "
    "if it is one, turn on the option bayer"
)


@dataclass(frozen=True)
class Diagnosis:
    model: Model
    # As a recipe stores it.
    noise: Any
    # What stabilises each channel. The model for any noise needs it only roughly.
    units: list[NoiseModel]
    counts: list[Counts | None]
    # No noise is taken to be stronger than this many units.
    ceiling: float
    cautions: tuple[str, ...] = ()
    # Of a magnitude's channels, the noise of the complex parts where that is the same everywhere.
    sigmas: dict[int, float | None] = field(default_factory=dict)


def channel_survey(survey: Survey, bayer: bool) -> Survey:
    return SiteSurvey(survey) if bayer else survey


def typical_level(patches: Array) -> float:
    known = patches[np.isfinite(patches)]
    return float(known.mean()) if len(known) else 0.0


def examined(survey: Survey) -> Any:
    """A form asks again at each change, and the answer is the same."""
    key = (type(survey), survey.layout.axes, survey.layout.channel_axis)
    if key not in survey.samples:
        survey.samples[key] = examine(survey)
    return survey.samples[key]


def _without_false_gain(
    survey: Survey, noise: NoiseModel, characters: list[Character]
) -> NoiseModel:
    """Stabilising by a gain that is too low would skew the noise, so take one level for all."""
    models = split_channels(noise, len(characters))
    for channel, patches in enumerate(survey.patches(**SAMPLE)):
        if characters[channel].underrated:
            std = models[channel].std(typical_level(patches))
            models[channel] = replace(models[channel], gain=0, offset=std * std, floor=0)
    return joined(survey, models)


def _is_clean(noise: NoiseModel, patches: Array) -> bool:
    known = patches[np.isfinite(patches)]
    return bool(len(known) and noise.std(known.mean()) < _CLEAN * known.std())


def diagnose(survey: Survey, noise: Any = None, name: str | None = None) -> Diagnosis:
    """Complete what the user has said. In doubt the noise is sensed, which costs little."""
    cautions: tuple[str, ...] = ()
    sample, explained = survey.patches(**SAMPLE), True
    if noise is None and name in (REACTION.name, WHITE.name):
        noise, cautions = certain_noise(survey)
    elif noise is None:
        noise, characters = examined(survey)
        explained = all(character.explained for character in characters)
        noise = _without_false_gain(survey, noise, characters)
    if len(sample) == 1 and survey.layout.rank == 2 and looks_like_a_mosaic(sample[0]):
        cautions += (_MOSAIC,)
    units = split_channels(noise, len(sample))
    explained &= all(unit.grain == 1 for unit in units)
    model = MODELS[name] if name else WHITE if explained else ANY
    if model is ANY:
        units = [replace(unit, grain=1) for unit in units]
    counts = [sparse_counts(part) if model is ANY else None for part in sample]
    clean = model is ANY and not any(counts) and all(map(_is_clean, units, sample))
    return Diagnosis(model, noise, units, counts, _CEILING if clean else math.inf, cautions)
