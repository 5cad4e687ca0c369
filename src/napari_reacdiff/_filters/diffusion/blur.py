"""The Gaussian blur, which is the heat equation in one step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Settings
from ..._catalog.forms import FOR_NOISE, FOR_THRESHOLD, SMOOTHING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Each, Parameter, of_channel
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.thread_pool import Progress
from ..._picture.arrays import ImageLike, Pixels, float_type
from ..common.gaussian import Gaussian

SIGMA = Parameter(
    "sigma", "The Gaussian's standard deviation; higher is smoother.", unit="pixels", maximum=200
)


@dataclass(frozen=True)
class Blur(Settings):
    sigma: float


def _blur(sigma: Each[float], layout: Layout, block: Block) -> None:
    gaussian = Gaussian(of_channel(sigma, block.channel), layout, truncate=4)
    pixels = block.pixels[:, 0].astype(block.out.dtype, copy=False)
    block.emit(np.where(np.isfinite(pixels), gaussian.applied(pixels, layout), pixels))


def blur_stage(sigma: Each[float], layout: Layout, dtype: np.dtype) -> Stage:
    halo = layout.each_axis(Gaussian(float(np.max(sigma)), layout, truncate=4).radius)
    return Stage(partial(_blur, sigma, layout), halo, float_type(dtype))


def _plan(settings: Blur, layout: Layout, dtype: np.dtype) -> Plan:
    return Plan.of(blur_stage(settings.sigma, layout, dtype))


@define(
    (SIGMA,),
    Blur,
    _plan,
    references=(references.LINDEBERG,),
    describe=lambda settings: Method("The image was blurred by a Gaussian", ()),
    form=Form(
        "Gaussian blur",
        ("sigma",),
        labels={"sigma": "Sigma (px, µm)"},
        job=SMOOTHING,
        tuned=("sigma", 0.3, 10.0),
        compared="offered",
        tasks=(FOR_NOISE, FOR_THRESHOLD),
    ),
)
def gaussian_blur(
    image: ImageLike,
    sigma: float = 1.0,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Blur by a Gaussian, which is the plainest way to smooth.

    Beside a border or a missing pixel, it is the weighted mean of the pixels that exist.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    sigma : float, optional
        The Gaussian's standard deviation; higher is smoother. In pixels. Takes a finite
        number of at least 0 and at most 200.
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

    Returns
    -------
    filtered : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Lindeberg T (1998). Feature detection with automatic scale selection. Int. J. Comput.
    Vis. 30.

    Examples
    --------
    >>> round(float(gaussian_blur(np.arange(41) == 20, 2)[20]), 2)
    0.2
    """
    return call(gaussian_blur, locals())
