"""One image from several exposures."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Output, Purpose, Run, Settings
from ..._catalog.exact_array import ExactArray
from ..._catalog.forms import CORRECTING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import FRAMES_AXIS, Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Plan
from ..._engine.reduction import Reduction
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._noise.estimate import noise_of
from ..._picture.arrays import ImageLike, Pixels, float_type
from ..common.timeline import time_of
from .drift import SHIFTS, SHIFTS_OUTPUT, along_three, coarse_shifts, settled_shifts
from .moving import LOBES
from .rejection import REACH, Exposures, combined, sky_and_noise

PARAMETERS = (
    FRAMES_AXIS,
    Parameter("align", "Move the frames onto the first before they are combined.", "flag"),
    SHIFTS,
)


@dataclass(frozen=True)
class Combination(Settings):
    time_axis: int | None
    align: bool
    shifts: ExactArray | None
    # One for each channel.
    exposures: tuple[Exposures, ...] = field(default=(), kw_only=True, compare=False)


def _resolve(settings: Combination, sampler: Sampler) -> Combination:
    axis = time_of(sampler.layout, "combine_frames")
    if not sampler.image.size:
        return settings
    count = sampler.image.shape[axis]
    shifts, cautions = (
        settled_shifts(settings.shifts, sampler, axis) if settings.align else (None, ())
    )
    with sampler.threads.phase(0.2):
        measured = np.array(list(sampler.along(axis, lambda f: list(map(sky_and_noise, f)))))
    moves = np.broadcast_to(along_three(shifts), (count, 3))
    exposures = tuple(
        Exposures.of(moves, measured[:, number, 0], measured[:, number, 1], channel.certain)
        for number, channel in enumerate(noise_of(sampler).channels)
    )
    return replace(settings, shifts=shifts, exposures=exposures, cautions=cautions)


def _plan(settings: Combination, layout: Layout, dtype: np.dtype) -> Plan:
    real = float_type(dtype)
    wanted = (
        np.dtype([("image", real), ("variance", real)]) if "variance" in settings.outputs else real
    )
    halo = int(np.abs(along_three(settings.shifts)).max()) + 2 * LOBES + REACH + 3
    return Plan(
        (), reduction=Reduction(partial(combined, settings.exposures, wanted), halo, wanted)
    )


def _summarise(run: Run[Combination]) -> str:
    return f"It combined {run.sampler.image.shape[time_of(run.sampler.layout, '')]} frames."


_METHOD = Method(
    "The frames were averaged with weights of one over their variance, after rejecting what "
    "stood out from their median (after Gruen et al. 2014)",
    (references.GRUEN,),
)


@define(
    PARAMETERS,
    Combination,
    _plan,
    _resolve,
    references=(references.GRUEN, references.KNAPP_CARTER),
    outputs=(
        Output("variance", "image", "the variance", "The variance of each pixel of the result."),
        SHIFTS_OUTPUT,
    ),
    describe=lambda settings: _METHOD,
    summarise=_summarise,
    coarsen=coarse_shifts,
    purpose=Purpose("transform", reduces_time=True),
    form=Form("Combine frames", ("align",), ending="combined", job=CORRECTING),
)
def combine_frames(
    image: ImageLike,
    time_axis: int | None = None,
    align: bool = True,
    *,
    shifts: ImageLike | None = None,
    return_variance: bool = False,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels | tuple[Pixels, Pixels]:
    """Combine several exposures of one scene into one image.

    The frames are aligned with the first, and weighted by their noise. What stands
    out in one of them is rejected: cosmic rays, satellite trails, a flash. That needs
    three frames to be sure; of two, the brighter is rejected. The frames may differ
    in their sky, but must have the same exposure time and no rotation.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time_axis : int, optional
        The axis that holds the frames. Default: the picture's time axis if it has one,
        and else the first.
    align : bool, optional
        Move the frames onto the first before they are combined.
    shifts : array_like, optional
        How far the scene has moved in each frame, as (frames, filtered axes), in
        pixels. Automatic: measured, as by measure_drift.
    return_variance : bool, optional
        Also return the variance.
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
    combined : ndarray or dask.array.Array
        A float array without the time axis. It is lazy if the image is.
    variance : ndarray or dask.array.Array
        The variance of each of its pixels. Only with `return_variance`.

    References
    ----------
    Gruen D, Seitz S, Bernstein GM (2014). Implementation of robust image artifact
    removal in SWarp through clipped mean stacking. PASP 126.

    Knapp CH, Carter GC (1976). The generalized correlation method for estimation of
    time delay. IEEE Trans. Acoust. Speech Signal Process. 24, 320.

    Examples
    --------
    >>> frames = np.random.default_rng(0).normal(100, 1, (9, 32, 32))
    >>> frames[4, 10] += 500
    >>> bool(np.abs(combine_frames(frames, align=False) - 100).max() < 2)
    True
    """
    given = dict(locals())
    return call(combine_frames, given, "variance" if given.pop("return_variance") else None)
