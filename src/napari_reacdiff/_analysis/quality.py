"""Numbers by which to compare results. Planes are (y, x, channels)."""

from __future__ import annotations

import numpy as np

from .._noise.spectra import cut_blocks
from .._picture.arrays import Array


def _blocks(plane: Array) -> Array:
    return cut_blocks(np.moveaxis(plane, -1, 0).astype(float)[:, None])


def noise_left(result: Array, source: Array) -> float:
    """Return the result's typical standard deviation in the source's flatter 8 x 8 blocks."""
    with np.errstate(invalid="ignore"):
        before, after = (_blocks(plane).std(axis=(1, 2)) for plane in (source, result))
    varied = before > 0
    if not varied.any():
        return 0.0
    return float(np.median(after[varied & (before <= np.median(before[varied]))]))


def similarity(result: Array, truth: Array) -> tuple[float, float]:
    """Return PSNR and SSIM. The peak is 255 for 8 bits, else the reference's range."""
    from skimage.metrics import structural_similarity

    known = np.isfinite(result) & np.isfinite(truth)
    if not known.any():
        return np.nan, np.nan
    a, b = (np.where(known, plane, 0).astype(float) for plane in (result, truth))
    peak = 255 if truth.dtype == np.uint8 else np.ptp(b[known]) or 1
    with np.errstate(divide="ignore"):
        psnr = float(10 * np.log10(peak**2 / np.mean((a - b)[known] ** 2)))
    if min(a.shape[:2]) < 7:
        return psnr, np.nan
    return psnr, float(structural_similarity(a, b, data_range=peak, channel_axis=-1))
