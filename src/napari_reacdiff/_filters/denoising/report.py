"""The noise in words."""

from __future__ import annotations

import numpy as np

from ..._engine.survey import Survey
from ..._noise.account import noise_of
from .diagnosis import Diagnosis
from .sample import sensed_sample

# Noise is given as a range if it varies by more than this factor.
_UNEVEN = 1.4


def noise_report(found: Diagnosis, survey: Survey) -> list[str]:
    """Describe each channel's noise. Noise that no model explains is mapped on a sample."""
    channels, lines = noise_of(survey).channels, []
    for number, (model, channel) in enumerate(zip(found.units, channels, strict=True)):
        if not model.std(channel.level):
            words = "none"
        elif found.model.senses:
            words = _sensed(survey, number)
        else:
            words = f"white, standard deviation {model.std(channel.level):.3g}"
            if model.gain:
                words += f" at level {channel.level:.4g}, gain {model.gain:.3g}"
        name = "site" if survey.layout.mosaic else "channel"
        lines.append(f"{name} {number}: {words}" if len(channels) > 1 else words)
    return lines


def _sensed(survey: Survey, channel: int) -> str:
    character, stds = (
        noise_of(survey).channels[channel].character,
        sensed_sample(survey, channel)[1],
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
