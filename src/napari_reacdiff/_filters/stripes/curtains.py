"""Soft stripes that fade in and out, and may lean a little: milling curtains and shadows.

One of them looks like structure. What gives them away is that they are everywhere.
"""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from ..._noise.robust import robust_std
from .bands import TINY, bands_of, weights_of

# In rows, and in columns for each row.
_LENGTH, _STEEPEST = 48, 0.06
_WIDTHS = (1, 2, 4, 8)
# The surplus of columns that bend alike in adjoining pieces, in three quarters of the plane.
_DENSE, _FAINT, _LOPSIDED = 0.25, 0.07, 0.25
# A wider band may be so many times as strong as the finest. Set by hand, and checked on real
# milling curtains.
_WIDER = 3
_FEWEST_PIECES, _NARROWEST = 4, 64


def remove_curtains(plane: Array, length: int | None, expected: bool) -> None:
    from scipy import ndimage

    count = len(plane) // max(4, (length or _LENGTH) // 2)
    if count < _FEWEST_PIECES or plane.shape[1] < _NARROWEST:
        return
    pieces = bands_of(plane, count)
    if _surplus(pieces) < _FAINT:
        return
    lean = _lean(pieces, len(plane) / count)
    upright = _sheared(plane, lean)
    if not (expected or _are_everywhere(bands_of(upright, count))):
        return
    blurred = _profiles(bands_of(upright, min(len(plane), 4 * count)), count)
    found, most = np.zeros_like(blurred), 0.0
    for width in _WIDTHS:
        finer, blurred = blurred, ndimage.gaussian_filter1d(blurred, width)
        band = _lasting(finer - blurred, width)
        # Only the finest band has shown that these are curtains. Far more power is the scene's.
        most = most or _WIDER * robust_std(finer - blurred) + TINY
        found += band * min(1, most / (band.std() + TINY)) ** 2
    rows = ((np.arange(len(plane)) + 0.5) * count / len(plane) - 0.5).clip(0, count - 1)
    first = np.minimum(rows.astype(int), count - 2)
    change = found[first] + (rows - first)[:, None] * (found[first + 1] - found[first])
    plane -= np.nan_to_num(_sheared(change, -lean))


def _profiles(bands: Array, count: int) -> Array:
    """Add up the steps across each piece. Where an object lies, pieces above and below count."""
    from scipy import ndimage

    steps = np.diff(bands)
    wobble = np.gradient(steps, axis=0)
    weights = weights_of(wobble) ** 2
    weights = ndimage.minimum_filter(np.minimum(weights, np.median(weights[weights > 0])), (3, 5))
    starts, reach = np.arange(count) * len(steps) // count, [0.002, 0.02, 1, 0.02, 0.002]
    total, weight = (
        ndimage.correlate1d(np.add.reduceat(each, starts), reach, axis=0)
        for each in (weights * np.nan_to_num(steps), weights)
    )
    return np.pad(total / (weight + 0.003 * weight.max()), [(0, 0), (1, 0)]).cumsum(axis=1)


def _surplus(pieces: Array) -> float:
    bends = np.nan_to_num(np.diff(pieces, 2))
    alike = np.sign(bends[1:] * bends[:-1])
    parts = [p.mean() for rows in np.array_split(alike, 2) for p in np.array_split(rows, 4, 1)]
    return float(np.quantile(parts, 0.25))


def _are_everywhere(pieces: Array) -> bool:
    """Emission lines are everywhere too, but they are all bright."""
    from scipy import ndimage

    if _surplus(pieces) < _DENSE:
        return False
    detail = pieces - ndimage.median_filter(pieces, (1, 33), mode="mirror")
    low, middle, high = np.nanquantile(detail, [0.05, 0.5, 0.95])
    return bool(abs(high + low - 2 * middle) < _LOPSIDED * (high - low))


def _lean(pieces: Array, height: float) -> float:
    """Return the columns by which the stripes move with each row."""
    from scipy import fft

    steps = np.nan_to_num(np.diff(pieces))
    limit = 2 * np.median(np.abs(steps))
    spectra = fft.rfft(steps.clip(-limit, limit))
    leans = np.linspace(-_STEEPEST, _STEEPEST, 241)
    turns = 2j * np.pi * np.outer(leans * height, fft.rfftfreq(steps.shape[1]))
    scores = sum(
        (np.exp(gap * turns) @ (spectra[gap:] * spectra[:-gap].conj()).sum(axis=0)).real
        for gap in (1, 2, 3)
    )
    return float(leans[np.argmax(scores)])


def _sheared(plane: Array, lean: float) -> Array:
    """Shift each row by whole and part pixels. What leaves on one side enters on the other."""
    result = np.empty_like(plane)
    for y, row in enumerate(plane):
        whole, part = divmod(lean * (y - len(plane) / 2), 1)
        result[y] = (1 - part) * np.roll(row, -int(whole)) + part * np.roll(row, -int(whole) - 1)
    return result


def _lasting(pieces: Array, width: int) -> Array:
    """Return what goes on from piece to piece, as far as the columns around bear it out."""
    from scipy import ndimage

    wide = (3, 48 + 16 * width)
    padded = np.pad(pieces, [(1, 1), (0, 0)], "reflect")
    alike = np.sign(pieces) * (np.sign(padded[:-2]) + np.sign(padded[2:])) / 2
    # For Gaussian values this is their correlation, and a few strong edges cannot raise it.
    likeness = np.sin(np.pi / 2 * ndimage.uniform_filter(alike, wide)).clip(0)
    limit = 10 * np.median(np.abs(pieces), axis=1, keepdims=True)
    lasting = np.median([padded[:-2], pieces, padded[2:]], axis=0)
    return (2.5 * likeness / (1 + likeness)).clip(0, 1) * lasting.clip(-limit, limit)
