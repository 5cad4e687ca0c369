"""Finding out which steps an image needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._catalog.described import Described, described, letters_of
from .._catalog.job import Axes, Spacing
from .._catalog.pipeline import Offer, Pipeline
from .._catalog.recipe import Recipe, recipe_for
from .._catalog.registry import all_filters
from .._engine.layout import Layout
from .._engine.mosaic import looks_like_a_mosaic
from .._engine.sampler import Sampler
from .._engine.thread_pool import Progress, ThreadPool
from .._filters.common.timeline import LARGEST_FRAME
from .._noise.estimate import SAMPLE
from .._picture.arrays import Pixels, as_image
from .choices import chosen_layout
from .evidence.rehearsal import doubt_about
from .sample import beyond_repair, sample_planes

_TOO_LARGE = "Its frames are too large to be tested for shading, background, bleaching or drift."
_MOSAIC = "It is taken for a raw colour mosaic, so it was tested for hot pixels and noise only."


def suggest(
    image: Any,
    *,
    time_axis: int | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pipeline:
    """Test an image for hits, stripes, offset rows and noise, and propose the steps it needs.

    Each filter that can be proposed tries itself on a bounded sample, as the steps
    before it would leave that sample, and is judged as `assess` does. A step that
    loses too much there is only offered, and so is one that would change the
    measurement, such as a correction of shading or drift.

    Parameters
    ----------
    image
        Any real NumPy, Dask or Zarr array. Of an xarray the names of the axes are used,
        and of what `read` returns all that the file says.
    time_axis
        The axis of a movie's frames, which `denoise` then uses.
    axes, channel_axis, spacing, workers, progress
        As for every filter.

    Returns
    -------
    A `Pipeline`. Its `reasons` give the evidence for each step, its `offers` what
    waits for your consent, and its `notes` the rest. Print it to read them.

    References
    ----------
    The methods are those of `remove_outliers`, `destripe`, `align_rows` and `denoise`.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(50, (128, 128))
    >>> image[::31, ::23] = 4000
    >>> [step.filter for step in suggest(image).steps]
    ['remove_outliers', 'denoise']
    """
    known, threads = described(image), ThreadPool(workers, progress)
    if not known.letters and hasattr(image, "dims") and hasattr(image, "coords"):
        known = replace(known, letters=letters_of(image.dims))
    known = replace(known, data=as_image(known.data), alpha=known.alpha and channel_axis is None)
    layout = Layout.of(known.data.ndim, *known.placement(axes, channel_axis, spacing), time_axis)
    layout, choices = chosen_layout(known, layout, axes_open=axes is None and spacing is None)
    return suggest_for(known, layout, threads, choices)


def suggest_for(
    known: Described,
    layout: Layout,
    threads: ThreadPool,
    choices: Sequence[str] = (),
    tell: Callable[[str], None] = lambda reason: None,
) -> Pipeline:
    """Examine an image with settled axes. `choices` say how they were settled.

    `tell` is given each step's reason as soon as it is found.
    """
    image = known.data
    if known.alpha and layout.channel_axis is not None:
        image = image[(slice(None),) * layout.channel_axis + (np.s_[:-1],)]
    with np.errstate(all="ignore"):
        found = _examine(image, layout, known, threads, tell) if image.size else Pipeline([])
    threads.finish()
    alpha = known.alpha and layout.channel_axis is not None
    return Pipeline(
        [replace(step, alpha=alpha) for step in found.steps],
        reasons=found.reasons,
        notes=[*(choices if found.steps or found.offers else ()), *found.notes],
        offers=[Offer.of(replace(offer, alpha=alpha), offer.reason) for offer in found.offers],
    )


def _examine(
    image: Pixels,
    layout: Layout,
    known: Described,
    threads: ThreadPool,
    tell: Callable[[str], None],
) -> Pipeline:
    """Each detector sees the sample as the steps before it would leave it."""
    sampler = Sampler(image, replace(layout, mosaic=False), threads=threads)
    planes = sample_planes(sampler)
    notes, steps, reasons, offers = beyond_repair(planes), list[Recipe](), [], []
    single = layout.rank == 2 and layout.channel_axis is None
    if single and (layout.mosaic or looks_like_a_mosaic(sampler.patches(**SAMPLE)[0])):
        layout = replace(layout, mosaic=True)
        sampler = Sampler(image, layout, sampler.samples, threads)
        notes.append(_MOSAIC)
    sampler.letters, sampler.modality, sampler.optics = known.letters, known.modality, known.optics
    if math.prod(layout.triple(image.shape)) > LARGEST_FRAME:
        notes.append(_TOO_LARGE)
    detectors = [(entry.detector, entry) for entry in all_filters().values() if entry.detector]
    for detector, entry in sorted(detectors, key=lambda pair: pair[0].order):
        if layout.mosaic and not entry.parameter_for("mosaic"):
            continue
        if finding := detector.examine(planes, sampler):
            recipe = recipe_for(entry.name, finding.params, layout)
            doubt = finding.doubt
            if not (doubt or detector.needs_consent) and entry.purpose.restores:
                doubt = doubt_about(entry, finding, planes, sampler)
            if detector.needs_consent or doubt:
                offers.append(Offer.of(recipe, f"{finding.reason} {doubt}".strip()))
            else:
                planes = finding.planes
                steps.append(recipe)
                reasons.append(finding.reason)
                tell(finding.reason)
        threads.tick(1 / len(detectors))
    return Pipeline(steps, reasons=reasons, notes=notes, offers=offers)
