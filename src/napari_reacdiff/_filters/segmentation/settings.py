"""The parameters of `segment_objects`, and their automatic values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._catalog.parameters import INTENSITY, Parameter
from ..._engine.sampler import Sampler
from ..._picture.notes import caution
from .blobs import Scale, find_blobs, noise_gain
from .colours import CHANNEL, STAIN, Choice
from .foreground import THRESHOLD, Scene
from .population import Candidates, Population, is_settled
from .sample import Sample, rounded, sample_of
from .trial import likeness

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
_LEAST_SHARE, _MOST_SHARE, _LEAST_SMOOTHING, _CLEAR = 0.0352, 0.15, 0.704, 16.7
# The faintest object has this share of the typical height, and a threshold so many deviations high.
_FAINTEST, _CLEARANCE = 0.311, 3.76
# The window is so many times the typical size, and the second number times the largest.
_WINDOW, _BEYOND_LARGEST = 2, 1.5
# Where no object is found, this size is taken, and a height of so many ranges of the sample.
_USUAL_SIZE, _OUT_OF_REACH = 16, 4
# Below so many pixels, looking twice would cost more than it can save.
_SMALL = 1 << 17
# Where the ground has correlated noise or clutter, the faintest object has this share instead.
_IN_CLUTTER = 0.9
# The share of a trial's foreground that must lie in compact objects: if the blobs are plain, if
# they are not, to overrule blobs that failed, and to overrule any others.
_LIKELY, _ENOUGH, _CONVINCING, _EVIDENT = 0.3, 0.4, 0.55, 0.7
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


@dataclass(frozen=True)
class _Search:
    """The automatic values for one sample. Intensities are in the sample's unit."""

    settings: Objects
    sampler: Sampler
    sample: Sample

    def _blobs_from(self, first: float) -> tuple[list[Scale], float]:
        sampler, layout = self.sampler, self.sampler.layout
        key = "blobs", first, self.settings.channel, self.settings.stain, layout.spacing
        return sampler.remembered(
            key, lambda: find_blobs(self.sample.volumes, layout.ratios, first, sampler.threads)
        )

    @property
    def sign(self) -> int | None:
        is_stained = self.settings.stain != "none"
        return {"bright": 1, "dark": -1, None: int(is_stained) or None}[self.settings.polarity]

    @cached_property
    def blobs(self) -> tuple[list[Scale], float]:
        # The two finest scales take as long as all others, and larger objects do not need them.
        is_large = self.sample.volumes.size > _SMALL and not self.settings.size
        is_coarse = is_large and is_settled(self._blobs_from(2)[0], self.sample.rank, self.sign)
        return self._blobs_from(2 if is_coarse else 1)

    def _noise(self, smoothing: float) -> float:
        layout = self.sampler.layout
        return self.blobs[1] * noise_gain(smoothing * layout.present / layout.ratios)

    def values(self, found: Population | None) -> tuple[Scene, float]:
        """Return the lengths, and the faintest height."""
        settings, layout = self.settings, self.sampler.layout
        size = settings.size or (rounded(found.diameter) if found else _USUAL_SIZE)
        smoothing = settings.smoothing
        if smoothing is None:
            smoothing = max(_LEAST_SMOOTHING, _LEAST_SHARE * size)
            while found and 1.1 * smoothing <= _MOST_SHARE * size:
                if _CLEAR * self._noise(smoothing) <= found.height and not found.is_cluttered:
                    break
                smoothing *= 1.1
            smoothing = rounded(smoothing)
        window = max(_WINDOW * size, _BEYOND_LARGEST * found.largest if found else 0)
        scene = Scene(
            size, smoothing, settings.window or rounded(window), layout.ratios, layout.rank
        )
        if not found:
            return scene, _OUT_OF_REACH * self.sample.range
        least = _CLEARANCE * self._noise(smoothing) / THRESHOLD
        return scene, max((_IN_CLUTTER if found.is_cluttered else _FAINTEST) * found.height, least)

    def _likeness(self, found: Population) -> float:
        scene, faintest = self.values(found)
        volume, unit = self.sample.volumes[int(found.place[0])], found.sign * faintest
        share = likeness(volume, found.place[1:], scene, unit, self.sampler.threads)
        # Mere peaks have no shape to judge, so the blobs must vouch for them.
        return share / (1 - scene.point_like * found.is_plain)

    def population(self) -> tuple[Population | None, bool]:
        """Return what the blobs suggest, and whether segmenting a part bears it out."""
        candidates = Candidates(self.blobs[0], self.sample.rank, self.sign, self.settings.size)
        if not (first := candidates.strongest()):
            doubtful = candidates.doubtful()
            return doubtful if doubtful and self._likeness(doubtful) > _EVIDENT else None, True
        for hidden in candidates.hidden():
            if self._likeness(hidden) > _CONVINCING:
                return hidden, True
        if (own := self._likeness(first)) > _CONVINCING:
            return first, True
        is_likely = own > (_LIKELY if first.is_plain else _ENOUGH)
        in_clutter = [replace(first, is_cluttered=True)] if first.is_plain and not is_likely else []
        for other in (*in_clutter, *candidates.wider(first)):
            if self._likeness(other) > (_EVIDENT if is_likely else _CONVINCING):
                return other, True
        return first, is_likely


def resolve(settings: Objects, sampler: Sampler) -> Objects:
    settings, sample = sample_of(settings, sampler, stains=True)
    settings = replace(settings, padding=sample.padding)
    given = settings.size, settings.polarity, settings.faintest, settings.smoothing, settings.window
    if None not in given:
        return settings
    search = _Search(settings, sampler, sample)
    found, is_sure = search.population()
    scene, faintest = search.values(found)
    cautions = []
    if not found and settings.faintest is None and sampler.image.size:
        where = "the image" if sample.is_whole else "a sample of the image"
        cautions.append(caution(NO_OBJECTS.format(where), "faintest", "to look lower, give {0}"))
    elif found and not is_sure:
        cautions.append(caution(NOT_OBJECTS))
    return replace(
        settings,
        size=float(scene.size),
        polarity=settings.polarity or ("dark" if found and found.sign < 0 else "bright"),
        # Not rounded, so that a change of units changes no object.
        faintest=settings.faintest or float(np.float32(faintest)) * sample.unit,
        smoothing=scene.smoothing,
        window=scene.window,
        cautions=tuple(cautions),
    )
