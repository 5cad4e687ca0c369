"""The standard error of `denoise`, for scripts."""

from __future__ import annotations

from typing import Any

from ..._catalog.job import Axes, Spacing, prepare
from ..._catalog.step import run_job, warn
from ..._engine.team import Progress, Team


def error_map(
    image: Any,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Any:
    """Map the standard error of each pixel of `denoise(image)`.

    The denoiser is run again on the image plus a little more of its own noise. How
    much of that comes through gives the variance of the truth, given the data.
    About 95 % of the pixels lie within two standard errors of the truth. The errors
    of neighbours are correlated, so they do not average out as the raw noise does.

    Parameters
    ----------
    image
        Any real NumPy, Dask or Zarr array.
    axes, channel_axis, spacing, workers, progress
        As for every filter.
    **options
        The other keywords of `denoise`.

    Returns
    -------
    A float array in the image's units.

    References
    ----------
    Efron B (2011). Tweedie's formula and selection bias. J. Am. Stat. Assoc. 106.

    Ramani S, Blu T, Unser M (2008). Monte-Carlo SURE: a black-box optimization of
    regularization parameters for general denoising algorithms. IEEE Trans. Image
    Process. 17.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(error_map(image).mean() < 2)
    True
    """
    team = Team(workers, progress)
    where: dict[str, Any] = {"axes": axes, "channel_axis": channel_axis, "spacing": spacing}
    step = run_job(prepare("denoise", image, options, **where, team=team, outputs=["error"]), team)
    warn(step.cautions, 2)
    return step.outputs["error"]
