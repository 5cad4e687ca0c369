"""Flat-field correction."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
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
    graded,
)
from ..._catalog.exact_array import ExactArray
from ..._catalog.forms import CORRECTING, Form
from ..._catalog.job import Axes, Spacing, prepare
from ..._catalog.parameters import INTENSITY, Each, Parameter, Values
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._picture.notes import caution, warn
from ..common.binning import binned, enlarged, grid_of
from ..common.missing import fill_from_nearest
from .flat_field import CELLS, FRAMES, flat_of
from .kept_out import KEPT_OUT, masks_of
from .overview import overviews

# A flat field with a larger mean is a measured frame, still to be normalised. Set by hand; tune on
# test_measured_frames_lose_their_dark_and_are_normalised.
_MEASURED = 4
# It is offered if the rim is darker than the middle by this share. Set by hand; tune on
# test_suggestions.py.
_WORTH = 0.06
_NO_DARK = caution(
    "the camera's dark level is not known and is taken as zero, which leaves some shading if it "
    "is not",
    "dark",
    "give {0}",
)
_REMEDY = "several fields of view, or a measured flat field, would settle it"
_DOUBTS = {
    "guess": caution(
        f"the shading is taken from one scene, so its split from that scene is a guess; {_REMEDY}"
    ),
    "unknown": caution(
        f"one scene shows no shading that is more than a guess, so none is taken out; {_REMEDY}"
    ),
}
PARAMETERS = (
    Parameter(
        "flat",
        "The flat field: one from estimate_shading, or one or several measured frames of an "
        "even sample. Automatic: estimated from all frames.",
        "array",
        automatic=True,
        replaces=("coarse_flat",),
    ),
    Parameter(
        "dark",
        "What the camera gives without light: a number, or one or several dark frames. "
        "If it is not given, zero.",
        "array",
        unit=INTENSITY,
        minimum=-np.inf,
        automatic=True,
        unset="zero",
    ),
    Parameter(
        "coarse_flat",
        "An estimated flat field on a coarser grid, as a recipe stores it. It is interpolated.",
        "array",
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Shading(Settings):
    flat: ExactArray | None
    dark: Each[float] | ExactArray | None
    coarse_flat: ExactArray | None
    # The flat field and the dark as they are used, each (channels, z, y, x) or broadcast to it.
    fields: tuple[Array, ...] = field(default=(), kw_only=True, compare=False)


def _frame_axes(layout: Layout) -> list[int]:
    return [axis for axis in range(layout.ndim) if axis not in layout.independent]


def _as_frames(name: str, given: ExactArray, sampler: Sampler) -> Array:
    """Return an array as (frames, channels, z, y, x), with NaN for what is missing."""
    layout, shape = sampler.layout, sampler.image.shape
    for axes in (_frame_axes(layout), list(layout.axes)):
        wanted = tuple(shape[axis] for axis in axes)
        if given.shape[-len(axes) :] == wanted:
            full = [n if axis in axes else 1 for axis, n in enumerate(shape)]
            stack = np.asarray(given, float).reshape(-1, *full)
            stack[np.isinf(stack)] = np.nan
            views = [layout.view(frame) for frame in stack]
            return np.array([view.reshape(view.shape[-4:]) for view in views])
    wanted = tuple(shape[axis] for axis in _frame_axes(layout))
    raise ValueError(
        f"{name} of shape {given.shape} must be one frame of shape {wanted}, or a stack of them"
    )


def _master(frames: Array) -> Array:
    """The median keeps hits and stars out. A pixel that no frame knows follows its neighbours."""
    ordered, count = np.sort(frames, axis=0), np.isfinite(frames).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, n, 0)[0] for n in ((count - 1) // 2, count // 2))
    return fill_from_nearest(low / 2 + high / 2)


def _dark(settings: Shading, sampler: Sampler) -> Array:
    if isinstance(settings.dark, ExactArray):
        return _master(_as_frames("dark", settings.dark, sampler))
    return np.reshape(settings.dark or 0.0, (-1, 1, 1, 1))


def _given_flat(given: ExactArray, sampler: Sampler, dark: Array) -> Array:
    frames = _as_frames("flat", given, sampler)
    if not (frames > 0).any():
        raise ValueError(
            "flat has no value above zero; it must show the light that each pixel gets"
        )
    is_measured = len(frames) > 1 or frames[frames > 0].mean() > _MEASURED
    frames = frames - dark if is_measured else frames
    if len(frames) > 1:
        # The sky fades between twilight flats, and their median would be the middle one alone.
        few = frames.reshape(*frames.shape[:2], -1)[..., :: frames[0, 0].size // CELLS | 1]
        levels = np.ma.median(
            np.ma.masked_invalid(few / _master(few[..., None, None])[..., 0, 0]), 2
        )
        frames = frames / np.where(levels.filled(0) > 0, levels, np.nan)[..., None, None, None]
    flat = _master(frames)
    if is_measured:
        flat = flat / np.mean(flat, (1, 2, 3), keepdims=True, where=flat > 0)
    # A dead pixel of the flat field would make the result infinite.
    return np.where(np.isfinite(flat) & (flat > 0), flat, 1)


def _estimated(sampler: Sampler, dark: Array) -> tuple[Array, list[str]]:
    shape = sampler.layout.triple(sampler.image.shape)
    grid = grid_of(shape, CELLS)

    def cells(frame: Array) -> list[Array]:
        return [binned(each, grid)[0] if each.size > 1 else each for each in frame]

    frames = np.array(sampler.map_frames(cells, FRAMES)) - cells(dark)
    if masks := masks_of(sampler, lambda mask: cells(mask != 0), FRAMES):
        frames[np.array(masks) > 0] = np.nan
    found = [flat_of(each, shape, sampler.layout.ratios) for each in frames.swapaxes(0, 1)]
    doubts = dict.fromkeys(_DOUBTS[doubt] for _, doubt in found if doubt)
    return np.array([flat for flat, _ in found], np.float32), list(doubts)


def _resolve(settings: Shading, sampler: Sampler) -> Shading:
    if not sampler.image.size:
        return settings
    cautions: list[str] = [_NO_DARK] if settings.dark is None else []
    dark, shape = _dark(settings, sampler), sampler.layout.triple(sampler.image.shape)
    if settings.flat is not None:
        flat = _given_flat(settings.flat, sampler, dark)
    else:
        if settings.coarse_flat is None:
            coarse, doubts = _estimated(sampler, dark)
            settings = replace(settings, coarse_flat=ExactArray.of(coarse))
            cautions += doubts
        coarse = np.asarray(settings.coarse_flat, float)
        if coarse.ndim != 4 or len(coarse) not in (1, sampler.channels) or not (coarse > 0).all():
            raise ValueError(
                f"coarse_flat of shape {coarse.shape} must be positive, and have the axes "
                f"(channels, z, y, x) with {sampler.channels} channel(s)"
            )
        flat = np.array(
            [np.maximum(enlarged(each, shape), min(each.min(), 0.05) / 2) for each in coarse]
        )
        flat /= flat.mean(axis=(1, 2, 3), keepdims=True)
    dtype = float_type(sampler.image.dtype)
    fields = flat.astype(dtype), np.nan_to_num(dark, posinf=0, neginf=0).astype(dtype)
    return replace(settings, fields=fields, cautions=tuple(cautions))


def _correct(fields: tuple[Array, ...], block: Block) -> None:
    starts = block.channel, *block.origin
    flat, dark = (
        each[
            *(
                slice(s, s + n) if m > 1 else slice(1)
                for s, n, m in zip(starts, block.pixels.shape[1:], each.shape, strict=True)
            )
        ]
        for each in fields
    )
    block.emit(np.subtract(block.pixels, dark, dtype=block.out.dtype) / flat)


def _plan(settings: Shading, layout: Layout, dtype: np.dtype) -> Plan:
    return Plan.of(Stage(partial(_correct, settings.fields), (0, 0, 0), float_type(dtype)))


def _flat(settings: Shading, sampler: Sampler) -> Array:
    """Return the flat field with the image's axes, of which the independent have length one."""
    layout, flat = sampler.layout, settings.fields[0]
    shape = [1 if axis in layout.independent else n for axis, n in enumerate(sampler.image.shape)]
    layout.view(result := np.empty(shape, flat.dtype))[...] = flat
    return result


def _flat_output(run: Run[Shading], threads: ThreadPool) -> Pixels:
    return _flat(run.settings, run.sampler)


def _summarise(run: Run[Shading]) -> str:
    low, high = (
        np.quantile(run.settings.fields[0][..., ::4, ::4], [0.001, 0.999])
        if run.result.size
        else (1, 1)
    )
    return f"The flat field runs from {low:.3g} to {high:.3g}."


def _coarsen(settings: Shading, layout: Layout, steps: Array) -> Values:
    flat, dark = settings.fields
    # A cell holds at least one of the level's pixels.
    shape = np.maximum(1, np.floor_divide(flat.shape[1:], layout.triple(steps))).astype(int)
    coarse = np.array([binned(each, grid_of(shape.tolist(), CELLS))[0] for each in flat])
    levels = dark.mean(axis=(1, 2, 3)).tolist()
    return {
        "flat": None,
        "coarse_flat": ExactArray.of(coarse),
        "dark": levels if levels[1:] else levels[0],
    }


def _find(planes: Array, sampler: Sampler) -> Finding | None:
    for view in () if sampler.picture.is_scan else overviews(sampler):
        if view.is_uneven and view.low > 0 and (fall := 1 - view.rim / view.middle) > _WORTH:
            grade = graded(fall, (0.15, 0.35), "slightly", "clearly", "much")
            words = f"The rim of the field is {grade} darker than its middle, by {fall:.0%}."
            return Finding({}, words, planes, "Take it only if that is the optics, not the scene.")
    return None


def _describe(settings: Shading) -> Method:
    sentence = "The dark level was subtracted, and the image divided by a flat field"
    if settings.flat is not None:
        return Method(sentence, unused=("coarse_flat",))
    sentence += " that was estimated from the images (after Peng et al. 2017)"
    return Method(sentence, (references.PENG,), ("flat",))


@define(
    PARAMETERS,
    Shading,
    _plan,
    _resolve,
    KEPT_OUT,
    references=(references.PENG, references.EILERS_MARX),
    outputs=(
        Output(
            "flat",
            "image",
            "the flat field",
            "The light that each pixel gets.",
            _flat_output,
            power=0,
        ),
    ),
    describe=_describe,
    summarise=_summarise,
    detector=Detector(40, _find, needs_consent=True),
    coarsen=_coarsen,
    purpose=Purpose("correction", pooled="coarse_flat", scales=True),
    form=Form(
        "Correct shading",
        ("flat", "dark"),
        limits=lambda values: None,
        ending="flattened",
        job=CORRECTING,
    ),
)
def correct_shading(
    image: ImageLike,
    flat: ImageLike | None = None,
    dark: float | ImageLike | None = None,
    *,
    coarse_flat: ImageLike | None = None,
    mask: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Even out the illumination: vignetting, a tilted lamp, the shadows of dust.

    The result is ``(image - dark) / flat``. A measured flat frame, known by a mean
    above 4, first loses the dark too and is scaled to a mean of one. Without any,
    the flat field is that of `estimate_shading`.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    flat : array_like, optional
        The flat field: one from estimate_shading, or one or several measured frames of
        an even sample. Automatic: estimated from all frames.
    dark : float or array_like, optional
        What the camera gives without light: a number, or one or several dark frames. If
        it is not given, zero. In the image's own units.
    coarse_flat : array_like, optional
        An estimated flat field on a coarser grid, as a recipe stores it. It is
        interpolated.
    mask : array_like, optional
        Pixels where this is not zero are kept out of the fit, and corrected like all
        others. It broadcasts against the image, with or without its channel axis.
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
    corrected : ndarray or dask.array.Array
        A float array in the image's units, above the dark. It is lazy if the image is.

    References
    ----------
    Peng T et al. (2017). A BaSiC tool for background and shading correction of optical
    microscopy images. Nat. Commun. 8.

    Eilers PHC, Marx BD (1996). Flexible smoothing with B-splines and penalties. Stat.
    Sci. 11.

    Examples
    --------
    >>> correct_shading([[60, 110, 160]], flat=[[0.5, 1, 1.5]], dark=10).tolist()
    [[100.0, 100.0, 100.0]]
    """
    return call(correct_shading, locals())


def estimate_shading(
    images: ImageLike,
    dark: float | ImageLike | None = None,
    *,
    mask: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Estimate the flat field from a stack of fields of view.

    What different fields share is the shading, down to the shadows of dust. On a black
    ground it is read from the objects. Of one image, or of frames that show one scene,
    only the smooth envelope is taken, and a warning says that it is a guess. At most 96
    frames are read.

    Parameters
    ----------
    images : array_like
        Any real NumPy, Dask or Zarr array, or a list of frames.
    dark : float or array_like, optional
        What the camera gives without light: a number, or dark frames. Default: zero.
    mask : array_like, optional
        Pixels where this is not zero are kept out of the fit. It broadcasts against
        the images.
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
    flat : ndarray
        One frame, with a mean of one in each channel.

    References
    ----------
    Peng T et al. (2017). A BaSiC tool for background and shading correction of optical
    microscopy images. Nat. Commun. 8.

    Examples
    --------
    >>> rng, light = np.random.default_rng(0), np.linspace(0.5, 1.5, 64)
    >>> fields = rng.poisson(light * 500 * (1 + (rng.random((12, 64, 64)) < 0.1)))
    >>> bool(np.abs(estimate_shading(fields) - light).max() < 0.03)
    True
    """
    threads = ThreadPool(workers, progress)
    where: dict[str, Any] = {"axes": axes, "channel_axis": channel_axis, "spacing": spacing}
    given = {"dark": 0 if dark is None else dark, "mask": mask}
    job = prepare(correct_shading, images, given, **where, threads=threads)
    if not job.image.size:
        raise ValueError(f"images of shape {job.image.shape} hold no pixel")
    threads.finish()
    warn(job.settings.cautions, 2)
    return _flat(job.settings, job.sampler).squeeze(job.layout.independent)
