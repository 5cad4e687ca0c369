"""Sharp stripes down the columns of one plane: whole ones, and ones that run part of the way."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .bands import bands_of
from .columns import evidence_of, fit_columns
from .lone_columns import bridge, dead_columns, lone_columns

_SHORTEST, _FEWEST_BANDS = 32, 8
# The halves of a short window also share some texture, so they must be more alike than that.
_ALIKE = 0.35
# A column with less than this share of the usual gain is interpolated. Set by hand.
_WEAKEST = 0.4


def remove_stripes(plane: Array, length: int | None) -> bool:
    """Return whether marked stripes ran only part of the way."""
    from .kernels.bands import correct

    bands = bands_of(plane)
    dead = dead_columns(plane, bands)
    bridge(bands, dead, np.zeros(bands.shape, bool))
    offsets, gains, erratic = lone_columns(bands)
    bands = (bands - offsets) / (1 + gains)
    bridge(bands, erratic, np.zeros(bands.shape, bool))
    if evidence := evidence_of(bands):
        shifts, factors = fit_columns(bands, evidence, with_gains=True)
        bands = (bands - shifts) / (1 + factors)
        offsets, gains = offsets + shifts * (1 + gains), (1 + gains) * (1 + factors) - 1
        # Dividing by so low a gain would blow up the column's noise, and any error of the fit.
        erratic |= 1 + gains < _WEAKEST
        bridge(bands, erratic, np.zeros(bands.shape, bool))
    rest = bands.copy()
    shortest = max(_FEWEST_BANDS, (length or _SHORTEST) * len(bands) / len(plane))
    size = len(bands) // 2
    while size >= shortest:
        _subtract_windows(rest, size)
        size //= 2
    parts = np.nan_to_num(bands - rest)
    correct(plane, offsets + parts * (1 + gains), gains)
    bridge(plane, dead | erratic, np.isnan(plane))
    return bool(parts.any() and parts.std() > 0.5 * np.nanmedian(np.abs(np.diff(rest))))


def _subtract_windows(bands: Array, size: int) -> None:
    """Fit offsets in windows that overlap by half."""
    total, weight = np.zeros_like(bands), np.zeros((len(bands), 1))
    taper = np.square(np.sin(np.pi * (np.arange(size)[:, None] + 0.5) / size))
    for start in (*range(0, len(bands) - size, size // 2), len(bands) - size):
        rows = slice(start, start + size)
        weight[rows] += taper
        if (evidence := evidence_of(bands[rows])) and evidence.likeness > _ALIKE:
            total[rows] += taper * fit_columns(bands[rows], evidence, with_gains=False)[0]
    bands -= total / weight
