"""Finding out which steps an image needs."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._catalog.job import Axes, Spacing
from .._catalog.pipeline import Pipeline
from .._catalog.recipe import Recipe
from .._engine.arrays import as_image
from .._engine.layout import Layout
from .._engine.mosaic import looks_like_a_mosaic
from .._engine.survey import Survey
from .._engine.team import Progress, Team
from .._noise.estimation import SAMPLE
from . import evidence

_MOSAIC = "It looks like a raw colour mosaic, so it was not tested for hits or stripes."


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
    """Test an image for hits, stripes and noise, and propose only the steps that it needs.

    It reads a bounded sample, however large the image is, and never proposes
    to deconvolve.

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

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(50, (128, 128))
    >>> image[::31, ::23] = 4000
    >>> [step.filter for step in suggest(image).steps]
    ['remove_outliers', 'denoise']
    """
    image, team = as_image(image), Team(workers, progress)
    layout = Layout.of(image.ndim, axes, channel_axis, spacing, time_axis)
    found: list[tuple[str, dict[str, Any], str]] = []
    notes: list[str] = []
    if image.size:
        with np.errstate(all="ignore"):
            _examine(Survey(image, layout), team, found, notes)
    team.finish()

    def from_end(axis: int | None) -> Any:
        return None if axis is None else axis - image.ndim

    where = tuple(map(from_end, layout.axes)), from_end(layout.channel_axis), layout.spacing
    timed = {"denoise": {"time_axis": from_end(layout.time_axis)}}
    steps = [Recipe(name, params | timed.get(name, {}), *where) for name, params, _ in found]
    return Pipeline(steps, reasons=[reason for *_, reason in found], notes=notes)


def _examine(
    survey: Survey, team: Team, found: list[tuple[str, dict[str, Any], str]], notes: list[str]
) -> None:
    """Each test sees the sample as the steps before it would leave it."""
    layout, planes = survey.layout, evidence.sample_planes(survey)
    notes += evidence.beyond_repair(planes)
    single = layout.rank == 2 and layout.channel_axis is None
    if mosaic := single and looks_like_a_mosaic(survey.patches(**SAMPLE)[0]):
        notes.append(_MOSAIC)
    else:
        planes, params, reason = evidence.hits(planes, survey, team.size)
        found += [("remove_outliers", params, reason)] * bool(reason)
        team.tick(0.3)
        planes, reason = evidence.stripes(planes, team.size)
        found += [("destripe", {}, reason)] * bool(reason)
        team.tick(0.4)
    if reason := evidence.noise(planes, mosaic, team.size):
        found.append(("denoise", {"bayer": mosaic}, reason))
