"""Weickert's edge-enhancing and coherence-enhancing diffusion."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Settings
from ..._catalog.forms import FOR_LINES, SMOOTHING, Form
from ..._catalog.job import Axes, Intensity, Spacing, Times
from ..._catalog.parameters import AUTOMATIC_TIME, CONTRAST, PRESMOOTH, Each, Parameter, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.evolution import fed_steps, in_cycles
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._noise.spectra import cut_blocks
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._vector.padded import Padded, whole_vectors
from ..common.levels import full_range, without_plateaus
from ..common.stopping import with_best_time
from .geometry import ROW_AXES, Geometry, place_channels

# The tensor is renewed after this time, or after this share of the time so far, up to the last.
# Measured on benchmarks/enhancing.py: renewing it at every step gains under 0.1 dB.
_SHORTEST, _GROWTH, _LONGEST = 1.0, 0.5, 12.0
# The contrast, in deviations of the gradient's noise, for edges and for coherence. Tuned on
# benchmarks/enhancing.py.
_CONTRASTS = {False: 0.9, True: 0.3}
# The share of the diagonal terms that is taken between pixels. All of it would blur oblique
# lines, and none would leave a checkerboard. Tuned likewise.
DAMPING = 0.5
# Measured: at this quantile, blocks of smoothed white noise have this share of its deviation.
_CALM, _CALM_SHARE = 0.1, 0.8
# Without noise, gradients below this share of the range count as none.
_NOISELESS = 1e-3
# The least and the most automatic time, which bound the search.
_TIMES = 0.1, 30.0

_SHARED = (
    replace(AUTOMATIC_TIME, maximum=1e5, help=f"{AUTOMATIC_TIME.help} The paper's t."),
    replace(PRESMOOTH, help=f"{PRESMOOTH.help} The paper's sigma."),
    Parameter(
        "rho",
        "Width of the Gaussian over which directions are averaged. Larger follows longer, "
        "straighter structures. The paper's rho.",
        unit="pixels",
        maximum=50,
    ),
)


@dataclass(frozen=True)
class Enhancing(Settings):
    time: float | list[float] | None
    contrast: Each[float] | None
    presmooth: float
    rho: float
    # Only coherence-enhancing diffusion has one.
    alpha: float | None = None


def _gradient_noise(patches: Array, layout: Layout, presmooth: float) -> float:
    """Return the deviation that noise gives a slope after presmoothing."""
    from scipy import ndimage

    widths = layout.present * presmooth / layout.ratios
    smooth = ndimage.gaussian_filter(without_plateaus(patches), (0, *widths), truncate=3)
    # The patches' borders are smoothed less.
    rims = [min(math.ceil(w), (n - 3) // 2) for w, n in zip(widths, patches.shape[1:], strict=True)]
    smooth = smooth[:, *(slice(r, -r) if r > 0 else slice(None) for r in rims)]
    fine = [a + 1 for a in range(3) if smooth.shape[a + 1] > 1 and layout.ratios[a] < 1.5]
    squares = np.mean(
        [np.square(np.gradient(smooth, axis=a)) for a in fine] or [0 * smooth], axis=0
    )
    # Structure only ever adds, so the calmer blocks show the noise.
    sizes = np.sqrt(cut_blocks(squares).mean(axis=(1, 2)))
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return _NOISELESS * float(np.ptp(full_range(patches)))
    return float(np.quantile(sizes, _CALM)) / _CALM_SHARE


def _resolve(settings: Enhancing, sampler: Sampler) -> Enhancing:
    if is_open := settings.contrast is None:
        # The structure tensor sums over the channels.
        scales = _CONTRASTS[settings.alpha is not None] * math.sqrt(sampler.channels)
        contrast = sampler.per_channel(
            lambda patches: scales * _gradient_noise(patches, sampler.layout, settings.presmooth),
            pixels=1 << 17,
            side=48,
        )
        settings = replace(settings, contrast=contrast)
    if settings.time is None:
        # A higher contrast makes the first filter smooth more, and would only stop the second.
        is_open &= settings.alpha is None
        return with_best_time(settings, sampler, _plan, _TIMES, is_open)
    return settings


def cycle_length(now: float) -> float:
    return min(max(_SHORTEST, _GROWTH * now), _LONGEST)


def _plan(settings: Enhancing, layout: Layout, dtype: np.dtype) -> Plan:
    steering = Geometry(layout, settings.contrast, presmooth=settings.presmooth, rho=settings.rho)

    def make_cycle(now: float, time: float) -> Stage:
        # One cycle is a box filter, which turns fine detail over. Two of them do not.
        steps = 2 * fed_steps(time / 2, 1 / (2 * layout.weights.sum()))
        return Stage(
            partial(_cycle, steering, settings.alpha, steps),
            layout.each_axis(steering.reach + len(steps) + 1),
            float_type(dtype),
            tile_pixels=1 << 20 if layout.rank == 3 else 1 << 17,
        )

    return in_cycles(resolved(settings.time), cycle_length, make_cycle, joint_channels=True)


def _cycle(steering: Geometry, alpha: float | None, steps: tuple[float, ...], block: Block) -> None:
    from .kernels import structure, tensor_flow

    layout, dtype = steering.layout, block.out.dtype
    grid = Padded(block.pixels.shape, layout.each_axis(steering.margin))
    channels, volume = place_channels(block.pixels, grid, dtype), layout.rank == 3
    tensor, weight, present = steering.structure(block, grid, channels)
    constants = np.array([alpha or 0, 2 + volume], dtype)
    make = structure.weickert_maker(volume, alpha is not None)
    make(tensor, weight, present, (grid.start, grid.stop), constants)
    del weight, present
    # Cells along the first faces start in the margin before the first pixel.
    span = (grid.start - whole_vectors(grid.strides.sum()), grid.start, grid.stop)
    for row, (a, b) in zip(tensor, ROW_AXES, strict=False):
        tensor_flow.to_cells(
            row, span[::2], grid.strides, 1 / (layout.ratios[a] * layout.ratios[b])
        )
    work, step = grid.zeros(dtype, 4 + 2 * volume), tensor_flow.divergence_stepper(volume)
    for index, u in enumerate(channels):
        for dt in steps:
            step(u, tensor, work, span, grid.strides, np.array([dt, DAMPING], dtype))
            block.tick()
        block.out[:, index] = grid.inside(u)[(..., *block.core)]


_EDGES = Method(
    "The image was smoothed by edge-enhancing diffusion (Weickert 1998), in cycles of fast "
    "explicit diffusion (Grewenig et al. 2010)",
    (references.WEICKERT, references.GREWENIG),
)
_COHERENCE = Method(
    _EDGES.sentence.replace("edge", "coherence").replace("1998", "1999"),
    (references.WEICKERT_COHERENCE, references.GREWENIG),
)


@define(
    (
        *_SHARED,
        replace(
            CONTRAST,
            help="A slope, for each pixel, that is well above this is an edge and stays. Higher "
            "is smoother. Automatic: from the noise. The paper's lambda.",
        ),
    ),
    Enhancing,
    _plan,
    _resolve,
    references=(*_EDGES.references, references.FRANGAKIS_HEGERL),
    describe=lambda settings: _EDGES,
    form=Form(
        "Edge-enhancing diffusion",
        ("time", "contrast", "presmooth", "rho"),
        joins_channels=True,
        labels={"contrast": "Edge contrast"},
        job=SMOOTHING,
        tuned=("time", 0.1, 50.0),
        compared="offered",
        tasks=(FOR_LINES,),
    ),
)
def edge_enhancing_diffusion(
    image: ImageLike,
    time: Times | None = 3.0,
    *,
    contrast: Intensity = None,
    presmooth: float = 1.0,
    rho: float = 2.5,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Smooth everywhere but across edges and membranes, as for electron tomograms.

    Evolves ``div(D grad I)``. Across the strongest direction of the structure tensor,
    whose eigenvalue is ``mu``, ``D`` is ``1 - exp(-3.315 / (mu / contrast²)⁴)``. In all
    other directions it is one. With ``rho=0`` this is Weickert's filter. The mean is
    conserved, and flat regions are blurred by ``sqrt(2 * time)`` pixels.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. The paper's
        t. Takes a finite number of at least 0 and at most 100,000, or a sequence of up
        to 1000 of them.
    contrast : float or sequence of float, optional
        A slope, for each pixel, that is well above this is an edge and stays. Higher is
        smoother. Automatic: from the noise. The paper's lambda. In the image's own
        units. Takes a finite number above 0.
    presmooth : float, optional
        Width of a Gaussian that smooths the copy on which edges are found, so that
        strong noise is not taken for edges. The paper's sigma. In pixels. Takes a
        finite number of at least 0 and at most 50.
    rho : float, optional
        Width of the Gaussian over which directions are averaged. Larger follows longer,
        straighter structures. The paper's rho. In pixels. Takes a finite number of at
        least 0 and at most 50.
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
    Weickert J (1998). Anisotropic diffusion in image processing. Teubner.

    Grewenig S, Weickert J, Bruhn A (2010). From box filtering to fast explicit
    diffusion. Pattern Recognition (DAGM), 533.

    Frangakis AS, Hegerl R (2001). Noise reduction in electron tomographic
    reconstructions using nonlinear anisotropic diffusion. J. Struct. Biol. 135.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal([0] * 32 + [100] * 32, 10, (64, 64))
    >>> edge_enhancing_diffusion(image)[:, 31:33].mean(axis=0).round(-2).tolist()
    [0.0, 100.0]
    """
    return call(edge_enhancing_diffusion, locals())


@define(
    (
        *_SHARED,
        replace(
            CONTRAST,
            help="Where slopes, for each pixel, differ between directions by well above this, the "
            "image is smoothed along its lines. Automatic: from the noise. The fourth root of the "
            "paper's C.",
        ),
        Parameter(
            "alpha",
            "The diffusivity across lines, and where there are none. The paper's alpha.",
            maximum=1,
        ),
    ),
    Enhancing,
    _plan,
    _resolve,
    references=(*_COHERENCE.references, references.FRANGAKIS_HEGERL),
    describe=lambda settings: _COHERENCE,
    form=Form(
        "Coherence-enhancing diffusion",
        ("time", "rho", "presmooth"),
        joins_channels=True,
        labels={"contrast": "Line contrast"},
        job=SMOOTHING,
        tuned=("time", 0.1, 50.0),
        compared="offered",
        tasks=(FOR_LINES,),
    ),
)
def coherence_enhancing_diffusion(
    image: ImageLike,
    time: Times | None = 10.0,
    *,
    contrast: Intensity = None,
    presmooth: float = 1.0,
    rho: float = 5.0,
    alpha: float = 0.001,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Smooth along fibres and flow-like patterns, and close their gaps.

    Evolves ``div(D grad I)``. Along the least varying direction, ``D`` is
    ``alpha + (1 - alpha) * exp(-contrast⁴ / kappa)``, where ``kappa`` sums the squared
    differences of the structure tensor's eigenvalues. In all others it is ``alpha``.
    The mean is conserved. It also draws lines in pure noise, so it proves none.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. The paper's
        t. Takes a finite number of at least 0 and at most 100,000, or a sequence of up
        to 1000 of them.
    contrast : float or sequence of float, optional
        Where slopes, for each pixel, differ between directions by well above this, the
        image is smoothed along its lines. Automatic: from the noise. The fourth root of
        the paper's C. In the image's own units. Takes a finite number above 0.
    presmooth : float, optional
        Width of a Gaussian that smooths the copy on which edges are found, so that
        strong noise is not taken for edges. The paper's sigma. In pixels. Takes a
        finite number of at least 0 and at most 50.
    rho : float, optional
        Width of the Gaussian over which directions are averaged. Larger follows longer,
        straighter structures. The paper's rho. In pixels. Takes a finite number of at
        least 0 and at most 50.
    alpha : float, optional
        The diffusivity across lines, and where there are none. The paper's alpha. Takes
        a finite number of at least 0 and at most 1.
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
    Weickert J (1999). Coherence-enhancing diffusion filtering. Int. J. Comput. Vis. 31.

    Grewenig S, Weickert J, Bruhn A (2010). From box filtering to fast explicit
    diffusion. Pattern Recognition (DAGM), 533.

    Frangakis AS, Hegerl R (2001). Noise reduction in electron tomographic
    reconstructions using nonlinear anisotropic diffusion. J. Struct. Biol. 135.

    Examples
    --------
    >>> lines = np.sin(np.arange(64) / 1.3) * np.ones((64, 1))
    >>> image = np.random.default_rng(0).normal(lines, 0.5)
    >>> bool(np.std(coherence_enhancing_diffusion(image) - lines) < 0.2)
    True
    """
    return call(coherence_enhancing_diffusion, locals())
