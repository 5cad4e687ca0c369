"""A known variance at each pixel, in the form that the network takes."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from ..common.frames import blurred

# As multiples of the typical variance: what float32 and the network can carry.
_LEAST, _MOST = 1e-6, 1e8
# A pixel with this many times its neighbours' variance is noisy on its own. Set by hand, above what
# the photons of a star 1.5 pixels wide give its peak. Tune on
# test_noisy_exact_and_unknown_pixels_of_a_variance.
_NOISY = 9
# Such a pixel is moved by at most so many of its own deviations.
_REACH = 4


def relative_variance(variance: Array, typical: float) -> Array:
    ratio = np.nan_to_num(variance / np.float64(typical), nan=1)
    # An exact pixel is left as it is, and says nothing of its neighbours' noise.
    ratio[ratio == 0] = 1
    return ratio.clip(_LEAST, _MOST).astype(np.float32)


def even_out(plane: Array, variance: Array) -> tuple[Array, Array]:
    """Bring single noisy pixels toward their neighbours, until they have the variance of those.

    Both arrays are in units of the typical noise. Return the new plane and its variance.
    """
    from scipy import ndimage

    if variance.max() <= _NOISY * variance.min():
        return plane, variance
    local = ndimage.median_filter(variance, 3)
    if not (noisy := variance > _NOISY * local).any():
        return plane, variance
    weight = np.minimum(local / variance, 1)
    step = (blurred(plane * weight, 1) / blurred(weight, 1) - plane) * (1 - np.sqrt(weight))
    limit = _REACH * np.sqrt(variance)
    return plane + noisy * step.clip(-limit, limit), np.where(noisy, local, variance)
