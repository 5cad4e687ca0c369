"""Deconvolution with nothing to tune."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import VARIANCE, Detector, Finding, Method, Purpose, Settings
from ..._catalog.forms import SHARPENING, Form
from ..._catalog.job import Axes, Intensity, Spacing
from ..._catalog.parameters import (
    INTENSITY,
    NOISE,
    Each,
    Noise,
    Parameter,
    Values,
    given_for,
    of_channel,
    resolved,
)
from ..._catalog.per_channel import PerChannel
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._catalog.stored_array import StoredArray
from ..._engine.cells import Cells
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan
from ..._engine.sampler import Sampler, Samples
from ..._engine.thread_pool import Progress
from ..._noise.model import NoiseModel, split_channels
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._picture.notes import Note
from ..._picture.picture import Picture
from ..denoising.denoise import fit_denoiser
from ..networks.models import FAMILIES, WHITE, Generation
from . import psf as psfs
from .beads import average_bead
from .microscope import NEEDED, OPTICS, completed_optics, psfs_of, stated_optics

if TYPE_CHECKING:
    from .restoration import Restorer

Psf = StoredArray | PerChannel[StoredArray] | None
Widths = Each[float] | PerChannel[Each[float]] | None

LEARNED, CLASSICAL = "learned", "richardson_lucy"
# The largest cells of an image and of a volume, unless the PSF asks for more. They bound memory.
_PLANE, _VOLUME = (1, 1024, 1024), (96, 320, 320)
_ITERATION = (references.RICHARDSON, references.LUCY, references.BIGGS_ANDREWS)
# No PSF is known better than this share of the light that it spreads. Set by hand; tune on
# test_a_deconvolved_image_must_explain_its_data.
_PSF_ERROR = 0.05
PARAMETERS = (
    Parameter(
        "psf",
        "The point spread function, with one axis for each filtered one and in the same pixels, "
        "or a PerChannel of them. Automatic: from fwhm or optics if one is given, and else from "
        "the image's beads or stars.",
        "psf",
        automatic=True,
        replaces=("fwhm", "optics"),
        by_channel=True,
    ),
    Parameter(
        "fwhm",
        "Full width at half maximum of a Gaussian PSF, or a PerChannel of them, typed as 2 / 3.",
        "lengths",
        unit="pixels",
        maximum=100,
        automatic=True,
        replaces=("psf", "optics"),
        by_channel=True,
    ),
    OPTICS,
    Parameter(
        "method",
        "learned denoises first; richardson_lucy is the classical method.",
        "choice",
        choices=(LEARNED, CLASSICAL),
    ),
    Parameter(
        "num_iter",
        "Accelerated iterations; more is sharper. Automatic: until the blurred result explains "
        "the denoised image, and its objects get no sharper.",
        "whole",
        minimum=1,
        maximum=10_000,
        automatic=True,
        by_channel=True,
    ),
    Parameter(
        "background",
        "The level of no light, below which no result goes. It stays in the result. "
        "Automatic: about the darkest pixel.",
        unit=INTENSITY,
        minimum=-np.inf,
        automatic=True,
    ),
    Parameter(
        "strength",
        "Scales the noise that learned assumes: above 1 is smoother, below 1 is sharper.",
        minimum=0.05,
        maximum=100,
    ),
    NOISE,
    Parameter(
        "model",
        "The generation of the denoiser. Automatic: the newest, or unet2 if num_iter is given.",
        "choice",
        choices=tuple(FAMILIES),
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Deconvolving(Settings):
    psf: Psf
    fwhm: Widths
    optics: Values | None
    method: str
    num_iter: Each[int] | None
    background: Each[float] | None
    strength: float
    noise: Noise | None
    model: Generation | None
    # One for each channel.
    restorers: tuple[Restorer, ...] = field(default=(), kw_only=True)
    shape: tuple[int, ...] = field(default=(), kw_only=True)


def _kernel(psf: StoredArray | None, fwhm: Any, layout: Layout, shape: tuple[int, ...]) -> Array:
    if psf is None:
        if np.size(fwhm) not in (1, layout.rank):
            raise ValueError(
                f"fwhm={fwhm!r} must be one width, or {layout.rank}: one for each axis"
            )
        widths = np.zeros(3)
        widths[layout.present] = fwhm
        return psfs.gaussian(widths / layout.ratios)
    if len(psf.shape) != layout.rank:
        advice = (
            "filter in 3-D, as with axes=(0, 1, 2)" if len(psf.shape) == 3 else "choose as many"
        )
        raise ValueError(
            f"psf of shape {psf.shape} has {len(psf.shape)} axes and {layout.rank} are filtered; "
            f"{advice}, or give a psf with {layout.rank}"
        )
    small = psfs.cropped(np.asarray(psf), tuple(shape[axis] for axis in layout.axes))
    return psfs.prepared(small.astype(float))[(None,) * (3 - layout.rank)]


def kernels_of(psf: Any, fwhm: Any, layout: Layout, shape: tuple[int, ...]) -> list[Array]:
    """Return the PSF as it is used, along (z, y, x): one for each channel, or one for all."""
    if psf is not None and fwhm is not None:
        raise ValueError(f"psf and fwhm={fwhm!r} both describe the blur; give only one of them")
    if psf is None:
        widths = fwhm.values if isinstance(fwhm, PerChannel) else [fwhm]
        return [_kernel(None, each, layout, shape) for each in widths]
    arrays = psf.values if isinstance(psf, PerChannel) else [psf]
    return [_kernel(each, None, layout, shape) for each in arrays]


def stored(arrays: list[Array]) -> Psf:
    return PerChannel(map(StoredArray.of, arrays)) if arrays[1:] else StoredArray.of(arrays[0])


def _measured(sampler: Sampler) -> list[Array]:
    """Each channel has its own PSF. One without beads or stars gets that of all together."""
    patches = sampler.patches(pixels=1 << 22, side=512)
    patches = patches.reshape(*patches.shape[:2], *patches.shape[-sampler.layout.rank :])
    found: list[Array | None] = []
    for fields in patches:
        sampler.threads.tick()
        try:
            found.append(average_bead(fields).psf if len(patches) > 1 else None)
        except ValueError:
            found.append(None)
    if all(each is not None for each in found):
        return [each for each in found if each is not None]
    try:
        shared = average_bead(patches.sum(axis=0)).psf
    except ValueError as error:
        words = f"the PSF must be measured, but {error}"
        raise ValueError(Note(words, "psf", "fwhm", advice="give {0} or {1}")) from None
    return [shared if each is None else each for each in found]


def _with_psf(settings: Deconvolving, sampler: Sampler) -> Deconvolving:
    if settings.optics and settings.fwhm is not None:
        raise ValueError("optics and fwhm both describe the blur; give only one of them")
    if settings.optics is not None and settings.psf is None:
        arrays, cautions = psfs_of(settings.optics, sampler.channels, sampler.layout.rank)
        return replace(settings, psf=stored(arrays), cautions=tuple(cautions))
    if settings.psf is None and settings.fwhm is None:
        return replace(settings, psf=stored(_measured(sampler)))
    return settings


def _fitted(
    settings: Deconvolving, sampler: Sampler, channel: int, psf: Array, is_rough: bool
) -> tuple[Restorer, int]:
    """Fit a channel's denoiser to a sample, and the count to the patch of it that varies most."""
    from .restoration import Restorer
    from .unobserved import weights

    layout, is_classical = sampler.layout, settings.method == CLASSICAL
    restorer = Restorer(psf, given_for(settings.background, channel), across=layout.across)
    count = given_for(settings.num_iter, channel)
    if (is_classical and count) or not sampler.image.size:
        return restorer, count or 1
    size = (
        {"pixels": 1 << 19, "side": 128} if layout.rank == 3 else {"pixels": 1 << 18, "side": 256}
    )
    patches = np.array([np.where(weights(p), p, np.nan) for p in sampler.patches(**size)[channel]])
    variances = {
        name: Sampler(array, layout).patches(**size)[channel]
        for name, array in sampler.companions.items()
    }
    plain = Layout.of(4, range(4 - layout.rank, 4), None, layout.spacing)
    samples: Samples = sampler.remembered(("observed", channel), dict)
    noise = settings.noise and split_channels(settings.noise, sampler.channels)[channel]
    sample = Sampler(patches, plain, samples, sampler.threads, variances)
    denoiser = fit_denoiser(
        sample, noise, 1 if is_classical else settings.strength, FAMILIES[resolved(settings.model)]
    )
    # Results of `unet2` were released with their rings, and a width is too rough to tell them.
    levels_rings = settings.model != "unet2" and settings.fwhm is None
    learned = replace(restorer, denoiser=denoiser, levels_rings=levels_rings)
    if not count:
        spread = np.nan_to_num(patches - np.fmin.reduce(patches, (1, 2, 3), keepdims=True))
        number = (spread / (spread.max() or 1)).std(axis=(1, 2, 3)).argmax()
        patch = patches[number].astype(float_type(sampler.image.dtype))
        variance = variances["variance"][number] if variances else None
        count = learned.count(sampler.threads.helper(), patch, variance, is_classical, is_rough)
    return restorer if is_classical else learned, count


def _resolve(settings: Deconvolving, sampler: Sampler) -> Deconvolving:
    is_rough = settings.psf is None and settings.optics is None
    settings, shape = _with_psf(settings, sampler), sampler.image.shape
    # A call that gives its count keeps the pixels that it had before there was a choice.
    model = settings.model or ("unet3" if settings.num_iter is None else "unet2")
    settings = replace(settings, model=model)
    kernels = kernels_of(settings.psf, settings.fwhm, sampler.layout, shape)
    channels = range(max(1, sampler.channels))
    fits = [_fitted(settings, sampler, n, kernels[n % len(kernels)], is_rough) for n in channels]
    restorers, counts = zip(*fits, strict=True)
    num_iter = list(counts) if len(set(counts)) > 1 else counts[0]
    return replace(settings, num_iter=num_iter, restorers=restorers, shape=shape)


def _deconvolve(settings: Deconvolving, cells: Cells, block: Block) -> None:
    tasks = list(itertools.product(np.ndindex(block.pixels.shape[:2]), cells.within(block)))
    for done, (index, cell) in enumerate(tasks):
        channel, share = block.channel + index[1], 1 / (len(tasks) - done)
        result = settings.restorers[channel].restored(
            block.threads,
            block.pixels[index][cell.read].astype(block.out.dtype),
            block.companions[0][index][cell.read] if block.companions else None,
            of_channel(settings.num_iter, channel),
            lambda part, share=share: block.tick(share * part),
        )
        block.out[index][cell.written] = result[cell.kept]


def _plan(settings: Deconvolving, layout: Layout, dtype: np.dtype) -> Plan:
    core, most = (
        np.max([psfs.radii(each.psf, share) for each in settings.restorers], axis=0)
        for share in (0.3, 0.05)
    )
    margin = np.maximum(6 * core, most) + ((8, 24, 24) if layout.rank == 3 else 32)
    largest = np.maximum(_VOLUME if layout.rank == 3 else _PLANE, 4 * margin)
    cells = Cells.of(layout, settings.shape, largest, margin)
    return cells.plan(partial(_deconvolve, settings, cells), float_type(dtype))


def _coarsen(settings: Deconvolving, layout: Layout, steps: Array) -> Values:
    """Gather the PSF into the larger pixels."""
    if settings.psf is None:
        return {}
    kernels = [each.psf.reshape(each.psf.shape[-layout.rank :]) for each in settings.restorers]
    return {"psf": stored([psfs.resampled(each, steps[list(layout.axes)]) for each in kernels])}


def _unexplained(
    settings: Deconvolving, before: Array, after: Array, channel: int, noise: NoiseModel
) -> Array:
    """Return the data less the result blurred again, or NaN where unseen light may reach."""
    from scipy import ndimage, signal

    psf, known = settings.restorers[channel].psf, np.isfinite(after)
    level = np.median(after[known]) if known.any() else 0
    flat = np.where(known, after - level, 0)
    again = signal.fftconvolve(flat, (psf / psf.sum()).astype(flat.dtype), "same") + level
    # Saturated pixels tell only that the light is no less.
    top = before == np.max(before, where=known, initial=-np.inf)
    known &= ~top if np.count_nonzero(top) > 1 else True
    inside = ndimage.minimum_filter(known, 2 * np.array(psfs.radii(psf, 0.01)) + 1, mode="constant")
    residual, allowed = before - again, _PSF_ERROR * np.abs(again - level)
    return np.where(inside, residual - residual.clip(-allowed, allowed), np.nan)


def _find(planes: Array, sampler: Sampler) -> Finding | None:
    optics = stated_optics(sampler.picture, sampler.layout)
    if across := sampler.picture.sizes("YX", "µm"):
        optics["pixel_size"] = across
    if not set(NEEDED) <= set(optics):
        return None
    words = "The file states its optics, so their blur can be reduced. This step denoises too."
    if across and sampler.layout.rank == 3 and sampler.layout.spacing:
        # The spacing is in the file's unit, and the pixel's size in microns.
        optics["pixel_size"] = [
            across[-1] * s / sampler.layout.spacing[-1] for s in sampler.layout.spacing
        ]
    return Finding({"optics": optics}, words, planes)


def _describe(settings: Deconvolving) -> Method:
    sentence = "the iteration of Richardson (1972) and Lucy (1974), as in Biggs and Andrews (1997)"
    cited = list(_ITERATION)
    if settings.method == LEARNED:
        network = f"{settings.model}, trained on {WHITE.training}"
        sentence = f"denoising with a U-Net ({network}) and then {sentence}"
        sentence += ", above a smooth floor"
        cited.append(references.UNET)
    unused = [name for name in ("psf", "fwhm", "optics") if getattr(settings, name) is None]
    unused += ["model"] * (settings.method != LEARNED)
    return Method(f"Blur was reduced by {sentence}", tuple(cited), unused=tuple(unused))


@define(
    PARAMETERS,
    Deconvolving,
    _plan,
    _resolve,
    VARIANCE,
    references=(*_ITERATION, references.BERTERO_BOCCACCI),
    describe=_describe,
    coarsen=_coarsen,
    detector=Detector(35, _find, needs_consent=True),
    purpose=Purpose("blur", _unexplained),
    complete=completed_optics,
    form=Form(
        "Deconvolve",
        ("method", "strength", "num_iter"),
        needs=dict.fromkeys(("strength", "noise", "model"), ("method", "learned")),
        ending="deconvolved",
        job=SHARPENING,
        opens_with={"model": "unet3"},
    ),
)
def deconvolve(
    image: ImageLike,
    psf: ImageLike | PerChannel[ImageLike] | None = None,
    *,
    fwhm: float | Sequence[float] | PerChannel[float | Sequence[float]] | None = None,
    optics: dict[str, Any] | None = None,
    method: Literal["learned", "richardson_lucy"] = "learned",
    num_iter: int | Sequence[int] | None = None,
    background: Intensity = None,
    strength: float = 1.0,
    noise: NoiseModel | float | None = None,
    model: Generation | None = None,
    variance: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Undo a known blur, with no iteration count to choose.

    The image is denoised once, and then sharpened until the blurred result explains
    it. The PSF may have any size, scale and baseline, and need not be centred. What
    lies beyond the borders counts as unobserved. So do missing, dead and padded
    pixels, which stay as they are. A saturated pixel tells only that the light is
    no less.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    psf : array_like or PerChannel, optional
        The point spread function, with one axis for each filtered one and in the same
        pixels, or a PerChannel of them. Automatic: from fwhm or optics if one is given,
        and else from the image's beads or stars. Takes an array of finite numbers with
        one to three axes, and some above zero.
    fwhm : float or sequence of float or PerChannel, optional
        Full width at half maximum of a Gaussian PSF, or a PerChannel of them, typed as
        2 / 3. In pixels. Takes a finite number of at least 0 and at most 100, or one
        for each filtered axis.
    optics : dict, optional
        The microscope, from which the PSF is computed. Beside a psf it is only a
        record. The keys are microscope, aperture, emission, excitation, pinhole,
        sheet_thickness, immersion_index, sample_index, depth, z_direction, pixel_size.
        Wavelengths are in nanometres and other lengths in microns.
    method : {'learned', 'richardson_lucy'}, optional
        learned denoises first; richardson_lucy is the classical method.
    num_iter : int or sequence of int, optional
        Accelerated iterations; more is sharper. Automatic: until the blurred result
        explains the denoised image, and its objects get no sharper. Takes a whole
        number of at least 1 and at most 10,000.
    background : float or sequence of float, optional
        The level of no light, below which no result goes. It stays in the result.
        Automatic: about the darkest pixel. In the image's own units. Takes a finite
        number.
    strength : float, optional
        Scales the noise that learned assumes: above 1 is smoother, below 1 is sharper.
        Takes a finite number of at least 0.05 and at most 100.
    noise : NoiseModel or float, optional
        A NoiseModel, or a standard deviation. Automatic: measured in the image. In the
        image's own units. Takes a NoiseModel, or a finite number of at least 0 and at
        most 1e+150.
    model : {'unet3', 'unet2'}, optional
        The generation of the denoiser. Automatic: the newest, or unet2 if num_iter is
        given.
    variance : array_like, optional
        The known variance of each pixel, which replaces `noise`. It broadcasts against
        the image, with or without its channel axis. Where it is NaN, the typical
        variance is taken.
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
    deconvolved : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Richardson WH (1972). Bayesian-based iterative method of image restoration. J. Opt.
    Soc. Am. 62.

    Lucy LB (1974). An iterative technique for the rectification of observed
    distributions. Astron. J. 79.

    Biggs DSC, Andrews M (1997). Acceleration of iterative image restoration algorithms.
    Appl. Opt. 36.

    Bertero M, Boccacci P (2005). A simple method for the reduction of boundary effects
    in the Richardson-Lucy approach to image deconvolution. Astron. Astrophys. 437.

    Examples
    --------
    >>> y, x = np.indices((64, 64)) - 32
    >>> image = np.random.default_rng(0).poisson(5 + 400 * 0.5 ** ((y * y + x * x) / 4))
    >>> bool(deconvolve(image, fwhm=4).max() > 3 * image.max())
    True
    """
    if psf is fwhm is optics is None and isinstance(image, Picture):
        optics = {}
    return call(deconvolve, locals())
