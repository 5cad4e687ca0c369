"""The standard error of `denoise`, for scripts."""

from __future__ import annotations

from typing import Any, cast

from ..._catalog.job import Axes, Spacing, prepare
from ..._catalog.step import run_job
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import ImageLike, Pixels
from ..._picture.notes import warn


def error_map(
    image: ImageLike,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Pixels:
    """Map the standard error of each pixel of `denoise(image)`.

    The denoiser is run again on the image plus a little more of its own noise. How
    much of that comes through gives the variance of the truth, given the data.
    About 95 % of the pixels lie within two standard errors of the truth. The errors
    of neighbours are correlated, so they do not average out as the raw noise does.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array.
    axes : int or sequence of int, optional
        The one to three axes filtered together. Default: the last two that are not
        channels, so a stack is filtered slice by slice.
    channel_axis : int, optional
        The axis that holds channels, if any. An intensity parameter then takes one
        value, or one for each channel.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter: lengths are in
        pixels of the finest axis.
    workers : int, optional
        Number of threads. Default: every core this process may use. The result does not
        depend on it.
    progress : callable, optional
        Called with (done, total) several times a second. If it raises, the run stops
        and the exception propagates.
    **options : dict, optional
        The other keywords of `denoise`.

    Returns
    -------
    error : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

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
    threads = ThreadPool(workers, progress)
    where: dict[str, Any] = {"axes": axes, "channel_axis": channel_axis, "spacing": spacing}
    step = run_job(
        prepare("denoise", image, options, **where, threads=threads, outputs=["error"]), threads
    )
    warn(step.cautions, 2)
    return cast("Pixels", step.outputs["error"])
