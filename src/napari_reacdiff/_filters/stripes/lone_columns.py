"""Single columns that are dead, or far off, in a plane whose others may be sound."""

from __future__ import annotations

import numpy as np

from ..._noise.robust import MAD_TO_STD
from ..._picture.arrays import Array
from .bands import TINY, common_step

# The widest run of dead columns, the parts of a column that must all be off, and the bands that
# this needs. All are set by hand; tune on test_stripes.py.
_WIDEST, _PARTS, _FEWEST_BANDS = 3, 6, 12
# In deviations of the other columns. Set by hand, beyond the tail of ordinary stripes. Tune on
# test_stripes.py.
_FAR = 7
# The columns beside a dead one vary at least this share as much as the next. Set by hand, and
# guarded by test_the_gaps_of_a_lattice_are_no_dead_columns.
_ABRUPT = 0.75
# Below this gain a column follows its neighbours, which have these weights, and together this
# weight against a sound column's one. All three are tuned on simulated gains.
_WEAK, _BESIDE, _PULL = 0.7, (0.03, 0.15, 1, 0, 1, 0.15, 0.03), 0.1


def dead_columns(bands: Array) -> Array:
    """Mark narrow runs of columns that do not follow the scene, where those around them do."""
    from scipy import ndimage

    if len(bands) < _FEWEST_BANDS or bands.shape[1] < 4 * _WIDEST:
        return np.zeros(bands.shape[1], bool)
    known = ~np.isnan(bands)
    centred = np.where(known, bands - common_step(bands), 0)
    variation = np.sqrt(np.square(centred).sum(axis=0) / known.sum(axis=0).clip(1))
    # An edge has variation on one side only, and a closing leaves it as it is.
    around = ndimage.grey_closing(variation, _WIDEST + 1, mode="mirror")
    dead = (variation < 0.15 * around) & (known.mean(axis=0) > 0.5)
    # Background between two objects is quiet too, but then it is like the quiet elsewhere.
    for column in np.flatnonzero(dead):
        sides = [c for c in range(column - _WIDEST, column + _WIDEST + 1) if 0 <= c < len(dead)]
        others = bands[:, [c for c in sides if not dead[c]]]
        level = np.nanmedian(bands[:, column])
        stuck = variation[column] < TINY
        alike = np.mean(np.abs(others - level) <= 3 * variation[column]) > 0.2
        dead[column] = not alike and (stuck or variation[column] < 0.1 * around[column])
    # Optics make the gap between two rows of objects fade out, and a dead column ends at once.
    padded = np.pad(variation, 2, "reflect")
    for (run,) in ndimage.find_objects(ndimage.label(dead)[0]):
        first, second = (padded[[run.start + 2 - n, run.stop + 1 + n]].sum() for n in (1, 2))
        dead[run] &= (first > _ABRUPT * second) | (variation[run] < TINY)
    return dead


def bridge(plane: Array, dead: Array) -> None:
    """Interpolate dead columns from the sound ones on either side."""
    sound = np.flatnonzero(~dead)
    for column in np.flatnonzero(dead) if len(sound) else ():
        after = int(np.searchsorted(sound, column))
        left, right = sound[max(after - 1, 0)], sound[min(after, len(sound) - 1)]
        a, b = plane[:, left], plane[:, right]
        between = a + (b - a) * (column - left) / max(right - left, 1)
        between = np.where(np.isfinite(between), between, np.where(np.isfinite(a), a, b))
        np.copyto(plane[:, column], between, where=np.isfinite(between))


def steady(plane: Array, factors: Array) -> None:
    """Let columns that were divided by a low gain follow their neighbours in part.

    Dividing blows up their noise, and interpolating misses small things.
    """
    trust = np.square(factors)
    pulls = _PULL * (1 - trust / _WEAK**2)
    weak = np.flatnonzero(pulls > 0)
    total, weight = np.zeros((2, len(plane), len(weak)))
    for shift, share in zip(range(-3, 4), _BESIDE, strict=True):
        columns = (weak + shift).clip(0, len(factors) - 1)
        values = plane[:, columns]
        known = np.isfinite(values) * (columns != weak) * share * trust[columns]
        total += known * np.nan_to_num(values)
        weight += known
    own, share = plane[:, weak], pulls[weak] / (pulls[weak] + trust[weak])
    plane[:, weak] = own + share * (total - weight * own) / (weight + TINY)


def lone_columns(bands: Array) -> tuple[Array, Array, Array]:
    """Find single columns that stand off from both sides, all the way down.

    Return their offsets and gains, and a mask of those that no such line describes.
    """
    from scipy import ndimage

    offsets, gains, erratic = *np.zeros((2, bands.shape[1])), np.zeros(bands.shape[1], bool)
    if len(bands) < _FEWEST_BANDS or bands.shape[1] < 16:
        return offsets, gains, erratic
    steps = np.diff(bands)
    rise, fall = steps[:, :-1], -steps[:, 1:]
    apart = np.minimum(np.abs(rise), np.abs(fall)) * (rise * fall > 0)
    height = common_step(apart)
    usual = ndimage.median_filter(common_step(np.abs(rise + fall)) / 2, 31, mode="mirror")
    for column in 1 + np.flatnonzero(height > _FAR * MAD_TO_STD * usual):
        near = bands[:, np.clip(column + np.arange(-2, 3), 0, bands.shape[1] - 1)]
        near = near[~np.isnan(near).any(axis=1)]
        if len(near) < _FEWEST_BANDS:
            continue
        level, far = (near[:, 1] + near[:, 3]) / 2, (near[:, 0] + near[:, 4]) / 2
        excess, size = near[:, 2] - level, height[column - 1]
        # Optics would have spread a real line over the next columns.
        spread = np.median((level - far) * np.sign(excess)) > 0.2 * size
        parts = np.array_split(np.abs(excess), _PARTS)
        if spread or min(np.median(part) for part in parts) < 0.15 * size:
            continue
        gain, offset = _line(level, excess, usual[column - 1])
        miss = np.median(np.abs(excess - offset - gain * level))
        if miss > 2.5 * usual[column - 1] or gain < -0.7:
            erratic[column] = True
        else:
            offsets[column], gains[column] = offset, gain
    return offsets, gains, erratic


def _line(level: Array, excess: Array, noise: float) -> tuple[float, float]:
    """Return a robust slope and intercept. Levels that span only noise give no slope."""
    order = np.argsort(level, kind="stable")
    (x0, y0), _, (x1, y1) = (
        (np.median(level[part]), np.median(excess[part])) for part in np.array_split(order, 3)
    )
    slope = (y1 - y0) / (x1 - x0) if x1 - x0 > 10 * noise else 0.0
    return slope, float(np.median(excess - slope * level))
