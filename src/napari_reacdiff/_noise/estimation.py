"""Fitting the Poisson-Gaussian noise model to an image.

Blocks are picked for flatness by their low frequencies and measured by their high ones.
White noise leaves the two independent, so picking does not bias the measure.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.arrays import Array, as_image
from .._engine.layout import Layout
from .._engine.survey import Survey
from .character import Character, characterise
from .model import NoiseModel, join_channels
from .spectra import Spectra, cut_blocks

SAMPLE = {"pixels": 1 << 18, "side": 32}
HIGH = 0.55
_MIDDLE = 0.3
_BINS = 14
_BLOCKS_PER_BIN = 24
# Correlated noise above this share of the image's contrast may be the image itself.
_CLEARLY_NOISE = 0.3
_CLEAR_GRAIN = 1.3
_MAY_BE_TEXTURE = (
    "the noise is spatially correlated, as after interpolation or reconstruction, and cannot "
    "be told from texture, so only its finest part is removed; raise strength to remove more"
)


def estimate_noise(image: Any, *, axes: Any = None, channel_axis: int | None = None) -> NoiseModel:
    """Measure the noise of an image, from the image alone.

    Parameters
    ----------
    image
        Any real NumPy, Dask or Zarr array. Only a bounded sample is read.
    axes
        The spatial axes. Default: the last two that are not channels.
    channel_axis
        The axis that holds channels, if any; each gets its own numbers.

    Returns
    -------
    A `NoiseModel`; its ``std(level)`` is the noise at an intensity.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(estimate_noise(image).std(100))
    5
    """
    image = as_image(image)
    return examine(Survey(image, Layout.of(image.ndim, axes, channel_axis)))[0]


@dataclass(frozen=True)
class _Fit:
    # From the finest frequencies, which is all there is to white noise.
    white: NoiseModel
    # From the whole spectrum, where that falls. It may have counted texture.
    correlated: NoiseModel | None = None
    may_be_texture: bool = False


def _fits(survey: Survey) -> list[_Fit]:
    with np.errstate(all="ignore"):
        return [_fit_channel(patches) for patches in survey.patches(**SAMPLE)]


def joined(survey: Survey, models: list[NoiseModel]) -> NoiseModel:
    """Return the channels' models as one, in the form that a parameter takes."""
    found = survey.as_parameter(models)
    return join_channels(found) if isinstance(found, list) else found


def examine(survey: Survey) -> tuple[NoiseModel, list[Character]]:
    """Return the model of the noise, and how far it explains each channel."""
    models, characters = [], []
    for fit, patches in zip(_fits(survey), survey.patches(**SAMPLE), strict=True):
        model = fit.white
        with np.errstate(all="ignore"):
            character = characterise(patches, model)
        if fit.correlated and (character.correlated or not fit.may_be_texture):
            model, character = fit.correlated, replace(character, correlated=True)
        elif character.correlated and character.grain > _CLEAR_GRAIN:
            parts = np.multiply([model.gain, model.offset, model.floor], character.excess)
            model = NoiseModel(parts[0], parts[1], parts[2], character.grain)
        models.append(model)
        characters.append(character)
    return joined(survey, models), characters


def certain_noise(survey: Survey) -> tuple[NoiseModel, tuple[str, ...]]:
    """Count as noise nothing that may be texture, and return a caution if some is left."""
    fits = _fits(survey)
    models = [fit.white if fit.may_be_texture else fit.correlated or fit.white for fit in fits]
    return joined(survey, models), (_MAY_BE_TEXTURE,) * any(fit.may_be_texture for fit in fits)


def _fit_channel(patches: Array) -> _Fit:
    blocks = _complete(cut_blocks(patches))
    pixels = np.sort(blocks.reshape(len(blocks), -1))
    darkest, brightest = pixels[:, 0], pixels[:, -1]
    # Constant blocks are padding or saturation, and NaN fails this test too.
    varied = brightest > darkest
    if not varied.any() or pixels.shape[1] < 4:
        return _Fit(NoiseModel())
    if (calm := varied & ~_has_outlier(pixels)).any():
        varied = calm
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
    if usable.mean() < 0.25 or np.count_nonzero(usable) < 0.01 * len(varied):
        return _Fit(NoiseModel())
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
        return _Fit(white)
    model = _correlated(spectra, coarse, span)
    coarse_noise = model.std(0) * np.sqrt(model.grain) / span
    return _Fit(white, model, not coarse_noise < _CLEARLY_NOISE * pixels.std())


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
    return (middle_half > 0) & (ordered[:, -1] - ordered[:, 0] > 12.3 * middle_half)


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
    """Return gain, offset and floor, trusting a bin less the more texture it shows."""
    x, textured, y = np.array([[part[b].mean() for b in bins] for part in (level, middle, fine)])
    y = np.maximum(y, 1e-100)
    excess = np.clip(textured / y - 1, 0, 5)
    doubt = np.sqrt(0.08 / np.array([len(b) for b in bins]) + 0.02**2 + (0.3 * excess) ** 2)
    fits = []
    for columns in ([np.ones_like(x)], [np.ones_like(x), x - x.mean()]):
        design, expected, trust = np.transpose(columns), y, np.ones_like(y)
        for _ in range(8):
            weight = trust / (doubt * expected)
            solution = np.linalg.lstsq(design * weight[:, None], y * weight)[0]
            expected = np.maximum(design @ solution, y.min() / 2)
            miss = np.log(y / expected) / doubt
            trust = 1 / np.sqrt(1 + (miss / 2.5) ** 2)
        fits.append((solution, np.log1p((miss / 2.5) ** 2).sum()))
    ((constant,), flat_cost), ((centre, gain), line_cost) = fits
    if gain <= 0 or flat_cost - line_cost < 2:
        return 0.0, float(constant), 0.0
    return float(gain), float(centre - gain * x.mean()), float(y.min() / 4)


def _is_correlated(spectra: Spectra, coarse: Array, middle: Array, fine: Array) -> bool:
    """Tell noise whose spectrum falls from texture and shading, whose spectra do too.

    Noise is about as strong in every flat block, and it has a limit to its fall.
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
