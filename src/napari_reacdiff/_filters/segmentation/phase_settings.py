"""The parameters of `segment_phases`, and their automatic values."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._catalog.parameters import INTENSITY, Parameter
from ..._engine.sampler import Sampler
from ..._noise.estimate import noise_of
from ..._picture.arrays import Array
from ..._picture.notes import caution
from ..common.classes import ClassFinder
from ..common.scale_space import ScaleSpace
from .blobs import noise_gain
from .colours import CHANNEL, Choice
from .phase_levels import WIDTHS, View, by_means, clearest, edge_blur, view_of
from .sample import Sample, rounded, sample_of

PARAMETERS = (
    Parameter(
        "levels",
        "How many phases there are, or a list of their intensities. Automatic: counted.",
        "levels",
        unit=INTENSITY,
        automatic=True,
    ),
    CHANNEL,
    Parameter(
        "smoothing",
        "About the radius of the smallest speck that is no noise. Higher gives smoother outlines. "
        "Automatic: from the noise.",
        unit="pixels",
        maximum=50,
        automatic=True,
    ),
    Parameter(
        "rim",
        "A thinner layer of a middle phase, between a darker and a brighter one, is taken for "
        "their blurred edge; 0 keeps it. Automatic: from the edges' blur.",
        unit="pixels",
        maximum=100,
        automatic=True,
    ),
)
# Smoothing leaves a noise of this share of the least step between levels, and a false rim is so
# many widths of an edge's blur thick. Both were chosen on benchmarks/segmentation.py.
_NOISE_LEFT, _RIM_WIDTHS = 0.13, 1.9
# Noise is at most so many times what the finest view shows of it, and the rest is the scene. Chosen
# on benchmarks/segmentation.py.
_COARSER = 4
# An axis holds at least so many widths of a Gaussian under which phases are looked for.
_WIDTHS_AN_AXIS = 16
ONE_PHASE = "the image shows only one phase, so there is nothing to separate"
OVERLAPPING = (
    "the phases' intensities overlap, so {}, and their shares depend on where they are parted"
)


@dataclass(frozen=True, kw_only=True)
class Phases(Choice):
    levels: int | list[float] | None
    smoothing: float | None
    rim: float | None
    # A stain's density is no intensity of the image, in which levels are given.
    stain: str | None = None


def _overlapping(
    sample: Sample, sampler: Sampler, settings: Phases, views: list[View], count: int
) -> tuple[View, Array] | None:
    """Return classes that show no peaks, if they are more than noise."""
    volumes = sample.volumes
    if sample.missing is not None:
        volumes = np.where(sample.missing, np.nan, volumes)
    space = ScaleSpace(sample.centre + sample.unit * volumes.astype(float), sampler.layout)
    if space.is_flat:
        return None
    model = partial(getattr, noise_of(sampler).channels[settings.channel or 0], "model")
    if not (found := ClassFinder(space, sampler.threads, model, count, False).find([0])):
        return None
    view = min(views, key=lambda each: abs(each.width - found.width))
    return view, by_means(view, (np.array(found.levels) - sample.centre) / sample.unit)


def resolve(settings: Phases, sampler: Sampler) -> Phases:
    settings, sample = sample_of(settings, sampler, stains=False)
    layout, wanted = sampler.layout, settings.levels
    if isinstance(wanted, list) and None not in (settings.smoothing, settings.rim):
        return settings
    extent = max(sample.volumes.shape[1:] * layout.ratios)
    widths = [w for w in WIDTHS if w * _WIDTHS_AN_AXIS <= extent or w == WIDTHS[0]]
    views = sampler.remembered(
        ("phase views", settings.channel, layout.spacing),
        lambda: [view_of(sample, w, layout.ratios, sampler.threads) for w in widths],
    )
    cautions = []
    found: tuple[View, Array] | None
    if isinstance(wanted, list):
        listed = (np.array(wanted) - sample.centre) / sample.unit
        found = min(views, key=lambda view: view.spread(listed) * view.width**0.5), listed
    elif not (found := clearest(views, wanted)):
        found = _overlapping(sample, sampler, settings, views, wanted or 2)
        words = OVERLAPPING.format(
            "they cannot be told apart well" if wanted else "two are assumed"
        )
        cautions.append(caution(words, "levels", "to part them elsewhere, list {0}"))
    if not found:
        # No pixel comes near the other levels.
        count = wanted if isinstance(wanted, int) else 2
        apart = [sample.centre + 4 * k * sample.range * sample.unit for k in range(count)]
        said = (caution(ONE_PHASE),) if sampler.image.size else ()
        return replace(
            settings,
            levels=apart,
            smoothing=settings.smoothing or 0.0,
            rim=settings.rim or 0.0,
            cautions=said,
        )
    view, levels = found
    if (smoothing := settings.smoothing) is None:
        # Texture and correlated noise count as the white noise that would leave as much.
        noise = min(view.spread(levels) / view.gain, _COARSER * views[0].noise / views[0].gain)
        step = np.diff(levels).min()
        tried = np.r_[0, np.geomspace(0.3, 2 * view.width, 40)]
        gains = np.array([noise_gain(w * layout.present / layout.ratios) for w in tried])
        smoothing = rounded(tried[min(np.sum(noise * gains > _NOISE_LEFT * step), 40)])
    if (rim := settings.rim) is None:
        at = min(bisect.bisect_left(widths, smoothing), max(len(views) - 3, 0))
        blur = edge_blur(views[at], views[at + 2]) if len(views) > 2 else 0
        rim = min(rounded(_RIM_WIDTHS * float(np.hypot(blur, smoothing))), 100.0)
    chosen = wanted if isinstance(wanted, list) else (sample.centre + sample.unit * levels).tolist()
    return replace(settings, levels=chosen, smoothing=smoothing, rim=rim, cautions=tuple(cautions))
