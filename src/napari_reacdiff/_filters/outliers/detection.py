"""Whether an image has hot pixels or cosmic rays, for `suggest`."""

from __future__ import annotations

import numpy as np

from ..._catalog.declarations import Finding
from ..._catalog.parameters import Values
from ..._catalog.recipe import Recipe
from ..._engine.arrays import Array
from ..._engine.survey import Survey
from ..._noise.account import noise_of
from ..._noise.model import NoiseModel, split_channels
from ..common.levels import FAINTEST, intensity_span

_MOST_HITS = 20_000
# Thresholds to try, each with the height at which an outlier stands alone.
_THRESHOLDS = ((5.0, 8), (15.0, 15))
# The share of the outliers that must stand alone. Dark gaps in a real scene often do.
_ALONE = {"bright": 0.5, "dark": 0.6}


def find_outliers(planes: Array, survey: Survey) -> Finding | None:
    """Return the mended planes, the parameters that did it, and the evidence.

    A photograph has sharp details too, but among others. Hits mostly stand alone on calm ground.
    Where both occur, a higher threshold may tell them apart.
    """
    noise = noise_of(survey).certain
    for threshold, tall in _THRESHOLDS:
        trial: Values = {"threshold": threshold, "polarity": "both", "noise": noise}
        mended = Recipe("remove_outliers", trial, channel_axis=-4).apply(
            planes, workers=survey.team.size
        )
        excess, kinds, sizes = np.nan_to_num(planes - mended), [], []
        doubtful = False
        for kind, sign in (("bright", 1), ("dark", -1)):
            at = [i[:: 1 + len(i) // _MOST_HITS] for i in np.nonzero(sign * excess > 0)]
            heights = (
                sign
                * excess[*at]
                / _local_robust_std(mended, at, noise)
                * ~_in_lines(at, planes.shape)
            )
            clear = np.sum(heights > tall) >= max(2, _ALONE[kind] * len(heights))
            # Faint ones must be many, or they may be the noise's own tail.
            if clear or np.sum(heights > threshold - 0.5) > max(
                20, 0.8 * len(heights), 1e-3 * planes.size
            ):
                kinds.append(kind)
                sizes += heights.tolist()
            else:
                excess[sign * excess > 0] = 0
                doubtful |= bool(np.sum(heights > 20) >= max(3, 0.03 * len(heights)))
        if kinds or not doubtful:
            break
    if not kinds:
        return None
    words = (
        f"{np.count_nonzero(excess):,} of the {planes.size:,} pixels sampled are "
        f"{' or '.join(kinds)} outliers, sharper than the optics allow and typically "
        f"{np.median(sizes):.0f} times the noise."
    )
    polarity = kinds[0] if len(kinds) == 1 else "both"
    return Finding({"threshold": threshold, "polarity": polarity}, words, planes - excess)


def _local_robust_std(planes: Array, at: list[Array], noise: NoiseModel) -> Array:
    """Return how much the image varies around some pixels, which is at least by its noise."""
    y, x = (
        (index[:, None] + offsets.ravel()).clip(0, n - 1)
        for index, offsets, n in zip(at[2:], np.indices((7, 7)) - 3, planes.shape[2:], strict=True)
    )
    level = planes[*at]
    around = np.sort(np.nan_to_num(planes[at[0][:, None], at[1][:, None], y, x] - level[:, None]))
    stds = np.array([model.std(level) for model in split_channels(noise, len(planes))])
    spread = np.maximum((around[:, -4] - around[:, 3]) / 3, stds[at[0], range(len(level))])
    # Only a mask or a drawing has perfectly flat ground, and there every dot is meant.
    return np.where(spread > 0, np.maximum(spread, FAINTEST * intensity_span(planes)), np.inf)


def _in_lines(at: list[Array], shape: tuple[int, ...]) -> Array:
    """Outliers that fill much of a column or a row are a stripe."""
    y, x = (
        np.bincount(index)[index] > max(45, length / 4) * shape[1]
        for index, length in zip(at[2:], shape[:1:-1], strict=True)
    )
    return y | x
