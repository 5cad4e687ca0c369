"""The table of shifts that drift correction and combining share: measuring it, and reading it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..._catalog.declarations import Output, Run, Settings, Table
from ..._catalog.exact_array import ExactArray
from ..._catalog.parameters import Parameter, Values
from ..._engine.layout import Layout
from ..._engine.mosaic import split
from ..._engine.sampler import Sampler
from ..._engine.sampling import spread
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array, is_lazy
from ..._picture.notes import Note, refusal
from .poses import Grid, composed

# A turn matters if it moves the corners by so many pixels: to a movie, and to stacked stars. Set by
# hand, at about the width of a point and a quarter of it.
_MATTERS, _SMEARS = 1.0, 0.3
# So many frames are searched for a turn, which bounds the time.
_FEW = 6
# A caution lists so many frames.
_LISTED = 8
SHIFTS = Parameter(
    "shifts",
    "How far the scene has moved in each frame, as (frames, filtered axes), in pixels. With "
    "rotation, a last column may hold degrees. Automatic: measured, as by measure_drift.",
    "array",
    automatic=True,
)
ROTATION = Parameter(
    "rotation", "Also follow a turn of the scene about the frame's centre.", "flag"
)


@dataclass(frozen=True)
class Moved(Settings):
    time_axis: int | None
    shifts: ExactArray | None
    rotation: bool
    # The frames in which the scene was not found.
    unmatched: tuple[int, ...] = field(default=(), kw_only=True, compare=False)


Record = TypeVar("Record", bound=Moved)


@dataclass(frozen=True)
class _Measured:
    poses: Array
    unmatched: tuple[int, ...]
    # The largest turn that was seen and not followed, in radians.
    turn: float


def poses_of(shifts: ExactArray | None, layout: Layout) -> Array:
    given = np.zeros((1, layout.rank)) if shifts is None else np.asarray(shifts, float)
    poses = np.pad(given, [(0, 0), (3 - layout.rank, layout.rank + 1 - given.shape[1])])
    return poses * [*layout.ratios, np.pi / 180]


def _as_shifts(poses: Array, layout: Layout, with_angle: bool) -> ExactArray:
    table = np.column_stack(
        [(poses[:, :3] / layout.ratios).round(3), np.degrees(poses[:, 3]).round(5)]
    )
    return ExactArray.of(table[:, 3 - layout.rank : 3 + with_angle] + 0.0)


def _region(sampler: Sampler) -> Array | None:
    """Return the (z, y, x) that the mask covers in any frame or channel."""
    mask: Any = sampler.companions.get("mask")
    if mask is None:
        return None
    layout = sampler.layout
    others = tuple(axis for axis in range(mask.ndim) if axis not in layout.axes)
    if not is_lazy(mask):
        # A mask that was broadcast along an axis is read once.
        mask = mask[tuple(slice(None if step else 1) for step in mask.strides)]
    inside = np.broadcast_to(
        np.asarray(((mask != 0) & (mask == mask)).any(axis=others)),
        [sampler.image.shape[axis] for axis in layout.axes],
    )
    if not inside.any():
        raise ValueError("mask is empty; draw the region in which to measure, or leave it out")
    return inside.reshape(layout.triple(sampler.image.shape))


def _measured(sampler: Sampler, axis: int, channel: int | None, turns: str) -> _Measured:
    """`turns` are "noticed", "followed", or followed "if seen" in a few frames."""
    from .registration.features import Pyramid
    from .registration.movie import Features, follow, is_worth_turning, turn_of

    layout, threads, count = sampler.layout, sampler.threads, sampler.image.shape[axis]
    whole = grid = Grid.of(layout.triple(sampler.image.shape), layout.ratios)
    box: tuple[slice, ...] = (slice(None),) * 3
    inside = _region(sampler)
    if layout.mosaic:
        # The four sites are compared as channels, on the grid of the mosaic's cells.
        grid = replace(grid.halved((1, 2)), shape=grid.site((0, 0)).shape)
        inside = None if inside is None else inside[:, ::2, ::2]
    if inside is not None:
        ends = [np.flatnonzero(inside.any(axis=tuple({0, 1, 2} - {a})))[[0, -1]] for a in range(3)]
        box = tuple(slice(first, last + 1) for first, last in ends)
        grid = Grid(inside[box].shape, grid.size, grid.centre - np.array(ends)[:, 0])
        inside = None if inside[box].all() else inside[box]
    # Turns are searched for about the middle of what is looked at.
    middle = Grid.of(grid.shape, grid.size)
    pyramid = Pyramid.of(middle)
    few: dict[int, Any] = dict.fromkeys(spread(count, _FEW))

    def features_of(frame: Array) -> Features:
        frame = split(frame[0, 0])[:, None] if layout.mosaic else frame
        chosen = frame if channel is None or layout.mosaic else frame[channel : channel + 1]
        return pyramid.features(chosen[:, *box], inside)

    def features() -> Iterator[Features]:
        for t, each in enumerate(sampler.along(axis, features_of)):
            if t in few:
                few[t] = each
            yield each

    def followed(rotation: bool) -> Any:
        with threads.phase(0.7):
            return follow(threads, pyramid, features(), rotation)

    motion = followed(False)
    turn = (
        0.0
        if turns == "followed"
        else turn_of(threads, pyramid, [*few.values()], motion.poses[[*few]])
    )
    is_seen = turn * whole.radius > _SMEARS or (motion.found.any() and not motion.found.all())
    if turns == "followed" or (turns == "if seen" and is_seen):
        # The shifts that go with angles of mere noise are less sure than those without.
        other, turn = followed(True), 0.0
        if is_worth_turning(
            pyramid.coarse, np.ptp(other.poses[:, 3]), other.mismatch, motion.mismatch
        ):
            motion = other
    offset = np.append((middle.centre - grid.centre) * grid.size, 0)
    poses = composed(offset, composed(motion.poses, -offset)) if offset.any() else motion.poses
    unmatched = tuple(np.flatnonzero(~motion.found).tolist()) if count > 1 else ()
    return _Measured(poses, unmatched, turn * (turn * whole.radius > _MATTERS))


def listed(frames: tuple[int, ...]) -> str:
    return ", ".join(map(str, frames[:_LISTED])) + " and others" * (len(frames) > _LISTED)


def _check(settings: Moved, layout: Layout, count: int) -> None:
    assert settings.shifts is not None
    shape, wanted = settings.shifts.shape, (count, layout.rank)
    has_angle = layout.rank > 1 and shape == (count, layout.rank + 1)
    if has_angle and not settings.rotation:
        words = f"shifts of shape {shape} have a column more than the {layout.rank} filtered axes"
        raise ValueError(Note(words, "rotation", advice="if it holds angles, set {0}"))
    if not (shape == wanted or has_angle) or not np.isfinite(settings.shifts).all():
        raise ValueError(
            f"shifts of shape {shape} must be finite and of shape {wanted}: a row for "
            "each frame, and a column for each filtered axis"
        )


def settled(
    settings: Record, sampler: Sampler, axis: int, channel: int | None = None, lazily: bool = False
) -> Record:
    """Check the shifts that were given, or else measure them.

    `lazily`, a rotation is followed only if a few frames show one, and else has no column.
    """
    layout, count = sampler.layout, sampler.image.shape[axis]
    if settings.shifts is not None:
        _check(settings, layout, count)
        return settings
    if channel is not None and channel >= (channels := layout.channels(sampler.image.shape)):
        raise ValueError(f"channel={channel} must be below {channels}, the number of channels")
    if settings.rotation and layout.rank < 2 and not lazily:
        raise refusal("{0} needs at least two filtered axes", "rotation=True")
    turns = "noticed" if not settings.rotation else "if seen" if lazily else "followed"
    with sampler.threads.phase(0.5):
        found = sampler.remembered(
            ("drift", axis, channel, turns), lambda: _measured(sampler, axis, channel, turns)
        )
    cautions: list[str] = []
    if lost := len(found.unmatched):
        words = f"the scene was not found in {lost} of {count} frames"
        rest = f" ({listed(found.unmatched)}), whose shifts are interpolated"
        cautions.append(words + (", so nothing is moved" if lost == count else rest))
    if found.turn:
        words = f"the scene turns by up to {np.degrees(found.turn):.3g} degrees"
        cautions.append(Note(words, "rotation", advice="follow that with {0}"))
    shifts = _as_shifts(found.poses, layout, turns == "followed" or bool(found.poses[:, 3].any()))
    return replace(settings, shifts=shifts, unmatched=found.unmatched, cautions=tuple(cautions))


def _table(run: Run[Any], threads: ThreadPool) -> Table:
    rank, shifts = run.sampler.layout.rank, run.settings.shifts
    values = np.zeros((1, rank)) if shifts is None else np.asarray(shifts, float)
    names = (*"zyx"[-rank:], "angle")[: values.shape[1]]
    rows = [(frame, *row) for frame, row in enumerate(values.tolist())]
    quantity = "Pixels, and degrees" if "angle" in names else "Shift (pixels)"
    return Table(("frame", *names), rows, quantity, run.settings.unmatched, "not matched")


SHIFTS_OUTPUT: Output = Output(
    "shifts",
    "table",
    "the shifts",
    "How far the scene had moved in each frame.",
    _table,
    is_shown=True,
)


def coarse_shifts(settings: Any, layout: Layout, steps: Array) -> Values:
    if settings.shifts is None:
        return {}
    shrink = np.append(steps[list(layout.axes)], 1)[: settings.shifts.shape[1]]
    return {"shifts": ExactArray.of(np.asarray(settings.shifts) / shrink)}
