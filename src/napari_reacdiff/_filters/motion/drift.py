"""Measuring and undoing the drift of a movie."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import (
    Detector,
    Finding,
    Method,
    Output,
    Purpose,
    Run,
    Settings,
    Table,
)
from ..._catalog.exact_array import ExactArray
from ..._catalog.forms import CORRECTING, Form
from ..._catalog.job import Axes, Spacing, prepare
from ..._catalog.parameters import FRAMES_AXIS, Parameter, Values
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.sampling import crop
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._picture.notes import warn
from ..common.timeline import few_frames, frame_numbers, movie_axis, time_of
from .moving import LOBES, moved_back

# A movie is still unless its shifts scatter by so many standard errors, and by so many pixels.
# Derived: noise alone gives 1.4 of the first. The second is below what interpolation spoils.
_MOVING, _LEAST = 3, 0.02
# It is offered if a few frames show a drift of so many pixels, and if the first and the last then
# correlate by this share of what neighbours do. Set by hand; tune on test_suggestions.py.
_WORTH, _RIGID = 0.7, 0.75
# Of each of those frames, so many pixels a side are compared.
_SIDE = 512
SHIFTS = Parameter(
    "shifts",
    "How far the scene has moved in each frame, as (frames, filtered axes), in pixels. "
    "Automatic: measured, as by measure_drift.",
    "array",
    automatic=True,
)
PARAMETERS = (
    FRAMES_AXIS,
    SHIFTS,
    Parameter(
        "subpixel",
        "Interpolate to a fraction of a pixel. Without it, values and noise stay as they are.",
        "flag",
    ),
)


@dataclass(frozen=True)
class Drift(Settings):
    time_axis: int | None
    shifts: ExactArray | None
    subpixel: bool


def settled_shifts(
    given: ExactArray | None, sampler: Sampler, axis: int
) -> tuple[ExactArray, tuple[str, ...]]:
    """Return the shifts that were given, if they fit, or else measured ones, and any caution."""
    wanted = sampler.image.shape[axis], sampler.layout.rank
    if given is not None:
        if given.shape != wanted or not np.isfinite(given).all():
            raise ValueError(
                f"shifts of shape {given.shape} must be finite and of shape {wanted}: a row for "
                "each frame, and a column for each filtered axis"
            )
        return given, ()
    with sampler.threads.phase(0.5):
        shifts, lost = sampler.remembered(("drift", axis), lambda: _measured(sampler, axis))
    words = f"the scene was not found in {lost} of {wanted[0]} frames, "
    words += "so nothing is moved" if lost > wanted[0] - 2 else "whose shifts are interpolated"
    return ExactArray.of(shifts[:, -wanted[1] :]), (words,) if lost and wanted[0] > 1 else ()


def _measured(sampler: Sampler, axis: int) -> tuple[Array, int]:
    from .tracking import spectrum_of, track

    spectra = sampler.along(axis, spectrum_of)
    found = track(sampler.threads, spectra, sampler.layout.triple(sampler.image.shape))
    shifts = found.shifts.round(3)
    if found.found.any():
        least = max(_MOVING * np.sqrt(np.square(found.errors[found.found]).mean()), _LEAST)
        shifts *= shifts.std(axis=0).max() > least
    return shifts + 0.0, int(np.count_nonzero(~found.found))


def _resolve(settings: Drift, sampler: Sampler) -> Drift:
    axis = time_of(sampler.layout, "correct_drift")
    if not sampler.image.size:
        return settings
    shifts, cautions = settled_shifts(settings.shifts, sampler, axis)
    return replace(settings, shifts=shifts, cautions=cautions)


def along_three(shifts: ExactArray | None) -> Array:
    """Return shifts as (frames, 3)."""
    given = np.zeros((1, 3)) if shifts is None else np.asarray(shifts, float)
    return np.pad(given, [(0, 0), (3 - given.shape[1], 0)])


def _move(shifts: Array, layout: Layout, block: Block) -> None:
    for plane, frame in enumerate(frame_numbers(layout, block)):
        volume = block.pixels[plane, 0].astype(block.out.dtype)
        block.out[plane, 0] = moved_back(volume, shifts[frame])[block.core]
        block.tick()


def _plan(settings: Drift, layout: Layout, dtype: np.dtype) -> Plan:
    shifts = along_three(settings.shifts)
    shifts = shifts if settings.subpixel else shifts.round()
    # A missing pixel's stand-in comes from as far again as the taps reach.
    halo = layout.each_axis(np.abs(shifts).max(axis=0) + 2 * LOBES + 2)
    return Plan.of(Stage(partial(_move, shifts, layout), halo, float_type(dtype), 1 << 22))


def shifts_table(run: Run[Any], threads: ThreadPool) -> Table:
    rank = run.sampler.layout.rank
    rows = [
        (frame, *row)
        for frame, row in enumerate(along_three(run.settings.shifts)[:, -rank:].tolist())
    ]
    return Table(("frame", *"zyx"[-rank:]), rows, "Shift (pixels)")


SHIFTS_OUTPUT: Output = Output(
    "shifts",
    "table",
    "the shifts",
    "How far the scene had moved in each frame.",
    shifts_table,
    is_shown=True,
)


def _summarise(run: Run[Drift]) -> str:
    furthest = np.linalg.norm(along_three(run.settings.shifts), axis=1).max()
    return (
        f"The scene had moved by up to {furthest:.3g} pixels."
        if furthest
        else "No drift was found."
    )


def coarse_shifts(settings: Any, layout: Layout, steps: Array) -> Values:
    if settings.shifts is None:
        return {}
    return {"shifts": ExactArray.of(np.asarray(settings.shifts) / steps[list(layout.axes)])}


def _find(planes: Array, sampler: Sampler) -> Finding | None:
    """A scene that changes its shape has no drift, however its bright parts move."""
    from .tracking import likeness, spectrum_of, track

    if (axis := movie_axis(sampler)) is None or len(frames := few_frames(sampler)) < 3:
        return None
    box = crop(sampler.layout.triple(sampler.image.shape), (16, _SIDE, _SIDE))
    spectra = [spectrum_of(frame[:, *box]) for frame in frames]
    shape = tuple(span.stop - span.start for span in box)
    found = track(sampler.threads, spectra, shape)
    if found.found.mean() < 0.7:
        return None
    furthest = np.linalg.norm(found.shifts, axis=1).max()
    near, far = likeness(spectra, found, shape)
    if furthest < max(_WORTH, 2 * _MOVING * np.median(found.errors)) or far < _RIGID * near:
        return None
    words = f"The scene drifts by up to {furthest:.3g} pixels."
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
    references=_METHOD.references,
    outputs=(SHIFTS_OUTPUT,),
    describe=lambda settings: _METHOD,
    summarise=_summarise,
    detector=Detector(70, _find, needs_consent=True),
    coarsen=coarse_shifts,
    purpose=Purpose("correction", moves=True),
    form=Form(
        "Correct drift", ("subpixel",), ending="registered", joins_channels=True, job=CORRECTING
    ),
)
def correct_drift(
    image: ImageLike,
    time_axis: int | None = None,
    shifts: ImageLike | None = None,
    *,
    subpixel: bool = True,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Move each frame of a movie back to where the first one lies.

    All channels move together, and what a frame never saw is NaN. Interpolation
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
        pixels. Automatic: measured, as by measure_drift.
    subpixel : bool, optional
        Interpolate to a fraction of a pixel. Without it, values and noise stay as they
        are.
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
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Measure how far a movie's scene has moved since its first frame.

    The scene is followed through noise, bleaching and slow change. A blank frame
    takes its shift from its neighbours, with a warning. Only translation is measured.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is read a few frames at a time.
    time_axis : int, optional
        The axis of the frames. Any other axes that are not filtered are averaged.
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
        An array of (frames, filtered axes), in pixels.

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
    job = prepare(correct_drift, image, {"time_axis": time_axis}, **where, threads=threads)
    if not job.image.size:
        raise ValueError(f"image of shape {job.image.shape} holds no pixel")
    threads.finish()
    warn(job.settings.cautions, 2)
    return np.asarray(job.settings.shifts)
