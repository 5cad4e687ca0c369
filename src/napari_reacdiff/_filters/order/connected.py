"""Masnou and Morel's connected filters: the grain filter and the connected median."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Output, Run, Settings, Table
from ..._catalog.forms import DESPECKLING, FOR_SPECKS, Form, preset
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, native_type
from ..._vector.padded import Padded
from .components import BRIGHT, DARK, without_grains
from .keys import MISSING, Keys
from .median import ConnectedMedian, Convergence
from .window import MAX_WINDOW, Disk

# Kernels index pixels with 31 bits.
MAX_CONNECTED_PIXELS = 2**31 - 1
MAX_MEDIAN_AREA = 1000
_OUTCOMES = {
    "fixed point": "reached a fixed point",
    "cycle": "entered a cycle",
    "limit": "was stopped by the limit",
}

PARAMETERS = (
    Parameter(
        "area",
        "Bright and dark spots with fewer pixels than this are removed.",
        "whole",
        unit="pixels",
        minimum=1,
        maximum=1e12,
        coarse="area",
    ),
    Parameter(
        "polarity",
        "Which spots go: bright ones (an area opening), dark ones (an area closing), "
        "or both in that order.",
        "choice",
        choices=("both", "bright", "dark"),
    ),
    Parameter(
        "connectivity",
        "1 joins pixels that share a face; the number of filtered axes also joins "
        "those that touch at a corner.",
        "whole",
        minimum=1,
        maximum=3,
    ),
    Parameter(
        "pre_median",
        "Radius of a disk median run first; 0 for none.",
        unit="pixels",
        maximum=MAX_WINDOW,
    ),
    Parameter(
        "post_median",
        "Radius of a disk median run afterwards, only on the pixels that the filter "
        "changed; 0 for none.",
        unit="pixels",
        maximum=MAX_WINDOW,
    ),
    Parameter(
        "max_num_iter",
        "The most passes to make, if no fixed point or cycle comes first.",
        "whole",
        minimum=1,
        maximum=10_000,
    ),
)


@dataclass(frozen=True)
class Connected(Settings):
    area: int
    connectivity: int
    pre_median: float
    post_median: float
    # The grain filter has the first of these, and the connected median the second.
    polarity: str | None = None
    max_num_iter: int | None = None


@dataclass(frozen=True)
class _Ending:
    # Along the independent axes, and then the channel.
    place: tuple[int, ...]
    convergence: Convergence


def _check(settings: Connected, sampler: Sampler) -> Connected:
    rank = sampler.layout.rank
    if settings.connectivity > rank:
        raise ValueError(
            f"connectivity={settings.connectivity} must be at most {rank}, "
            "the number of filtered axes"
        )
    if settings.max_num_iter and settings.area > MAX_MEDIAN_AREA:
        raise ValueError(
            f"area={settings.area} must be at most {MAX_MEDIAN_AREA:,} for the "
            "connected median; grain_filter takes any area"
        )
    return settings


def _plan(settings: Connected, layout: Layout, dtype: np.dtype) -> Plan:
    before = Disk.of(settings.pre_median, layout, "pre_median")
    after = Disk.of(settings.post_median, layout, "post_median")
    halo = None
    if settings.polarity:
        passes = 2 if settings.polarity == "both" else 1
        halo = layout.each_axis(passes * (settings.area - 1) + before.reach + after.reach)
    apply = partial(_filter, settings, layout, before, after)
    return Plan.of(Stage(apply, halo, native_type(dtype)))


def _filter(settings: Connected, layout: Layout, before: Disk, after: Disk, block: Block) -> None:
    margin = layout.each_axis(np.maximum(1, np.maximum(before.reach, after.reach)))
    # Each plane converges on its own, while grains can be flooded all at once.
    batches = [slice(None)]
    if settings.max_num_iter:
        batches = [slice(plane, plane + 1) for plane in range(len(block.pixels))]
    for planes in batches:
        grid = Padded(block.pixels[planes].shape, margin)
        if grid.size > MAX_CONNECTED_PIXELS:
            raise ValueError(
                f"area={settings.area} needs all {grid.size:,} pixels at once, and the "
                f"limit is {MAX_CONNECTED_PIXELS:,}; crop the image"
            )
        coded = Keys(block.pixels[planes, 0], dense=bool(settings.max_num_iter))
        keys = grid.place(coded.keys, np.int32, MISSING)
        if len(before.steps) > 1:
            keys = before.order_statistic(block, grid, keys)
        start = keys.copy() if len(after.steps) > 1 else None
        keys = _connect(settings, layout, block, grid, keys, planes.start)
        if start is not None:
            np.copyto(keys, after.order_statistic(block, grid, keys), where=keys != start)
        box = (slice(None), *block.core)
        block.out[planes, 0] = coded.decode(grid.inside(keys)[box], box)


def _connect(
    settings: Connected, layout: Layout, block: Block, grid: Padded, keys: Array, plane: int
) -> Array:
    square = Layout(layout.ndim, layout.axes, layout.channel_axis, None)
    offsets = Disk.of(math.sqrt(settings.connectivity), square).offsets(grid)
    offsets = offsets[offsets != 0]
    area = min(settings.area, grid.size)
    if settings.max_num_iter:
        median = ConnectedMedian(block, grid, keys, offsets, area)
        place = (*block.places[plane].tolist(), block.channel)
        block.threads.notes.append(_Ending(place, median.converge(settings.max_num_iter)))
        return keys
    for polarity, sign in (("bright", BRIGHT), ("dark", DARK)):
        if settings.polarity in (polarity, "both"):
            keys = without_grains(block, grid, keys, offsets, area, sign, share=0.5)
    return keys


def _endings(run: Run[Connected]) -> list[_Ending]:
    return sorted((note for note in run.notes if isinstance(note, _Ending)), key=lambda n: n.place)


def _passes(run: Run[Connected], threads: ThreadPool) -> Table:
    axes = [f"axis {axis}" for axis in run.sampler.layout.independent]
    rows = [(*e.place, e.convergence.passes, e.convergence.outcome) for e in _endings(run)]
    return Table((*axes, "channel", "passes", "ending"), rows)


def _summarise(run: Run[Connected]) -> str:
    sentences, endings = [], [each.convergence for each in _endings(run)]
    for outcome, words in _OUTCOMES.items():
        if passes := sorted(each.passes for each in endings if each.outcome == outcome):
            who = "It" if len(endings) == 1 else f"On {len(passes)} of {len(endings)} slices it"
            count = f"{passes[0]} to {passes[-1]}" if passes[0] < passes[-1] else passes[0]
            sentences.append(f"{who} {words} after {count} {'pass' if count == 1 else 'passes'}.")
    return " ".join(sentences)


@define(
    PARAMETERS,
    Connected,
    _plan,
    _check,
    keeps_dtype=lambda settings: True,
    references=(references.MASNOU_MOREL,),
    form=Form(
        "Grain filter",
        ("area", "polarity"),
        {"Background": preset(area=5000, polarity="bright")},
        referrals={"Hot pixels": "remove_outliers"},
        job=DESPECKLING,
        compared="offered",
        tasks=(FOR_SPECKS,),
    ),
)
def grain_filter(
    image: ImageLike,
    area: int = 10,
    *,
    polarity: Literal["both", "bright", "dark"] = "both",
    connectivity: int = 1,
    pre_median: float = 0.0,
    post_median: float = 0.0,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Remove spots below an area, and move no other contour.

    Every connected component of an upper level set with fewer than `area`
    pixels goes, then every such component of a lower level set (Masnou and
    Morel). The filter is idempotent and commutes with increasing changes of
    contrast. With a large area and ``polarity="bright"`` it returns the
    background.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    area : int, optional
        Bright and dark spots with fewer pixels than this are removed. In pixels. Takes
        a whole number of at least 1 and at most 1e+12.
    polarity : {'both', 'bright', 'dark'}, optional
        Which spots go: bright ones (an area opening), dark ones (an area closing), or
        both in that order.
    connectivity : int, optional
        1 joins pixels that share a face; the number of filtered axes also joins those
        that touch at a corner. Takes a whole number of at least 1 and at most 3.
    pre_median : float, optional
        Radius of a disk median run first; 0 for none. In pixels. Takes a finite number
        of at least 0 and at most 100,000.
    post_median : float, optional
        Radius of a disk median run afterwards, only on the pixels that the filter
        changed; 0 for none. In pixels. Takes a finite number of at least 0 and at most
        100,000.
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
        An array of the image's dtype. It is lazy if the image is.

    References
    ----------
    Masnou S, Morel JM. Restauration d'images et filtres de Yaroslavsky.

    Examples
    --------
    >>> grain_filter([1, 9, 1, 1, 7, 7, 1, 1], 2, polarity="bright").tolist()
    [1, 1, 1, 1, 7, 7, 1, 1]
    """
    return call(grain_filter, locals())


@define(
    PARAMETERS,
    Connected,
    _plan,
    _check,
    keeps_dtype=lambda settings: True,
    references=(references.MASNOU_MOREL,),
    outputs=(
        Output(
            "passes",
            "table",
            "the passes",
            "For each slice: how many passes were made, and why they ended.",
            _passes,
        ),
    ),
    summarise=_summarise,
    form=Form(
        "Connected median", ("area",), job=DESPECKLING, compared="offered", tasks=(FOR_SPECKS,)
    ),
)
def connected_median(
    image: ImageLike,
    area: int = 10,
    *,
    max_num_iter: int = 100,
    connectivity: int = 1,
    pre_median: float = 0.0,
    post_median: float = 0.0,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Replace small extrema by the median of a connected neighbourhood.

    Masnou and Morel's median filter on connected neighbourhoods. Passes repeat
    until nothing changes, a state returns, or `max_num_iter` is reached. A
    pixel whose upper and lower level components both have `area` pixels stays.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    area : int, optional
        Bright and dark spots with fewer pixels than this are removed. In pixels. Takes
        a whole number of at least 1 and at most 1e+12.
    max_num_iter : int, optional
        The most passes to make, if no fixed point or cycle comes first. Takes a whole
        number of at least 1 and at most 10,000.
    connectivity : int, optional
        1 joins pixels that share a face; the number of filtered axes also joins those
        that touch at a corner. Takes a whole number of at least 1 and at most 3.
    pre_median : float, optional
        Radius of a disk median run first; 0 for none. In pixels. Takes a finite number
        of at least 0 and at most 100,000.
    post_median : float, optional
        Radius of a disk median run afterwards, only on the pixels that the filter
        changed; 0 for none. In pixels. Takes a finite number of at least 0 and at most
        100,000.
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
        An array of the image's dtype. It is lazy if the image is.

    References
    ----------
    Masnou S, Morel JM. Restauration d'images et filtres de Yaroslavsky.

    Examples
    --------
    >>> connected_median([1, 1, 1, 9, 2, 2, 2], 3).tolist()
    [1, 1, 1, 2, 2, 2, 2]
    """
    return call(connected_median, locals())
