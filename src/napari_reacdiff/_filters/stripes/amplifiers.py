"""Detectors that are read by several amplifiers, each of which has stripes of its own."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .bands import GROUPS, thinned

# In standard errors. Derived: chance passes it once in 30,000.
_SURE = 4
# The same for the signs alone, which show less, and only have to confirm. Set by hand; tune on
# test_each_amplifier_has_its_own_bands.
_AGREE = 3
# Stripes are also sought at this width, since those of 1/f noise are weak at the finest; and errors
# come from runs of so many columns. Both are set by hand; tune on
# test_each_amplifier_has_its_own_bands.
_WIDTH, _RUN = 3, 4


def count_amplifiers(bands: Array) -> int:
    """Return into how many equal parts the rows fall: 1, 2, 4, 8 or 16.

    The two halves of such a part agree better than the two halves on either side of a border.
    """
    if len(bands) % GROUPS or bands.shape[1] < 64:
        return 1
    from scipy import ndimage

    steps = np.nan_to_num(np.diff(bands))
    limit = 4 * np.median(np.abs(thinned(steps)))
    # Steps that are cut to a limit add up to profiles in which sources count little.
    groups = steps.clip(-limit, limit).reshape(GROUPS, -1, steps.shape[1]).sum(axis=1)
    profiles = ndimage.uniform_filter1d(groups.cumsum(axis=1), _WIDTH)
    wide = profiles - ndimage.uniform_filter1d(profiles, _WIDTH**2)
    return max(_count(np.diff(groups)), _count(wide))


def _count(details: Array) -> int:
    fine = np.abs(np.diff(details, axis=0))
    sizes, error = fine.mean(axis=1), _standard_error(fine) * np.sqrt(len(fine))
    for count in (16, 8, 4, 2):
        borders = np.arange(1, count) * (GROUPS // count) - 1
        # Stripes that change most somewhere else are not the amplifiers'.
        if sizes.max() > sizes[borders].max() + _SURE * error:
            continue
        # A scene changes as much just before and after a border as it does on it.
        leaps = (np.sign(fine[borders] - fine[borders + side]) for side in (-1, 1))
        if any(each.mean() < _AGREE * _standard_error(each) for each in leaps):
            continue
        halves = details.reshape(2 * count, -1, details.shape[1]).sum(1)
        # A bright object on a border makes jumps as well, but no agreement within the parts.
        agree = np.sign(halves[1:]) * np.sign(halves[:-1])
        within = (agree[:-1:2] + agree[2::2]) / 2 - agree[1::2]
        if within.mean() < _AGREE * _standard_error(within):
            continue
        jumps = np.abs(np.diff(halves, axis=0))
        jumps = np.minimum(jumps, np.quantile(jumps, 0.95))
        # Most borders must stand out from the middles of the parts on both sides.
        rises = np.concatenate([jumps[1::2] - jumps[:-1:2], jumps[1::2] - jumps[2::2]])
        each = _standard_error(rises) * np.sqrt(len(rises))
        # Every other border is new with this count; the rest belong to half of it.
        new = jumps[1::4] - (jumps[0::4] + jumps[2::4]) / 2
        if np.quantile(
            rises.mean(axis=1), 0.25
        ) > 2 * each and new.mean() > _SURE * _standard_error(new):
            return count
    return 1


def _standard_error(values: Array) -> float:
    """Return that of the mean. Neighbouring columns are not independent, and runs of them are."""
    columns = values.shape[1] // _RUN * _RUN
    means = values[:, :columns].reshape(len(values), -1, _RUN).mean(axis=2)
    return float(np.sqrt(means.var(axis=1, ddof=1).mean() / means.size))
