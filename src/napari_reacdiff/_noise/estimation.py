"""Fitting the Poisson-Gaussian noise model to an image.

Blocks are picked for flatness by their low frequencies and measured by their high ones.
White noise leaves the two independent, so picking does not bias the measure.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._picture.arrays import Array
from .model import NoiseModel
from .robust import CAUCHY, robust_fit
from .spectra import Spectra, cut_blocks

# Where the high and the middle band begin, on the scale of `Spectra.frequency`. Set by hand:
# little of a scene lies above the first. test_estimation.py checks them on photographs.
HIGH, _MIDDLE = 0.55, 0.3
# Levels are split into at most so many bins, of at least so many blocks. Derived: the flattest
# quarter of 24 blocks gives a variance to about a tenth.
_BINS, _BLOCKS_PER_BIN = 14, 24
# Correlated noise above this share of the image's contrast may be the image itself. Set by hand,
# and checked on the clean photographs and the correlated noise of test_denoise.py.
_CLEARLY_NOISE = 0.3
# A drawing has more constant blocks than this share leaves. Set by hand; tune on
# test_estimation.py.
_ALL_VARIED = 0.8
# Derived: for Gaussian noise the range of 64 pixels passes so many interquartile ranges in far
# less than one block of a million.
_OUTLIER_RANGE = 12.3
# In variances, where repeats are compared. Derived: cutting squares here
# costs Gaussian noise 0.01 % of its mean square.
_LARGEST_SQUARE = 16
# Derived: 16 blocks give a variance to about 5 %.
_FEWEST_REPEATED = 16


@dataclass(frozen=True)
class NoiseFit:
    # From the finest frequencies, which is all there is to white noise.
    white: NoiseModel
    # From the whole spectrum, where that falls. It may have counted texture.
    correlated: NoiseModel | None = None
    may_be_texture: bool = False


def fit_noise(patches: Array) -> NoiseFit:
    """Fit ``variance = gain * level + offset`` to one channel's patches (after Foi et al. 2008)."""
    blocks = _complete(cut_blocks(patches))
    pixels = np.sort(blocks.reshape(len(blocks), -1))
    darkest, brightest = pixels[:, 0], pixels[:, -1]
    # Constant blocks are padding or saturation, and NaN fails this test too.
    varied = brightest > darkest
    if not varied.any() or pixels.shape[1] < 4:
        return NoiseFit(NoiseModel())
    if (without_outlier := varied & ~_has_outlier(pixels)).any():
        varied = without_outlier
    low, high = darkest[varied].min(), brightest[varied].max()
    # Working from 0 to 1 keeps squares finite at any scale.
    blocks = (blocks[varied] - low) / (high - low)
    pixels = blocks.reshape(len(blocks), -1)
    spectra = Spectra.of(blocks)
    level = pixels.mean(axis=1)
    coarse, fine = spectra.energy(0, HIGH), spectra.energy(HIGH, 1)
    # A drawing has plateaus with sharp edges between them, and no noise.
    ties = np.count_nonzero(pixels[:, 1:] == pixels[:, :-1], axis=1) / pixels.shape[1]
    usable = (ties < 0.5) | (coarse < 2 * fine)
    if varied.mean() > _ALL_VARIED and len(blocks) >= _BLOCKS_PER_BIN:
        # Dim whole numbers are full of ties too, but they vary everywhere, and by a step or two.
        gaps = np.diff(np.sort(pixels[:: 1 + len(pixels) // 64]))
        usable |= np.ptp(pixels, axis=1) < 3.5 * gaps[gaps > 0].min()
    if usable.mean() < 0.25 or np.count_nonzero(usable) < 0.01 * len(varied):
        return NoiseFit(NoiseModel())
    unclipped = usable & ~_clipped(pixels, fine)
    if np.count_nonzero(unclipped) >= max(_BLOCKS_PER_BIN, 0.03 * len(level)):
        usable = unclipped
    spectra = Spectra(spectra.coefficients[usable], spectra.frequency)
    level, coarse, fine = level[usable], coarse[usable], fine[usable]
    middle = spectra.energy(_MIDDLE, HIGH)
    bins = _flat_blocks_by_level(level, coarse, fine)
    gain, offset, floor = _fit_line(bins, level, middle, fine)
    span = high - low
    white = NoiseModel(gain * span, (offset * span - gain * low) * span, floor * span**2)
    if not _is_correlated(spectra, coarse, middle, fine):
        return NoiseFit(white)
    model = _correlated(spectra, coarse, span)
    coarse_noise = model.std(0) * np.sqrt(model.grain) / span
    return NoiseFit(white, model, not coarse_noise < _CLEARLY_NOISE * pixels.std())


def _complete(blocks: Array) -> Array:
    """Where few blocks are whole, fill the others so that white noise keeps its energy."""
    missing = np.isnan(blocks)
    if not missing.any():
        return blocks
    share = 1 - missing.mean(axis=(1, 2), keepdims=True)
    if np.count_nonzero(share == 1) > 0.3 * np.count_nonzero(share >= 0.3):
        return blocks
    # Counting from a known pixel keeps a constant block exactly constant.
    base = np.fmax.reduce(blocks, axis=(1, 2), keepdims=True)
    rest = np.where(missing, 0, blocks - base)
    mean = rest.mean(axis=(1, 2), keepdims=True) / share
    filled = base + mean + np.where(missing, 0, rest - mean) / np.sqrt(share)
    return np.where(share >= 0.3, filled, np.nan)


def _has_outlier(ordered: Array) -> Array:
    """Mark blocks whose range is far more than noise gives: hot pixels, stars, corners."""
    quarter = ordered.shape[1] // 4
    middle_half = ordered[:, -1 - quarter] - ordered[:, quarter]
    return (middle_half > 0) & (ordered[:, -1] - ordered[:, 0] > _OUTLIER_RANGE * middle_half)


def _clipped(pixels: Array, variance: Array) -> Array:
    """Mark blocks that pile up at either end of the range, unless as photon counts do."""
    found = np.zeros(len(pixels), bool)
    for end in (0, 1):
        piled = np.count_nonzero(pixels == end, axis=1) > 0.04 * pixels.shape[1]
        if piled.any():
            gaps = np.abs(pixels[piled] - end)
            quantum = gaps[gaps > 0].min()
            counting = end == 0 and np.median(variance[piled]) < (2.2 * quantum) ** 2
            found |= piled & (not counting)
    return found


def _flat_blocks_by_level(level: Array, coarse: Array, fine: Array) -> list[Array]:
    order = np.argsort(level.round(7), kind="stable")
    count = int(np.clip(len(order) // _BLOCKS_PER_BIN, 1, _BINS))
    bins = np.array_split(order, count)
    # Bright pixels are often few, so the top bin is split again and again.
    while len(bins[-1]) >= 2 * _BLOCKS_PER_BIN:
        bins[-1:] = np.array_split(bins[-1], 2)
    picked = []
    for members in bins:
        members = members[np.argsort(np.log(coarse[members]).round(8), kind="stable")]
        fewest = min(len(members), max(6, len(members) // 12))
        # Take every block that noise alone explains, and at least the flattest few.
        explained = np.searchsorted(coarse[members], 1.05 * fine[members[:fewest]].mean())
        picked.append(members[: max(fewest, int(explained))])
    return picked


def _fit_line(
    bins: list[Array], level: Array, middle: Array, fine: Array
) -> tuple[float, float, float]:
    """Return gain, offset and floor by Cauchy-weighted least squares on the bins' variances.

    A bin's error has three parts: its sampling error (derived), 2 % for any camera, and 30 % of
    the texture that it shows. Those two, and the cost that a slope must save, are set by hand,
    and checked on the simulated cameras of test_estimation.py.
    """
    x, textured, y = np.array([[part[b].mean() for b in bins] for part in (level, middle, fine)])
    y = np.maximum(y, 1e-100)
    excess = np.clip(textured / y - 1, 0, 5)
    log_error = np.sqrt(0.08 / np.array([len(b) for b in bins]) + 0.02**2 + (0.3 * excess) ** 2)

    def fitted(*columns: Array) -> tuple[Array, float]:
        def refit(roots: Array, fit: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            weight = roots / (log_error * fit[1])
            solution = np.linalg.lstsq(design * weight[:, None], y * weight)[0]
            expected = np.maximum(design @ solution, y.min() / 2)
            return (solution, expected), np.log(y / expected) / log_error

        design = np.transpose(columns)
        # `lstsq` takes the roots of the weights.
        fit, roots = robust_fit(refit, (y, y), ones, [2.5] * 8, CAUCHY / 2)
        return fit[0], -2 * np.log(roots).sum()

    ones = np.ones_like(x)
    ((constant,), flat_cost), ((centre, gain), line_cost) = fitted(ones), fitted(ones, x - x.mean())
    if gain <= 0 or flat_cost - line_cost < 2:
        return 0.0, float(constant), 0.0
    return float(gain), float(centre - gain * x.mean()), float(y.min() / 4)


def _is_correlated(spectra: Spectra, coarse: Array, middle: Array, fine: Array) -> bool:
    """Tell noise whose spectrum falls from texture and shading, whose spectra do too.

    Noise is about as strong in every flat block, and it has a limit to its fall. The limits are
    set by hand, and checked on benchmarks/instruments.py.
    """
    if len(fine) < 4 * _BLOCKS_PER_BIN:
        return False
    flat = coarse <= np.quantile(coarse, 0.3)
    fall = np.median(middle[flat] / fine[flat])
    if not fall > 1.4:
        return False
    first_fall = np.median(spectra.energy(0, _MIDDLE)[flat] / middle[flat])
    unevenness = np.divide(*np.quantile(middle, [0.4, 0.05]))
    if fall > 2.5:
        return bool(first_fall < 100 and unevenness < 4.5)
    return bool(first_fall < 2.2 and unevenness < 2.5)


def _correlated(spectra: Spectra, coarse: Array, span: float) -> NoiseModel:
    """Measure all of the spectrum in the flattest blocks, as one level of noise."""
    flat = coarse <= np.quantile(coarse, 0.5)
    power = np.mean(spectra.coefficients[flat] ** 2, axis=0)
    plateau = power[(spectra.frequency > 0) & (spectra.frequency <= 0.22)].mean()
    power[0] = plateau
    return NoiseModel(0, power.mean() * span**2, 0, max(1, plateau / power.mean()))


def green_sites(sites: Array) -> tuple[int, int]:
    """Return the diagonal of a mosaic's four sites whose two levels are more alike."""
    gaps = [np.nansum(np.abs(sites[a] - sites[3 - a])) for a in (0, 1)]
    return (0, 3) if gaps[0] < gaps[1] else (1, 2)


def unshared_variance(first: Array, second: Array, model: NoiseModel) -> float:
    """Return the variance of what two sets of patches do not share, over a model's.

    Any change of the scene raises it, so it is an upper bound on the noise. Copies of one
    exposure, and too small a sample, prove nothing and give one.
    """
    a, b = (cut_blocks(each, enough=1) for each in (first, second))
    difference = a - b
    usable = np.all([np.ptp(each, axis=(1, 2)) > 0 for each in (a, b, difference)], axis=0)
    expected = 2 * np.square(model.std((a + b).mean(axis=(1, 2)) / 2))
    usable &= expected > 0
    if np.count_nonzero(usable) < _FEWEST_REPEATED:
        return 1.0
    squares = np.square(difference[usable]) / expected[usable, None, None]
    # Few photons have a long tail that is noise too, so only a clear excess is cut.
    one_photon = np.square(model.gain) / expected[usable].mean()
    return float(np.minimum(squares, _LARGEST_SQUARE * max(1, float(one_photon))).mean())
