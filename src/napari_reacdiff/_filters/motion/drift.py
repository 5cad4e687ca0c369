"""Measuring and undoing the drift of a movie."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Companion, Detector, Finding, Method, Purpose, Run, graded
from ..._catalog.forms import CORRECTING, Form
from ..._catalog.job import Axes, Spacing, prepare
from ..._catalog.parameters import BAYER, FRAMES_AXIS, Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.mosaic import SITES
from ..._engine.plan import Block, Box, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.sampling import crop
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, as_image, float_type
from ..._picture.notes import warn
from ..common.timeline import few_frames, frame_numbers, movie_axis, time_of
from .moving import LOBES, sampled, seen_by_all
from .poses import Grid
from .shifts import ROTATION, SHIFTS, SHIFTS_OUTPUT, Moved, coarse_shifts, poses_of, settled

# It is offered if a few frames show a drift of so many pixels and standard errors, and if distant
# frames then correlate by this share of what neighbours do. Set by hand; tune on
# test_suggestions.py.
_WORTH, _SURE, _RIGID = 0.7, 6, 0.75
# Of each of those frames, so many pixels a side are compared.
_SIDE = 512
PARAMETERS = (
    FRAMES_AXIS,
    SHIFTS,
    Parameter(
        "subpixel",
        "Interpolate to a fraction of a pixel. Without it, values and noise stay as they are.",
        "flag",
    ),
    ROTATION,
    Parameter(
        "channel",
        "The one channel in which the drift is measured, counted from 0. Default: all of them.",
        "whole",
        maximum=100_000,
        automatic=True,
        unset="all",
    ),
    Parameter(
        "border",
        'What a frame never saw is missing with "nan", and repeats its nearest pixel with "edge". '
        '"crop" keeps only what every frame shows.',
        "choice",
        choices=("nan", "crop", "edge"),
    ),
    BAYER,
)
_REGION = Companion(
    "mask",
    "The drift is measured only where this is not zero, in any frame. It broadcasts against the "
    "image, with or without its channel axis.",
    lambda mask, layout: [as_image(mask, "mask")],
    optional=True,
    per_channel=True,
    rank=2,
)


@dataclass(frozen=True)
class Drift(Moved):
    subpixel: bool
    channel: int | None
    border: str
    bayer: bool


def _resolve(settings: Drift, sampler: Sampler) -> Drift:
    axis = time_of(sampler.layout, "correct_drift")
    if not sampler.image.size:
        return settings
    settings = settled(settings, sampler, axis, settings.channel)
    box = _kept_box(settings, sampler.layout, sampler.image.shape)
    if box and any(span.start == span.stop for span in box):
        raise ValueError('border="crop" leaves nothing, as no place is in every frame; use "nan"')
    return settings


def _kept_box(settings: Drift, layout: Layout, shape: tuple[int, ...]) -> Box | None:
    if settings.border != "crop" or settings.shifts is None:
        return None
    grid, poses = Grid.of(layout.triple(shape), layout.ratios), poses_of(settings.shifts, layout)
    if not layout.mosaic:
        return seen_by_all(grid, poses)
    # Whole cells of the mosaic are kept, so that its pattern stays what it was.
    boxes = [seen_by_all(grid.site(site), poses) for site in SITES]
    ends = np.array([[(span.start, span.stop) for span in box] for box in boxes]) * [[1], [2], [2]]
    low, high = ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)
    z, y, x = map(slice, low.tolist(), np.maximum(high, low).tolist())
    return z, y, x


def _move(settings: Drift, poses: Array, layout: Layout, block: Block) -> None:
    grid = Grid.of(block.pixels.shape[-3:], layout.ratios)
    move = partial(sampled, edge=settings.border == "edge", subpixel=settings.subpixel)
    for plane, frame in enumerate(frame_numbers(layout, block)):
        volume = block.pixels[plane, 0].astype(block.out.dtype)
        if layout.mosaic:
            for y, x in SITES:
                site = volume[:, y::2, x::2]
                site[...] = move(site, grid.site((y, x)).maps(poses[frame]))
        else:
            volume = move(volume, grid.maps(poses[frame]))
        block.out[plane, 0] = volume[block.core]
        block.tick()


def _plan(settings: Drift, layout: Layout, dtype: np.dtype) -> Plan:
    poses = poses_of(settings.shifts, layout)
    # A missing pixel's stand-in comes from as far again as the taps reach.
    halo = layout.each_axis(np.abs(poses[:, :3] / layout.ratios).max(axis=0) + 2 * LOBES + 2)
    is_whole = layout.mosaic or poses[:, 3].any()
    move = partial(_move, settings, poses, layout)
    return Plan.of(Stage(move, None if is_whole else halo, float_type(dtype), 1 << 22))


def _summarise(run: Run[Drift]) -> str:
    layout = run.sampler.layout
    poses = poses_of(run.settings.shifts, layout)
    if not poses.any():
        return "No drift was found, so nothing was moved."
    furthest = np.linalg.norm(poses[:, :3] / layout.ratios, axis=1).max()
    angle = np.degrees(np.abs(poses[:, 3]).max())
    turn = f", and turned by up to {angle:.3g} degrees" if angle else ""
    return f"The scene had moved by up to {furthest:.3g} pixels{turn}."


def _find(planes: Array, sampler: Sampler) -> Finding | None:
    """A scene that changes its shape has no drift, however its bright parts move."""
    from .registration.features import Pyramid
    from .registration.movie import follow, likeness_over_time

    if (axis := movie_axis(sampler)) is None or len(frames := few_frames(sampler)) < 3:
        return None
    box = crop(sampler.layout.triple(sampler.image.shape), (16, _SIDE, _SIDE))
    pyramid = Pyramid.of(Grid.of(frames[0][0][box].shape, np.ones(3)))
    features = sampler.threads.results(*(partial(pyramid.features, f[:, *box]) for f in frames))
    motion = follow(sampler.threads, pyramid, features, rotation=False)
    furthest = np.linalg.norm(motion.poses, axis=1).max()
    if motion.found.mean() < 0.7 or furthest < max(_WORTH, _SURE * np.median(motion.errors.max(1))):
        return None
    near, far = likeness_over_time(pyramid, features, motion)
    if far < _RIGID * near:
        return None
    grade = graded(furthest, (2, 20), "slightly", "clearly", "far")
    words = f"The scene drifts {grade}, by up to {furthest:.3g} pixels."
    return Finding({"time_axis": sampler.layout.from_end(axis)}, words, planes)


_METHOD = Method(
    "Drift was measured by cross-correlation (Knapp and Carter 1976) against the aligned mean, "
    "and undone",
    (references.KNAPP_CARTER,),
)


@define(
    PARAMETERS,
    Drift,
    _plan,
    _resolve,
    _REGION,
    references=_METHOD.references,
    outputs=(SHIFTS_OUTPUT,),
    describe=lambda settings: _METHOD,
    summarise=_summarise,
    detector=Detector(70, _find, needs_consent=True),
    coarsen=coarse_shifts,
    purpose=Purpose("correction", moves=True, crop=_kept_box),
    form=Form(
        "Correct drift",
        ("rotation", "channel", "border", "subpixel"),
        ending="registered",
        joins_channels=True,
        job=CORRECTING,
    ),
)
def correct_drift(
    image: ImageLike,
    time_axis: int | None = None,
    shifts: ImageLike | None = None,
    *,
    subpixel: bool = True,
    rotation: bool = False,
    channel: int | None = None,
    mask: ImageLike | None = None,
    border: Literal["nan", "crop", "edge"] = "nan",
    bayer: bool = False,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Move each frame of a movie back to where the first one lies.

    All channels move together. The drift is found as by `measure_drift`. Interpolation
    correlates the noise, so denoise first, or set ``subpixel=False``.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time_axis : int, optional
        The axis that holds the frames. Default: the picture's time axis if it has one,
        and else the first.
    shifts : array_like, optional
        How far the scene has moved in each frame, as (frames, filtered axes), in
        pixels. With rotation, a last column may hold degrees. Automatic: measured, as
        by measure_drift.
    subpixel : bool, optional
        Interpolate to a fraction of a pixel. Without it, values and noise stay as they
        are.
    rotation : bool, optional
        Also follow a turn of the scene about the frame's centre.
    channel : int, optional
        The one channel in which the drift is measured, counted from 0. Default: all of
        them. Takes a whole number of at least 0 and at most 100,000.
    mask : array_like, optional
        The drift is measured only where this is not zero, in any frame. It broadcasts
        against the image, with or without its channel axis.
    border : {'nan', 'crop', 'edge'}, optional
        What a frame never saw is missing with "nan", and repeats its nearest pixel with
        "edge". "crop" keeps only what every frame shows.
    bayer : bool, optional
        The image is a raw colour mosaic: keep its four sites apart.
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
    aligned : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Knapp CH, Carter GC (1976). The generalized correlation method for estimation of
    time delay. IEEE Trans. Acoust. Speech Signal Process. 24, 320.

    Examples
    --------
    >>> correct_drift([[1, 2, 3], [0, 1, 2]], shifts=[[0], [1]]).tolist()
    [[1.0, 2.0, 3.0], [1.0, 2.0, nan]]
    """
    return call(correct_drift, locals())


def measure_drift(
    image: ImageLike,
    time_axis: int | None = None,
    *,
    rotation: bool = False,
    channel: int | None = None,
    mask: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Measure how far a movie's scene has moved since its first frame.

    It follows what most of the field shares, through noise, bleaching and changing
    contrast. What is fixed to the camera, or moves by itself, is ignored. A frame that
    is not matched takes its shift from its neighbours, with a warning.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is read a few frames at a time.
    time_axis : int, optional
        The axis of the frames. Any other axes that are not filtered are averaged.
    rotation : bool, optional
        Also measure how far the scene has turned. Without it, a turn that matters gets
        a warning.
    channel : int, optional
        The one channel to look at, counted from 0. Default: all of them.
    mask : array_like, optional
        Look only where this is not zero, in any frame. It broadcasts against the image.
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
    shifts : ndarray
        An array of (frames, filtered axes), in pixels. With `rotation` a last column
        holds degrees, anticlockwise about the frame's centre; the turn comes first.

    References
    ----------
    Knapp CH, Carter GC (1976). The generalized correlation method for estimation of
    time delay. IEEE Trans. Acoust. Speech Signal Process. 24.

    Examples
    --------
    >>> scene = np.random.default_rng(0).random((80, 80))
    >>> measure_drift([scene[8:72, 8:72], scene[5:69, 10:74]]).round().tolist()
    [[0.0, 0.0], [3.0, -2.0]]
    """
    threads = ThreadPool(workers, progress)
    where: dict[str, Any] = {"axes": axes, "channel_axis": channel_axis, "spacing": spacing}
    given = {"time_axis": time_axis, "rotation": rotation, "channel": channel, "mask": mask}
    job = prepare(correct_drift, image, given, **where, threads=threads)
    if not job.image.size:
        raise ValueError(f"image of shape {job.image.shape} holds no pixel")
    threads.finish()
    warn(job.settings.cautions, 2)
    return np.asarray(job.settings.shifts)
