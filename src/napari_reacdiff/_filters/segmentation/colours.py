"""The one grey image that is segmented: a channel, the nuclear stain, or the colours' mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._catalog.declarations import Settings
from ..._catalog.parameters import Parameter
from ..._picture.arrays import Array
from ..._picture.notes import Note, refusal

HEMATOXYLIN = "hematoxylin"
CHANNEL = Parameter(
    "channel",
    "Which channel is segmented, counted from 0. A colour image needs none.",
    "whole",
    maximum=100_000,
    automatic=True,
    unset="none",
)
STAIN = Parameter(
    "stain",
    "What is taken of a colour image: the nuclear stain's optical density, or with none the mean "
    "of the colours. Automatic: the stain, if the ground is bright.",
    "choice",
    choices=(HEMATOXYLIN, "none"),
    automatic=True,
)
# The share of each colour's optical density in hematoxylin's: the first column of the inverse of
# Ruifrok and Johnston's (2001) vectors for hematoxylin, eosin and DAB.
_UNMIXING = np.array([1.878, -0.066, -0.602], np.float32)
# This share of white is added to each colour. Else the darkest specks, where a camera is blind,
# would outweigh whole nuclei. Chosen on benchmarks/segmentation.py.
_STRAY = 0.05
# Colours show one scene if each correlates by the first number with their mean, or has less than
# the second share of its contrast. A ground is bright if it has the third share of the brightest
# value. All are guarded by test_colours.
_ALIKE, _EMPTY, _BRIGHT = 0.9, 0.1, 0.35


@dataclass(frozen=True)
class Choice(Settings):
    channel: int | None
    stain: str | None


Chosen = TypeVar("Chosen", bound=Choice)


def grey(channels: Array, choice: Choice) -> Array:
    """Take the channels from the first axis."""
    if choice.channel is not None or len(channels) == 1:
        return channels[choice.channel or 0]
    if choice.stain != HEMATOXYLIN:
        return channels.mean(axis=0, dtype=float)
    white = np.max(channels, where=np.isfinite(channels), initial=0) or 1
    light = np.maximum(channels / white, 0).astype(np.float32) + np.float32(_STRAY)
    red, green, blue = np.log(light, out=light)
    return -(_UNMIXING[0] * red + _UNMIXING[1] * green + _UNMIXING[2] * blue)


def _is_one_scene(values: Array) -> bool:
    deviations = values - values.mean(axis=1, keepdims=True)
    sizes, mean = np.linalg.norm(deviations, axis=1), deviations.mean(axis=0)
    is_alike = deviations @ mean >= _ALIKE * sizes * np.linalg.norm(mean)
    return bool(np.all(is_alike | (sizes <= _EMPTY * sizes.max())))


def with_choice(settings: Chosen, patches: Array, may_be_colours: bool, stains: bool) -> Chosen:
    """Settle what is taken of a sample's channels, or ask."""
    count, channel = len(patches), settings.channel
    if channel is not None and channel >= count:
        raise refusal(
            f"{{0}} is out of range: the image has {count} channel(s), counted from 0"
            + ("; if it has more, give {1}" if count == 1 else ""),
            f"channel={channel}",
            "channel_axis",
        )
    if settings.stain == HEMATOXYLIN and (count != 3 or channel is not None):
        words = "{0} needs three colours along {1}, and no {2}"
        raise refusal(words, "stain='hematoxylin'", "channel_axis", "channel")
    if channel is not None or count <= 1 or settings.stain:
        return replace(settings, stain=settings.stain or "none")
    values = patches.reshape(count, -1)
    values = values[:, np.isfinite(values).all(axis=0)]
    if count == 3 and may_be_colours:
        if not values.size or not np.ptp(values, axis=0).any():
            return replace(settings, stain="none")
        is_bright = np.median(values, axis=1).min() > _BRIGHT * np.quantile(values, 0.999)
        if is_bright or _is_one_scene(values):
            is_stained = stains and is_bright and not _is_grey(values)
            return replace(settings, stain=HEMATOXYLIN if is_stained else "none")
    words = f"the image has {count} channels, and one is segmented"
    raise ValueError(Note(words, "channel", advice=f"choose it with {{0}}, from 0 to {count - 1}"))


def _is_grey(values: Array) -> bool:
    """Whether the colours are only a tint, or what is darkest holds none of the stain."""
    densities = -np.log(np.maximum(values / values.max(), 0) + _STRAY)
    stain, total = _UNMIXING @ densities, densities.mean(axis=0)
    return bool(
        np.cov(stain, total)[0, 1] <= 0
        or np.std(densities - total, axis=1).max() < 0.02 * total.std()
    )
