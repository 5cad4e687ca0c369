"""The grain that reconstruction and interpolation give to white noise."""

from __future__ import annotations

from functools import cache

import numpy as np
from generated import Array, Random, log_uniform
from images import CONTEXT
from scipy import ndimage
from skimage.transform import iradon

_FILTERS = ("ramp", "shepp-logan", "shepp-logan", "cosine", "hamming", "hann")
# Back-projecting is slow, so crops are cut from so many slices of this side.
_SLICES, _SIDE = 36, 288


@cache
def _slice(number: int) -> Array:
    rng = np.random.default_rng(number)
    angles = np.linspace(0, 180, int(log_uniform(rng, 120, 600)), endpoint=False)
    # Rays along the body's long axis are noisier.
    std = np.exp(rng.uniform(0, 0.5) * np.cos(np.radians(2 * angles) + rng.uniform(0, 7)))
    rays = std * rng.normal(size=(_SIDE, len(angles)))
    return iradon(rays, angles, filter_name=_FILTERS[number % len(_FILTERS)]).astype(np.float32)


def back_projected(rng: Random) -> Array:
    """Noise after filtered back-projection, with the streaks of a finite number of views."""
    top, left = (_SIDE - CONTEXT) // 2 + rng.integers(-20, 21, 2)
    noise = _slice(int(rng.integers(_SLICES)))[top : top + CONTEXT, left : left + CONTEXT]
    return noise * rng.choice([-1, 1])


def _directional_green(raw: Array, green: Array) -> Array:
    """Interpolate along the smoother axis (Hamilton and Adams 1997), which draws mazes in noise."""
    guesses = [ndimage.convolve1d(raw, [-0.25, 0.5, 0.5, 0.5, -0.25], a) for a in (0, 1)]
    down, across = (
        ndimage.uniform_filter(np.abs(ndimage.convolve1d(guess - raw, [1, 0, -1], a)), 3)
        for a, guess in enumerate(guesses)
    )
    return np.where(green, raw, np.where(down < across, *guesses))


def demosaicked(rng: Random) -> Array:
    """Noise in the green, the red and the blue of a colour camera, after its white balance."""
    y, x = np.indices((CONTEXT, CONTEXT)) + rng.integers(2, size=(2, 1, 1))
    raw = rng.standard_normal(y.shape, np.float32)
    green = (y + x) % 2 == 1
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    tent = np.outer([1, 2, 1], [1, 2, 1]) / 4
    gains = np.exp(rng.uniform(0, 0.8, 2))
    raw = raw * np.where(green, 1, gains[y % 2]).astype(np.float32)
    if rng.random() < 0.25:
        # A few sites are noisier, and dim light is skewed.
        raw *= np.exp(rng.uniform(0.1, 0.4) * rng.standard_normal(y.shape, np.float32))
    if rng.random() < 0.5:
        full_green, borrowed = _directional_green(raw, green), 1.0
    else:
        full_green = ndimage.convolve(raw * green, cross, mode="mirror")
        # Good converters take detail from the other colours (Malvar et al. 2004).
        borrowed = rng.choice([0, 0.5, 1])
        far = np.zeros((5, 5))
        far[2, 2], far[2, ::4], far[::4, 2] = 1, -0.25, -0.25
        full_green += borrowed / 2 * ~green * ndimage.convolve(raw, far, mode="mirror")
    colours = [full_green]
    for row in range(2):
        sites = ~green & (y % 2 == row)
        rest = ndimage.convolve((raw - borrowed * full_green) * sites, tent, mode="mirror")
        colours.append(rest + borrowed * full_green)
    return np.array(colours, np.float32)


def colour_mix(rng: Random) -> Array:
    """Return the weights of one colour, the brightness or a colour difference."""
    mixes = rng.normal(size=3), np.ones(3) + rng.normal(0, 0.3, 3), np.eye(3)[rng.integers(3)] - 0.2
    mix = mixes[rng.integers(3)]
    return mix - mix.mean() + 1e-3 * rng.normal(size=3) if rng.random() < 0.35 else mix


def colour_camera(rng: Random) -> Array:
    noise = np.tensordot(colour_mix(rng), demosaicked(rng), 1).astype(np.float32)
    return ndimage.gaussian_filter(noise, log_uniform(rng, 0.3, 1.5) * (rng.random() < 0.4))


def inverse_filter(rng: Random, down: Array, across: Array) -> tuple[Array, Array]:
    """Return what a Wiener filter does to noise and to the scene, at these frequencies.

    With side bands it is structured illumination (Gustafsson 2000). Either way the noise is
    strongest at the rim of the passband.
    """

    def transfer(radius: Array) -> Array:
        radius = np.minimum(radius, 1)
        return (np.arccos(radius) - radius * np.sqrt(1 - radius**2)) * 2 / np.pi

    has_bands = rng.random() < 0.7
    cutoff = rng.uniform(0.09, 0.26) if has_bands else log_uniform(rng, 0.15, 0.6)
    shift, depth = has_bands * cutoff * rng.uniform(0.6, 1.05), rng.uniform(0.15, 0.6)
    power = transfer(np.hypot(down, across) / cutoff) ** 2
    count, orders = rng.choice([4, 6, 6, 6]), (1,) if rng.random() < 0.6 else (0.5, 1)
    for angle in rng.uniform(0, np.pi) + 2 * np.pi * np.arange(count * has_bands) / count:
        for order in orders:
            y, x = (float(order * shift * f(angle)) for f in (np.sin, np.cos))
            power += depth**2 * transfer(np.hypot(down - y, across - x) / cutoff) ** 2
    reach = np.hypot(down, across) / (cutoff + shift)
    apodised = transfer(reach) ** rng.uniform(0.1, 1) if rng.random() < 0.45 else 1
    inverse = apodised / (power + log_uniform(rng, 0.002, 0.3) ** 2)
    return np.sqrt(power) * inverse, power * inverse / (power * inverse).flat[0]


def interpolation(rng: Random, factor: float, kernel: int) -> Array:
    """Return the matrix that enlarges a line: linearly, by Keys' cubic, or by Lanczos' window."""
    start = rng.choice([0, 0.25, rng.random()]) if factor == 2 else rng.random()
    x = np.abs(
        (start + np.arange(CONTEXT) / factor).clip(0, CONTEXT - 1)[:, None] - np.arange(CONTEXT)
    )
    if kernel == 0:
        taps = (1 - x).clip(0)
    elif kernel == 1:
        taps = np.where(
            x < 1, (1.5 * x - 2.5) * x * x + 1, (((2.5 - 0.5 * x) * x - 4) * x + 2) * (x < 2)
        )
    else:
        taps = np.sinc(x) * np.sinc(x / 3) * (x < 3)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
