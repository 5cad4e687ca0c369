"""One-click denoising, and the map of the noise that it finds."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import VARIANCE, Detector, Method, Output, Purpose, Run, Settings
from ..._catalog.forms import FOR_NOISE, FOR_SPECKLE, MENDING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import BAYER, NOISE, TIME_AXIS, Noise, Parameter, Values, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Plan
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress, ThreadPool
from ..._noise.estimate import noise_of
from ..._noise.model import NoiseModel
from ..._picture.arrays import Array, ImageLike, Pixels
from ..._picture.notes import caution
from ..networks.models import FAMILIES, MODELS, WHITE, Correction, Family, Generation, Name
from .detection import find_noise
from .diagnosis import Diagnosis, diagnose, with_one_noise
from .movies.grid import Movie
from .sample import noise_report, sensed_sample, wide_planes
from .tiles import Denoiser, Product

# In a plane up to this wide the sensor has few cells to go by, so its answer depends on how they
# fall. Averaging over mirror images steadies it. Set by hand: this covers PET's usual matrix.
# Guarded by test_a_small_plane_and_its_mirror_image_give_one_result.
_SMALL = 128
_NO_MAGNITUDE = caution(
    "the image has negative values, which no magnitude has and which become zero",
    "rician=False",
    "if it is none, run it with {0}",
)
PARAMETERS = (
    Parameter(
        "strength",
        "Scales the assumed noise: above 1 is smoother, below 1 keeps more grain.",
        maximum=100,
    ),
    replace(
        NOISE,
        help="White noise that you know, as a NoiseModel or a standard deviation. More is "
        "smoother. Automatic: any noise, found in the image.",
    ),
    TIME_AXIS,
    Parameter(
        "rician",
        "The image is a magnitude, as in MRI: also remove the floor that noise adds to dim tissue.",
        "flag",
    ),
    BAYER,
    Parameter(
        "protect",
        "A disc this wide, or wider, keeps 80 % of its contrast however faint it is. Smaller "
        "leaves more noise. None: nothing is protected.",
        unit="pixels",
        minimum=1,
        maximum=1e4,
        automatic=True,
        unset="off",
    ),
    Parameter(
        "model",
        "The trained model. One whose name ends in any senses the noise for itself; the others "
        "take it to be white. Automatic: chosen from the estimated noise.",
        "choice",
        choices=tuple(MODELS),
        automatic=True,
    ),
)


@dataclass(frozen=True)
class NoiseMapping(Settings):
    bayer: bool
    model: Name | None
    denoiser: Denoiser | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Denoising(NoiseMapping):
    strength: float
    noise: Noise | None
    time_axis: int | None
    rician: bool
    protect: float | None
    shape: tuple[int, ...] = field(default=(), kw_only=True)
    # The models among which an automatic one is chosen.
    generation: Generation = field(default="unet3", kw_only=True)


def _as_magnitude(found: Diagnosis, sampler: Sampler, reduced: set[int]) -> Diagnosis:
    from .rician import common_sigma

    sample = noise_of(sampler).channels[0].patches
    known = sample[np.isfinite(sample)]
    # Interpolation rings a little below zero.
    if len(known) and np.quantile(known, 0.02) < -0.05 * np.quantile(known, 0.98):
        found = replace(found, cautions=(*found.cautions, _NO_MAGNITUDE))
    if not found.model.senses or "variance" in sampler.companions:
        return found
    # Dropped components show their channels' noise better than one channel's patches can.
    sigmas = [
        None if c in reduced else common_sigma(*sensed_sample(sampler, c, found.model))
        for c in range(sampler.channels)
    ]
    return replace(found, sigmas=sigmas)


def _with_peaks(found: Diagnosis, sampler: Sampler) -> Diagnosis:
    from ..common.periodic import has_peaks

    planes = (
        wide_planes(sampler, c) for c in range(0, sampler.channels, 1 + sampler.channels // 4)
    )
    lone = Correction.LONE_PEAKS in found.model.corrections
    return replace(found, is_periodic=any(has_peaks(each, lone) for each in planes))


def _resolve(settings: Denoising, sampler: Sampler, family: Family | None = None) -> Denoising:
    from ..networks.unet.ahead import prepare_network
    from .channels import fit_bases
    from .corrections import protecting_blur
    from .verification import pooled, verified, with_plain_noise

    prepare_network(sampler.threads)
    family = family or FAMILIES[settings.generation]
    model, is_told = MODELS[settings.model] if settings.model else None, bool(sampler.companions)
    if settings.rician and settings.noise is None and not is_told:
        # The camera model would take the weaker noise of air for that of few photons.
        model = model or family.sensing
    found = diagnose(sampler, settings.noise, model, family)
    if settings.rician and found.model.senses_texture and not is_told:
        found = with_one_noise(found, sampler)
    bases = fit_bases(sampler, found, settings.rician)
    # Many related channels show their noise apart from their scene, which is better evidence.
    has_witness = any(basis.truncation or basis.witnesses for basis in bases.values())
    is_automatic = settings.model is None and settings.noise is None and not is_told
    if (
        is_automatic
        and not has_witness
        and (tested := verified(sampler, found, family.white)) is not found
    ):
        found, bases = tested, fit_bases(sampler, tested, settings.rician)
    if Correction.STACK_NOISE in found.model.corrections and not is_told:
        found = pooled(sampler, found)
    if Correction.PLAIN_PLACES in found.model.corrections and not is_told:
        found = with_plain_noise(sampler, found)
    if Correction.SPECTRAL_PEAKS in found.model.corrections:
        found = _with_peaks(found, sampler)
    if settings.rician:
        reduced = {n + c for n, b in bases.items() if b.truncation for c in b.truncation.channels}
        found = _as_magnitude(found, sampler, reduced)
    protect = protecting_blur(settings.protect, sampler.layout) if settings.protect else None
    products: tuple[Product, ...] = ("image", "noise") if settings.outputs else ("image",)
    is_small = (
        max(np.delete(sampler.layout.triple(sampler.image.shape), sampler.layout.across)) <= _SMALL
    )
    mirrors = is_small and found.model.senses_texture and sampler.channels == 1
    return replace(
        settings,
        noise=found.noise,
        model=found.model.name,
        denoiser=Denoiser(
            found, bases, settings.strength, settings.rician, protect, products, mirrors=mirrors
        ),
        shape=sampler.image.shape,
        cautions=found.cautions,
    )


def fit_denoiser(
    sampler: Sampler, noise: Noise | None, strength: float, family: Family
) -> Denoiser:
    """Return what `denoise` would use, for a filter that denoises on its way."""
    settings = Denoising(False, None, strength, noise, None, False, None)
    return resolved(_resolve(settings, sampler, family).denoiser)


def _plan(settings: Denoising, layout: Layout, dtype: np.dtype) -> Plan:
    denoiser = resolved(settings.denoiser)
    if layout.time_axis is not None and settings.shape[layout.time_axis] > 1:
        return Movie(denoiser, settings.shape).plan(layout, dtype)
    return denoiser.plan(layout, dtype)


def _resolve_map(settings: NoiseMapping, sampler: Sampler) -> NoiseMapping:
    from ..networks.unet.ahead import prepare_network
    from .verification import with_plain_noise

    prepare_network(sampler.threads)
    found = diagnose(sampler, None, MODELS[settings.model] if settings.model else None)
    if Correction.PLAIN_PLACES in found.model.corrections:
        found = with_plain_noise(sampler, found)
    denoiser = Denoiser(found, products=("noise",), deep=False)
    return replace(settings, model=found.model.name, denoiser=denoiser, cautions=found.cautions)


def _plan_map(settings: NoiseMapping, layout: Layout, dtype: np.dtype) -> Plan:
    return resolved(settings.denoiser).plan(layout, dtype)


def _coarsen(settings: NoiseMapping, layout: Layout, steps: Array) -> Values:
    """Shrinking changes the kind of the noise, so the network is chosen anew."""
    return {"model": None} if MODELS[resolved(settings.model)].is_network else {}


def _describe(settings: Denoising) -> Method:
    model = MODELS[settings.model] if settings.model else WHITE
    sentence = f"Noise was stabilised (Mäkitalo and Foi 2013) and removed by {model.words}"
    sentence += f", the model {model.name}, which was trained on {model.training}"
    cited = [references.ANSCOMBE_INVERSE, model.reference]
    if model.is_network:
        sentence += ", with the local mean conserved"
    if settings.protect:
        sentence += "; what was removed was blurred and added back, to keep faint objects"
    if settings.rician:
        sentence += "; the bias of the magnitude was corrected (Koay and Basser 2006)"
        cited.append(references.KOAY_BASSER)
    return Method(
        sentence,
        tuple(cited),
        unused=(*(["noise"] if model.senses else []), *([] if settings.protect else ["protect"])),
    )


def noise_in_words(settings: Denoising, sampler: Sampler) -> list[str]:
    """Describe each channel's noise, as a resolved call has found it."""
    return noise_report(resolved(settings.denoiser).diagnosis, sampler)


def _error(run: Run[Denoising], threads: ThreadPool) -> Pixels:
    from .error import standard_error

    plain = replace(resolved(run.settings.denoiser), products=("image",))
    plan = _plan(replace(run.settings, denoiser=plain), run.sampler.layout, run.result.dtype)
    return standard_error(plan, run.sampler, run.result, run.computed["noise"], threads)


def _summarise(run: Run[Denoising]) -> str:
    return f"Noise: {'; '.join(noise_in_words(run.settings, run.sampler))}."


def _remainder(
    settings: Denoising, before: Array, after: Array, channel: int, noise: NoiseModel
) -> Array:
    from .rician import beyond_the_floor

    removed = before - after
    return beyond_the_floor(removed, after, noise.std(before)) if settings.rician else removed


@define(
    PARAMETERS,
    Denoising,
    _plan,
    _resolve,
    VARIANCE,
    references=(
        references.ANSCOMBE_INVERSE,
        references.UNET,
        references.CHEN_POCK,
        references.KOAY_BASSER,
    ),
    outputs=(
        Output("noise", "image", "the noise map", "The noise's standard deviation at each pixel."),
        Output("error", "image", "the standard error", "How far each pixel may be off.", _error),
    ),
    purpose=Purpose("noise", _remainder),
    describe=_describe,
    summarise=_summarise,
    detector=Detector(30, find_noise),
    coarsen=_coarsen,
    form=Form(
        "Denoise",
        ("strength", "protect", "rician", "bayer"),
        joins_channels=True,
        job=MENDING,
        compared="ticked",
        tasks=(FOR_NOISE, FOR_SPECKLE),
    ),
)
def denoise(
    image: ImageLike,
    *,
    strength: float = 1.0,
    noise: NoiseModel | float | None = None,
    time_axis: int | None = None,
    rician: bool = False,
    bayer: bool = False,
    model: Name | None = None,
    protect: float | None = None,
    variance: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Remove an instrument's noise, with nothing to set.

    The noise is stabilised by the generalised Anscombe transform, and a small
    U-Net predicts it. Noise that no camera model explains is sensed locally, and
    that claim is tested on a sample before it is believed.

    The image's sum is kept, and so is the flux of spots that stand clear of the
    noise. An object that is fainter than the noise in each pixel may go, even if it
    is dozens of pixels large; `protect` keeps those of a given size. Hot pixels
    count as structure: remove them first with `remove_outliers`.

    With `channel_axis`, related channels are denoised through their principal
    components. With `time_axis`, each frame gains from all that show the same thing,
    even if the scene drifts or shakes. Every frame stays where it was.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    strength : float, optional
        Scales the assumed noise: above 1 is smoother, below 1 keeps more grain. Takes a
        finite number of at least 0 and at most 100.
    noise : NoiseModel or float, optional
        White noise that you know, as a NoiseModel or a standard deviation. More is
        smoother. Automatic: any noise, found in the image. In the image's own units.
        Takes a NoiseModel, or a finite number of at least 0 and at most 1e+150.
    time_axis : int, optional
        The axis that holds a movie's frames, so that they help each other. None: each
        alone.
    rician : bool, optional
        The image is a magnitude, as in MRI: also remove the floor that noise adds to
        dim tissue.
    bayer : bool, optional
        The image is a raw colour mosaic: keep its four sites apart.
    model : {'unet3-any', 'unet3-white', 'unet2-any', 'unet2-white', 'unet1-any', \
'unet1-white', 'reaction1'}, optional
        The trained model. One whose name ends in any senses the noise for itself; the
        others take it to be white. Automatic: chosen from the estimated noise.
    protect : float, optional
        A disc this wide, or wider, keeps 80 % of its contrast however faint it is.
        Smaller leaves more noise. None: nothing is protected. In pixels. Takes a finite
        number of at least 1 and at most 10,000.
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
    denoised : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Mäkitalo M, Foi A (2013). Optimal inversion of the generalized Anscombe
    transformation for Poisson-Gaussian noise. IEEE Trans. Image Process. 22, 91.

    Ronneberger O, Fischer P, Brox T (2015). U-Net: convolutional networks for
    biomedical image segmentation. MICCAI, 234.

    Chen Y, Pock T (2017). Trainable nonlinear reaction diffusion: a flexible framework
    for fast and effective image restoration. IEEE Trans. Pattern Anal. Mach. Intell.
    39.

    Koay CG, Basser PJ (2006). Analytically exact correction scheme for signal
    extraction from noisy magnitude MR signals. J. Magn. Reson. 179.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(20, (64, 64))
    >>> bool(denoise(image).std() < image.std() / 5)
    True
    """
    return call(denoise, locals())


@define(
    PARAMETERS,
    NoiseMapping,
    _plan_map,
    _resolve_map,
    references=(references.ANSCOMBE_INVERSE, references.UNET),
    coarsen=_coarsen,
    purpose=Purpose("transform"),
    form=Form("Noise map", (), limits=lambda values: None, job=None),
)
def noise_map(
    image: ImageLike,
    *,
    bayer: bool = False,
    model: Name | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Map the noise's standard deviation at each pixel.

    This is the noise that `denoise` finds. It follows the brightness by the camera
    model ``variance = gain * level + offset``, and a sensor follows any change
    across the field or along a stack. Padding has none.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    bayer : bool, optional
        The image is a raw colour mosaic: keep its four sites apart.
    model : {'unet3-any', 'unet3-white', 'unet2-any', 'unet2-white', 'unet1-any', \
'unet1-white', 'reaction1'}, optional
        The trained model. One whose name ends in any senses the noise for itself; the
        others take it to be white. Automatic: chosen from the estimated noise.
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
    std : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Mäkitalo M, Foi A (2013). Optimal inversion of the generalized Anscombe
    transformation for Poisson-Gaussian noise. IEEE Trans. Image Process. 22, 91.

    Ronneberger O, Fischer P, Brox T (2015). U-Net: convolutional networks for
    biomedical image segmentation. MICCAI, 234.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(0, [[2] * 128 + [6] * 128], (128, 256))
    >>> noise_map(image)[:, [40, 210]].mean(axis=0).round().tolist()
    [2.0, 6.0]
    """
    return call(noise_map, locals())
