"""Raw colour mosaics, whose four sites are filtered as channels."""

from __future__ import annotations

import numpy as np

from .._picture.arrays import Array

SITES = ((0, 0), (0, 1), (1, 0), (1, 1))
# A pattern of period two counts if it passes both: so many standard errors, which noise never does,
# and this share of the contrast. The share is set by hand, above a camera's fixed pattern, which
# may have that period too but is faint. Tune on test_a_mosaic_is_noticed_and_a_wrong_one_refused.
_STANDARD_ERRORS, _CONTRAST_SHARE = 6, 0.2


def split(plane: Array) -> Array:
    """Return (4, y, x). An odd side is completed by reflection, which keeps the colours."""
    plane = np.pad(plane, [(0, n % 2) for n in plane.shape], "reflect")
    return np.stack([plane[y::2, x::2] for y, x in SITES])


def weave(sites: Array) -> Array:
    plane = np.empty((2 * sites.shape[1], 2 * sites.shape[2]), sites.dtype)
    for (y, x), site in zip(SITES, sites, strict=True):
        plane[y::2, x::2] = site
    return plane


def looks_like_a_mosaic(patches: Array) -> bool:
    """Whether most patches have a pattern of period two both ways, far above the noise."""
    height, width = (n // 2 * 2 for n in patches.shape[-2:])
    if min(height, width) < 16:
        return False
    a, b, c, d = (patches[..., y:height:2, x:width:2] for y, x in SITES)
    checks = a - b - c + d
    error = checks.std(axis=(2, 3)) / np.sqrt(checks[0, 0].size)
    least = np.maximum(_STANDARD_ERRORS * error, _CONTRAST_SHARE * np.nan_to_num(patches).std())
    return bool(np.mean(np.abs(checks.mean(axis=(2, 3))) > least) > 0.5)
