"""`model.diffusion_term` with both passes in Numba, which trains several times faster.

Each padded crop is one flat signal, so a 2-D tap is an offset into it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from model import FILTERS, SIZE
from torch.nn import functional

from napari_reacdiff._vector.jit import kernel
from napari_reacdiff._vector.simd import LANES, at, full, lane_sum, load, store

Array = np.ndarray
RUN = 4 * LANES


@kernel
def spread(source: Array, taps: Array, weights: Array, out: Array, count: int) -> None:
    """out[f, i] = sum over t of weights[f, t] * source[taps[t] + i]."""
    row, size = out.shape[1], len(taps)
    for i in range(0, count, LANES):
        for f in range(0, FILTERS, 4):
            a = b = c = d = full(source, 0)
            for t in range(size):
                value = load(source, at(taps, t) + i)
                a += value * at(weights, f * size + t)
                b += value * at(weights, (f + 1) * size + t)
                c += value * at(weights, (f + 2) * size + t)
                d += value * at(weights, (f + 3) * size + t)
            store(out, f * row + i, a)
            store(out, (f + 1) * row + i, b)
            store(out, (f + 2) * row + i, c)
            store(out, (f + 3) * row + i, d)


@kernel
def collect(source: Array, taps: Array, weights: Array, out: Array, count: int) -> None:
    """out[i] = sum over f and t of weights[f, t] * source[f, taps[t] + i]."""
    for i in range(0, count, RUN):
        a = b = c = d = full(source, 0)
        for f in range(FILTERS):
            for t in range(len(taps)):
                start = f * source.shape[1] + at(taps, t) + i
                weight = at(weights, f * len(taps) + t)
                a += load(source, start) * weight
                b += load(source, start + LANES) * weight
                c += load(source, start + 2 * LANES) * weight
                d += load(source, start + 3 * LANES) * weight
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)


@kernel
def correlate(rows: Array, source: Array, taps: Array, out: Array, count: int) -> None:
    """out[f, t] += sum over i of rows[f, i] * source[taps[t] + i]."""
    row = rows.shape[1]
    for start in range(0, count, 1024):
        for f in range(0, FILTERS, 4):
            for t in range(len(taps)):
                a = b = c = d = full(source, 0)
                for i in range(start, min(count, start + 1024), LANES):
                    value = load(source, at(taps, t) + i)
                    a += value * load(rows, f * row + i)
                    b += value * load(rows, (f + 1) * row + i)
                    c += value * load(rows, (f + 2) * row + i)
                    d += value * load(rows, (f + 3) * row + i)
                out[f, t] += lane_sum(a)
                out[f + 1, t] += lane_sum(b)
                out[f + 2, t] += lane_sum(c)
                out[f + 3, t] += lane_sum(d)


class _Term(torch.autograd.Function):
    """Maps flat crops that have zero margins on both sides to the same layout."""

    @staticmethod
    def forward(ctx: Any, crops: torch.Tensor, width: int, *weights: Any) -> Any:
        analysis, coupling, synthesis = (w.detach().numpy() for w in weights)
        u = crops.detach().numpy()
        length = u.shape[1]
        taps = (np.arange(SIZE)[:, None] * width + np.arange(SIZE)).ravel()
        count = (length - taps[-1]) // RUN * RUN
        rows = np.arange(FILTERS) * length
        out, ctx.saved = np.zeros_like(u), []
        for crop, result in zip(u, out, strict=True):
            z, g = np.empty((2, FILTERS, length), np.float32)
            z[:, count:] = g[:, count:] = 0
            spread(crop, taps, analysis, z, count)
            squares = z * z
            spread(squares.ravel(), rows, coupling, g, count)
            g += 1
            flux = z / g
            collect(flux, taps, synthesis, result, count)
            ctx.saved.append((crop, z, squares, g, flux))
        ctx.layout = taps, rows, count, analysis, coupling, synthesis
        return torch.from_numpy(out)

    @staticmethod
    def backward(ctx: Any, upstream: torch.Tensor) -> Any:
        taps, rows, count, analysis, coupling, synthesis = ctx.layout
        by_weight = [np.zeros_like(w) for w in (analysis, coupling, synthesis)]
        by_pixel = np.zeros(upstream.shape, np.float32)
        margin = taps[-1]
        delayed = functional.pad(upstream, (margin, 0)).numpy()
        twice_transposed = np.ascontiguousarray(2 * coupling.T)
        by_z, by_g, mixed = np.zeros((3, FILTERS, upstream.shape[1]), np.float32)
        for saved, signal, out in zip(ctx.saved, delayed, by_pixel, strict=True):
            crop, z, squares, g, flux = saved
            correlate(flux, signal, margin - taps, by_weight[2], count)
            spread(signal, margin - taps, synthesis, by_z, count)
            by_z /= g
            np.multiply(by_z, flux, out=by_g)
            correlate(by_g, squares.ravel(), rows, by_weight[1], count)
            spread(by_g.ravel(), rows, twice_transposed, mixed, count)
            mixed *= z
            by_z -= mixed
            correlate(by_z, crop, taps, by_weight[0], count)
            # The leading margin is zero, so these offsets never leave the array.
            collect(by_z, RUN + margin - taps, analysis, out[RUN + margin :], count - RUN)
        by_weight[1] *= -1
        return torch.from_numpy(by_pixel), None, *map(torch.from_numpy, by_weight)


def fast_diffusion_term(
    u: torch.Tensor, analysis: torch.Tensor, coupling: torch.Tensor, synthesis: torch.Tensor
) -> torch.Tensor:
    padded = functional.pad(u, (SIZE - 1,) * 4, mode="reflect")
    width, size = padded.shape[3], padded[0].numel()
    lead = RUN + (SIZE - 1) * (width + 1)
    # An odd number of cache lines a row keeps the rows out of each other's sets.
    length = -(-(lead + size + RUN) // 32) * 32 + 16
    flat = functional.pad(padded.flatten(1), (lead, length - lead - size))
    out = _Term.apply(flat, width, analysis.flatten(1), coupling, synthesis.flatten(1))
    return out[:, lead : lead + size].view_as(padded)[..., : u.shape[2], : u.shape[3]]
