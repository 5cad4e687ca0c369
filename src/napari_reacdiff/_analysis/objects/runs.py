"""Measuring the objects that the last of some steps has found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..._catalog.job import Job
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Pixels
from .measure import measure_objects
from .table import Columns


def is_measurable(job: Job) -> bool:
    """Whether a step's input lies under its result, pixel for pixel."""
    purpose, plan = job.filter.purpose, job.plan
    return not (purpose.moves or plan.reduction or plan.snapshots or plan.factor != 1)


def measured(
    jobs: Sequence[Job],
    labels: Pixels,
    spacing: Sequence[float] | None,
    workers: int | None,
    progress: Progress | None,
) -> tuple[Columns, str]:
    """Return the table and its unit of length.

    The raw data is the earliest image that lies under the labels. What was segmented is beside it.
    """
    *earlier, last = jobs
    raw = last
    while earlier and is_measurable(earlier[-1]) and earlier[-1].image.shape == last.image.shape:
        raw = earlier.pop()
    layout, described = last.layout, last.sampler.picture
    variance = raw.sampler.picture.variance if raw.alpha is None else None
    picture = replace(described, data=raw.image, alpha=False, variance=variance)
    letters = "".join(picture.axes[axis] for axis in layout.axes)
    is_calibrated = picture.sizes(letters) is not None
    columns = measure_objects(
        labels,
        picture,
        restored=None if raw is last else last.image,
        axes=layout.axes,
        channel_axis=layout.channel_axis,
        spacing=spacing or (None if is_calibrated else layout.ratios[-layout.rank :].tolist()),
        workers=workers,
        progress=progress,
    )
    return columns, (is_calibrated and picture.spacing[letters[-1]][1]) or "pixel"
