"""Cutting an image's channels into groups, each with a basis of its own."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...._engine.survey import Survey
from ...._engine.tiles import cuts
from ...._noise.account import noise_of
from ...._noise.stabilise import Stabiliser
from ..diagnosis import Diagnosis
from ..signals import THIN
from .basis import ChannelBasis, fit_basis
from .first_generation import mixing_matrix

# It bounds the memory of a tile. Derived: with five components kept, 96 % of the noise goes.
_LARGEST_GROUP = 128
# A covariance needs about so many pixels for each channel, and no group is cut below the next.
_PIXELS_PER_CHANNEL, _SMALLEST_LIMIT = 8, 16


def fit_bases(survey: Survey, found: Diagnosis, is_series: bool) -> dict[int, ChannelBasis]:
    """Return the basis of each run of neighbouring channels, by its first one.

    The volumes of an MRI series share one anatomy and one noise, however unlike they look.
    """
    if (count := len(found.units)) < 2:
        return {}
    if found.model.generation == 1:
        mixing = mixing_matrix(survey, found.units, not found.model.senses)
        return {0: ChannelBasis(mixing, np.linalg.inv(mixing))}
    channels, model, layout = noise_of(survey).channels, found.model, survey.layout
    limit = np.clip(
        channels[0].patches.size // _PIXELS_PER_CHANNEL, _SMALLEST_LIMIT, _LARGEST_GROUP
    )
    plane = np.delete(layout.triple(survey.image.shape), layout.across)
    may_drop, bases = plane.min() >= THIN, {}
    for first, stop in itertools.pairwise(cuts(count, math.ceil(count / limit))):
        sample = np.zeros((stop - first, *channels[0].patches.shape), np.float32)
        for row, unit, channel in zip(
            sample, found.units[first:stop], channels[first:stop], strict=True
        ):
            if not (stabiliser := Stabiliser(unit, 1, channel.patches, model.senses)).silent:
                row[...] = stabiliser.forward(channel.patches)
        bases[first] = fit_basis(
            survey.team.helper(),
            model,
            np.moveaxis(sample, 2 + layout.across, 2),
            may_drop,
            is_series,
        )
    return bases
