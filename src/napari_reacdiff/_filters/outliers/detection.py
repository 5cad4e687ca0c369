"""Whether an image has hot pixels or cosmic rays, for `suggest`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._catalog.declarations import Finding, graded
from ..._catalog.parameters import Values
from ..._engine.sampler import Sampler
from ..._noise.estimate import noise_of
from ..._noise.model import NoiseModel, split_channels
from ..._picture.arrays import Array
from ..common.levels import FAINTEST, intensity_span
from ..common.trial import tried

_MOST_HITS = 20_000
# The thresholds that are considered. Where faint outliers are texture, a higher one still finds
# the true ones.
_THRESHOLDS = (5.0, 15.0, 50.0, 150.0)
# The share of the outliers that must stand alone. Dark gaps in a real scene often do. Set by hand
# on photographs and real frames. Guarded by test_the_steps_mend_the_image.
_ALONE = {"bright": 0.6, "dark": 0.75}
# In local deviations: two outliers of the first height prove a defect, and one of the second.
# Derived: noise gives neither in a billion pixels.
_CLEAR, _WILD = 8, 25
_NAMES: dict[tuple[str, ...], tuple[str, str]] = {
    ("bright",): ("hot pixel or cosmic ray", "hot pixels or cosmic rays"),
    ("dark",): ("cold pixel", "cold pixels"),
    ("bright", "dark"): ("hot or cold pixel", "hot or cold pixels"),
}
_DOUBTS = {
    "X-ray counts": "But a telescope that counts photons has real sources of one pixel.",
    "US": "But an ultrasound frame has lettering and small vessels that are as sharp.",
}


def with_rounding(noise: NoiseModel, sampler: Sampler) -> NoiseModel:
    """Whole numbers are never surer than their rounding, so a step of one is no outlier."""
    if sampler.image.dtype.kind not in "iu":
        return noise
    return replace(noise, floor=np.maximum(noise.floor, 1 / 12).tolist())


def find_outliers(planes: Array, sampler: Sampler) -> Finding | None:
    """Return the mended planes, the parameters that did it, and the evidence.

    A photograph has sharp details too, but among others. Hits mostly stand alone on calm ground.
    """
    estimate, mosaic = noise_of(sampler), sampler.layout.mosaic
    trial: Values = {"polarity": "both", "noise": with_rounding(estimate.certain, sampler)}
    mended = np.asarray(tried("remove_outliers", trial, planes, sampler).image)
    excess = np.nan_to_num(planes - mended)
    noise = estimate.channels[1].certain if mosaic else estimate.certain
    found = {
        kind: _heights(sign * excess, mended, noise, 1 + mosaic)
        for kind, sign in (("bright", 1), ("dark", -1))
    }
    for threshold in _THRESHOLDS:
        heights = {kind: local[over > threshold - 1] for kind, (over, local) in found.items()}
        kinds = [k for k, h in heights.items() if _are_defects(h, threshold, k, planes.size)]
        if kinds:
            break
    else:
        return None
    if len(kinds) == 1:
        excess = excess.clip(0) if kinds == ["bright"] else excess.clip(max=0)
    sizes = np.concatenate([heights[kind] for kind in kinds])
    one, many = _NAMES[tuple(kinds)]
    count = f"1 {one} stands" if len(sizes) == 1 else f"{len(sizes):,} {many} stand"
    grade = graded(len(sizes) / planes.size, (1e-4, 2e-3), "few", "a fair number", "many")
    words = (
        f"{count} out, which is {grade}. They are sharper than the optics allow, and typically "
        f"{np.median(sizes):.0f} times the noise; {planes.size:,} pixels were sampled."
    )
    polarity = kinds[0] if len(kinds) == 1 else "both"
    return Finding(
        {"threshold": threshold, "polarity": polarity},
        words,
        planes - excess,
        _DOUBTS.get(sampler.picture.modality, ""),
    )


def _are_defects(heights: Array, threshold: float, kind: str, pixels: int) -> bool:
    alone = heights > min(0.7 * threshold, _WILD / 2)
    if np.count_nonzero(alone) < max(1, _ALONE[kind] * len(heights)):
        return False
    # Faint ones must be many, or they may be the noise's own tail.
    many = np.count_nonzero(alone) > max(20, 1e-3 * pixels)
    return bool(many or np.count_nonzero(heights > _CLEAR) >= 2 or heights.max() > _WILD)


def _heights(excess: Array, mended: Array, noise: NoiseModel, pitch: int) -> tuple[Array, Array]:
    """Return the height of each outlier's top over the noise, and over its ground's variation."""
    at = [i[:: 1 + len(i) // _MOST_HITS] for i in np.nonzero(excess > 0)]
    y, x = (
        (index[:, None] + pitch * offsets.ravel()).clip(0, n - 1)
        for index, offsets, n in zip(at[2:], np.indices((7, 7)) - 3, mended.shape[2:], strict=True)
    )
    window, level = (at[0][:, None], at[1][:, None], y, x), mended[*at]
    tops = (excess[*at] >= excess[window].max(axis=1, initial=0)) & ~_in_lines(at, mended.shape)
    around = np.sort(np.nan_to_num(mended[window] - level[:, None]))
    stds = np.array([model.std(level) for model in split_channels(noise, len(mended))])
    std = stds[at[0], range(len(level))]
    # Derived: these ranks of 49 normal values lie 1.8 deviations apart.
    spread = np.maximum((around[:, -9] - around[:, 8]) / 1.8, std)
    # Only a mask or a drawing has perfectly flat ground, and there every dot is meant.
    spread = np.where(spread > 0, np.maximum(spread, FAINTEST * intensity_span(mended)), np.inf)
    return (excess[*at] / std)[tops], (excess[*at] / spread)[tops]


def _in_lines(at: list[Array], shape: tuple[int, ...]) -> Array:
    """Outliers that fill much of a column or a row are a stripe."""
    y, x = (
        np.bincount(index)[index] > max(45, length / 4) * shape[1]
        for index, length in zip(at[2:], shape[:1:-1], strict=True)
    )
    return y | x
