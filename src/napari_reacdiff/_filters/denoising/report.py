"""The noise in words."""

from __future__ import annotations

import numpy as np

from ..._engine.survey import Survey
from ..._noise.estimation import SAMPLE
from ..._noise.model import split_channels
from ..networks.models import ANY
from .denoise import Denoising, noise_map, on_sample
from .diagnosis import channel_survey, examined, typical_level


def noise_report(settings: Denoising, survey: Survey) -> list[str]:
    """Describe each channel's noise. Noise that no model explains is mapped on a sample."""
    survey = channel_survey(survey, settings.bayer)
    sample, lines = survey.patches(**SAMPLE), []
    for channel, model in enumerate(split_channels(settings.noise, len(sample))):
        level = typical_level(sample[channel])
        if not model.std(level):
            words = "none"
        elif settings.model == ANY.name:
            words = _sensed(survey, channel)
        else:
            words = f"white, standard deviation {model.std(level):.3g}"
            words += f" at level {level:.4g}, gain {model.gain:.3g}" * bool(model.gain)
        name = "site" if settings.bayer else "channel"
        lines.append(f"{name} {channel}: {words}" if len(sample) > 1 else words)
    return lines


def _sensed(survey: Survey, channel: int) -> str:
    character, stds = examined(survey)[1][channel], on_sample(noise_map, survey, channel)
    stds = stds[stds > 0]
    if not len(stds):
        return "none"
    low, middle, high = np.quantile(stds, [0.05, 0.5, 0.95])
    kinds = ["correlated between pixels" if character.correlated else "white"]
    kinds += ["heavy-tailed"] * character.spiky
    size = f"{low:.3g} to {high:.3g}" if high > 1.4 * low else f"{middle:.3g}"
    return ", ".join([*kinds, f"standard deviation {size}"])
