"""The directions along which LIC smooths, as strokes to draw."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._catalog.job import Job
from .._engine.layout import Layout
from .._engine.plan import Block, Plan, Stage
from .._engine.run import run
from .._engine.thread_pool import ThreadPool
from .._filters.contours.geometry import Geometry, Steered, place_channels
from .._picture.arrays import Array, float_type
from .._vector.padded import Padded

_STROKES_ACROSS = 80


def _doubled_angle(steering: Geometry, block: Block) -> None:
    """Store the anisotropy times exp(2i angle) of T's first eigenvector."""
    grid = Padded(block.pixels.shape, steering.layout.each_axis(steering.margin))
    channels = place_channels(block.pixels, grid, float_type(block.pixels.dtype))
    xx, xy, yy = grid.inside(steering.field(block, grid, channels))
    block.emit(np.nan_to_num((xx - yy + 2j * xy) / (xx + yy)))


def smoothing_directions(
    job: Job[Steered],
    box: tuple[slice, ...],
    axes: tuple[int, ...],
    spacing: Any,
    threads: ThreadPool,
) -> Array:
    """Return (start, vector) pairs for the plane of `axes` in a box of the job's image."""
    layout = Layout.of(job.layout.ndim, axes, job.layout.channel_axis, spacing)
    steering = Geometry.of(job.settings, layout)
    stage = Stage(
        partial(_doubled_angle, steering), layout.each_axis(steering.reach), np.dtype("c8")
    )
    field = run(
        Plan.of(stage, joint_channels=True), layout, np.asarray(job.image[box]), (), threads
    )
    plane = layout.view(field).reshape(-1, *(field.shape[axis] for axis in axes))[0]
    gap = max(2, max(plane.shape) // _STROKES_ACROSS)
    y, x = (index.ravel() for index in np.mgrid[: plane.shape[0] : gap, : plane.shape[1] : gap])
    stroke = np.abs(plane[y, x]) * gap * np.exp(0.5j * np.angle(plane[y, x]))
    vectors = np.zeros((len(y), 2, len(box)))
    vectors[:, 0] = [span.start for span in box]
    vectors[:, 1, axes] = np.column_stack([stroke.imag, stroke.real]) / layout.ratios[1:]
    vectors[:, 0, axes] = np.column_stack([y, x]) - vectors[:, 1, axes] / 2
    return vectors
