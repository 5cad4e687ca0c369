"""The principal components of channels, fitted once on a sample.

Channels that show one structure are rotated together, and others are left apart so that nothing
leaks between them. Among many related channels most components hold only noise, and are dropped.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..._engine.sampler import Sampler
from ..._engine.thread_pool import ThreadPool
from ..._engine.tiles import cuts
from ..._noise.estimate import noise_of, sample_size
from ..._noise.estimation import HIGH
from ..._noise.model import NoiseModel
from ..._noise.spectra import Spectra, cut_blocks
from ..._noise.stabilise import Stabiliser
from ..._picture.arrays import Array
from ..networks.models import TILE, Model
from .diagnosis import Diagnosis
from .signals import THIN

# Two channels are related if their structure correlates so well. Set by hand: colours and
# neighbouring wavelengths pass 0.9, and stains that only share their cells stay near a half. Tune
# on benchmarks/channels.py.
_RELATED = 0.7
# A camera mixes its few colours, and their noise with them. So much correlation shows that.
_MOST_COLOURS, _SHARED_NOISE = 3, 0.15
# Channels whose fine detail correlates so well are copies of each other. Set by hand, and guarded
# by test_copies_and_empty_channels_do_no_harm.
_COPIES = 0.98
# In standard errors: a correlation, or a power above the noise, that is no accident.
_SIGNIFICANT = 5
# With fewer related channels than this, too few components are noise to tell its level.
_FEWEST_TO_DROP = 8
# The bulk may pass the edge of Marchenko and Pastur by this factor, as no noise model is exact.
_EDGE_MARGIN = 1.15
# A component is dropped only if the network, too, would keep less than this share of its power.
_KEPT_OF_NOISE = 0.06
# On the scale of `Spectra.frequency`: the band in which weak signal shows best.
_LOW = 0.22
_FEWEST_BLOCKS = 16
# Channels that are colours of one scene have structure that agrees at least this well. This and the
# other limits of `_mixing_matrix` are set by hand; tune on benchmarks/channels.py.
_ONE_SCENE = 0.6
# It bounds the memory of a tile. Derived: with five components kept, 96 % of the noise goes.
_LARGEST_GROUP = 128
# A covariance needs about so many pixels for each channel, and no group is cut below the next.
_PIXELS_PER_CHANNEL, _SMALLEST_LIMIT = 8, 16


@dataclass(frozen=True)
class Truncation:
    """Related channels, of whose components only the first few are kept."""

    channels: list[int]
    components: list[int]
    # What gives each of them the same noise.
    weights: Array
    # Gives the first dropped component from all channels. It shows the noise without the scene.
    probe: Array
    # The dropped part's noise in the low band, over that of white noise of its variance.
    grain: float
    # The correlation of its noise between channels 0, 1, 2, ... apart.
    correlation: Array
    # Gives the weakest few components from all channels. Not even motion leaves much in those.
    weakest: Array

    def spectral_gain(self, taps: Array) -> float:
        """Return the variance of a filter along the channels, over that for independent ones."""
        overlap = np.correlate(taps, taps, "full")[len(taps) :][: len(self.correlation) - 1]
        return max(1.0, 1 + 2 * float(overlap @ self.correlation[1 : 1 + len(overlap)]))


@dataclass(frozen=True)
class ChannelBasis:
    # (components, channels) and its pseudo-inverse. Both act on stabilised channels.
    analysis: Array
    synthesis: Array
    truncation: Truncation | None = None
    # For each component, the weakest one of its cluster, whose noise bounds its own.
    witnesses: dict[int, int] = field(default_factory=dict)

    @classmethod
    def apart(cls, count: int) -> ChannelBasis:
        return cls(np.eye(count), np.eye(count))


def combined(row: Array, planes: Array | list[Array]) -> Array:
    """Return the sum of planes with these weights, most of which may be zero."""
    first, *others = np.flatnonzero(row).tolist() or [0]
    if row[first] == 1 and not others:
        return planes[first]
    total = planes[first] * float(row[first])
    spare = np.empty_like(total)
    for index in others:
        total += np.multiply(planes[index], float(row[index]), out=spare)
    return total


def _moments(coefficients: Array) -> Array:
    """Return the mean products of (channels, ...)."""
    flat = np.ascontiguousarray(coefficients.reshape(len(coefficients), -1), float)
    # A matrix product would start BLAS's own threads, which `workers` does not govern.
    return np.einsum("an,bn->ab", flat, flat) / flat.shape[1]


def _noise_correlation(spectra: Spectra) -> Array:
    """Return how the fine detail of the flattest blocks correlates between channels."""
    detail = spectra.energy(0, HIGH).mean(axis=0)
    moments = _moments(spectra.band(HIGH, 1)[:, detail <= np.quantile(detail, 0.2)])
    return np.nan_to_num(moments / np.sqrt(np.outer(*[np.diag(moments)] * 2)))


def _clusters(spectra: Spectra, pixels: float) -> list[list[int]]:
    """Group the channels whose structure is related, the largest group first."""
    from scipy.sparse.csgraph import connected_components

    # Each block counts by how much signal it has, but no bright spot rules the rest.
    weight = 1 / np.sqrt(1 + spectra.energy(0, _LOW).mean(axis=0) / 9)[:, None]
    low = spectra.band(0, _LOW) * weight
    total, noise = _moments(low), np.square(spectra.band(HIGH, 1) * weight).mean(axis=(1, 2))
    power, error = (
        np.diag(total),
        _SIGNIFICANT / np.sqrt(pixels * low.shape[2] / spectra.frequency.size),
    )
    signal = np.maximum(power - noise, 0)
    least = np.maximum(_RELATED**2 * np.outer(signal, signal), error**2 * np.outer(power, power))
    related = np.square(total) > least
    if len(total) <= _MOST_COLOURS:
        related |= np.abs(_noise_correlation(spectra)) > max(_SHARED_NOISE, 2 * error)
    labels = connected_components(related, directed=False)[1]
    sizes = np.bincount(labels)
    if sizes.max() >= _FEWEST_TO_DROP:
        # Channels in which nothing shows have nothing to leak, and gain most from the others.
        labels[(sizes[labels] == 1) & (signal < 2 * error * power)] = sizes.argmax()
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    return sorted(groups, key=len, reverse=True)


def _rotation(spectra: Spectra) -> tuple[Array, bool]:
    """Return the matrix that decorrelates channels, weakest first, and whether they share noise."""
    detail = spectra.energy(0, HIGH).mean(axis=0)
    signal = spectra.band(0, HIGH) / np.sqrt(1 + detail)[:, None]
    axes = np.linalg.eigh(_moments(signal))[1].T
    shared = _noise_correlation(spectra)
    others = np.abs(shared[~np.eye(len(shared), dtype=bool)])
    # Between more channels than a camera's colours, shared detail is scene, unless all is shared.
    is_mixed = (
        others.max() > _SHARED_NOISE if len(shared) <= _MOST_COLOURS else others.max() > _COPIES
    )
    if is_mixed:
        axes /= np.sqrt(np.maximum(np.diag(axes @ shared @ axes.T), 0.01))[:, None]
    # The networks know bright detail on a dark ground best.
    return axes * np.where(axes.sum(axis=1) < 0, -1, 1)[:, None], is_mixed


def _noise_weights(spectra: Spectra) -> Array:
    """Return one over each channel's noise: what the others cannot predict of its fine detail."""
    fine = _moments(spectra.band(_LOW, 1))
    ridge = 1e-6 * np.diag(np.diag(fine))
    weights = np.sqrt(np.diag(np.linalg.inv(fine + ridge)))
    return weights / np.median(weights)


def _holds_only_noise(threads: ThreadPool, model: Model, planes: Array) -> bool:
    """Ask the network, on a sheet of a component's patches (count, y, x)."""
    planes = np.nan_to_num(planes - np.nanmean(planes), nan=0)[:: 1 + planes.size // (1 << 15)]
    sheet = np.hstack(list(planes)).astype(np.float32)
    box = slice(0, sheet.shape[0]), slice(0, sheet.shape[1])
    padded = np.pad(sheet, [(0, -n % TILE) for n in sheet.shape], "reflect")
    noise = model.predict(threads, padded, (slice(0, len(padded)), slice(0, padded.shape[1])))[0]
    return bool(np.square(sheet - noise[box]).mean() < _KEPT_OF_NOISE * np.square(sheet).mean())


def _reduced(
    threads: ThreadPool, model: Model, sample: Array, spectra: Spectra, pixels: float, weigh: bool
) -> tuple[Array, Array, int, float, Array] | None:
    """Return weights, components a row each, how many to keep, and the rest's correlations."""
    count = len(sample)
    weights = _noise_weights(spectra) if weigh else np.ones(count)
    coefficients = spectra.coefficients * weights[:, None, None]
    coefficients[..., 0] -= coefficients[..., 0].mean(axis=1, keepdims=True)
    # A small image needs more of its spectrum, for its covariance to mean anything.
    order = np.argsort(spectra.frequency, kind="stable")
    modes = max(int(np.sum(spectra.frequency <= _LOW)), int(8 * count * len(order) / pixels))
    values, vectors = np.linalg.eigh(_moments(coefficients[..., order[:modes]]))
    values, vectors = values[::-1], vectors.T[::-1]
    ratio = count * len(order) / (pixels * min(modes, len(order)))
    # The median of Marchenko and Pastur's law lies about a third of the ratio below its mean.
    level = np.median(values) / (1 - min(ratio, 1) / 3)
    kept = max(1, int(np.count_nonzero(values > _EDGE_MARGIN * level * (1 + ratio**0.5) ** 2)))
    while kept <= count - _FEWEST_TO_DROP // 2:
        planes = combined(vectors[kept] * weights, sample).reshape(-1, *sample.shape[-2:])
        if _holds_only_noise(threads, model, planes):
            rest = vectors[kept:] @ _moments(coefficients) @ vectors[kept:].T
            grain = float(np.sqrt(max(values[kept:].sum() / np.trace(rest), 0.25)))
            covariance = vectors[kept:].T @ rest @ vectors[kept:]
            lags = np.array([np.trace(covariance, lag) for lag in range(4)]) / np.trace(covariance)
            signs = np.where(vectors.sum(axis=1) < 0, -1, 1)[:, None]
            return weights, vectors * signs, kept, grain, lags
        kept += max(1, kept // 3)
    return None


def fit_basis(
    threads: ThreadPool, model: Model, sample: Array, may_drop: bool, is_series: bool
) -> ChannelBasis:
    """Fit stabilised patches (channels, patches, z, y, x). A constant channel stays apart.

    `is_series` says that many channels are all related, and have equal noise.
    """
    count = len(sample)
    blocks = cut_blocks(sample, enough=400)
    live = np.flatnonzero((np.ptp(blocks, axis=(2, 3)) > 0).any(axis=1))
    blocks = blocks[live]
    # Padding is constant in every channel, and clipping in some of a few.
    varied = np.ptp(blocks, axis=(2, 3)) > 0
    usable = varied.any(axis=0) if len(live) >= _FEWEST_TO_DROP else varied.all(axis=0)
    usable &= np.isfinite(blocks).all(axis=(0, 2, 3))
    if len(live) < 2 or np.count_nonzero(usable) < _FEWEST_BLOCKS:
        return ChannelBasis.apart(count)
    spectra, pixels = Spectra.of(blocks[:, usable]), sample[0].size * float(usable.mean())
    analysis, dropped, truncation, weakest = np.eye(count), list[int](), None, dict[int, int]()
    together, weigh = is_series and len(live) >= _FEWEST_TO_DROP, model.senses and not is_series
    for number, members in enumerate(
        [list(range(len(live)))] if together else _clusters(spectra, pixels)
    ):
        threads.tick()
        channels, own = live[members], Spectra(spectra.coefficients[members], spectra.frequency)
        many = may_drop and number == 0 and len(members) >= _FEWEST_TO_DROP
        if many and (found := _reduced(threads, model, sample[channels], own, pixels, weigh)):
            weights, vectors, kept, grain, lags = found
            analysis[np.ix_(channels, channels)] = vectors * weights
            dropped = channels[kept:].tolist()
            probe = analysis[dropped[0]].copy()
            last = analysis[dropped[-min(len(dropped) // 2 + 1, _FEWEST_TO_DROP) :]]
            # Its rows come before the dropped ones, so they keep their numbers.
            truncation = Truncation(
                channels.tolist(), channels[:kept].tolist(), weights, probe, grain, lags, last
            )
        elif len(members) > 1:
            analysis[np.ix_(channels, channels)], is_mixed = _rotation(own)
            if len(members) > _MOST_COLOURS and not is_mixed:
                weakest |= dict.fromkeys(channels[1:].tolist(), int(channels[0]))
    row = {old: new for new, old in enumerate(c for c in range(count) if c not in dropped)}
    synthesis = np.linalg.inv(analysis) * (analysis.T != 0)
    witnesses = {row[strong]: row[weak] for strong, weak in weakest.items()}
    return ChannelBasis(analysis[list(row)], synthesis[:, list(row)], truncation, witnesses)


def _mixing_matrix(sampler: Sampler, models: list[NoiseModel], white: bool) -> Array:
    """Return the matrix that decorrelates the channels and keeps the noise at one.

    Noise that is not `white` is sensed best unmixed, so only colours are mixed then. This goes
    with `unet1` and `reaction1`, and stays as released so that their recipes give their results.
    """
    mixing = np.eye(len(models))
    if len(models) < 2:
        return mixing
    pairs = zip(models, sampler.patches(**sample_size(sampler)), strict=True)
    noisy = {
        channel: stabiliser.forward(patches)
        for channel, (model, patches) in enumerate(pairs)
        if not (stabiliser := Stabiliser(model, 1, patches, not white)).silent
    }
    if len(noisy) < 2:
        return mixing
    blocks = cut_blocks(np.array(list(noisy.values())))
    varied = blocks[:, np.all(np.ptp(blocks, axis=(2, 3)) > 0, axis=0)]
    if varied.shape[1] < 16:
        return mixing
    spectra = Spectra.of(varied.astype(float))
    detail = spectra.energy(0, HIGH).mean(axis=0)
    # Each block counts by how much signal it has, but no bright spot rules the rest.
    signal = spectra.band(0, HIGH) / np.sqrt(1 + detail)[:, None]
    axes = np.linalg.eigh(np.einsum("abm,cbm->ac", signal, signal))[1].T
    if not white:
        shapes = (spectra.band(0, 0.15) / np.sqrt(1 + detail)[:, None]).reshape(len(noisy), -1)
        others = np.corrcoef(shapes) - np.eye(len(noisy))
        if not others.max(axis=1).min() > _ONE_SCENE:
            return mixing
    noise = spectra.band(HIGH, 1)[:, detail <= np.quantile(detail, 0.2)]
    shared = np.corrcoef(noise.reshape(len(noise), -1))
    if np.abs(shared - np.eye(len(shared))).max() > 0.3:
        # Demosaicked or grey pictures share their noise between channels.
        axes /= np.sqrt(np.maximum(np.diag(axes @ shared @ axes.T), 0.01))[:, None]
    mixing[np.ix_(list(noisy), list(noisy))] = axes
    return mixing


def fit_bases(sampler: Sampler, found: Diagnosis, is_series: bool) -> dict[int, ChannelBasis]:
    """Return the basis of each run of neighbouring channels, by its first one.

    The volumes of an MRI series share one anatomy and one noise, however unlike they look.
    """
    if (count := len(found.units)) < 2:
        return {}
    if not found.model.clusters_channels:
        mixing = _mixing_matrix(sampler, found.units, not found.model.senses)
        return {0: ChannelBasis(mixing, np.linalg.inv(mixing))}
    channels, model, layout = noise_of(sampler).channels, found.model, sampler.layout
    limit = np.clip(
        channels[0].patches.size // _PIXELS_PER_CHANNEL, _SMALLEST_LIMIT, _LARGEST_GROUP
    )
    plane = np.delete(layout.triple(sampler.image.shape), layout.across)
    may_drop, bases = plane.min() >= THIN, {}
    for first, stop in itertools.pairwise(cuts(count, math.ceil(count / limit))):
        sample = np.zeros((stop - first, *channels[0].patches.shape), np.float32)
        for row, unit, channel in zip(
            sample, found.units[first:stop], channels[first:stop], strict=True
        ):
            if not (stabiliser := Stabiliser(unit, 1, channel.patches, model.senses)).silent:
                row[...] = stabiliser.forward(channel.patches)
        bases[first] = fit_basis(
            sampler.threads.helper(),
            model,
            np.moveaxis(sample, 2 + layout.across, 2),
            may_drop,
            is_series,
        )
    return bases
