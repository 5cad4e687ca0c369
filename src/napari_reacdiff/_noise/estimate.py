"""The one estimate of an image's noise, which every step and `suggest` ask."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._engine.layout import Layout
from .._engine.sampler import Sampler
from .._picture.arrays import Array, ImageLike, as_image
from .character import Character, characterise
from .counts import Counts, sparse_counts
from .estimation import NoiseFit, fit_noise, green_sites, unshared_variance
from .model import NoiseModel, join_channels, scaled

# The sample on which noise is measured. Derived: 4096 blocks of 8 x 8 fill every bin of the fit.
SAMPLE = {"pixels": 1 << 18, "side": 32}
# Many channels share this many values, which bounds time and memory, but each gets the least.
_SHARED_VALUES, _LEAST_PIXELS = 1 << 20, 1 << 13
# Two patches of each repeat, wide enough for a network to judge.
_REPEAT_PIXELS, _REPEAT_SIDE = 1 << 14, 96
# Beyond this the noise's variance would not fit a float.
_LARGEST = 1e150
# Repeats overrule the fit if they show less than this share of its variance. Derived: the fit
# itself may be off by a tenth of its deviation, which is a fifth of the variance.
_REFUTED = 0.75
# A correlation area above this many pixels goes into the model. Set by hand; tune on
# benchmarks/denoising.py.
_CLEAR_GRAIN = 1.3
MAY_BE_TEXTURE = (
    "the noise is spatially correlated, as after interpolation or reconstruction, and cannot "
    "be told from texture, so only its finest part is removed; raise strength to remove more"
)


@dataclass(frozen=True)
class ChannelNoise:
    """What one channel's patches show. Each part is worked out when it is first asked for."""

    patches: Array
    # The same places in two frames, slices or green sites, if the image has any.
    repeats: tuple[Array, Array] | None = None
    # The typical variance, if the user has given it.
    variance: float | None = None

    @cached_property
    def _fit(self) -> NoiseFit:
        if np.max(np.abs(self.patches), where=~np.isnan(self.patches), initial=0) > _LARGEST:
            raise ValueError(
                f"the image has values beyond {_LARGEST:g}, whose noise cannot be measured; "
                "divide it by a constant"
            )
        with np.errstate(all="ignore"):
            fit = fit_noise(self.patches)
            share = unshared_variance(*self.repeats, fit.white) if self.repeats else 1
        return replace(fit, white=scaled(fit.white, share)) if share < _REFUTED else fit

    @cached_property
    def _tested(self) -> tuple[NoiseModel, Character]:
        fit, model = self._fit, self._fit.white
        with np.errstate(all="ignore"):
            character = characterise(self.patches, model)
        if fit.correlated and (character.correlated or not fit.may_be_texture):
            return fit.correlated, replace(character, correlated=True)
        if character.correlated and character.grain > _CLEAR_GRAIN:
            model = replace(scaled(model, character.excess), grain=character.grain)
        return model, character

    @property
    def model(self) -> NoiseModel:
        """The best estimate, which may have counted fine texture as correlated noise."""
        return self._tested[0] if self.variance is None else NoiseModel(offset=self.variance)

    @property
    def character(self) -> Character:
        return self._tested[1]

    @property
    def may_be_texture(self) -> bool:
        return self._fit.may_be_texture

    @property
    def certain(self) -> NoiseModel:
        """The noise without anything that may be texture."""
        if self.variance is not None:
            return self.model
        return self.white if self.may_be_texture else self.fitted

    @property
    def fitted(self) -> NoiseModel:
        """The fit alone, in which grain counts as noise but a lattice does not."""
        return self._fit.correlated or self._fit.white

    @property
    def white(self) -> NoiseModel:
        """The noise at the finest frequencies, where a scene has least."""
        return self._fit.white

    @cached_property
    def counts(self) -> Counts | None:
        return sparse_counts(self.patches)

    @cached_property
    def level(self) -> float:
        """The mean intensity."""
        known = self.patches[np.isfinite(self.patches)]
        return float(known.mean()) if len(known) else 0.0


@dataclass(frozen=True)
class NoiseEstimate:
    channels: tuple[ChannelNoise, ...]
    # Whether a model holds one value for each channel, even if there is only one.
    listed: bool

    def joined(self, models: list[NoiseModel]) -> NoiseModel:
        """Return the channels' models as one, in the form that a parameter takes."""
        return join_channels(models) if self.listed else models[0]

    @property
    def model(self) -> NoiseModel:
        return self.joined([channel.model for channel in self.channels])

    @property
    def certain(self) -> NoiseModel:
        return self.joined([channel.certain for channel in self.channels])

    @property
    def may_be_texture(self) -> bool:
        return any(channel.may_be_texture for channel in self.channels)


def sample_size(sampler: Sampler) -> dict[str, int]:
    """Return the arguments of `Sampler.patches` for the sample on which noise is measured."""
    pixels = max(_SHARED_VALUES // max(1, sampler.channels), _LEAST_PIXELS)
    return SAMPLE | {"pixels": min(pixels, SAMPLE["pixels"])}


def _typical_variances(sampler: Sampler, size: dict[str, int]) -> list[float | None]:
    if "variance" not in sampler.companions:
        return [None] * sampler.channels
    sample = Sampler(sampler.companions["variance"], sampler.layout).patches(**size)
    if (sample < 0).any():
        raise ValueError(f"variance has the value {np.nanmin(sample):g}; none may be negative")
    return [float(np.median(v[v > 0])) if (v > 0).any() else 0.0 for v in sample]


def _repeats(sampler: Sampler, pixels: int, side: int) -> list[tuple[Array, Array] | None]:
    """Return for each channel two sets of patches that may show one scene under other noise."""
    if sampler.layout.mosaic:
        sites = sampler.patches(pixels, side)
        a, b = green_sites(sites)
        return [(sites[a], sites[b]) if site in (a, b) else None for site in range(len(sites))]
    pairs = sampler.pairs(pixels, side)
    return list(zip(*pairs, strict=True)) if pairs else [None] * sampler.channels


def noise_of(sampler: Sampler) -> NoiseEstimate:
    size = sample_size(sampler)

    def measure() -> NoiseEstimate:
        parts = (
            sampler.patches(**size),
            _repeats(sampler, min(size["pixels"], _REPEAT_PIXELS), _REPEAT_SIDE),
        )
        channels = tuple(map(ChannelNoise, *parts, _typical_variances(sampler, size)))
        return NoiseEstimate(channels, sampler.layout.channel_axis is not None or len(channels) > 1)

    # A given variance may change while the image stays.
    return measure() if "variance" in sampler.companions else sampler.remembered("noise", measure)


def estimate_noise(
    image: ImageLike, *, axes: Sequence[int] | int | None = None, channel_axis: int | None = None
) -> NoiseModel:
    """Measure the noise of an image, from the image alone.

    The model is ``variance = gain * level + offset``. Blocks of 8 x 8 pixels are
    picked for flatness by their low frequencies and measured by their high ones,
    and a robust line is fitted to their variances against their means.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. Only a bounded sample is read.
    axes : int or sequence of int, optional
        The spatial axes. Default: the last two that are not channels.
    channel_axis : int, optional
        The axis that holds channels, if any; each gets its own numbers.

    Returns
    -------
    noise : NoiseModel
        Its ``std(level)`` is the noise at an intensity.

    References
    ----------
    Foi A, Trimeche M, Katkovnik V, Egiazarian K (2008). Practical Poissonian-Gaussian
    noise modeling and fitting for single-image raw-data. IEEE Trans. Image Process. 17.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(estimate_noise(image).std(100))
    5
    """
    pixels = as_image(image)
    return noise_of(Sampler(pixels, Layout.of(pixels.ndim, axes, channel_axis))).model
