"""A run in the window, as a section of the report."""

from __future__ import annotations

from typing import Any

from ..._analysis.evidence.assessment import Assessment
from ..._engine.thread_pool import ThreadPool
from ..._io.runs.report import ReportSection
from ..._picture.arrays import as_image
from ..._picture.picture import Picture
from ..layers.results import LayerResult


def _picture(data: Any, result: LayerResult, rgb: bool) -> Picture:
    letters, layout = ["Q"] * data.ndim, result.job.layout
    for axis, letter in zip(layout.axes[::-1], "XY", strict=False):
        letters[axis - layout.ndim] = letter
    if rgb:
        letters[-1] = "S"
    return Picture(as_image(data), "".join(letters))


def section_of(
    name: str, rgb: bool, result: LayerResult, found: Assessment, threads: ThreadPool
) -> ReportSection:
    first = result.traces[0].job
    pictures = (
        _picture(first.with_alpha(first.image), result, rgb),
        _picture(found.result, result, rgb),
    )
    remarks = [*result.summaries, *result.cautions]
    return ReportSection.of(
        name, result.pipeline, result.pipeline, remarks, pictures, (), found, threads
    )
