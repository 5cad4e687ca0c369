"""The rotation of channels that goes with `unet1` and `reaction1`.

It is kept as it was released, so that their stored recipes give their results again.
"""

from __future__ import annotations

import numpy as np

from ...._engine.arrays import Array
from ...._engine.survey import Survey
from ...._noise.account import sample_size
from ...._noise.estimation import HIGH
from ...._noise.model import NoiseModel
from ...._noise.spectra import Spectra, cut_blocks
from ...._noise.stabilise import Stabiliser

# Channels that are colours of one scene have structure that agrees at least this well.
# This and the other limits are set by hand.
_ONE_SCENE = 0.6


def mixing_matrix(survey: Survey, models: list[NoiseModel], white: bool) -> Array:
    """Return the matrix that decorrelates the channels and keeps the noise at one.

    Noise that is not `white` is sensed best unmixed, so only colours are mixed then.
    """
    mixing = np.eye(len(models))
    if len(models) < 2:
        return mixing
    pairs = zip(models, survey.patches(**sample_size(survey)), strict=True)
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
