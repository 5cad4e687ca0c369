"""Running steps, and testing their result on the image itself."""

from __future__ import annotations

from typing import Any

from .._catalog.described import described
from .._catalog.pipeline import Pipeline
from .._catalog.recipe import Recipe
from .._catalog.runner import part_of, run_steps
from .._catalog.step import warn
from .._engine.thread_pool import Progress, ThreadPool
from .._picture.arrays import as_image
from .evidence.assessment import Assessment
from .evidence.verdict import Trace
from .suggestions import suggest


def assess(
    image: Any,
    steps: Recipe | Pipeline | None = None,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    **companion: Any,
) -> Assessment:
    """Restore an image, and find what was lost and what would survive.

    What each step has removed must look like the noise or the defect that it is meant
    for. A deconvolved image is blurred again, and must then explain the data. The
    detection limits come from adding faint spots to the image and running the same
    steps. Of an image over four million pixels, a sample is judged.

    Parameters
    ----------
    image
        Any real NumPy, Dask or Zarr array, or what `read` returns.
    steps
        A `Recipe` or a `Pipeline`. Default: what `suggest` proposes.
    workers, progress
        As for every filter.
    **companion
        A `variance` or a `mask`, for the steps that take one.

    Returns
    -------
    An `Assessment`, with `result`, `lost`, `sound` and `detection_limit(width)`.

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
    threads = ThreadPool(workers, part_of(progress, 1, 2))
    if steps is None:
        steps = suggest(image, workers=workers)
    if not isinstance(steps, Recipe | Pipeline):
        raise TypeError(f"steps={steps!r} must be a Recipe, a Pipeline or None")
    listed = steps.steps if isinstance(steps, Pipeline) else (steps,)
    known = described(image)
    result, traces = as_image(known.data), []
    for step in run_steps(
        listed, image, companion, workers=workers, progress=part_of(progress, 0, 2)
    ):
        warn(step.cautions, 2)
        traces.append(Trace.of(step))
        result = step.image
    found = Assessment(
        result if traces else result.copy(), traces, threads, known.pixel, known.intensity_unit
    )
    threads.finish()
    return found
