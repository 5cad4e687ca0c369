"""Keeping the power of a diffusion series' components, from which its anisotropy is computed.

An estimate of least error is weaker than the truth, by just its error. Here as much of what was
removed is put back as gives each place the power that the data have above their noise.
"""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from ..common.frames import blurred

# In pixels: the Gaussians over which power is averaged, and above which a component is its own
# ground. Tuned on the real and the simulated series of benchmarks/channels.py.
_NEAR, _WIDE = 1.5, 6
# The most power that a gain adds, as a share. Tuned on the same.
_GAINED = 0.3


def with_their_power(components: Array, added: Array, empty: Array) -> Array:
    """Return what is to be added to (components, y, x). The `empty` ones hold only noise."""
    # The mean of logarithms is less moved by the edges that motion leaves. The factor is its bias.
    logs = blurred(np.log(np.square(empty).mean(axis=0) + 1e-12), _NEAR)
    variance = np.exp(logs) * np.float32(1 + 1 / len(empty))
    kept = components + added
    detail = kept - blurred(kept, _WIDE)
    power, cross, removed = (blurred(a, _NEAR) for a in (detail**2, -detail * added, added**2))
    lost = (2 * cross + removed - variance).clip(0)
    # A slight loss is made up by a gain, which brings back no noise.
    gained = np.minimum(lost, _GAINED * power)
    gain, lost = np.sqrt(1 + gained / (power + 1e-12)) - 1, lost - gained
    # The share solves: 2 * share * cross + share ** 2 * removed = lost.
    share = (np.sqrt(np.square(cross) + removed * lost) - cross) / (removed + 1e-12)
    return added * (1 - share.clip(0, 1) * (lost > 0)) + gain * detail
