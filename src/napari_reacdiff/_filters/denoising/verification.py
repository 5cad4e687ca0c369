"""Testing the sensing model's claim on a sample, before it is believed.

It may take a field of fine structure for correlated noise. The white model cannot, so what the
first removes beyond the second is in dispute, and must look like noise: not shared with another
frame, slice or green site, and either nearly symmetric or independent between pixels.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._engine.layout import Layout
from ..._engine.run import run
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import ThreadPool
from ..._noise.estimate import noise_of
from ..._noise.model import NoiseModel
from ..._noise.stabilise import Stabiliser
from ..._picture.arrays import Array
from ..common.frames import blurred
from ..networks.models import TILE, Model
from .diagnosis import Diagnosis
from .sample import sensed_sample, sensed_size, wide_planes
from .tiles import Denoiser

# The sample is small, as both models run on it.
_PIXELS = 40_000
_MOST_CHANNELS, _NARROWEST = 3, 16
# The claim is tested if the disputed part has this share of the power removed.
_DISPUTED = 0.5
# Measured: the part's skewness is under 0.5 for the correlated noises of
# benchmarks/instruments.py, 1.1 for real photons that were enlarged, and 2 to 11 for crowded stars.
_SKEWED = 1.5
# Below this skewness of all that is claimed, the white model need not run. Derived: half of the
# power at the skewness above gives 0.53, and half of that allows for the local scaling.
_SYMMETRIC = 0.25
# Neighbours correlate by more than this in an image of points. Derived: 0.15 for a full width of
# one pixel.
_BLURRED = 0.1
# Where this share of neighbours is equal, the image is clipped or padded. Set by hand; tune on
# benchmarks/harm.py.
_TIED = 0.1
# Two repeats show one scene if their results correlate so well. Set by hand; tune on
# test_no_harm.py.
_SAME_SCENE = 0.7
# Measured: noise correlates by up to 0.12 between real PET slices, and anatomy by 0.5 to 0.9
# between real MRI volumes.
_SHARED = 0.3
_TEXTURE = (
    "fine structure fills the image and could pass for correlated noise, so only white noise is "
    "removed; if that structure is noise, choose the model {}"
)
# A stack has one level of noise if its sampled slices agree within this factor. No slice is then
# taken to have less than the next share of it. Set by hand, and guarded by
# test_a_stack_pools_its_noise_and_a_quiet_slice_keeps_its_detail.
_EVEN, _FLOOR = 1.6, 0.8


def _removed(found: Diagnosis, planes: Array, threads: ThreadPool) -> Array:
    layout = Layout.of(3)
    plan = Denoiser(found).plan(layout, planes.dtype)
    # Threads share such small planes better than they share the layers of each.
    calls = [partial(run, plan, layout, plane[None], (), threads) for plane in planes]
    return np.nan_to_num(planes - np.concatenate(threads.results(*calls)))


def _locally_scaled(planes: Array) -> Array:
    planes = (planes / (np.abs(planes).max() or 1)).astype(np.float32)
    return planes / np.sqrt(blurred(np.square(planes), 8) + 1e-3 * np.square(planes).mean() + 1e-30)


def _correlation(planes: Array) -> float:
    """Return that between the first and the second half of some planes."""
    first, second = np.array_split(planes, 2)
    return float((first * second).mean() / max(np.square(planes).mean(), 1e-30))


def _is_refuted(sampler: Sampler, found: Diagnosis, channel: int, white: Model) -> bool:
    repeats = noise_of(sampler).channels[channel].repeats
    if repeats and np.array_equal(repeats[0], repeats[1], equal_nan=True):
        repeats = None
    planes, threads = wide_planes(sampler, channel), sampler.threads.helper()
    if not repeats:
        planes = planes[:: math.ceil(planes.size / _PIXELS)]
    sensing = found.of_channels(slice(channel, channel + 1))
    claimed = _removed(sensing, planes, threads)
    if not repeats and _skewness(_locally_scaled(claimed), planes) < _SYMMETRIC:
        return False
    certain = _removed(
        _as_white(sensing, [noise_of(sampler).channels[channel].white], white), planes, threads
    )
    unit = np.abs(claimed).max() or 1
    powers = [np.square(each / unit).sum() for each in (claimed, certain, claimed - certain)]
    if powers[0] <= powers[1] or powers[2] < _DISPUTED * powers[0]:
        return False
    disputed = _locally_scaled(claimed - certain)
    if repeats:
        kept = np.nan_to_num((planes - claimed - np.nanmedian(planes)) / unit).astype(np.float32)
        if _correlation(disputed) > _SHARED:
            return True
        if _correlation(kept - blurred(kept, 8)) > _SAME_SCENE:
            return False
    # The single photons of an analogue detector are skewed too, but no optics have blurred them.
    beside = min(
        _correlation(np.stack([a[:, 1:], a[:, :-1]])) for a in (disputed, disputed.swapaxes(1, 2))
    )
    return beside >= _BLURRED and _skewness(disputed, planes) > _SKEWED


def _skewness(part: Array, planes: Array) -> float:
    """Return that of a part of some planes, or zero if nearly all of them is clipped."""
    # Clipping skews noise too, and leaves equal neighbours.
    ties = np.diff(planes, append=np.nan) == 0
    free = part[blurred(ties.astype(np.float32), 3) < _TIED]
    if len(free) < _TIED * part.size:
        return 0
    return float((free * free * free).mean() / max(np.square(free).mean() ** 1.5, 1e-30))


def _as_white(found: Diagnosis, units: list[NoiseModel], white: Model) -> Diagnosis:
    return replace(found, model=white, units=units, counts=[None] * len(units), ceiling=math.inf)


def verified(sampler: Sampler, found: Diagnosis, white: Model) -> Diagnosis:
    """Return the diagnosis, or that of white noise if the sensing model's claim is refuted."""
    estimate = noise_of(sampler)
    if not found.model.senses or min(estimate.channels[0].patches.shape[-2:]) < _NARROWEST:
        return found
    channels = range(0, len(found.units), math.ceil(len(found.units) / _MOST_CHANNELS))

    def test() -> bool:
        # Single photons are skewed too, and the white model is no fallback for them.
        return any(_is_refuted(sampler, found, c, white) for c in channels if not found.counts[c])

    if not sampler.remembered(("refuted", found.model.name, repr(found.units)), test):
        return found
    units = [channel.white for channel in estimate.channels]
    cautions = (*found.cautions, _TEXTURE.format(found.model.name))
    return replace(_as_white(found, units, white), noise=estimate.joined(units), cautions=cautions)


def pooled(sampler: Sampler, found: Diagnosis) -> Diagnosis:
    """Return the diagnosis with the level of noise that the slices of a stack agree on, if any."""
    if not found.model.senses or len(found.units) > 1 or not noise_of(sampler).channels[0].repeats:
        return found
    denoised, std = sensed_sample(sampler, 0, found.model)
    stabiliser = Stabiliser(found.units[0], 1, denoised, gentle=True)
    if stabiliser.silent:
        return found
    ratios = std / stabiliser.std / stabiliser.relative_std(stabiliser.forward(denoised))
    levels = [np.median(each[each > 0]) for each in ratios if (each > 0).any()]
    if len(levels) < 2:
        return found
    low, middle, high = np.quantile(levels, [0.15, 0.5, 0.85])
    return replace(found, floor=_FLOOR * float(middle)) if high < _EVEN * low else found


def with_plain_noise(sampler: Sampler, found: Diagnosis) -> Diagnosis:
    """Return the diagnosis with the noise of the plain places, if textures need it."""
    from ..networks.unet import plain_places, sensor, weights

    model, threads = found.model, sampler.threads.helper()
    if not model.senses or len(found.units) > 1 or found.counts[0]:
        return found
    if min(np.delete(sampler.layout.triple(sampler.image.shape), sampler.layout.across)) <= TILE:
        # In so small a plane the sensor pools all places by itself.
        return found
    patches = np.moveaxis(sampler.patches(**sensed_size(sampler))[0], 1 + sampler.layout.across, 1)
    whole = (slice(n // TILE * TILE) for n in patches.shape[2:])
    patches = patches[:, patches.shape[1] // 2, *whole]
    patches = patches[np.isfinite(patches).all(axis=(1, 2))]
    if not patches.size or (stabiliser := Stabiliser(found.units[0], 1, patches, True)).silent:
        return found
    planes, stored = list(stabiliser.forward(patches)), weights.load(model.weights)
    sensed = [sensor.sense(threads, stored, plane, None, True) for plane in planes]
    return replace(found, plain=plain_places.plain_noise(planes, sensed))
