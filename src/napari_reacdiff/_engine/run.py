"""Running a plan on an array in memory, or on one region of any array."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._picture.arrays import Array
from .layout import Layout
from .plan import Block, Box, Plan, Stage
from .thread_pool import ThreadPool
from .tiles import meeting, tiles, within

# Where an array starts in the whole image: channel, z, y, x.
Corner = tuple[int, int, int, int]

# Even a small image is cut into this many tiles, unless they would be tiny.
_FEWEST_TILES = 8


@dataclass
class _Batch:
    """A few planes on their way through the stages."""

    state: Array
    companions: tuple[Array, ...]
    results: list[Array]
    places: Array
    spare: Array | None = None
    states: list[Array] = field(default_factory=list)

    def target(self, plan: Plan, stage: Stage, advances_left: int) -> Array:
        if stage.slot is not None:
            return self.results[stage.slot]
        if stage.dtype != plan.dtype:
            # No result can hold such a state, so two of their own take turns.
            self.states.reverse()
            if len(self.states) < 2:
                self.states.insert(0, np.empty(self.state.shape, stage.dtype))
            return self.states[0]
        # States alternate between one spare and the result that is written last.
        if advances_left % 2 == 0:
            return self.results[plan.stages[-1].slot or 0]
        if self.spare is None:
            self.spare = np.empty(self.state.shape, stage.dtype)
        return self.spare


def run(
    plan: Plan,
    layout: Layout,
    image: Array,
    companions: tuple[Array, ...],
    threads: ThreadPool,
    starts: list[int] | None = None,
    wanted: Box | None = None,
    frames: tuple[int, range] | None = None,
) -> Array:
    """Filter `image`, which begins at `starts` in the whole image.

    `frames` has a movie's first frame and its wanted ones. What is not wanted may be left
    unwritten.
    """
    starts = starts or [0] * image.ndim
    first_channel = 0 if layout.channel_axis is None else starts[layout.channel_axis]
    origin = (first_channel, *layout.triple(starts, 0))
    shape = list(plan.result_shape(layout, image.shape))
    for axis, start in zip(layout.axes, origin[-layout.rank :], strict=True):
        stop = start + image.shape[axis]
        shape[axis - layout.ndim] = plan.grown(stop) - plan.grown(start)
    result = np.empty(shape, plan.dtype)
    if result.size == 0:
        return result
    source = layout.view(image)
    beside = [layout.view(companion) for companion in companions]
    slots = [layout.view(slot) for slot in (result if plan.snapshots else [result])]

    tile = min(stage.tile_pixels for stage in plan.stages)
    tile = min(tile, max(tile // _FEWEST_TILES, image.size // _FEWEST_TILES))
    plane = math.prod(source.shape[-4 if plan.joint_channels else -3 :])
    together = source.shape[-5] if plan.frames else max(1, tile // plane)
    frames = frames or (0, range(source.shape[-5]))
    indices = [
        (*outer, slice(first, first + together))
        for outer in np.ndindex(source.shape[:-5])
        for first in range(0, source.shape[-5], together)
    ]
    # A group holds just enough planes to keep every thread busy, which bounds memory.
    per_plane = len(_tiles(plan, plan.stages[0], source.shape, tile))
    group = math.ceil(4 * threads.size / per_plane)
    places = _places(layout, image.shape, starts)
    for first in range(0, len(indices), group):
        batches = [
            _Batch(source[i], tuple(c[i] for c in beside), [slot[i] for slot in slots], places[i])
            for i in indices[first : first + group]
        ]
        share = len(batches) / len(indices) / len(plan.stages)
        _evolve(plan, layout, batches, tile, origin, wanted, frames, threads, share)
    return result


def _places(layout: Layout, shape: tuple[int, ...], starts: list[int]) -> Array:
    """Return each plane's index along the independent axes, as (..., planes, axes)."""
    outer = layout.outer_axes(shape)
    if not outer:
        return np.zeros((1, 0), int)
    grid = np.indices([shape[axis] for axis in outer])
    return np.stack([grid[outer.index(a)] + starts[a] for a in layout.independent], -1)


def _tiles(
    plan: Plan, stage: Stage, shape: tuple[int, ...], pixels: int
) -> tuple[tuple[Box, Box], ...]:
    if plan.in_cells:
        return tiles(shape[-3:], None, pixels, 1, plan.alignment)
    if plan.joint_channels:
        pixels //= shape[-4]
    return tiles(shape[-3:], stage.halo, pixels, stage.core_halos, plan.alignment, stage.tall)


def _evolve(
    plan: Plan,
    layout: Layout,
    batches: list[_Batch],
    tile: int,
    origin: Corner,
    wanted: Box | None,
    frames: tuple[int, range],
    threads: ThreadPool,
    share: float,
) -> None:
    advances_left = sum(stage.slot is None for stage in plan.stages)
    shape = batches[0].state.shape
    groups = plan.channel_groups(origin[0], shape[1])

    def grown(core: Box) -> tuple[slice, ...]:
        return tuple(
            slice(*(plan.grown(at + i) - plan.grown(at) for i in (s.start, s.stop)))
            if present
            else s
            for s, at, present in zip(core, origin[1:], layout.present, strict=True)
        )

    def filter_tile(task: tuple[Stage, _Batch, Array, slice, Box, Box, float]) -> None:
        stage, batch, target, group, core, padded, part = task
        lead = (slice(None), group)
        z, y, x = (at + span.start for at, span in zip(origin[1:], padded, strict=True))
        block = Block(
            pixels=batch.state[(*lead, *padded)],
            companions=tuple(c[(*lead, *padded)] for c in batch.companions),
            out=target[(*lead, *(core if plan.factor == 1 else grown(core)))],
            core=within(core, padded),
            origin=(z, y, x),
            channel=origin[0] + group.start,
            threads=threads,
            unreported=part,
            places=batch.places,
            first_frame=frames[0],
            wanted_frames=frames[1],
        )
        # Missing pixels pass through the arithmetic on purpose.
        with np.errstate(all="ignore"):
            stage.apply(block)
        block.tick(1.0)

    for stage in plan.stages:
        boxes = _tiles(plan, stage, shape, tile)
        if wanted and stage.slot is not None and stage.halo:
            boxes = meeting(boxes, wanted)
        targets = [batch.target(plan, stage, advances_left) for batch in batches]
        part = share / (len(batches) * len(groups) * max(1, len(boxes)))
        tasks = [
            (stage, batch, target, group, core, padded, part)
            for batch, target in zip(batches, targets, strict=True)
            for group in groups
            for core, padded in boxes
        ]
        threads.map(filter_tile, tasks)
        if stage.slot is None:
            advances_left -= 1
            for batch, target in zip(batches, targets, strict=True):
                batch.state = target


def with_halo(
    plan: Plan, layout: Layout, shape: tuple[int, ...], region: tuple[slice, ...]
) -> tuple[slice, ...]:
    """Return the part of the image that the result in `region` depends on."""
    spans = [slice(*span.indices(n)[:2]) for span, n in zip(region, shape, strict=True)]
    halo = plan.halo or layout.triple(shape)
    for k, axis in enumerate(layout.axes, -layout.rank):
        margin, step = halo[k], plan.alignment[k]
        start, stop = spans[axis].start // step * step, -(-spans[axis].stop // step) * step
        spans[axis] = slice(max(0, start - margin), min(shape[axis], stop + margin))
    if (time := layout.time_axis) is not None:
        start, stop = spans[time].start - plan.frames, spans[time].stop + plan.frames
        spans[time] = slice(max(0, start), min(shape[time], stop))
    return tuple(spans)


def run_region(
    plan: Plan,
    layout: Layout,
    image: Any,
    companions: tuple[Any, ...],
    threads: ThreadPool,
    region: tuple[slice, ...],
) -> Array:
    """Return the result for a region with every channel, reading only what it needs."""
    read = with_halo(plan, layout, image.shape, region)
    starts = [span.start for span in read]
    pixels, *beside = (np.asarray(array[read]) for array in (image, *companions))
    bounds = [span.indices(n)[:2] for span, n in zip(region, image.shape, strict=True)]
    return run_part(plan, layout, pixels, tuple(beside), threads, starts, bounds)


def run_part(
    plan: Plan,
    layout: Layout,
    pixels: Array,
    companions: tuple[Array, ...],
    threads: ThreadPool,
    starts: list[int],
    bounds: list[tuple[int, int]],
) -> Array:
    """Return the result for the input range `bounds`, from pixels that begin at `starts`."""
    own = [slice(bounds[a][0] - starts[a], bounds[a][1] - starts[a]) for a in layout.axes]
    z, y, x = [slice(0, 1)] * (3 - layout.rank) + own
    kept: list[Any] = [slice(None)] * layout.ndim
    frames = None
    if (time := layout.time_axis) is not None:
        frames = starts[time], range(*bounds[time])
        kept[time] = slice(*(index - starts[time] for index in bounds[time]))
    result = run(plan, layout, pixels, companions, threads, starts, (z, y, x), frames)
    for axis in layout.axes:
        first = plan.grown(starts[axis])
        kept[axis] = slice(*(plan.grown(index) - first for index in bounds[axis]))
    return result[(..., *kept)]
