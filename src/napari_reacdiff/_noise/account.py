"""The one account of an image's noise, which every step and `suggest` ask."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._engine.arrays import Array, as_image
from .._engine.layout import Layout
from .._engine.survey import Survey
from .character import Character, characterise
from .counts import Counts, sparse_counts
from .estimation import NoiseFit, fit_noise
from .model import NoiseModel, join_channels

# The sample on which noise is measured. Derived: 4096 blocks of 8 x 8 fill every bin of the fit.
SAMPLE = {"pixels": 1 << 18, "side": 32}
# A correlation area above this many pixels goes into the model. Set by hand.
_CLEAR_GRAIN = 1.3
MAY_BE_TEXTURE = (
    "the noise is spatially correlated, as after interpolation or reconstruction, and cannot "
    "be told from texture, so only its finest part is removed; raise strength to remove more"
)


@dataclass(frozen=True)
class ChannelNoise:
    """What one channel's patches show. Each part is worked out when it is first asked for."""

    patches: Array

    @cached_property
    def _fit(self) -> NoiseFit:
        with np.errstate(all="ignore"):
            return fit_noise(self.patches)

    @cached_property
    def _tested(self) -> tuple[NoiseModel, Character]:
        fit, model = self._fit, self._fit.white
        with np.errstate(all="ignore"):
            character = characterise(self.patches, model)
        if fit.correlated and (character.correlated or not fit.may_be_texture):
            return fit.correlated, replace(character, correlated=True)
        if character.correlated and character.grain > _CLEAR_GRAIN:
            parts = np.multiply([model.gain, model.offset, model.floor], character.excess)
            model = NoiseModel(parts[0], parts[1], parts[2], character.grain)
        return model, character

    @property
    def model(self) -> NoiseModel:
        """The best estimate, which may have counted fine texture as correlated noise."""
        return self._tested[0]

    @property
    def character(self) -> Character:
        return self._tested[1]

    @property
    def may_be_texture(self) -> bool:
        return self._fit.may_be_texture

    @property
    def certain(self) -> NoiseModel:
        """The noise without anything that may be texture."""
        fit = self._fit
        return fit.white if fit.may_be_texture else fit.correlated or fit.white

    @cached_property
    def counts(self) -> Counts | None:
        return sparse_counts(self.patches)

    @cached_property
    def level(self) -> float:
        """The mean intensity."""
        known = self.patches[np.isfinite(self.patches)]
        return float(known.mean()) if len(known) else 0.0


@dataclass(frozen=True)
class NoiseAccount:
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


def noise_of(survey: Survey) -> NoiseAccount:
    def measure() -> NoiseAccount:
        channels = tuple(map(ChannelNoise, survey.patches(**SAMPLE)))
        return NoiseAccount(channels, survey.layout.channel_axis is not None or len(channels) > 1)

    return survey.remembered("noise", measure)


def estimate_noise(
    image: object, *, axes: Sequence[int] | int | None = None, channel_axis: int | None = None
) -> NoiseModel:
    """Measure the noise of an image, from the image alone.

    The model is ``variance = gain * level + offset``. Blocks of 8 x 8 pixels are
    picked for flatness by their low frequencies and measured by their high ones,
    and a robust line is fitted to their variances against their means.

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
    return noise_of(Survey(pixels, Layout.of(pixels.ndim, axes, channel_axis))).model
