"""Whether what a step has removed from a plane is noise, in each place and as a whole."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._engine.sampling import crop
from ..._filters.common.frames import blurred, smoothed, unit_gaussian
from ..._filters.common.masks import dilated
from ..._filters.common.periodic import is_lattice, peak_share
from ..._noise.robust import MAD_TO_STD, robust_std
from ..._picture.arrays import Array

# The widths of the Gaussians in which losses are sought, in pixels.
_SCALES = (1, 2, 4)
# In deviations: a loss stands out by the first, and reaches as far as the second. Tuned on
# benchmarks/evidence.py; noise alone passes the first once in ten billion pixels.
_FAR, _EDGE = 6.5, 4
# Long tails raise the noise by at most this factor. Set by hand on real frames. Guarded by
# test_a_deconvolved_image_must_explain_its_data.
_TAIL = 1.2
# The side of the cells in which the local noise is measured. Set by hand; tune on
# benchmarks/evidence.py.
_CELL = 32
# Intensities fall into so many classes, whose noise may differ so many times. Set by hand; tune on
# test_evidence.py.
_CLASSES, _BRIGHTER = 6, 4
# Of the removed power, a lattice that went with the stripes holds this share. Set by hand; tune on
# test_evidence.py.
_LATTICE = 0.3
# The share of the removed power in sharp spectral peaks that is a pattern; and how many times
# the power that `denoise` removes is more than noise. Tuned on benchmarks/evidence.py.
_PERIODIC, _EXCESS = 0.05, 1.5
# A pattern that has gone counts from this share of the image's periodic power on. Set by hand; tune
# on test_evidence.py.
_OF_THE_SCENE = 0.1
# The sides of the squares on which those two are tested, which bound the time.
_SPECTRUM_SIDE, _REFERENCE_SIDE = 512, 192
# Thin things add up under a Gaussian of this width. They count from so many deviations on, and from
# this multiple of white noise's power. Tuned on the loops of benchmarks/evidence.py.
_ALONG, _SUMMED, _LEAST_POWER = 4, 6, 1.9
# The squared deviations that the places of a plane must sum to: those of a spot 3 pixels wide and 8
# deviations high, and so many more for each pixel of the plane. Tuned on real images.
_SPECK, _SPECKS = 300, 5e-4
# Derived: the noise of a column's median over 40 rows.
_FAINT_LINE = 0.2
PATTERN = "a regular pattern, such as a lattice, went with it"
TOO_MUCH = "far more went than the image's noise accounts for"


def _middle(plane: Array, side: int) -> Array:
    return plane[crop(plane.shape, side)]


def _local_level(sizes: Array) -> Array:
    """Return the robust deviation around each pixel, from cells of a few hundred."""
    from scipy import ndimage

    height, width = (min(_CELL, n) for n in sizes.shape)
    rows, columns = len(sizes) // height, sizes.shape[1] // width
    cells = sizes[: rows * height, : columns * width].reshape(rows, height, columns, width)
    ordered = np.sort(cells[:, ::2].swapaxes(1, 2).reshape(rows, columns, -1))
    # Noise may rise within a cell, so the highest neighbour counts.
    level = ndimage.maximum_filter(MAD_TO_STD * ordered[..., ordered.shape[-1] // 2], 3)
    y, x = np.arange(len(sizes)) // height, np.arange(sizes.shape[1]) // width
    return level[y.clip(max=rows - 1)][:, x.clip(max=columns - 1)]


def _level_by_intensity(sizes: Array, result: Array) -> Array:
    """Return the deviation at each pixel's intensity, from classes too large for a few losses."""
    every = 1 + sizes.size // 100_000 | 1
    few, levels = sizes.ravel()[::every], result.ravel()[::every]
    few, levels = few[few > 0], levels[few > 0]
    if len(few) < _CELL**2:
        return np.ones(1, np.float32)
    classes = np.array_split(np.argsort(levels), _CLASSES)
    # The upper quantile allows for the long tail of a few photons. Derived for normal noise.
    stds = np.array([np.quantile(few[members], 0.9) / 1.645 for members in classes], np.float32)
    if stds.max() < 1.1 * max(stds.min(), 1):
        return stds.mean(keepdims=True)
    borders = [levels[members[0]] for members in classes[1:]]
    return np.minimum(stds, _BRIGHTER * max(stds.min(), 1))[np.searchsorted(borders, result)]


def _in_deviations(removed: Array, std: Array) -> Array:
    unit = (removed / std).astype(np.float32).clip(-1e15, 1e15)
    unit[np.isnan(unit)] = 0
    return unit


def _outstanding(unit: Array) -> Array:
    """Mark where a plane stands far out of its own noise, and of white noise, at any scale."""
    from scipy import ndimage

    far, edge = np.zeros((2, *unit.shape), bool)
    for scale in _SCALES:
        sizes = np.abs(smoothed(unit, unit_gaussian(scale)))
        few = sizes[:: 1 + len(sizes) // 200, :: 1 + sizes.shape[1] // 200]
        level = max(robust_std(few := few[few > 0]), 1)
        # Real noise has longer tails than normal noise. Losses lengthen them too, hence the limit.
        tail = np.quantile(few, 0.997) / 2.97 if len(few) else 0
        level = np.clip(tail, level, _TAIL * level)
        if (found := sizes > _FAR * level).any():
            far |= found
            edge |= sizes > _EDGE * level
    return ndimage.binary_dilation(far, iterations=2, mask=edge) if far.any() else far


def _faint_but_long(unit: Array) -> Array:
    """Mark where thin things, too faint in any one place, add up to far more than noise."""
    power = blurred(np.square(smoothed(unit, unit_gaussian(1))), _ALONG)
    # Noise that is merely stronger here raises the single pixels as much.
    ratio = power / np.maximum(blurred(np.square(unit), _ALONG), 1)
    roots = np.cbrt(ratio[:: 1 + len(ratio) // 200, :: 1 + ratio.shape[1] // 200])
    if not len(roots := roots[roots > 0]):
        return np.zeros(unit.shape, bool)
    # Cited: the cube root of a mean of squares is nearly normal (Wilson and Hilferty 1931).
    usual = np.median(roots)
    least = max(float(usual + _SUMMED * robust_std(roots - usual)) ** 3, _LEAST_POWER)
    return dilated(found, _ALONG + 1) if (found := ratio > least).any() else found


def _matters(lost: Array, unit: Array) -> bool:
    """Weigh the places of a plane by their size and strength. Long tails make a speck or two."""
    return bool(np.square(unit[lost], dtype=float).sum() > _SPECK + _SPECKS * unit.size)


def real_lines_taken(before: Array, removed: Array, std: Array) -> Array:
    """Mark the real lines, along columns or rows, that have changed far more than the rest."""
    from ..._filters.stripes.real_lines import real_lines

    lost = np.zeros(before.shape, bool)
    unit, given = (a / np.nanmedian(std[::4, ::4]) for a in (removed, before))
    for marks, plane, gone in ((lost, given, unit), (lost.T, given.T, unit.T)):
        rows = np.s_[:: 1 + len(plane) // 128]
        lines = dilated(real_lines(plane[rows])[None] > 0, 1)[0]
        if lines.any() and not lines.all():
            profile = np.median(np.nan_to_num(gone[rows]), axis=0)
            changes = np.abs(profile - np.median(profile[~lines]))
            # Fainter lines lie among the rest. Derived: this is the deviation of normal changes.
            usual = 3.14 * np.quantile(changes[~lines], 0.25)
            marks |= lines & (changes > _EDGE * max(usual, _FAINT_LINE))
    return lost


def beyond_noise(
    before: Array, removed: Array, std: Array, denoised: Callable[[Array, Array], Array] | None
) -> tuple[Array, str]:
    """Return where more than noise has gone, and why the plane as a whole has, if it has."""
    unit = _in_deviations(removed, std)
    # The noise may be stronger than its model says: in places, or where the image is bright.
    sizes = np.abs(unit)
    level = np.maximum(_local_level(sizes), _level_by_intensity(sizes, before - removed))
    scaled = unit / np.maximum(level, 1)
    lost = _outstanding(scaled)
    lost |= _faint_but_long(scaled * ~dilated(lost, _ALONG) if lost.any() else scaled)
    if not _matters(lost, scaled):
        lost[:] = False
    middle = _middle(unit, _SPECTRUM_SIDE)
    if (share := peak_share(middle, lone=True)) * min(1, np.square(middle).mean()) > _PERIODIC:
        # Beside a lattice that is kept, a faint pattern that has gone was the detector's.
        given, gone = (_middle(each, _SPECTRUM_SIDE) for each in (before, removed))
        if share * np.nanvar(gone) > _OF_THE_SCENE * peak_share(given) * np.nanvar(given):
            return lost, PATTERN
    power = np.square(_middle(unit, _REFERENCE_SIDE).clip(-_FAR, _FAR)).mean()
    if denoised is None or power < _EXCESS:
        return lost, ""
    # The model knows only white noise. What else is noise, the denoiser has tested for itself.
    part, std = _middle(before, _REFERENCE_SIDE), _middle(std, _REFERENCE_SIDE)
    noise = _in_deviations(part - denoised(before, part), std)
    limit = _EDGE * max(1, robust_std(_middle(unit, _REFERENCE_SIDE)))
    # Clipping keeps a few bright losses, which are marked already, from deciding.
    powers = (
        np.square(a.clip(-limit, limit)).mean() for a in (_middle(unit, _REFERENCE_SIDE), noise)
    )
    is_more = next(powers) > _EXCESS * next(powers)
    return lost, TOO_MUCH if is_more else ""


def beyond_stripes(removed: Array, std: Array) -> tuple[Array, str]:
    """Stripes are sharp or everywhere, so a wide thing that stands alone was scene."""
    from scipy import ndimage

    unit = _in_deviations(removed, std)
    if not unit.any():
        return np.zeros(unit.shape, bool), ""
    bends = sum(np.abs(ndimage.correlate1d(unit, [-0.5, 1, -0.5], axis)) for axis in (0, 1))
    sharp = blurred(np.asarray(bends), 2)
    # Along a stripe nothing averages out, so the widest scale adds up this many pixels.
    pooled = unit_gaussian(_SCALES[-1]).sum()
    lost = _outstanding(
        unit / np.maximum(pooled * np.maximum(sharp, robust_std(unit[::3, ::3])), 1)
    )
    return lost, PATTERN if is_lattice(unit) and peak_share(
        _middle(unit, _SPECTRUM_SIDE)
    ) > _LATTICE else ""


def beyond_hits(removed: Array, std: Array) -> Array:
    return np.abs(_in_deviations(removed, std)) > _FAR
