"""How sharp an image's real detail is in each direction, from what cannot be a hit.

A hit is thinner than any optics allow, or else it is a rough track. So whatever is over two
pixels wide is real, and so is a thinner thing that is a lone round spot or a smooth line.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._noise.model import NoiseModel
from ..._picture.arrays import Array
from .plane import MARGIN, REACH, NoisyPlane, quantiles

# Full widths at half maximum, in pixels. Derived: charge that spreads by a third of a pixel
# makes a hit 1.0 wide, and by 0.7 pixels, as in the thickest detectors, 1.8 wide.
_SOFT_HIT, THINNEST, _WIDE = 0.85, 1.2, 2.2
# The width that is assumed where nothing real is bright enough to measure. Set by hand, and guarded
# by test_a_known_variance_decides_what_is_improbable.
_USUAL = 1.4
# A spot is round up to this ratio of its widths, and lone up to this share of its height on a ring
# around it. A line is smooth up to this relative second difference. All are set by hand; tune on
# test_outliers.py.
_OVAL, _RING, _SMOOTH = 1.8, 0.15, 0.05
# In deviations of the noise: the height from which a width is good to a tenth. Derived.
_BRIGHT = 15
# So many stars show the optics. Set by hand; tune on benchmarks/artifacts.py.
_FEWEST = 6
# For each soft hit, so many spots that look real are taken for wider hits. Set by hand; tune on
# benchmarks/artifacts.py.
_TAIL = 0.25
# The share of the sharpest measured width that is returned, for stars or lines and for the rest.
# Tuned on the scenes of benchmarks/harm.py, to the largest at which none is cut.
_MARGINS = 0.88, 0.75
# A spot of this width is more likely a star than a hit. Set by hand; tune on
# benchmarks/artifacts.py.
_STAR = 1.5
_MOST = 20_000


@dataclass(frozen=True)
class Sharpness:
    # Safely below the sharpest real width along y and x, or None if nothing real was seen.
    widths: tuple[float, float] | None
    # Whether that comes from point sources, which nothing real can be sharper than.
    from_points: bool = False

    @property
    def or_usual(self) -> tuple[float, float]:
        return self.widths or (_USUAL, _USUAL)


def share_of(fwhm: Array) -> Array:
    """Return a Gaussian's height one pixel from its peak, over its height at the window's edge."""
    near, edge = (0.5 ** np.square(2 * distance / fwhm) for distance in (1, REACH))
    return (near - edge) / (1 - edge)


def widths_at(field: NoisyPlane, at: Array, ground: Array) -> Array:
    """Return the width of a Gaussian through each pixel and its neighbours, in four directions."""
    sides = field.u[at + np.multiply.outer([-1, 1], field.steps)[..., None]] - ground
    shares = np.sqrt(sides.clip(0).prod(axis=0)) / (field.u[at] - ground)
    lengths = np.sqrt([4, 4, 8, 8])[:, None]
    return lengths / np.sqrt(-np.log2(shares.clip(1e-9, 0.999)))


def is_round_spot(field: NoisyPlane, at: Array, ground: Array) -> Array:
    """Return whether pixels are the tops of spots with dark ground all round."""
    window, level = field.u[field.square(at, REACH)], field.u[at]
    ring = np.abs(np.indices((2 * REACH + 1,) * 2) - REACH).max(axis=0).ravel() == REACH
    highest = np.fmax.reduce(window[:, ring], axis=1)
    lone = highest - ground < _RING * (level - ground) + 3 * field.std(ground, at)
    widths = widths_at(field, at, ground)
    # Along a diagonal, the neighbours of a sharp spot are lost in the noise.
    is_round = widths.max(axis=0) < _OVAL * widths[:2].min(axis=0)
    return lone & is_round & (level >= np.fmax.reduce(window, axis=1))


def _is_smooth_line(field: NoisyPlane, at: Array, ground: Array) -> Array:
    """Return whether pixels lie on ridges whose flux changes evenly, across y and across x."""
    window = field.u[field.square(at, REACH)].reshape(-1, 2 * REACH + 1, 2 * REACH + 1)
    found = []
    for axis in (1, 2):
        flux = (window - ground[:, None, None]).sum(axis=axis)
        bends, least = np.abs(np.diff(flux, 2)).max(axis=1), flux.min(axis=1)
        noise = 12 * field.std(field.u[at], at)
        found.append((bends < _SMOOTH * least + noise) & (least > 0.7 * flux.max(axis=1)))
    return np.array(found)


def _ridges(field: NoisyPlane, height: float) -> tuple[Array, Array, Array]:
    """Return bright pixels that peak along y or x, their ground, and along which they peak."""
    u, inner = field.u, np.s_[MARGIN * field.width : -MARGIN * field.width]
    peaks = np.zeros((2, len(u)), bool)
    for peak, step in zip(peaks, field.steps, strict=False):
        before, after, *far = (
            u[inner.start + k * step : inner.stop + k * step] for k in (-1, 1, -REACH, REACH)
        )
        high = field.significance(u[inner], np.fmax(*far)) > height / 3
        peak[inner] = (u[inner] >= before) & (u[inner] > after) & high
    at = np.flatnonzero(peaks.any(axis=0))
    at = at[:: 1 + len(at) // _MOST]
    # A wide feature's foot lies far out. Derived: this quantile of noise is 1.3 deviations low.
    (ground,) = quantiles(u[field.square(at, MARGIN)], 0.1)
    ground += 1.3 * field.std(ground, at)
    bright = field.significance(u[at], ground, at) > height
    return at[bright], ground[bright], peaks[:, at[bright]]


def _side_by_side(patches: Array, noise: NoiseModel) -> NoisyPlane:
    planes = patches.reshape(-1, *patches.shape[-2:])
    apart = np.pad(planes, [(0, 0), (0, MARGIN), (0, 0)], constant_values=np.nan)
    return NoisyPlane(apart.reshape(-1, planes.shape[-1]), noise)


def thinnest_widths(patches: Array, noise: NoiseModel, height: float) -> Array:
    """Return the lesser width of every peak that is so many deviations high."""
    field = _side_by_side(patches, noise)
    at, ground, peaks = _ridges(field, height)
    widths = widths_at(field, at, ground)[:2].min(axis=0)
    return widths[peaks.all(axis=0) & np.isfinite(widths)]


def measure_sharpness(patches: Array, noise: NoiseModel) -> Sharpness:
    field = _side_by_side(patches, noise)
    at, ground, peaks = _ridges(field, _BRIGHT)
    widths = widths_at(field, at, ground)
    if patches.shape[-2] == 1:
        return _of_spectrum(widths[1])
    thinnest, wide = widths[:2].min(axis=0), widths.min(axis=0) >= _WIDE
    spots = is_round_spot(field, at, ground)
    points = np.flatnonzero(spots & (thinnest >= THINNEST))
    soft_hits = np.count_nonzero(spots & (thinnest > _SOFT_HIT) & (thinnest < THINNEST))
    points = points[np.argsort(thinnest[points])]
    doubtful = min(round(_TAIL * soft_hits), np.count_nonzero(thinnest[points] < _WIDE))
    points = points[doubtful:]
    # Among many hits, a few are round and nearly as wide as a star. Round spots are then kept
    # for their shape, and set no width.
    sharp = thinnest[points] < _STAR
    if np.count_nonzero(sharp) < np.minimum(_FEWEST, np.count_nonzero(thinnest < THINNEST)):
        points = points[~sharp]
    lines = _is_smooth_line(field, at, ground) & (thinnest >= THINNEST) & peaks
    others = wide & ~lines.any(axis=0)
    # Where smooth lines are most of what is wide, the rest is where soft tracks meet.
    if np.count_nonzero(others) < np.count_nonzero(wide) / 2:
        others[:] = False
    found = np.full(2, np.inf)
    for axis in range(2):
        classes = (
            (widths[axis, points], 1, _MARGINS[0]),
            (widths[axis, lines[axis]], 4 * _FEWEST, _MARGINS[0]),
            (widths[axis, others & peaks[axis]], _FEWEST, _MARGINS[1]),
        )
        for measured, fewest, margin in classes:
            if len(measured) >= fewest:
                found[axis] = min(found[axis], margin * np.quantile(measured, 0.1))
    if np.isinf(found).all():
        return Sharpness(None)
    # Lines that all run one way say nothing of the other, so it takes the same width.
    y, x = np.minimum(found, _OVAL * found.min()) if len(points) else np.full(2, found.min())
    return Sharpness((round(float(y), 2), round(float(x), 2)), len(points) >= _FEWEST)


def _of_spectrum(widths: Array) -> Sharpness:
    """Thin peaks are spikes if every other is twice as wide; an instrument leaves no such gap."""
    thin, wide = widths[(widths >= THINNEST) & (widths < _WIDE)], widths[widths >= _WIDE]
    if len(wide) and (not len(thin) or np.quantile(wide, 0.1) > 2 * np.median(thin)):
        width = _MARGINS[1] * np.quantile(wide, 0.1)
    elif len(thin):
        width = _MARGINS[0] * np.quantile(thin, 0.1)
    else:
        return Sharpness(None)
    return Sharpness((round(float(width), 2),) * 2)


def starlike(plane: Array, marked: Array, noise: NoiseModel) -> Array:
    """Return those marked pixels that are the tops of round spots, wider than hits are."""
    field = NoisyPlane(plane, noise)
    found = np.zeros(len(field.u), bool)
    field.unpadded(found)[...] = marked
    at = np.flatnonzero(found)
    (ground,) = quantiles(field.u[field.square(at, REACH)], 0.25)
    found[at] = is_round_spot(field, at, ground) & (widths_at(field, at, ground).min(0) > _STAR)
    return field.unpadded(found)
