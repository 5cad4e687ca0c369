"""What a filter hands to the engine, and what the engine hands back to it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._picture.arrays import Array, Pixels, Triple
from .layout import Layout
from .reduction import Reduction
from .thread_pool import ThreadPool

Box = tuple[slice, slice, slice]

# Simple operations in one kernel call: some tens of milliseconds, so Cancel is prompt.
_CALL_WORK = 3e7


@dataclass
class Block:
    """One tile. Arrays are (planes, channels, z, y, x), of any dtype and strides."""

    pixels: Array
    companions: tuple[Array, ...]
    out: Array
    # The part of `pixels` that `out` stands for; the rest is halo.
    core: Box
    # Where `pixels` starts in the whole image.
    origin: Triple
    # The index of the first channel in `pixels`.
    channel: int
    threads: ThreadPool
    # The share of the run that this block has yet to report as done.
    unreported: float
    # For each plane, its index along the whole image's independent axes, in their order.
    places: Array
    # In a movie the planes are frames: where they start in it, and which of them are wanted.
    first_frame: int = 0
    wanted_frames: range = range(0)

    @property
    def outs(self) -> list[Array]:
        """The result, and then each further output that the stage's dtype has a field for."""
        return [self.out[name] for name in self.out.dtype.names or ()] or [self.out]

    def emit(self, result: Array) -> None:
        """Write out the core of a result that covers `pixels`."""
        if result.ndim == 4:
            result = result[:, None]
        self.out[...] = result[(..., *self.core)]

    def tick(self, fraction: float = 0.0) -> None:
        """Report a fraction of this block's remaining work as done."""
        share = fraction * self.unreported
        self.unreported -= share
        self.threads.tick(share)

    def split(self, count: int, work_each: float, piece: Callable[[slice], object]) -> None:
        """Call `piece` on short slices of range(count), on any idle threads."""
        size = max(1, int(_CALL_WORK / max(work_each, 1)))
        pieces = [slice(at, min(count, at + size)) for at in range(0, count, size)]

        def run(part: slice) -> None:
            piece(part)
            self.tick(0.5 / len(pieces))

        self.threads.map(run, pieces)


@dataclass(frozen=True)
class Stage:
    """A pure function of blocks, run over the whole image before the next starts."""

    apply: Callable[[Block], None]
    # How far a result depends on its neighbours; None for all of the filtered axes.
    halo: Triple | None
    dtype: np.dtype
    tile_pixels: int = 1 << 18
    # No tile's core is narrower than this many halos, or it would be mostly halo.
    core_halos: int = 4
    # Whether its memory grows with the width alone, so that tiles had better be tall than wide.
    tall: bool = False
    # A stage with a slot writes that result and leaves the state for the next one.
    slot: int | None = None


@dataclass(frozen=True)
class Plan:
    """The last stage has a slot. Only a plan of one stage may change the size."""

    stages: tuple[Stage, ...]
    # The number of results on a new leading axis, if there is one.
    snapshots: int | None = None
    joint_channels: bool = False
    # Where groups of joint channels begin and end. If empty, all channels are one group.
    channel_cuts: tuple[int, ...] = ()
    # The halo along the layout's time axis. A block then has all frames as its planes.
    frames: int = 0
    # Whether the stage cuts its blocks into `Cells` itself, whose pitch is the alignment.
    in_cells: bool = False
    # Cores start at multiples of these along (z, y, x). Except with cells, so do their halos.
    alignment: Triple = (1, 1, 1)
    factor: float = 1.0
    # If given, it replaces the stages, and the result lacks the time axis.
    reduction: Reduction | None = None
    # Whether all channels give one result, which lacks their axis. They must be joint.
    merges_channels: bool = False
    # Turns what the stages have made into the result, if that needs all of it at once.
    finish: Callable[[Pixels, Layout, ThreadPool], Pixels] | None = None

    @classmethod
    def of(cls, stage: Stage, times: int = 1, **options: Any) -> Plan:
        return cls((stage,) * (times - 1) + (replace(stage, slot=0),), **options)

    @property
    def dtype(self) -> np.dtype:
        return (self.reduction or self.stages[-1]).dtype

    @property
    def halo(self) -> Triple | None:
        halos = [stage.halo for stage in self.stages]
        if None in halos:
            return None
        z, y, x = np.sum(np.array(halos), axis=0).tolist()
        return z, y, x

    def channel_groups(self, first: int, count: int) -> list[slice]:
        """Return the channels that share a block, among so many from `first` on."""
        if not self.joint_channels:
            return [slice(channel, channel + 1) for channel in range(count)]
        inner = [cut - first for cut in self.channel_cuts if first < cut < first + count]
        return list(itertools.starmap(slice, itertools.pairwise([0, *inner, count])))

    def grown(self, index: int) -> int:
        """Return where an input index lies in the output."""
        return round(index * self.factor)

    def result_shape(self, layout: Layout, shape: tuple[int, ...]) -> tuple[int, ...]:
        if self.reduction:
            return tuple(n for axis, n in enumerate(shape) if axis != layout.time_axis)
        lead = () if self.snapshots is None else (self.snapshots,)
        sizes = (self.grown(n) if a in layout.axes else n for a, n in enumerate(shape))
        merged = layout.channel_axis if self.merges_channels else None
        return (*lead, *(1 if axis == merged else n for axis, n in enumerate(sizes)))

    def finished(self, result: Pixels, layout: Layout, threads: ThreadPool) -> Pixels:
        if self.merges_channels and layout.channel_axis is not None:
            result = result[(slice(None),) * layout.channel_axis + (0,)]
            layout = layout.without_channels()
        return self.finish(result, layout, threads) if self.finish else result
