"""Filling holes by continuing the contours that run into them (Tschumperlé 2005)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._catalog import references
from ..._catalog.declarations import Companion, Purpose, Settings
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import NUM_ITER
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, as_image, float_type
from ..._vector.padded import VECTOR, Padded
from .geometry import Geometry, place_channels
from .lines import Lines
from .smooth_fill import fill_smoothly

# `_P_ACROSS` is the paper's; the rest are set by hand, and checked on benchmarks/line_integrals.py.
# As a share of the range of the known pixels round the holes.
_CONTRAST = 0.01
_LENGTH, _STEP, _ANGLE_STEP = 2.0, 1.0, 45.0
_PRESMOOTH, _RHO, _P_ACROSS = 0.0, 3.0, 10.0
_BATCH_PIXELS = 1 << 16

MASK = Companion(
    "mask",
    "Nonzero where the image is to be filled. It broadcasts against the image without "
    "its channel axis. Pixels that are not finite are always filled.",
    lambda mask, layout: [np.zeros((), bool) if mask is None else as_image(mask, "mask")],
)
PASSES = replace(
    NUM_ITER,
    help="Passes of smoothing along contours; more carry them farther into a hole, "
    "and 0 leaves the smooth first fill.",
    minimum=0,
)


@dataclass(frozen=True)
class Inpainting(Settings):
    num_iter: int


def _plan(settings: Inpainting, layout: Layout, dtype: np.dtype) -> Plan:
    stage = Stage(partial(_inpaint, layout, settings.num_iter), None, float_type(dtype))
    return Plan.of(stage, joint_channels=True)


def _inpaint(layout: Layout, passes: int, block: Block) -> None:
    block.out[...] = block.pixels
    for u, mask in zip(block.out, block.companions[0], strict=True):
        holes = ~np.isfinite(u) | (mask != 0)
        if holes.all(axis=(1, 2, 3)).any():
            raise ValueError(
                "mask and the missing pixels cover a whole slice or channel, so there "
                "is nothing to fill it from; leave some of its pixels unmasked"
            )
        anywhere = holes.any(axis=0)
        if anywhere.any():
            box = (slice(None), *_bounds(anywhere, _steering(layout, 1).reach + 1))
            _fill(block, layout, passes, u[box], holes[box])


def _bounds(holes: Array, margin: Array) -> list[slice]:
    others = ((1, 2), (0, 2), (0, 1))
    found = [np.flatnonzero(holes.any(axis=axes)) for axes in others]
    return [slice(max(0, i[0] - m), i[-1] + 1 + m) for i, m in zip(found, margin, strict=True)]


def _steering(layout: Layout, contrast: Any) -> Geometry:
    return Geometry(
        layout, contrast, presmooth=_PRESMOOTH, rho=_RHO, p_across=_P_ACROSS, unit_trace=True
    )


def _fill(block: Block, layout: Layout, passes: int, u: Array, holes: Array) -> None:
    u[holes] = np.nan
    contrast = []
    for channel, missing in zip(u, holes, strict=True):
        known = channel[~missing]
        low, high = known.min(), known.max()
        dim, bright = np.quantile(known[:: 1 + len(known) // 65521], [0.01, 0.99])
        contrast.append(_CONTRAST * float((bright - dim) or (high - low) or 1))
        fill_smoothly(block, layout, channel, layout.ratios)
        channel[missing] = channel[missing].clip(low, high)
    if passes:
        _Patches(block, _steering(layout, contrast), u, holes).iterate(passes)


class _Patches:
    """The cells of a grid that hold holes, so that the work follows the mask."""

    def __init__(self, block: Block, steering: Geometry, u: Array, holes: Array) -> None:
        layout = steering.layout
        self.block, self.steering, self.u, self.holes = block, steering, u, holes
        self.lines = Lines(layout, _LENGTH, _STEP)
        # The far tails of the Gaussians hardly turn a contour, so patches leave them out.
        self.halo = np.array(layout.each_axis(self.lines.reach() + 1))
        where = np.array(np.nonzero(holes.any(axis=0)))
        self.side, self.corners = min(
            (self._cells(where, size) for size in (4, 16, 64, 256)),
            key=lambda cells: math.prod(cells[0] + 2 * self.halo) * cells[1].shape[1],
        )
        self.window = tuple(self.side + 2 * self.halo)

    def _cells(self, where: Array, size: int) -> tuple[Array, Array]:
        shape = np.array(self.u.shape[1:])
        side = np.minimum(size if self.steering.layout.rank < 3 else min(size, 64), shape)
        taken = np.zeros(-(-shape // side), bool)
        taken[tuple(where // side[:, None])] = True
        return side, np.array(np.nonzero(taken)) * side[:, None]

    def _pad(self, array: Array, fill: Any) -> Array:
        after = self.halo + -np.array(array.shape[1:]) % self.side
        return np.pad(array, [(0, 0), *zip(self.halo, after, strict=True)], constant_values=fill)

    def _windows(self, padded: Array) -> Array:
        windows = sliding_window_view(padded, self.window, (1, 2, 3), writeable=True)
        return np.moveaxis(windows, 0, 3)

    def iterate(self, passes: int) -> None:
        states = [self._pad(self.u, np.nan) for _ in range(2)]
        holes = self._windows(self._pad(self.holes, False))
        count = self.corners.shape[1]
        size = max(1, min(_BATCH_PIXELS // math.prod(self.window), -(-count // 2)))
        batches = [tuple(self.corners[:, i : i + size]) for i in range(0, count, size)]
        for done in range(passes):
            old, new = map(self._windows, states)
            self.block.threads.map(partial(self._pass, old, new, holes), batches)
            states.reverse()
            self.block.tick(1 / (passes - done + 1))
        inside = (slice(h, h + n) for h, n in zip(self.halo, self.u.shape[1:], strict=True))
        np.copyto(self.u, states[0][(slice(None), *inside)], where=self.holes)

    def _pass(self, old: Array, new: Array, holes: Array, corners: tuple[Array, ...]) -> None:
        layout = self.steering.layout
        pixels = old[corners]
        margin = layout.each_axis(np.maximum(self.steering.margin, self.lines.margin))
        grid = Padded(pixels.shape, margin)
        core: Any = [slice(h, h + s) for h, s in zip(self.halo, self.side, strict=True)]
        target: Any = (*corners, slice(None), *core)
        wanted = grid.zeros(bool)
        grid.inside(wanted)[(..., *core)] = holes[target].any(axis=1)
        starts = np.flatnonzero(wanted.reshape(-1, VECTOR).any(axis=1)) * VECTOR
        channels = place_channels(pixels, grid, pixels.dtype)
        with np.errstate(all="ignore"):
            self.lines.smooth(self.block, grid, channels, self.steering, _ANGLE_STEP, starts)
        smoothed = np.stack([grid.inside(u)[(..., *core)] for u in channels], axis=1)
        new[target] = np.where(holes[target], smoothed, pixels[(..., *core)])


@define(
    (PASSES,),
    Inpainting,
    _plan,
    companion=MASK,
    references=(references.TSCHUMPERLE,),
    purpose=Purpose("correction"),
)
def inpaint(
    image: ImageLike,
    mask: ImageLike | None = None,
    *,
    num_iter: int = 20,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Fill masked and missing pixels by continuing the contours round them.

    Holes are first filled smoothly, then smoothed along the image's contours
    (Tschumperlé 2005). The fill stays within each channel's range of known
    values. It makes no texture, and it is a guess: do not measure on it.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    mask : array_like, optional
        Nonzero where the image is to be filled. It broadcasts against the image without
        its channel axis. Pixels that are not finite are always filled.
    num_iter : int, optional
        Passes of smoothing along contours; more carry them farther into a hole, and 0
        leaves the smooth first fill. Takes a whole number of at least 0 and at most
        1,000.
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
    filled : ndarray or dask.array.Array
        A float array in which the known pixels are unchanged. It is lazy if the image
        is.

    References
    ----------
    Tschumperlé D (2005). Régularisation d'images multi-valuées par convolutions de
    lignes intégrales. TAIMA, 8.

    Examples
    --------
    >>> inpaint([0, 1, np.nan, 3, 4]).round(1).tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0]
    """
    return call(inpaint, locals())
