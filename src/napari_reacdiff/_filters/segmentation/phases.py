"""`segment_phases`: from an image to the number of each pixel's phase."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Output, Purpose, Run, Table
from ..._catalog.forms import SEGMENTING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampling import computed
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, is_lazy
from . import potts
from .colours import grey
from .phase_settings import PARAMETERS, Phases, resolve
from .sample import scaled

# Values count up to so many steps beyond the outer levels. Guarded by test_a_hot_pixel_is_no_phase.
_WILD = 4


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
    listed = f"{', '.join(shares[:-1])} and {shares[-1]}"
    return f"From the darkest on, the phases have {listed} of the {whole}."


def _describe(settings: Phases) -> Method:
    sentence = "Phases were segmented by threshold dynamics, with one indicator for each"
    return Method(sentence, (references.ESEDOGLU_OTTO,))


@define(
    PARAMETERS,
    Phases,
    _plan,
    resolve,
    references=(references.ESEDOGLU_OTTO,),
    outputs=(
        Output(
            "shares",
            "table",
            "the phases' shares",
            "Each phase's level, pixels and share.",
            _shares,
            is_shown=True,
        ),
    ),
    describe=_describe,
    summarise=_summarise,
    purpose=Purpose("transform", labels="phases"),
    form=Form("Segment phases", ("levels",), job=SEGMENTING, labels={"smoothing": "Smoothing"}),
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
