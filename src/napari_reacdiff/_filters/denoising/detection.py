"""Whether an image has enough noise to be worth denoising, for `suggest`."""

from __future__ import annotations

import numpy as np

from ..._catalog.declarations import Finding
from ..._catalog.recipe import Recipe
from ..._engine.arrays import Array
from ..._engine.layout import Layout
from ..._engine.survey import Survey
from ..._noise.account import noise_of
from ..common.levels import intensity_span

# The sample's size, which bounds the time taken.
_SENSED, _MOST_CHANNELS = 1 << 17, 4
# The least noise that counts, as a share of the image's range. Texture can pass for correlated
# noise, and rounding for any. Set by eye on real frames from microscopes, scanners and telescopes.
_WHITE, _CORRELATED, _ROUNDING = 0.01, 0.022, 0.035


def find_noise(given: Array, whole: Survey) -> Finding | None:
    """The network tells noise from texture best, so it is asked about a part of the sample."""
    planes = given[..., ::2, ::2] if whole.layout.mosaic else given
    survey, best, words = Survey(planes, Layout.of(4, channel_axis=0)), 0.0, ""
    sample = survey.patches(_SENSED // len(planes), 128)[:_MOST_CHANNELS, :, 0]
    for plane, patches, channel in zip(planes, sample, noise_of(survey).channels, strict=False):
        character = channel.character
        stds = Recipe("noise_map").apply(patches, workers=whole.team.size)
        known = patches[np.isfinite(patches)]
        if not (stds > 0).any() or not (span := intensity_span(plane) or np.ptp(known)):
            continue
        std, steps = np.median(stds[stds > 0]), np.diff(np.unique(known[::5]))
        rounding = len(steps) and std < 1.5 * steps.min()
        least = _ROUNDING if rounding else _CORRELATED if character.correlated else _WHITE
        if std / span > max(best, least):
            best = std / span
            kind = "is correlated and has" if character.correlated else "has"
            words = (
                f"The noise {kind} a standard deviation of {std:.3g}, "
                f"{100 * best:.2g} % of the range of the intensities."
            )
    return Finding({}, words, given) if words else None
