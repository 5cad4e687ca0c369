"""`segment_phases`: from an image to the number of each pixel's phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Output, Purpose, Run, Table
from ..._catalog.forms import Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import INTENSITY, Parameter, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.sampling import computed
from ..._engine.thread_pool import Progress, ThreadPool
from ..._noise.estimate import noise_of
from ..._picture.arrays import Array, ImageLike, Pixels, is_lazy
from ..._picture.notes import caution
from ..common.classes import ClassFinder
from ..common.scale_space import ScaleSpace
from . import potts
from .blobs import noise_gain
from .colours import CHANNEL, Choice, grey
from .phase_levels import WIDTHS, View, by_means, clearest, edge_blur, view_of
from .sample import Sample, rounded, sample_of, scaled

PARAMETERS = (
    Parameter(
        "levels",
        "How many phases there are, or a list of their intensities. Automatic: counted.",
        "levels",
        unit=INTENSITY,
        automatic=True,
    ),
    CHANNEL,
    Parameter(
        "smoothing",
        "About the radius of the smallest speck that is no noise. Higher gives smoother outlines. "
        "Automatic: from the noise.",
        unit="pixels",
        maximum=50,
        automatic=True,
    ),
    Parameter(
        "rim",
        "A thinner layer of a middle phase, between a darker and a brighter one, is taken for "
        "their blurred edge; 0 keeps it. Automatic: from the edges' blur.",
        unit="pixels",
        maximum=100,
        automatic=True,
    ),
)
# Smoothing leaves a noise of this share of the least step between levels, and a false rim is so
# many widths of an edge's blur thick. Both were chosen on benchmarks/segmentation.py.
_NOISE_LEFT, _RIM_WIDTHS = 0.13, 1.6
# Values count up to so many steps beyond the outer levels. Guarded by test_a_hot_pixel_is_no_phase.
_WILD = 4
# An axis holds at least so many widths of a Gaussian under which phases are looked for.
_WIDTHS_AN_AXIS = 16
ONE_PHASE = "the image shows only one phase, so there is nothing to separate"
OVERLAPPING = (
    "the phases' intensities overlap, so {}, and their shares depend on where they are parted"
)


@dataclass(frozen=True, kw_only=True)
class Phases(Choice):
    levels: int | list[float] | None
    smoothing: float | None
    rim: float | None
    # A stain's density is no intensity of the image, in which levels are given.
    stain: str | None = None


def _overlapping(
    sample: Sample, sampler: Sampler, settings: Phases, views: list[View], count: int
) -> tuple[View, Array] | None:
    """Return classes that show no peaks, if they are more than noise."""
    volumes = sample.volumes
    if sample.missing is not None:
        volumes = np.where(sample.missing, np.nan, volumes)
    space = ScaleSpace(sample.centre + sample.unit * volumes.astype(float), sampler.layout)
    if space.is_flat:
        return None
    model = partial(getattr, noise_of(sampler).channels[settings.channel or 0], "model")
    if not (found := ClassFinder(space, sampler.threads, model, count, False).find([0])):
        return None
    view = min(views, key=lambda each: abs(each.width - found.width))
    return view, (np.array(found.levels) - sample.centre) / sample.unit


def _resolve(settings: Phases, sampler: Sampler) -> Phases:
    settings, sample = sample_of(settings, sampler, stains=False)
    layout, wanted = sampler.layout, settings.levels
    if isinstance(wanted, list) and None not in (settings.smoothing, settings.rim):
        return settings
    extent = max(sample.volumes.shape[1:] * layout.ratios)
    widths = [w for w in WIDTHS if w * _WIDTHS_AN_AXIS <= extent or w == WIDTHS[0]]
    views = sampler.remembered(
        ("phase views", settings.channel, layout.spacing),
        lambda: [view_of(sample, w, layout.ratios, sampler.threads) for w in widths],
    )
    cautions = []
    if isinstance(wanted, list):
        levels = (np.array(wanted) - sample.centre) / sample.unit
        found = min(views, key=lambda view: view.spread(levels) * view.width**0.5), levels
    elif not (found := clearest(views, wanted)):
        if found := _overlapping(sample, sampler, settings, views, wanted or 2):
            found = found[0], by_means(*found)
            words = "they cannot be told apart well" if wanted else "two are assumed"
            cautions.append(caution(OVERLAPPING.format(words), "levels", "to part them elsewhere, list {0}"))
    if not found:
        # No pixel comes near the other levels.
        levels = [sample.centre + 4 * k * sample.range * sample.unit for k in range(wanted or 2)]
        said = (caution(ONE_PHASE),) if sampler.image.size else ()
        return replace(settings, levels=levels, smoothing=settings.smoothing or 0.0, rim=settings.rim or 0.0, cautions=said)
    view, levels = found
    if (smoothing := settings.smoothing) is None:
        # Texture and correlated noise count as the white noise that would leave as much.
        noise, step = min(view.spread(levels), 1.5 * view.noise) / view.gain, np.diff(levels).min()
        tried = np.r_[0, np.geomspace(0.3, 2 * view.width, 40)]
        gains = np.array([noise_gain(w * layout.present / layout.ratios) for w in tried])
        smoothing = rounded(tried[min(np.sum(noise * gains > _NOISE_LEFT * step), 40)])
    if (rim := settings.rim) is None:
        at = min(np.searchsorted(widths, smoothing), max(len(views) - 3, 0))
        blur = edge_blur(views[at], views[at + 2]) if len(views) > 2 else 0
        rim = min(rounded(_RIM_WIDTHS * float(np.hypot(blur, smoothing))), 100.0)
    listed = wanted if isinstance(wanted, list) else (sample.centre + sample.unit * levels).tolist()
    return replace(settings, levels=listed, smoothing=smoothing, rim=rim, cautions=tuple(cautions))


def _levels(settings: Phases) -> Array:
    assert isinstance(settings.levels, list)
    return np.array(settings.levels)


def _segment(settings: Phases, per_pixel: Array, block: Block) -> None:
    levels = _levels(settings)
    first, step = levels[0], np.diff(levels).min()
    lengths = resolved(settings.smoothing), resolved(settings.rim)
    for plane, out in zip(block.pixels, block.out, strict=True):
        volume, missing = scaled(grey(plane, settings), first, step)
        relative = (levels - first) / step
        # A hot pixel would outvote its neighbours.
        np.clip(volume, -_WILD, relative[-1] + _WILD, out=volume)
        phases = potts.phases_of(volume, relative, *lengths, per_pixel, block.threads)
        if missing is not None:
            phases[missing] = 0
        out[0] = phases[block.core]


def _plan(settings: Phases, layout: Layout, dtype: np.dtype) -> Plan:
    reach = potts.reach(resolved(settings.smoothing), resolved(settings.rim))
    task = partial(_segment, settings, layout.present / layout.ratios)
    stage = Stage(task, layout.each_axis(reach / layout.ratios + 3), np.dtype(np.uint8))
    return Plan.of(stage, joint_channels=True, merges_channels=True)


def _counts(run: Run[Phases]) -> Array:
    """Count each phase's pixels. Missing ones have the number 0, and belong to none."""
    axis, image = run.sampler.layout.channel_axis, run.sampler.image
    counts = [np.count_nonzero(run.result == k) for k in range(len(_levels(run.settings)))]
    if image.dtype.kind == "f":
        if axis is not None:
            channel = run.settings.channel
            image = image.sum(axis) if channel is None else np.take(image, channel, axis)
        counts[0] = counts[0] - np.count_nonzero(~np.isfinite(image))
    return np.array(computed(counts))


def _shares(run: Run[Phases], threads: ThreadPool) -> Table:
    counts = _counts(run).tolist()
    rows = zip(_levels(run.settings).tolist(), counts, strict=True)
    return Table(
        ("phase", "level", "pixels", "share"),
        [(k, level, n, n / max(sum(counts), 1)) for k, (level, n) in enumerate(rows)],
    )


def _summarise(run: Run[Phases]) -> str:
    if is_lazy(run.result) or not run.result.size:
        return ""
    counts = _counts(run)
    shares = [f"{100 * share:.3g} %" for share in counts / max(counts.sum(), 1)]
    whole = ("length", "area", "volume")[run.sampler.layout.rank - 1]
    return f"From the darkest on, the phases have {', '.join(shares[:-1])} and {shares[-1]} of the {whole}."


def _describe(settings: Phases) -> Method:
    sentence = "Phases were segmented by threshold dynamics, with one indicator for each"
    return Method(sentence, (references.ESEDOGLU_OTTO,))


@define(
    PARAMETERS,
    Phases,
    _plan,
    _resolve,
    keeps_dtype=lambda settings: True,
    references=(references.ESEDOGLU_OTTO,),
    outputs=(
        Output(
            "shares", "table", "the phases' shares", "Each phase's level, pixels and share.", _shares
        ),
    ),
    describe=_describe,
    summarise=_summarise,
    purpose=Purpose("transform", labels="phases"),
    form=Form("Segment phases", ("levels",), ending="phases", labels={"smoothing": "Smoothing"}),
)
def segment_phases(
    image: ImageLike,
    levels: int | Sequence[float] | None = None,
    *,
    channel: int | None = None,
    smoothing: float | None = None,
    rim: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Give each pixel the number of its phase, in a material or a tissue.

    Each phase has an indicator that diffuses, and reacts with the others according to how well
    its level fits the image. A blurred edge between a dark and a bright phase passes through
    the levels between them, and leaves no rim of those. Colours are averaged.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    levels : int or sequence of float, optional
        How many phases there are, or a list of their intensities. Automatic: counted. In
        the image's own units. Takes a count from 2 to 8, or as many finite numbers that
        rise.
    channel : int, optional
        Which channel is segmented, counted from 0. A colour image needs none. Takes a whole
        number of at least 0 and at most 100,000.
    smoothing : float, optional
        About the radius of the smallest speck that is no noise. Higher gives smoother
        outlines. Automatic: from the noise. In pixels. Takes a finite number of at least 0
        and at most 50.
    rim : float, optional
        A thinner layer of a middle phase, between a darker and a brighter one, is taken for
        their blurred edge; 0 keeps it. Automatic: from the edges' blur. In pixels. Takes a
        finite number of at least 0 and at most 100.
    axes : int or sequence of int, optional
        The one to three axes filtered together. Default: the last two that are not
        channels, so a stack is filtered slice by slice.
    channel_axis : int, optional
        The axis that holds channels or colours, if any. The result lacks it.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter: lengths are in pixels
        of the finest axis.
    workers : int, optional
        Number of threads. Default: every core this process may use. The result does not
        depend on it.
    progress : callable, optional
        Called with (done, total) several times a second. If it raises, the run stops and
        the exception propagates.

    Returns
    -------
    phases : ndarray or dask.array.Array
        Bytes from 0 for the darkest phase, which missing pixels get too. They are lazy if
        the image is.

    References
    ----------
    Esedoglu S, Otto F (2015). Threshold dynamics for networks with arbitrary surface
    tensions. Commun. Pure Appl. Math. 68.

    Examples
    --------
    >>> truth = np.indices((90, 90))[1] // 30
    >>> image = np.random.default_rng(0).normal(truth, 0.4)
    >>> bool(np.mean(segment_phases(image) == truth) > 0.99)
    True
    """
    return call(segment_phases, locals())
