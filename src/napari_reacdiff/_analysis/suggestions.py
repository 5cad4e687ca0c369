"""Finding out which steps an image needs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._catalog.job import Axes, Spacing
from .._catalog.pipeline import Pipeline
from .._catalog.recipe import Recipe, recipe_for
from .._catalog.registry import all_filters
from .._engine.arrays import Pixels, as_image
from .._engine.layout import Layout
from .._engine.mosaic import looks_like_a_mosaic
from .._engine.survey import Survey
from .._engine.team import Progress, Team
from .._noise.account import SAMPLE
from .sample import beyond_repair, sample_planes

_MOSAIC = "It looks like a raw colour mosaic, so it was not tested for stripes."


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
    before it would leave that sample. It is proposed if what it removes is large
    against the noise and the image's range. Deconvolution is never proposed.

    Parameters
    ----------
    image
        Any real NumPy, Dask or Zarr array.
    time_axis
        The axis of a movie's frames, which `denoise` then uses.
    axes, channel_axis, spacing, workers, progress
        As for every filter.

    Returns
    -------
    A `Pipeline`. Its `reasons` give the evidence for each step, and its `notes` what
    no step can mend. Print it to read both.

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
    image, team = as_image(image), Team(workers, progress)
    layout = Layout.of(image.ndim, axes, channel_axis, spacing, time_axis)
    return suggest_for(image, layout, team)


def suggest_for(image: Pixels, layout: Layout, team: Team) -> Pipeline:
    with np.errstate(all="ignore"):
        found = _examine(Survey(image, layout, team=team)) if image.size else Pipeline([])
    team.finish()
    return found


def _examine(survey: Survey) -> Pipeline:
    """Each detector sees the sample as the steps before it would leave it."""
    layout, planes = survey.layout, sample_planes(survey)
    notes, steps, reasons = beyond_repair(planes), list[Recipe](), []
    single = layout.rank == 2 and layout.channel_axis is None
    if single and looks_like_a_mosaic(survey.patches(**SAMPLE)[0]):
        layout = replace(layout, mosaic=True)
        survey = Survey(survey.image, layout, survey.samples, survey.team)
        notes.append(_MOSAIC)
    detectors = [(entry.detector, entry) for entry in all_filters().values() if entry.detector]
    for detector, entry in sorted(detectors, key=lambda pair: pair[0].order):
        if layout.mosaic and not entry.parameter_for("mosaic"):
            continue
        if finding := detector.examine(planes, survey):
            planes = finding.planes
            steps.append(recipe_for(entry.name, finding.params, layout))
            reasons.append(finding.reason)
        survey.team.tick(1 / len(detectors))
    return Pipeline(steps, reasons=reasons, notes=notes)
