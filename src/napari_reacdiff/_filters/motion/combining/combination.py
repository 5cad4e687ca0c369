"""The step that combines exposures."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...._catalog import references
from ...._catalog.declarations import VARIANCE, Method, Output, Purpose, Run
from ...._catalog.exact_array import ExactArray
from ...._catalog.forms import CORRECTING, Form
from ...._catalog.job import Axes, Spacing
from ...._catalog.parameters import BAYER, FRAMES_AXIS, Parameter, Values
from ...._catalog.registry import define
from ...._catalog.step import call
from ...._engine.layout import Layout
from ...._engine.mosaic import SITES
from ...._engine.plan import Plan
from ...._engine.reduction import Reduction
from ...._engine.sampler import Sampler
from ...._engine.thread_pool import Progress
from ...._noise.estimate import noise_of
from ...._picture.arrays import Array, ImageLike, Pixels, float_type
from ...._picture.notes import Note
from ...._picture.picture import Picture
from ...common.timeline import time_of
from ..poses import Grid
from ..shifts import (
    ROTATION,
    SHIFTS,
    SHIFTS_OUTPUT,
    Moved,
    coarse_shifts,
    listed,
    poses_of,
    settled,
)

PARAMETERS = (
    FRAMES_AXIS,
    Parameter("align", "Move the frames onto the first before they are combined.", "flag"),
    SHIFTS,
    ROTATION,
    Parameter(
        "exposure_times",
        "How long each frame was exposed. The result has the first frame's exposure. "
        "Automatic: as the files say, or else all alike.",
        "array",
        automatic=True,
    ),
    BAYER,
)


@dataclass(frozen=True)
class Combination(Moved):
    align: bool
    exposure_times: ExactArray | None
    bayer: bool
    # An `Averaging`, unless the image is empty.
    averaging: Any = field(default=None, kw_only=True, compare=False)


def _complete(values: Values, picture: Picture, layout: Layout, notes: list[Note]) -> Values:
    times = picture.exposure_times
    is_each = layout.time_axis is not None and len(times) == picture.data.shape[layout.time_axis]
    if values["exposure_times"] is not None or not is_each or len(set(times)) < 2:
        return {}
    words = f"the exposure times differ, from {min(times):g} to {max(times):g} s; "
    notes.append(Note(f"{words}the result has the first frame's, {times[0]:g} s"))
    return {"exposure_times": ExactArray.of(times)}


def _relative_times(given: ExactArray | None, count: int) -> Array:
    times = np.ones(count) if given is None else np.asarray(given, float).squeeze()
    if times.size != count or times.ndim > 1 or not (np.isfinite(times) & (times > 0)).all():
        raise ValueError(f"exposure_times must be {count} numbers above zero, one for each frame")
    return np.ravel(times) / times.flat[0]


def _resolve(settings: Combination, sampler: Sampler) -> Combination:
    from .averaging import Averaging
    from .exposures import Exposures, Thumbnail, with_stated

    layout, axis = sampler.layout, time_of(sampler.layout, "combine_frames")
    if not sampler.image.size:
        return settings
    count = sampler.image.shape[axis]
    times = _relative_times(settings.exposure_times, count)
    if settings.align:
        settings = settled(settings, sampler, axis, lazily=True)
    else:
        settings = replace(settings, shifts=None)
    grid = Grid.of(layout.triple(sampler.image.shape), layout.ratios)
    poses = np.broadcast_to(poses_of(settings.shifts, layout), (count, 4))
    grids = [grid.site(site) for site in SITES] if layout.mosaic else [grid] * sampler.channels

    def parts(frame: Array) -> list[Array]:
        return [frame[0, :, y::2, x::2] for y, x in SITES] if layout.mosaic else list(frame)

    with sampler.threads.phase(0.2):
        measured = list(sampler.along(axis, lambda f: list(map(Thumbnail.of, parts(f), grids))))
    channels = [
        Exposures.of(list(each), poses, times, noise.certain)
        for each, noise in zip(zip(*measured, strict=True), noise_of(sampler).channels, strict=True)
    ]
    if (variance := sampler.companions.get(VARIANCE.name)) is not None:
        channels = with_stated(channels, sampler, variance, axis, parts)
    left_out = np.all([~np.isfinite(each.variances) for each in channels], axis=0)
    cautions = settings.cautions
    if lost := tuple(np.flatnonzero(left_out).tolist()):
        words = f"{len(lost)} of {count} frames ({listed(lost)}) do not show the scene"
        # The first caution would say of the same frames that their shifts are interpolated.
        is_said = bool(settings.unmatched) and set(settings.unmatched) <= set(lost)
        cautions = (*cautions[is_said:], f"{words}, and are left out")
    averaging = Averaging(grid, poses, channels, layout.mosaic, np.dtype(float))
    return replace(settings, averaging=averaging, cautions=cautions)


def _unused(*arguments: object) -> Array:
    raise AssertionError("an empty image has no strips")


def _plan(settings: Combination, layout: Layout, dtype: np.dtype) -> Plan:
    wanted = float_type(dtype)
    if names := [name for name in ("variance", "count") if name in settings.outputs]:
        wanted = np.dtype([(name, wanted) for name in ("image", *names)])
    if settings.averaging is None:
        return Plan((), reduction=Reduction(_unused, _unused, 0, wanted))
    averaging = replace(settings.averaging, dtype=wanted)
    return Plan((), reduction=Reduction(averaging, averaging.rows_for, averaging.halo, wanted))


def _summarise(run: Run[Combination]) -> str:
    channels = run.settings.averaging.channels if run.settings.averaging else ()
    count = max((np.isfinite(each.variances).sum() for each in channels), default=0)
    return f"It combined {count} frames."


_METHOD = Method(
    "The frames were matched in sky and transparency, and averaged with weights of one over their "
    "variance, after rejecting what stood out from their median (after Gruen et al. 2014)",
    (references.GRUEN,),
)


@define(
    PARAMETERS,
    Combination,
    _plan,
    _resolve,
    VARIANCE,
    references=(references.GRUEN, references.KNAPP_CARTER),
    outputs=(
        Output(
            "variance",
            "image",
            "the variance",
            "The variance of each pixel of the result.",
            power=2,
        ),
        Output(
            "count",
            "image",
            "the count",
            "How many frames each pixel of the result rests on.",
            power=0,
        ),
        SHIFTS_OUTPUT,
    ),
    describe=lambda settings: _METHOD,
    summarise=_summarise,
    coarsen=coarse_shifts,
    complete=_complete,
    purpose=Purpose("transform", reduces_time=True),
    form=Form(
        "Combine frames",
        ("align", "rotation"),
        ending="combined",
        joins_channels=True,
        job=CORRECTING,
    ),
)
def combine_frames(
    image: ImageLike,
    time_axis: int | None = None,
    align: bool = True,
    *,
    shifts: ImageLike | None = None,
    rotation: bool = True,
    exposure_times: ImageLike | None = None,
    variance: ImageLike | None = None,
    bayer: bool = False,
    return_variance: bool = False,
    return_count: bool = False,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels | tuple[Pixels, ...]:
    """Combine several exposures of one scene into one image.

    The frames are aligned with the first, matched in their sky and transparency, and
    weighted by their noise. What adds light to one of them is rejected: cosmic rays,
    satellite trails, a flash. That needs three frames to be sure; of two, the brighter
    is rejected. Flagged and missing pixels are left out.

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
        pixels. With rotation, a last column may hold degrees. Automatic: measured, as
        by measure_drift.
    rotation : bool, optional
        Also follow a turn of the scene about the frame's centre.
    exposure_times : array_like, optional
        How long each frame was exposed. The result has the first frame's exposure.
        Automatic: as the files say, or else all alike.
    variance : array_like, optional
        The known variance of each pixel, which replaces `noise`. It broadcasts against
        the image, with or without its channel axis. Where it is NaN, the typical
        variance is taken.
    bayer : bool, optional
        The image is a raw colour mosaic: keep its four sites apart.
    return_variance : bool, optional
        Also return the variance.
    return_count : bool, optional
        Also return the count.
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
    count : ndarray or dask.array.Array
        How many frames each pixel rests on. Only with `return_count`.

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
    also = [name for name in ("variance", "count") if given.pop(f"return_{name}")]
    return call(combine_frames, given, *also)
