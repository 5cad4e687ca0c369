"""`segment_objects`: from an image to a number for each separate object."""

from __future__ import annotations

from functools import partial
from typing import Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Purpose, Run
from ..._catalog.forms import SEGMENTING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.cells import Cells
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, is_lazy
from ..common.masks import dilated
from .basins import find_basins
from .colours import HEMATOXYLIN, grey
from .foreground import Scene, find_foreground
from .merging import are_objects, connected, merged
from .numbering import number_objects
from .regions import links_of, relabelled
from .sample import few_of, scaled, without_spikes
from .seeds import SEEDS, with_seeds
from .settings import PARAMETERS, Objects, resolve

# A cell's side along (z, y, x) by the number of axes, in pixels, and at least in margins. A margin
# is so many windows wide. They bound memory; test_an_object_across_cells_is_whole guards them.
_SIDES = {1: (1, 1, 1 << 22), 2: (1, 2048, 2048), 3: (96, 320, 320)}
_MARGINS_A_CELL, _WINDOWS_A_MARGIN = 4, 1.5
_PAPERS = (references.MERRIMAN, references.LI, references.LINDEBERG)


def _labels(
    settings: Objects, scene: Scene, image: Array, seeds: Array | None, threads: ThreadPool
) -> Array:
    """Return one volume's labels, in no order."""
    if settings.padding is not None:
        image = np.where(image == settings.padding, np.nan, image)
    unit = resolved(settings.faintest) / settings.sensitivity
    few = few_of(image)
    volume, missing = scaled(
        image, few[len(few) // 2], -unit if settings.polarity == "dark" else unit
    )
    found = find_foreground(without_spikes(volume, threads), scene, threads)
    if missing is not None:
        # A dead pixel or column parts no object, but a wider gap holds none.
        found.mask[dilated(~dilated(~missing, 1), 1)] = False
    labels, basins, contacts = find_basins(found, scene, threads)
    numbers = merged(basins, contacts, threads)
    are_kept = are_objects(basins)[numbers]
    if not settings.split:
        numbers = connected(basins, contacts, are_kept)
    labels = relabelled(labels, (numbers * are_kept).astype(np.int32))
    if seeds is not None and seeds.any():
        labels = with_seeds(labels, seeds, found.height, scene)
    return labels


def _segment(settings: Objects, scene: Scene, cells: Cells, block: Block) -> None:
    tasks = [(plane, cell) for plane in range(len(block.pixels)) for cell in cells.within(block)]
    for done, (plane, cell) in enumerate(tasks):
        image = grey(block.pixels[plane][:, *cell.read], settings)
        seeds = block.companions[0][plane, 0][cell.read] if block.companions else None
        links = links_of(_labels(settings, scene, image, seeds, block.threads))
        block.out[plane, 0][cell.written] = links[cell.kept]
        block.tick(1 / (len(tasks) - done))


def _plan(settings: Objects, layout: Layout, dtype: np.dtype) -> Plan:
    size, smoothing, window = map(resolved, (settings.size, settings.smoothing, settings.window))
    scene = Scene(size, smoothing, window, layout.ratios, layout.rank)
    margin = layout.reach(_WINDOWS_A_MARGIN * max(scene.window, scene.size) + 3 * scene.smoothing)
    z, y, x = np.maximum(_SIDES[layout.rank], _MARGINS_A_CELL * np.array(margin)).tolist()
    cells = Cells((z, y, x), margin)
    return cells.plan(
        partial(_segment, settings, scene, cells),
        np.dtype(np.uint8),
        joint_channels=True,
        merges_channels=True,
        finish=number_objects,
    )


def _describe(settings: Objects) -> Method:
    is_stained = settings.stain == HEMATOXYLIN
    sentence = (
        f"Objects were segmented{' in the hematoxylin stain' * is_stained} by a bistable reaction "
        "between local levels, in the limit of threshold dynamics"
        + ", and those that touch were parted by a watershed"
        * settings.split
    )
    return Method(sentence, (*_PAPERS, *[references.RUIFROK_JOHNSTON] * is_stained))


def _summarise(run: Run[Objects]) -> str:
    if is_lazy(run.result) or not run.result.size:
        return ""
    count = int(run.result.max())
    return f"Found {count:,} object{'s' * (count != 1)}."


@define(
    PARAMETERS,
    Objects,
    _plan,
    resolve,
    SEEDS,
    references=_PAPERS,
    describe=_describe,
    summarise=_summarise,
    purpose=Purpose("transform", labels="objects"),
    form=Form(
        "Segment objects",
        ("size", "polarity", "sensitivity", "split"),
        labels={"smoothing": "Smoothing", "split": "Split touching", "window": "Ground window"},
        job=SEGMENTING,
    ),
)
def segment_objects(
    image: ImageLike,
    size: float | None = None,
    *,
    polarity: Literal["bright", "dark"] | None = None,
    sensitivity: float = 1.0,
    split: bool = True,
    seeds: ImageLike | None = None,
    channel: int | None = None,
    stain: Literal["hematoxylin", "none"] | None = None,
    faintest: float | None = None,
    smoothing: float | None = None,
    window: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Give each bright or dark object a number of its own.

    A bistable reaction between local levels of the ground and of the objects decides which
    pixels are inside, so uneven light and differences in brightness do no harm. Objects that
    touch are then parted where their outline narrows or their intensity dips. An empty field
    gives no objects, and an image that is not made of objects gives a caution.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    size : float, optional
        The diameter of a typical object. Others may be several times larger or smaller.
        Automatic: from the image. In pixels. Takes a finite number of at least 1 and at
        most 10,000.
    polarity : {'bright', 'dark'}, optional
        Whether the objects are brighter or darker than the ground. Automatic: from the
        image.
    sensitivity : float, optional
        Higher finds fainter objects, and more false ones. Takes a finite number of at least
        0.01 and at most 100.
    split : bool, optional
        Part objects that touch.
    seeds : array_like, optional
        Points, as rows of coordinates in pixels, or painted labels of the image's shape.
        Two seeds in an object split it, a seed on the ground adds one, and one stroke over
        two joins them.
    channel : int, optional
        Which channel is segmented, counted from 0. A colour image needs none. Takes a whole
        number of at least 0 and at most 100,000.
    stain : {'hematoxylin', 'none'}, optional
        What is taken of a colour image: the nuclear stain's optical density, or with none
        the mean of the colours. Automatic: the stain, if the ground is bright.
    faintest : float, optional
        About the least height above the ground at which an object is found, at a
        sensitivity of 1. Automatic: a third of the typical height, or more if the noise
        needs it. In the image's own units. Takes a finite number above 0.
    smoothing : float, optional
        Width of the Gaussian that takes the noise away first. Automatic: from the noise. In
        pixels. Takes a finite number of at least 0 and at most 1,000.
    window : float, optional
        What is wider than this is ground, such as uneven light. Automatic: wider than the
        largest object. In pixels. Takes a finite number of at least 1 and at most 100,000.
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
    labels : ndarray or dask.array.Array
        32-bit integers: 0 for the ground, and for the objects the numbers from 1 on, which
        are unique over a stack. A lazy image is read once, and its labels are lazy.

    References
    ----------
    Merriman B, Bence JK, Osher SJ (1994). Motion of multiple junctions: a level set
    approach. J. Comput. Phys. 112.

    Li C, Kao CY, Gore JC, Ding Z (2008). Minimization of region-scalable fitting energy
    for image segmentation. IEEE Trans. Image Process. 17.

    Lindeberg T (1998). Feature detection with automatic scale selection. Int. J. Comput.
    Vis. 30.

    Examples
    --------
    >>> y, x = np.indices((96, 96)) % 32 - 16
    >>> photons = np.random.default_rng(0).poisson(5 + 10 * (np.hypot(y, x) < 8))
    >>> int(segment_objects(photons).max())
    9
    """
    return call(segment_objects, locals())
