"""Whether an image has stripes, for `suggest`."""

from __future__ import annotations

import numpy as np

from ..._catalog.declarations import Finding, graded
from ..._engine.sampler import Sampler
from ..._noise.robust import MIXED_DIFFERENCE, robust_std
from ..._picture.arrays import Array
from ..common.levels import FAINTEST, intensity_span
from ..common.trial import tried

# In deviations of the noise: from this size on, stripes often hide hits or pass for them. Set by
# hand on simulated scenes, and guarded by test_strong_stripes_go_before_the_hits_that_they_hide.
_MISLEADING = 1.0


def find_stripes(planes: Array, sampler: Sampler) -> Finding | None:
    """Return the destriped planes and the evidence."""
    if min(planes.shape[2:]) < 16:
        return None
    cleaned = np.asarray(tried("destripe", {}, planes, sampler).image)
    best, words = 0.15, ""
    # Many sound images have a dark line at their very border.
    for before, after in zip(planes[..., 2:-2, 2:-2], cleaned[..., 2:-2, 2:-2], strict=True):
        change = np.nan_to_num(before - after)
        if not change.any():
            continue
        bends, faintest = np.diff(np.diff(after), axis=1), FAINTEST * intensity_span(after)
        std = max(robust_std(np.append(bends, 0), MIXED_DIFFERENCE), faintest)
        size = np.median(np.sqrt(np.square(change).mean(axis=(1, 2))))
        if size > best * std and size > faintest:
            across, down = (np.abs(np.diff(change, axis=axis)).mean() for axis in (2, 1))
            lines = (["columns"] if 2 * across > down else []) + (
                ["rows"] if 2 * down > across else []
            )
            best = size / std
            grade = graded(best, (0.5, 2), "faint", "clear", "strong")
            words = (
                f"The {' and '.join(lines)} carry {grade} stripes or ripple, {best:.2g} times "
                f"the noise. Their root mean square is {size:.3g}."
            )
    doubt = "But a scanner's image is computed, and has no lines of a detector."
    if not words:
        return None
    return Finding({}, words, cleaned, doubt if sampler.picture.is_scan else "", best > _MISLEADING)
