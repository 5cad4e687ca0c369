"""The standard error of a denoised image.

By Tweedie's formula, the variance of the truth given the data is the denoiser's Jacobian times
the noise's covariance. Its diagonal is probed with a few draws of such noise.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._catalog.job import run_plan
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array, Pixels

# Draws of noise, their strength as a share of the image's own, and the width of the Gaussian that
# averages them. Tuned on benchmarks/evidence.py, like the factor that allows for the bias.
_PROBES, _STEP, _WIDTH, _FACTOR = 3, 0.15, 3.0, 1.3
# No pixel is known better than this share of its noise. Set by hand; tune on
# benchmarks/evidence.py.
_LEAST = 0.03
# The noise's correlation is followed over so many pixels.
_REACH = 4


def standard_error(
    plan: Plan, sampler: Sampler, result: Pixels, std: Pixels, threads: ThreadPool
) -> Pixels:
    """Return the error of `result`, which `plan` has made of an image with this noise."""
    image, layout, dtype = sampler.image.astype(result.dtype), sampler.layout, result.dtype
    flat = Layout(layout.ndim, layout.axes, layout.channel_axis, layout.spacing)
    with np.errstate(all="ignore"):
        taps = _colour(Sampler((image - result) / std, flat).patches(1 << 16, 64), layout)
        total = np.zeros_like(result)
        for number in range(_PROBES):
            with threads.phase(1 / (_PROBES - number)):
                draw = Stage(partial(_draw, number, taps, layout.across), (0, 0, 0), dtype)
                unit = run_plan(Plan.of(draw), flat, std, (), threads.helper())
                moved = image + dtype.type(_STEP) * unit * np.where(np.isfinite(std), std, 0)
                again = run_plan(plan, layout, moved, list(sampler.companions.values()), threads)
                total = total + unit * (again - result) / std
        halo = layout.each_axis(np.ceil(2.5 * _WIDTH) * (np.arange(3) != layout.across))
        average = Stage(partial(_average, layout.across), halo, dtype)
        return run_plan(Plan.of(average), flat, total, (std,), threads.helper())


def _colour(residuals: Array, layout: Layout) -> list[Array]:
    """Return for each axis of a slice the taps that give white noise the residual's correlation."""
    planes, found = np.moveaxis(residuals, 2 + layout.across, 2), []
    planes = np.where(np.isfinite(planes), planes, 0).clip(-5, 5)
    for axis in (-2, -1):
        lines = np.moveaxis(planes, axis, -1)
        length = lines.shape[-1]
        lags = [
            (lines[..., k:] * lines[..., : max(length - k, 0)]).sum() for k in range(_REACH + 1)
        ]
        # What the denoiser has kept leaves a dip at the slowest waves, which the noise lacks.
        spectrum = np.fft.hfft(np.pad(lags, (0, _REACH)), 4 * _REACH + 1)
        half = spectrum[: 2 * _REACH + 1]
        half[:_REACH] = np.maximum.accumulate(half[:_REACH][::-1])[::-1]
        taps = np.fft.fftshift(np.fft.irfft(np.sqrt(half.clip(1e-30)), 4 * _REACH + 1))
        taps = taps[_REACH : 3 * _REACH + 1]
        found.append(taps / np.linalg.norm(taps))
    return found


def _signs(seed: int, rows: Array, columns: Array) -> Array:
    """Return +1 or -1 for each pixel, by a hash of its place, so that tiles agree."""
    mixed = rows.astype(np.uint32)[:, None] * np.uint32(0x9E3779B1) + np.uint32(seed % 2**32)
    mixed = mixed ^ columns.astype(np.uint32) * np.uint32(0x85EBCA77)
    # The last steps of MurmurHash3.
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        mixed = (mixed ^ mixed >> shift) * np.uint32(factor)
    return 1 - 2 * (mixed >> 31).astype(np.float32)


def _draw(number: int, taps: list[Array], across: int, block: Block) -> None:
    from ..common.frames import correlated

    out = np.moveaxis(block.out, 2 + across, 2)
    starts = np.delete(block.origin, across)
    y, x = (
        np.arange(s - _REACH, s + n + _REACH) for s, n in zip(starts, out.shape[3:], strict=True)
    )
    for plane, channel, z in np.ndindex(out.shape[:3]):
        place = (*block.places[plane].tolist(), block.channel + channel, block.origin[across] + z)
        white = _signs(hash((number, *map(int, place))), y, x)
        coloured = correlated(white, [*taps], "edge")
        out[plane, channel, z] = coloured[_REACH:-_REACH, _REACH:-_REACH]


def _average(across: int, block: Block) -> None:
    from ..common.frames import blurred

    total, std = (np.moveaxis(a, 2 + across, 2) for a in (block.pixels, block.companions[0]))
    known = np.isfinite(total)
    sums, weights = (
        blurred(a.astype(np.float32), _WIDTH) for a in (np.where(known, total, 0), known)
    )
    share = np.sqrt((sums / weights.clip(1e-9) / (_PROBES * _STEP)).clip(_LEAST**2))
    block.emit(np.moveaxis(np.minimum(_FACTOR * share, 1) * std, 2, 2 + across))
