"""A run in the window, as a section of the report."""

from __future__ import annotations

from typing import Any

from ..._analysis.evidence.assessment import Assessment
from ..._engine.arrays import as_image
from ..._engine.team import Team
from ..._io.core.picture import Picture
from ..._io.runs.report import Account
from ..layers.results import Result


def _picture(data: Any, result: Result, rgb: bool) -> Picture:
    letters, layout = ["Q"] * data.ndim, result.job.layout
    for axis, letter in zip(layout.axes[::-1], "XY", strict=False):
        letters[axis - layout.ndim] = letter
    if rgb:
        letters[-1] = "S"
    return Picture(as_image(data), "".join(letters))


def account_of(name: str, rgb: bool, result: Result, found: Assessment, team: Team) -> Account:
    first = result.traces[0].job
    pictures = (
        _picture(first.with_alpha(first.image), result, rgb),
        _picture(found.result, result, rgb),
    )
    remarks = [*result.summaries, *result.cautions]
    return Account.of(name, result.pipeline, result.pipeline, remarks, pictures, (), found, team)
