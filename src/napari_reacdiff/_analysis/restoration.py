"""Restoring a picture, for the console, the command and the window alike."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._catalog.job import Axes, Spacing
from .._catalog.pipeline import Pipeline
from .._catalog.placement import Overrides
from .._catalog.recipe import Recipe, recipe_of
from .._catalog.runner import part_of, run_steps
from .._catalog.step import StepResult
from .._engine.thread_pool import Progress, ThreadPool
from .._picture.arrays import ImageLike
from .._picture.notes import warn
from .._picture.picture import Picture, as_picture
from .evidence.assessment import Assessment
from .evidence.verdict import Trace
from .suggestions import accepted, examine


@dataclass(frozen=True)
class Result:
    """What some steps have made of a picture."""

    source: Picture
    steps: Sequence[StepResult]

    @property
    def pipeline(self) -> Pipeline:
        """The steps, with the numbers that they resolved."""
        return Pipeline(recipe_of(step.job) for step in self.steps)

    @property
    def picture(self) -> Picture:
        """The last step's picture, which records them all."""
        if not self.steps:
            return self.source
        last, stored = self.steps[-1], json.loads(self.pipeline.to_json())
        return replace(last.picture, data=last.image, recipe=stored, channel_recipes=())

    def assessed(self, threads: ThreadPool) -> Assessment:
        picture, traces = self.picture, [Trace.of(step) for step in self.steps]
        size, unit = self.source.spacing.get("X", (0, ""))
        data = picture.data if self.steps else picture.data.copy()
        found = Assessment(data, traces, threads, (size, unit) if unit else None, self.source.unit)
        found.picture, found.steps = replace(picture, data=data), self.pipeline
        return found


def _judged(
    picture: Picture,
    pipeline: Pipeline,
    companions: dict[str, object],
    workers: int | None,
    progress: Progress | None,
) -> Assessment:
    threads, steps = ThreadPool(workers, part_of(progress, 1, 2)), []
    for step in run_steps(
        pipeline.steps,
        picture,
        companions,
        given=pipeline.overrides or Overrides(),
        honours_flags=True,
        workers=workers,
        progress=part_of(progress, 0, 2),
    ):
        warn(step.cautions, 3)
        steps.append(step)
    found = Result(picture, steps).assessed(threads)
    threads.finish()
    return found


def restore(
    image: ImageLike,
    accept: str | Sequence[str] = (),
    *,
    time_axis: int | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Find what an image needs, correct only that, and judge the result.

    This is what ``reacdiff restore`` and the Restore dock do, and it gives their pixels.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array, or a `Picture`, whose axes, variance and flags
        are then used.
    accept : str or sequence of str, optional
        The filters whose offers are taken, or "all". An offer changes what is measured, or
        is in doubt; `suggest` lists them.
    time_axis : int, optional
        The axis of a movie's frames. Default: the picture's, if it has one.
    axes : int or sequence of int, optional
        The one to three axes filtered together, as for every filter.
    channel_axis : int, optional
        The axis that holds channels, if any.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter.
    workers : int, optional
        Number of threads. Default: every core this process may use.
    progress : callable, optional
        Called with (done, total). If it raises, the work stops.

    Returns
    -------
    assessment : Assessment
        Its `result` is the restored image, and its `steps` say what was done.

    References
    ----------
    The methods are those of `suggest` and `assess`.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(50, (128, 128))
    >>> image[::31, ::23] = 4000
    >>> bool(restore(image).result.max() < 60)
    True
    """
    picture, names = as_picture(image), accepted(accept)
    given = Overrides(False, axes, channel_axis, spacing, time_axis=time_axis)
    found, _ = examine(picture, given, ThreadPool(workers, part_of(progress, 0, 3)), names)
    later = progress and (lambda done, total: progress(total // 2 + done, total // 2 + total))
    return _judged(picture, found, {}, workers, later)


def assess(
    image: ImageLike,
    steps: Recipe | Pipeline | None = None,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    **companion: object,
) -> Assessment:
    """Restore an image, and find what was lost and what would survive.

    What each step has removed must look like the noise or the defect that it is meant
    for. A deconvolved image is blurred again, and must then explain the data. The
    detection limits come from adding faint spots to the image and running the same
    steps. Of an image over four million pixels, a sample is judged.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array, or a `Picture`, whose flagged pixels keep their values.
    steps : Recipe or Pipeline, optional
        Default: what `suggest` proposes.
    workers : int, optional
        Number of threads. Default: every core this process may use.
    progress : callable, optional
        Called with (done, total). If it raises, the work stops.
    **companion : array_like
        A `variance` or a `mask`, for the steps that take one.

    Returns
    -------
    assessment : Assessment
        It has `result`, `lost`, `sound` and `detection_limit(width)`.

    References
    ----------
    Buades A, Coll B, Morel JM (2005). A review of image denoising algorithms, with a
    new one. Multiscale Model. Simul. 4.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> image[40:43, 40:43] += 200
    >>> assess(image, Recipe("denoise")).sound
    True
    >>> assess(image, Recipe("linear_diffusion", {"time": 8})).sound
    False
    """
    picture = as_picture(image)
    if steps is None:
        steps, _ = examine(picture, Overrides(), ThreadPool(workers))
    if not isinstance(steps, Recipe | Pipeline):
        raise TypeError(f"steps={steps!r} must be a Recipe, a Pipeline or None")
    pipeline = steps if isinstance(steps, Pipeline) else Pipeline([steps])
    return _judged(picture, pipeline, companion, workers, progress)
