"""The parameters of `segment_objects`, and their automatic values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._catalog.parameters import INTENSITY, Parameter
from ..._engine.sampler import Sampler
from ..._picture.notes import caution
from .blobs import Scale, find_blobs, noise_gain
from .colours import CHANNEL, STAIN, Choice
from .foreground import THRESHOLD
from .population import find_population, is_settled
from .sample import rounded, sample_of

PARAMETERS = (
    Parameter(
        "size",
        "The diameter of a typical object. Others may be several times larger or smaller. "
        "Automatic: from the image.",
        unit="pixels",
        minimum=1,
        maximum=10_000,
        automatic=True,
    ),
    Parameter(
        "polarity",
        "Whether the objects are brighter or darker than the ground. Automatic: from the image.",
        "choice",
        choices=("bright", "dark"),
        automatic=True,
    ),
    Parameter(
        "sensitivity",
        "Higher finds fainter objects, and more false ones.",
        minimum=0.01,
        maximum=100,
    ),
    Parameter("split", "Part objects that touch.", "flag"),
    CHANNEL,
    STAIN,
    Parameter(
        "faintest",
        "About the least height above the ground at which an object is found, at a sensitivity of "
        "1. Automatic: a third of the typical height, or more if the noise needs it.",
        unit=INTENSITY,
        above_minimum=True,
        automatic=True,
        is_single=True,
    ),
    Parameter(
        "smoothing",
        "Width of the Gaussian that takes the noise away first. Automatic: from the noise.",
        unit="pixels",
        maximum=1000,
        automatic=True,
    ),
    Parameter(
        "window",
        "What is wider than this is ground, such as uneven light. Automatic: wider than the "
        "largest object.",
        unit="pixels",
        minimum=1,
        maximum=100_000,
        automatic=True,
    ),
)
# All were chosen on benchmarks/segmentation.py. Smoothing lies between two shares of the size, and
# is at least so many pixels. It goes on until a typical object is so many deviations high.
_LEAST_SHARE, _MOST_SHARE, _LEAST_SMOOTHING, _CLEAR = 0.03, 0.15, 0.7, 15
# The faintest object has this share of the typical height, and a threshold so many deviations high.
_FAINTEST, _CLEARANCE = 0.35, 4
# The window is so many times the typical size, and the second number times the largest.
_WINDOW, _BEYOND_LARGEST = 2, 1.5
# Where no object is found, this size is taken, and a height of so many ranges of the sample.
_USUAL_SIZE, _OUT_OF_REACH = 16, 4
# Below so many pixels, looking twice would cost more than it can save.
_SMALL = 1 << 17
NO_OBJECTS = "nothing in {} stands out of the noise as an object"
NOT_OBJECTS = (
    "the image does not seem to be made of separate objects, so these may be pieces of a texture, "
    "a network or a tissue, and their count may mean nothing"
)


@dataclass(frozen=True)
class Objects(Choice):
    size: float | None
    polarity: str | None
    sensitivity: float
    split: bool
    faintest: float | None
    smoothing: float | None
    window: float | None
    # The value of a frame around the scene, if it has one.
    padding: float | None = None


def resolve(settings: Objects, sampler: Sampler) -> Objects:
    settings, sample = sample_of(settings, sampler, stains=True)
    settings, layout = replace(settings, padding=sample.padding), sampler.layout
    given = settings.size, settings.polarity, settings.faintest, settings.smoothing, settings.window
    if None not in given:
        return settings
    is_stained = settings.stain != "none"
    sign = {"bright": 1, "dark": -1, None: int(is_stained) or None}[settings.polarity]

    def blobs_from(first: float) -> tuple[list[Scale], float]:
        key = "blobs", first, settings.channel, settings.stain, layout.spacing
        return sampler.remembered(
            key, lambda: find_blobs(sample.volumes, layout.ratios, first, sampler.threads)
        )

    # The two finest scales take as long as all others, and larger objects do not need them.
    is_worth_trying = sample.volumes.size > _SMALL and not settings.size
    is_coarse = is_worth_trying and is_settled(blobs_from(2)[0], sample.rank, sign)
    scales, noise = blobs_from(2 if is_coarse else 1)
    found = find_population(scales, sample.rank, sign, settings.size)
    size = settings.size or (rounded(found.diameter) if found else _USUAL_SIZE)
    height, reach = found.height if found else 0, layout.present / layout.ratios
    if (smoothing := settings.smoothing) is None:
        smoothing = max(_LEAST_SMOOTHING, _LEAST_SHARE * size)
        while _CLEAR * noise * noise_gain(smoothing * reach) > height:
            if 1.1 * smoothing > _MOST_SHARE * size:
                break
            smoothing *= 1.1
        smoothing = rounded(smoothing)
    least = _CLEARANCE * noise * noise_gain(smoothing * reach) / THRESHOLD
    faintest = max(_FAINTEST * height, least) if found else _OUT_OF_REACH * sample.range
    window = max(_WINDOW * size, _BEYOND_LARGEST * found.largest if found else 0)
    cautions = []
    if not found and settings.faintest is None and sampler.image.size:
        where = "the image" if sample.is_whole else "a sample of the image"
        cautions.append(caution(NO_OBJECTS.format(where), "faintest", "to look lower, give {0}"))
    elif found and not found.is_plain:
        cautions.append(caution(NOT_OBJECTS))
    return replace(
        settings,
        size=size,
        polarity=settings.polarity or ("dark" if found and found.sign < 0 else "bright"),
        # Not rounded, so that a change of units changes no object.
        faintest=settings.faintest or float(np.float32(faintest)) * sample.unit,
        smoothing=smoothing,
        window=settings.window or rounded(window),
        cautions=tuple(cautions),
    )
