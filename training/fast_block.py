"""`model.residual_block` with both passes in Numba, which trains several times faster."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from napari_reacdiff._filters.networks.unet.kernels import winograd
from napari_reacdiff._filters.networks.unet.kernels.winograd import BATCH, POINTS, SPAN, TILE
from napari_reacdiff._filters.networks.unet.weights import TO_POINTS
from napari_reacdiff._vector.jit import inline, kernel
from napari_reacdiff._vector.product import product
from napari_reacdiff._vector.simd import LANES, full, load, store, where

Array = np.ndarray
_TO_POINTS = torch.from_numpy(TO_POINTS).float()


@inline
def _spread(source: Array, i: int, step: int, out: Array, o: int, out_step: int) -> None:
    """The transpose of the transform from points to results."""
    d0, d1 = load(source, i), load(source, i + step)
    d2, d3 = load(source, i + 2 * step), load(source, i + 3 * step)
    store(out, o, d0)
    store(out, o + out_step, (d0 + d2) + (d1 + d3))
    store(out, o + 2 * out_step, (d0 + d2) - (d1 + d3))
    store(out, o + 3 * out_step, (d0 + 4 * d2) + (2 * d1 + 8 * d3))
    store(out, o + 4 * out_step, (d0 + 4 * d2) - (2 * d1 + 8 * d3))
    store(out, o + 5 * out_step, d3)


@kernel
def _backward(
    slope: Array, given: Array, turned: Array, out: Array, total: Array, work: tuple[Array, ...]
) -> None:
    """Add the slope of a convolution's input to `out`, and that of `turned` to `total`.

    Both come from one transform of the slope, since `turned` convolves it.
    """
    points, spare, others, no_bias = work
    images, height, width, channels = given.shape
    tiles, step = images * height * width // TILE**2, winograd.point_step(channels)
    for first in range(0, tiles, BATCH):
        count = min(BATCH, tiles - first)
        winograd.scatter(slope, height, first, count, points, spare)
        for tile in range(count):
            start = winograd.corner(given, first + tile)[2]
            for c in range(0, channels, LANES):
                for k in range(TILE):
                    i = start + k * channels + c
                    _spread(given, i, width * channels, spare, k * LANES, TILE * LANES)
                for k in range(SPAN):
                    to = k * SPAN * step + tile * channels + c
                    _spread(spare, k * TILE * LANES, LANES, others, to, step)
        for k in range(POINTS):
            left, right = (points, (k + 1) * step, 1), (others, k * step, channels)
            matrix = (total, k * channels * channels, channels)
            product(left, right, matrix, channels, (channels, count, channels), first > 0)
        winograd.mix(points, turned, count)
        winograd.gather(points, first, count, no_bias, out, True, spare)


@kernel
def _gate(slope: Array, hidden: Array, total: Array) -> None:
    """Pass the slope where the unit was active, and sum it for each channel."""
    for i in range(0, slope.size, len(total)):
        for c in range(0, len(total), LANES):
            value = where(load(hidden, i + c) > 0, load(slope, i + c), full(slope, 0))
            store(slope, i + c, value)
            store(total, c, load(total, c) + value)


def _work(channels: int) -> tuple[Array, ...]:
    points = (POINTS + 1) * (BATCH * channels + LANES)
    return tuple(torch.zeros(n).numpy() for n in (points, 2 * POINTS * LANES, points, channels))


def transformed(taps: torch.Tensor) -> tuple[Array, Array]:
    """Return weights (3, 3, in, out) as points, and those of the transposed convolution."""
    taps = taps.detach()
    both = (taps, taps.flip(0, 1).transpose(2, 3))
    plain, turned = ((_TO_POINTS @ t.reshape(9, -1)).view(-1, *taps.shape[2:]) for t in both)
    return plain.numpy(), turned.numpy()


class FastBlock(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any,
        x: torch.Tensor,
        first: torch.Tensor,
        bias: torch.Tensor,
        second: torch.Tensor,
        points: list[tuple[Array, Array]],
    ) -> torch.Tensor:
        x = x.detach().contiguous()
        hidden, out, work = torch.empty_like(x), x.clone(), _work(x.shape[3])
        tiles = (0, x[..., 0].numel() // TILE**2)
        layer = (points[0][0], bias.detach().numpy())
        winograd.convolve(x.numpy(), x.shape[1], layer, hidden.numpy(), False, tiles, work[:2])
        layer = (points[1][0], work[3])
        winograd.convolve(hidden.numpy(), x.shape[1], layer, out.numpy(), True, tiles, work[:2])
        context.kept = (x.numpy(), hidden.numpy(), points, work)
        return out

    @staticmethod
    def backward(context: Any, slope: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        x, hidden, points, work = context.kept
        del context.kept
        channels, slope = x.shape[3], slope.contiguous()
        inner, outer, bias = torch.zeros_like(slope), slope.clone(), torch.zeros(channels)
        totals = torch.empty(2, POINTS, channels * channels)
        _backward(slope.numpy(), hidden, points[1][1], inner.numpy(), totals[1].numpy(), work)
        _gate(inner.numpy(), hidden, bias.numpy())
        _backward(inner.numpy(), x, points[0][1], outer.numpy(), totals[0].numpy(), work)
        taps = (_TO_POINTS.T @ totals).view(2, 3, 3, channels, channels)
        first, second = taps.flip(1, 2).transpose(3, 4)
        return outer, first, bias, second, None
