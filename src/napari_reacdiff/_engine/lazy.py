"""Running a plan on a Dask array, chunk by chunk, with no seam."""

from __future__ import annotations

import itertools
import math
import uuid
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.utils import parse_bytes

from .._picture.arrays import Array
from .layout import Layout
from .memory import check_fit
from .plan import Plan, Stage
from .run import run_part
from .thread_pool import ThreadPool
from .tiles import cuts

Chunks = tuple[tuple[int, ...], ...]

# Rounds are fused into one task until their halos reach this share of a chunk.
_HALO_SHARE = 1 / 8


def run_lazily(plan: Plan, layout: Layout, image: Any, companions: tuple[Any, ...]) -> Any:
    if image.size == 0:
        return da.empty(plan.result_shape(layout, image.shape), dtype=plan.dtype)
    state = image.rechunk(_chunks(plan, layout, image))
    beside = [da.asarray(array).rechunk(state.chunks) for array in companions]
    budget = _halo_budget(layout, state.chunks)
    results = {}
    waiting: list[Stage] = []
    reach = np.zeros(3)
    for index, stage in enumerate(plan.stages, 1):
        branches = stage.slot is not None and index < len(plan.stages)
        if waiting and (branches or np.any(reach + (stage.halo or 0) > budget)):
            state = _round(plan, waiting, layout, state, beside)
            waiting, reach = [], np.zeros(3)
        if stage.slot is None:
            waiting.append(stage)
            reach += stage.halo or 0
        else:
            results[stage.slot] = _round(plan, [*waiting, stage], layout, state, beside)
    if plan.snapshots is None:
        return results[0]
    return da.stack([results[slot] for slot in range(plan.snapshots)])


def _chunks(plan: Plan, layout: Layout, image: Any) -> Chunks:
    """Merge chunks until each is aligned and a few halos wide."""
    shape, chunks = image.shape, list(image.chunks)
    whole = layout.triple(shape)
    widest = np.max([stage.halo or whole for stage in plan.stages], axis=0)
    for k, axis in enumerate(layout.axes, -layout.rank):
        least = max(2 * int(widest[k]), plan.alignment[k])
        bounds = [0]
        for stop in itertools.accumulate(chunks[axis]):
            stop -= stop % plan.alignment[k]
            if min(stop - bounds[-1], shape[axis] - stop) >= least:
                bounds.append(stop)
        chunks[axis] = tuple(np.diff([*bounds, shape[axis]]).tolist())
    free = [axis for axis in layout.independent if axis != layout.time_axis]
    for k, axis in enumerate(layout.axes, -layout.rank) if plan.in_cells else ():
        chunks[axis] = _whole_cells(shape[axis], plan.alignment[k], int(widest[k]))
    if (time := layout.time_axis) is not None:
        count = max(1, shape[time] // max(1, 2 * plan.frames))
        chunks[time] = tuple(np.diff(cuts(shape[time], count)).tolist())
    if layout.channel_axis is not None and plan.joint_channels:
        groups = plan.channel_groups(0, shape[layout.channel_axis])
        chunks[layout.channel_axis] = tuple(group.stop - group.start for group in groups)
    elif layout.channel_axis is not None:
        free.append(layout.channel_axis)
    if tuple(chunks) != image.chunks:
        # Merging has grown the chunks, so take fewer planes in each.
        limit = parse_bytes(dask.config.get("array.chunk-size"))
        if math.prod(map(max, chunks)) * plan.dtype.itemsize > limit:
            for axis in free:
                chunks[axis] = (1,) * shape[axis]
        check_fit(
            tuple(map(max, chunks)),
            "with these parameters a result pixel depends on a block",
            "crop the image, filter fewer axes, or choose parameters with a shorter reach",
        )
    return tuple(tuple(filter(None, sizes)) for sizes in chunks)


def _whole_cells(length: int, pitch: int, halo: int) -> tuple[int, ...]:
    """No chunk may be narrower than the halo that its neighbour takes from it."""
    starts = [0, *range(pitch, length - halo + 1 - (halo == 0), pitch)]
    return tuple(np.diff([*starts, length]).tolist())


def _halo_budget(layout: Layout, chunks: Chunks) -> Array:
    allowed = [
        math.inf if len(sizes) == 1 else min(min(sizes), max(sizes) * _HALO_SHARE)
        for sizes in chunks
    ]
    return np.array(layout.triple(allowed))


def _round(plan: Plan, stages: list[Stage], layout: Layout, state: Any, beside: list[Any]) -> Any:
    last = replace(stages[-1], slot=0)
    part = replace(plan, stages=(*stages[:-1], last), snapshots=None)
    depth = dict.fromkeys(range(layout.ndim), 0)
    halo = part.halo or (0, 0, 0)
    for axis, margin in zip(layout.axes, halo[3 - layout.rank :], strict=True):
        depth[axis] = margin if state.numblocks[axis] > 1 else 0
    if (time := layout.time_axis) is not None and state.numblocks[time] > 1:
        depth[time] = plan.frames
    bounds = [[0, *itertools.accumulate(sizes)] for sizes in state.chunks]
    arrays = [state, *beside]
    if any(depth.values()):
        arrays = [da.overlap.overlap_internal(array, depth) for array in arrays]
    chunks = [
        tuple(np.diff([part.grown(i) for i in edges]).tolist())
        if axis in layout.axes
        else state.chunks[axis]
        for axis, edges in enumerate(bounds)
    ]
    if plan.merges_channels and layout.channel_axis is not None:
        chunks[layout.channel_axis] = (1,)
    return da.map_blocks(
        _Task(part, layout, bounds, depth),
        *arrays,
        # Hashing a plan would cost more than it could ever save.
        name=f"reacdiff-{uuid.uuid4().hex}",
        chunks=tuple(chunks),
        meta=np.empty((0,) * layout.ndim, part.dtype),
    )


@dataclass(frozen=True)
class _Task:
    plan: Plan
    layout: Layout
    bounds: list[list[int]]
    depth: dict[int, int]

    def __call__(self, pixels: Array, *beside: Array, block_id: Any = None) -> Array:
        layout = self.layout
        spans = [(edges[i], edges[i + 1]) for edges, i in zip(self.bounds, block_id, strict=True)]
        starts = [max(0, span[0] - self.depth[a]) for a, span in enumerate(spans)]
        # Dask already has a task on every core.
        result = run_part(
            self.plan, layout, np.asarray(pixels), beside, ThreadPool(1), starts, spans
        )
        return np.ascontiguousarray(result)
