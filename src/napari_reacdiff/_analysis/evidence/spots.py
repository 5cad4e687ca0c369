"""The total intensity and the height of an image's own clear spots, before a step and after."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._filters.common.frames import blurred
from ..._noise.robust import robust_std
from ..._picture.arrays import Array

# In pixels: a spot is summed within the first radius, above the mean between the other two. Set by
# hand for spots up to about four pixels wide, as are the rest; tune on benchmarks/evidence.py.
_DISC, _RING = 3, (4, 6.5)
# A clear spot's total is so many times its noise, and this many times its highest pixel, which a
# hit's or a single photon's is not.
_CLEAR, _SPREAD = 10, 2.5
# The brightest so many of a plane are measured, and so many in all say something.
_MOST, _FEWEST = 200, 3
# Their totals and their heights may end between these shares, give or take so many standard errors.
# Noise has helped to pick the spots, so a slight loss is expected.
_TOTAL, _HEIGHT, _SURE = (0.9, 1.05), (0.7, 1.2), 2

_RADII = np.hypot(*np.mgrid[-6:7, -6:7])
_IS_RING = (_RING[0] < _RADII) & (_RING[1] >= _RADII)


@dataclass(frozen=True)
class Spots:
    # For each spot, what it keeps of its total intensity and of its height.
    totals: Array
    heights: Array

    @classmethod
    def joined(cls, parts: list[Spots]) -> Spots:
        return cls(*(np.concatenate([[], *(getattr(p, n) for p in parts)]) for n in _FIELDS))

    @property
    def are_changed(self) -> bool:
        def is_off(shares: Array, allowed: tuple[float, float]) -> bool:
            middle = np.median(shares)
            doubt = _SURE * 1.25 * robust_std(shares - middle) / np.sqrt(len(shares))
            return not allowed[0] - doubt <= middle <= allowed[1] + doubt

        is_enough = len(self.totals) >= _FEWEST
        return is_enough and (is_off(self.totals, _TOTAL) or is_off(self.heights, _HEIGHT))

    def __str__(self) -> str:
        if len(self.totals) < _FEWEST:
            return ""
        total, height = (100 * np.median(each) for each in (self.totals, self.heights))
        return (
            f"{len(self.totals):,} clear spots have {total:.0f} % of their total intensity and "
            f"{height:.0f} % of their height"
        )


_FIELDS = "totals", "heights"


def _peaks(plane: Array, std: Array) -> tuple[Array, Array]:
    """Return the places of the highest peaks that stand out of the detail around them."""
    from scipy import ndimage

    detail = blurred(plane, 1.2) - blurred(plane, 4)
    # Derived: this filter leaves white noise a fifth of its deviation.
    scatter = np.fmax(robust_std(detail[::3, ::3]), std / 5)
    y, x = np.nonzero(detail[6:-6, 6:-6] > (_CLEAR / 2 * scatter)[6:-6, 6:-6])
    if not len(y):
        return y, x
    y, x = y + 6, x + 6
    is_top = detail[y, x] == ndimage.maximum_filter(detail, 9)[y, x]
    order = np.argsort(-detail[y, x][is_top], kind="stable")[:_MOST]
    return y[is_top][order], x[is_top][order]


def measured(before: Array, after: Array, std: Array) -> tuple[Spots, Array]:
    """Return what a plane's clear spots keep, and a mask of their middles."""
    mask, known = np.zeros(before.shape, bool), np.isfinite(before) & np.isfinite(after)
    if min(before.shape) <= len(_RADII) or not known.any():
        return Spots.joined([]), mask
    level, unit = np.median(before[::4, ::4][known[::4, ::4]]), np.nanmax(std) or 1
    given = np.where(known, (before - level) / unit, 0).astype(np.float32)
    y, x = _peaks(given, std / unit)
    box = y[:, None, None] + np.arange(-6, 7)[:, None], x[:, None, None] + np.arange(-6, 7)
    had, has = (
        each[box] / unit - (each[box] / unit)[:, _IS_RING].mean(axis=1)[:, None, None]
        for each in (before, after)
    )
    totals = [each[:, _RADII <= _DISC].sum(axis=1) for each in (had, has)]
    # The noise may be stronger or coarser than its model says. What has gone shows that.
    variance = np.fmax(np.square(std[box] / unit), np.square(had - has))
    noise = np.sqrt(variance[:, _RADII <= _DISC].sum(axis=1) + np.square(_rough(had)))
    top = had[:, _RADII <= _DISC].max(axis=1, initial=0)
    is_clear = (totals[0] > _CLEAR * noise) & (totals[0] > _SPREAD * top) & (had[:, 6, 6] > 0)
    is_clear &= np.isfinite(totals[1])
    mask[y[is_clear], x[is_clear]] = True
    kept = totals[1] / totals[0], has[:, 6, 6] / had[:, 6, 6]
    return Spots(kept[0][is_clear], kept[1][is_clear]), mask


def _rough(boxes: Array) -> Array:
    """Return how far the ground's own texture moves a total, if its grains are 4 pixels large."""
    return np.sqrt(4 * np.count_nonzero(_RADII <= _DISC)) * np.median(
        np.abs(boxes[:, _IS_RING]), axis=1
    )
