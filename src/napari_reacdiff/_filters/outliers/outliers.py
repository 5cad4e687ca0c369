"""Hot pixels, dead pixels and cosmic rays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import VARIANCE, Detector, Method, Output, Purpose, Run, Settings
from ..._catalog.forms import MENDING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import BAYER, NOISE, TIME_AXIS, Noise, Parameter, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.mosaic import SITES, split, weave
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress, ThreadPool
from ..._noise.estimate import noise_of, sample_size
from ..._noise.model import NoiseModel, split_channels
from ..._picture.arrays import Array, ImageLike, Pixels, is_lazy, native_type
from .detection import find_outliers, with_rounding
from .exposures import OTHERS, repeated_axis, transient_width, with_other_frames, without_soft_hits
from .filling import filled
from .hits import HALO, Criterion, find_hits
from .plane import NoisyPlane
from .sharpness import measure_sharpness, starlike

# In pixels: the widest cluster of dead pixels that is replaced. Set by hand, and guarded by
# test_the_steps_mend_the_image.
_WIDEST_DARK = 3
_SIGNS = {"bright": (1,), "dark": (-1,), "both": (1, -1)}
# Gaps between bright things, and stars on one site of a mosaic, are sharper than the optics' width
# suggests. Only what is thinner than this is taken from them. Set by hand, and guarded by
# test_a_dead_pixel_is_filled_and_a_gap_between_cells_is_not.
_CAUTIOUS_FWHM = 1.75
# Beside a bright site of a mosaic, the others may have a fifth of its light. Derived: a star two
# pixels wide then looks a little wider than this.
_MOSAIC_FWHM = 1.0
PARAMETERS = (
    Parameter(
        "threshold",
        "How far a pixel must stand out. Lower finds fainter hits, and changes more noise.",
        unit="standard deviations of the noise",
        minimum=1,
        maximum=1e6,
    ),
    Parameter("polarity", "Which outliers are removed.", "choice", choices=tuple(_SIGNS)),
    Parameter(
        "fwhm",
        "Full width at half maximum of the sharpest real detail; nothing that wide is removed. "
        "Automatic: from the image's stars and lines, in each direction.",
        "lengths",
        unit="pixels",
        minimum=0.5,
        maximum=100,
        automatic=True,
    ),
    NOISE,
    Parameter(
        "keep_round",
        "Whether round spots stay even if they are sharper than fwhm. Automatic: they do if "
        "fwhm is automatic and no stars were there to measure it on.",
        "flag",
        automatic=True,
    ),
    replace(
        TIME_AXIS,
        help="The axis of frames that show the same scene, which are then compared. Automatic: "
        "a stack's axis, if its frames do and fwhm is automatic.",
    ),
    Parameter(
        "transient_fwhm",
        "With time_axis, what is in one frame only and thinner than this is a hit, unless it is "
        "a round spot. Automatic: below the width of real things that come and go.",
        unit="pixels",
        minimum=0.5,
        maximum=100,
        automatic=True,
    ),
    BAYER,
)


@dataclass(frozen=True)
class OutlierSettings(Settings):
    threshold: float
    polarity: str
    fwhm: float | list[float] | None
    noise: Noise | None
    keep_round: bool | None
    time_axis: int | None
    transient_fwhm: float | None
    bayer: bool


def _resolve(settings: OutlierSettings, sampler: Sampler) -> OutlierSettings:
    layout = sampler.layout
    if isinstance(settings.fwhm, list) and len(settings.fwhm) != layout.rank:
        raise ValueError(
            f"fwhm={settings.fwhm!r} must be one number, or one for each of the "
            f"{layout.rank} filtered axes"
        )
    given = settings.noise if "variance" not in sampler.companions else None
    settings = replace(
        settings,
        noise=with_rounding(noise_of(sampler).certain, sampler) if given is None else given,
    )
    models = split_channels(settings.noise, sampler.channels)
    if settings.fwhm is None:
        settings = _with_widths(settings, sampler, models)
    if settings.time_axis is not None and settings.transient_fwhm is None and not layout.mosaic:
        settings = replace(settings, transient_fwhm=transient_width(sampler, models))
    return replace(settings, keep_round=bool(settings.keep_round))


def _with_widths(
    settings: OutlierSettings, sampler: Sampler, models: list[NoiseModel]
) -> OutlierSettings:
    layout = sampler.layout
    if layout.mosaic:
        return replace(settings, fwhm=_MOSAIC_FWHM)
    sample = np.moveaxis(sampler.patches(**sample_size(sampler)), 2 + layout.across, 2)
    found = list(map(measure_sharpness, sample, models))
    if layout.time_axis is None:
        settings = replace(settings, time_axis=layout.from_end(repeated_axis(sampler)))
    if settings.time_axis is not None:
        found = without_soft_hits(found, sampler, models)
    y, x = np.min([each.or_usual for each in found], axis=0).tolist()
    widths = [y, x]
    widths.insert(layout.across, min(y, x))
    keep_round = not all(each.from_points for each in found)
    return replace(
        settings,
        fwhm=y if x == y else widths[-layout.rank :],
        keep_round=keep_round if settings.keep_round is None else settings.keep_round,
    )


def _without_colour(sites: Array) -> Array:
    """Return a mosaic in which the four sites have the same ground, and their own detail."""
    from scipy import ndimage

    grounds = ndimage.median_filter(np.nan_to_num(sites, posinf=0, neginf=0), (1, 5, 5))
    return weave(sites - grounds + grounds.max(axis=0))


def _hits(field: NoisyPlane, settings: OutlierSettings, fwhm: Array) -> Array:
    def found(sign: int) -> Array:
        y, x = fwhm if sign > 0 else np.minimum(fwhm, _CAUTIOUS_FWHM)
        criterion = Criterion(settings.threshold, (y, x), bool(settings.keep_round))
        if sign > 0:
            return find_hits(field, criterion)
        return _compact(find_hits(field.turned(), criterion))

    return reduce(np.logical_or, map(found, _SIGNS[settings.polarity]))


def _compact(hits: Array) -> Array:
    """Keep the small clusters. Nothing draws a dark track, so that is a gap in the scene."""
    from scipy import ndimage

    labels = ndimage.label(hits, np.ones((3, 3)))[0]
    sides = [max(s.stop - s.start for s in box) for box in ndimage.find_objects(labels)]
    return np.array([False, *(side <= _WIDEST_DARK for side in sides)])[labels]


def _mended_mosaic(
    plane: Array, variance: Array | None, settings: OutlierSettings, fwhm: Array
) -> Array:
    """A hit is sharp both in its own site and among all; a star or a red spot is not."""
    sites, models = split(plane), split_channels(settings.noise, len(SITES))
    variances = [None] * len(SITES) if variance is None else split(variance)
    whole = None if variance is None else weave(np.array(variances))
    grey = _without_colour(sites.astype(float))
    calmest = min(models, key=lambda m: m.std(0))
    sharp = split(_hits(NoisyPlane(grey, calmest, whole), settings, fwhm))
    for site, noise, known, hits in zip(sites, models, variances, sharp, strict=True):
        field = NoisyPlane(site, noise, known)
        hits &= _hits(field, settings, np.full(2, _CAUTIOUS_FWHM))
        site[...] = filled(site, field, hits, 0, 0)
    return weave(sites)[: len(plane), : plane.shape[1]]


def _mend(settings: OutlierSettings, fwhm: Array, across: int, block: Block) -> None:
    core = tuple(span for axis, span in enumerate(block.core) if axis != across)
    parity = sum(block.origin) - block.origin[across]
    pixels, out, *known = (
        np.moveaxis(a, 2 + across, 2) for a in (block.pixels, block.out, *block.companions)
    )
    models = [] if settings.bayer else split_channels(settings.noise, pixels.shape[1])
    for frame, channel, depth in np.ndindex(out.shape[:3]):
        if settings.time_axis is not None and block.first_frame + frame not in block.wanted_frames:
            continue
        index = channel, depth + block.core[across].start
        plane, variance = pixels[frame, *index], known[0][frame, *index] if known else None
        if settings.bayer:
            result = _mended_mosaic(plane, variance, settings, fwhm)
        else:
            noise = models[channel]
            field = NoisyPlane(plane, noise, variance)
            hits = _hits(field, settings, fwhm)
            if settings.time_axis is not None and len(pixels) > 1:
                others = _neighbours(frame, len(pixels))
                criterion = Criterion(
                    settings.threshold, (resolved(settings.transient_fwhm),) * 2, True
                )
                hits = with_other_frames(
                    hits, plane, pixels[others, *index], noise, variance, criterion
                )
            result = filled(plane, field, hits, fwhm.min(), parity)
        if plane.dtype.kind in "iu":
            # Rounding alone makes a difference of one.
            result = np.where(
                np.maximum(plane, result) - np.minimum(plane, result) > 1, result, plane
            )
        out[frame, channel, depth] = result[core]
        block.tick(1 / len(out) / 2)


def _neighbours(frame: int, count: int) -> list[int]:
    """Return the nearest other frames."""
    return sorted(
        range(max(0, frame - OTHERS), min(count, frame + OTHERS + 1)),
        key=lambda other: abs(other - frame),
    )[1 : OTHERS + 1]


def _plan(settings: OutlierSettings, layout: Layout, dtype: np.dtype) -> Plan:
    # A hit lies in one exposure, which is one slice.
    across, pitch = layout.across, 1 + settings.bayer
    halo = layout.each_axis(pitch * HALO * (np.arange(3) != across))
    widths = np.atleast_1d(resolved(settings.fwhm))
    widths = np.concatenate([np.full(3 - len(widths), widths.min()), widths])
    task = partial(_mend, settings, np.delete(widths, across), across)
    stage = Stage(task, halo, native_type(dtype), tile_pixels=1 << 21, core_halos=8)
    frames = 0 if layout.time_axis is None else OTHERS
    return Plan.of(stage, joint_channels=True, frames=frames, alignment=(1, pitch, pitch))


def _changed(run: Run[OutlierSettings], threads: ThreadPool | None = None) -> Pixels:
    before = run.sampler.image
    return (before != run.result) & (before == before)


def _summarise(run: Run[OutlierSettings]) -> str:
    if is_lazy(run.result):
        return ""
    count = np.count_nonzero(_changed(run))
    return f"Outliers were replaced in {count:,} of {run.result.size:,} pixels."


def _cut_from_spots(
    settings: OutlierSettings, before: Array, after: Array, channel: int, noise: NoiseModel
) -> Array:
    return np.array(
        [(a - b) * starlike(a, a > b, noise) for a, b in zip(before, after, strict=True)]
    )


_METHOD = Method(
    "Pixels that were both improbable under the noise and sharper than the optics allow were "
    "interpolated from their neighbours (after van Dokkum 2001)",
    (references.VAN_DOKKUM,),
)


@define(
    PARAMETERS,
    OutlierSettings,
    _plan,
    _resolve,
    VARIANCE,
    keeps_dtype=lambda settings: True,
    references=_METHOD.references,
    outputs=(
        Output(
            "outliers",
            "labels",
            "the changed pixels",
            "Marks each pixel that was replaced.",
            _changed,
        ),
    ),
    describe=lambda settings: _METHOD,
    summarise=_summarise,
    purpose=Purpose("hits", _cut_from_spots),
    detector=Detector(10, find_outliers),
    form=Form(
        "Remove outliers",
        ("threshold", "polarity", "fwhm", "bayer"),
        ending="corrected",
        job=MENDING,
    ),
)
def remove_outliers(
    image: ImageLike,
    threshold: float = 5.0,
    *,
    polarity: Literal["bright", "dark", "both"] = "bright",
    fwhm: float | Sequence[float] | None = None,
    noise: NoiseModel | float | None = None,
    variance: ImageLike | None = None,
    keep_round: bool | None = None,
    time_axis: int | None = None,
    transient_fwhm: float | None = None,
    bayer: bool = False,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Mend hot pixels and cosmic rays, and leave every other pixel as it is.

    A hit is improbable under the noise and sharper than the optics allow. It is
    interpolated from its sound neighbours. A volume is mended slice by slice, and the
    frames of a stack are compared if they show the same scene.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    threshold : float, optional
        How far a pixel must stand out. Lower finds fainter hits, and changes more
        noise. In standard deviations of the noise. Takes a finite number of at least 1
        and at most 1,000,000.
    polarity : {'bright', 'dark', 'both'}, optional
        Which outliers are removed.
    fwhm : float or sequence of float, optional
        Full width at half maximum of the sharpest real detail; nothing that wide is
        removed. Automatic: from the image's stars and lines, in each direction. In
        pixels. Takes a finite number of at least 0.5 and at most 100, or one for each
        filtered axis.
    noise : NoiseModel or float, optional
        A NoiseModel, or a standard deviation. Automatic: measured in the image. In the
        image's own units. Takes a NoiseModel, or a finite number of at least 0 and at
        most 1e+150.
    variance : array_like, optional
        The known variance of each pixel, which replaces `noise`. It broadcasts against
        the image, with or without its channel axis. Where it is NaN, the typical
        variance is taken.
    keep_round : bool, optional
        Whether round spots stay even if they are sharper than fwhm. Automatic: they do
        if fwhm is automatic and no stars were there to measure it on.
    time_axis : int, optional
        The axis of frames that show the same scene, which are then compared. Automatic:
        a stack's axis, if its frames do and fwhm is automatic.
    transient_fwhm : float, optional
        With time_axis, what is in one frame only and thinner than this is a hit, unless
        it is a round spot. Automatic: below the width of real things that come and go.
        In pixels. Takes a finite number of at least 0.5 and at most 100.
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
    mended : ndarray or dask.array.Array
        An array of the image's dtype. ``result != image`` marks what was mended. It is
        lazy if the image is.

    References
    ----------
    van Dokkum PG (2001). Cosmic-ray rejection by Laplacian edge detection. PASP 113,
    1420.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(100, (64, 64))
    >>> image[20, 30:34] = 900
    >>> int((remove_outliers(image) != image).sum())
    4
    """
    return call(remove_outliers, locals())
