"""The cheap test that nearly every pixel fails."""

import numpy as np

from ..._picture.arrays import Array
from ..._vector.jit import inline, kernel


@inline
def _rise(centre: float, a: float, b: float) -> float:
    """A missing neighbour is stood in for by the opposite one."""
    rise = 2 * centre - (a if a == a else b) - (b if b == b else a)
    return rise if rise > 0 else 0.0


@kernel
def screen(
    u: Array, width: int, gain: float, offset: float, floor: float, least: float, out: Array
) -> None:
    """Mark where a second difference passes `least` deviations. `u` is flat, with a margin."""
    count = len(u) - 2 * width
    above, left, centre = u[:count], u[width - 1 :], u[width:]
    right, below, marks = u[width + 1 :], u[2 * width :], out[width:]
    for i in range(count):
        across = _rise(centre[i], left[i], right[i])
        down = _rise(centre[i], above[i], below[i])
        rise = across if across > down else down
        variance = gain * (centre[i] - rise / 2) + offset
        marks[i] = rise * rise > least * least * (variance if variance > floor else floor)


@kernel
def cubic_misses(u: Array, at: Array, offsets: Array, step: int, out: Array) -> None:
    """Store how far the pixels around some places lie above a cubic through four neighbours."""
    for n in range(len(at)):
        for k in range(len(offsets)):
            i = at[n] + offsets[k]
            near, far = u[i - step] + u[i + step], u[i - 2 * step] + u[i + 2 * step]
            out[n, k] = u[i] - (4 * near - far) / 6


@kernel
def known_around(
    u: Array, hits: Array, at: Array, offsets: Array, out: Array, counts: Array
) -> None:
    """Store the pixels around some places, and count them. Hits and missing ones are infinite."""
    for n in range(len(at)):
        count = 0
        for k in range(len(offsets)):
            i = np.uintp(at[n] + offsets[k])
            known = (u[i] == u[i]) & ~hits[i]
            out[n, k] = u[i] if known else np.inf
            count += known
        counts[n] = count
