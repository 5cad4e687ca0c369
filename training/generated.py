"""Generated clean scenes, about 0 to 255 but for their brightest spots."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage
from skimage import transform

Array = np.ndarray
Random = np.random.Generator

SIDE = 192


def log_uniform(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _surface(rng: Random, y: Array, x: Array, textures: list[Array]) -> Array:
    """The shading of one leaf: a gradient, and perhaps stripes or a photograph."""
    slope = rng.normal(0, 25 / max(12, np.abs(x).max()), 2)
    shade = rng.uniform(15, 240) + slope[0] * y + slope[1] * x
    kind = rng.random()
    if kind < 0.14:
        frequency = 2 * np.pi / np.exp(rng.uniform(np.log(5.5), np.log(30)))
        angle = rng.uniform(0, np.pi)
        for turn in (0, np.pi / 2)[: 1 + (rng.random() < 0.25)]:
            phase = np.cos(angle + turn) * y + np.sin(angle + turn) * x
            phase = phase + rng.normal(0, 0.002) * (x * x + rng.normal() * y * y)
            wave = np.tanh(rng.uniform(0.3, 2) * np.sin(frequency * phase))
            shade = shade + rng.uniform(10, 55) * wave
    elif kind < 0.45:
        texture = textures[rng.integers(len(textures))]
        top, left = (rng.integers(n) for n in texture.shape)
        patch = ndimage.map_coordinates(
            texture, [top + y / 2, left + x / 2], order=1, mode="mirror"
        )
        shade = shade + rng.uniform(0.1, 1) * (patch - patch.mean())
    return shade


def dead_leaves(rng: Random, textures: list[Array]) -> Array:
    """Occluding ellipses, boxes and bars, whose sizes follow a power law."""
    side = 2 * SIDE
    canvas = np.full((side, side), rng.uniform(30, 220))
    smallest = np.exp(rng.uniform(np.log(4), np.log(40)))
    upright = rng.random() < 0.3
    for _ in range(int(0.3 * (side / smallest) ** 2 / np.log(600 / smallest)) + 10):
        radius = min(smallest / np.sqrt(1 - rng.random()), 150)
        centre = rng.uniform(0, side, 2)
        box = tuple(
            slice(max(0, int(c - 1.5 * radius)), min(side, int(c + 1.5 * radius) + 1))
            for c in centre
        )
        y, x = np.mgrid[box] - centre[:, None, None]
        angle = rng.uniform(0, np.pi)
        if upright:
            angle = rng.integers(2) * np.pi / 2 + rng.normal(0, 0.04)
        along = (np.cos(angle) * y + np.sin(angle) * x) / radius
        across = (np.cos(angle) * x - np.sin(angle) * y) / radius
        thin = rng.random() < 0.2
        across /= rng.uniform(1, 5) / radius if thin else rng.uniform(0.4, 1)
        if upright or rng.random() < 0.4:
            inside = np.maximum(np.abs(along), np.abs(across)) < 1
        else:
            inside = along**2 + across**2 < 1
        canvas[box][inside] = _surface(rng, y, x, textures)[inside]
    canvas = ndimage.gaussian_filter(canvas, rng.uniform(0.3, 1.5))
    return rng.uniform(0.5, 1) * transform.downscale_local_mean(canvas, 2)


def blur(scene: Array, width: float | tuple[float, float]) -> Array:
    return fft.irfft2(ndimage.fourier_gaussian(fft.rfft2(scene), width, SIDE))


def smooth_field(rng: Random, width: float) -> Array:
    field = blur(rng.normal(size=(SIDE, SIDE)), width)
    return (field - field.mean()) / field.std()


def clouds(rng: Random) -> Array:
    """A field with structure at every scale."""
    frequency = np.hypot(fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)) + 1 / SIDE
    field = fft.irfft2(
        fft.rfft2(rng.normal(size=(SIDE, SIDE))) / frequency ** rng.uniform(1.2, 2.2)
    )
    return (field - field.mean()) / field.std()


def deposit(points: Array, fluxes: Array | float) -> Array:
    """Share out fluxes among the pixels around (2, count) places."""
    scene, (low, part) = np.zeros((SIDE, SIDE)), np.divmod(points, 1)
    for step in np.ndindex(2, 2):
        share = np.prod(np.where(np.array(step)[:, None], part, 1 - part), axis=0)
        np.add.at(scene, tuple((low.astype(int) + np.array(step)[:, None]) % SIDE), share * fluxes)
    return scene


def _filaments(rng: Random, count: int) -> Array:
    scene = np.zeros((SIDE, SIDE))
    stiffness, longest = log_uniform(rng, 0.004, 0.2), log_uniform(rng, 30, 800)
    course, spread = rng.uniform(0, np.pi), log_uniform(rng, 0.2, 5)
    for _ in range(count):
        bend = rng.normal(0, stiffness, int(rng.uniform(0.2, 1) * longest))
        heading = rng.normal(course, spread) + np.cumsum(bend)
        path = np.cumsum([np.sin(heading), np.cos(heading)], axis=1) / 2
        scene += deposit(path + rng.uniform(0, SIDE, (2, 1)), rng.lognormal(3, 0.6))
    return scene


def fluorescence(rng: Random) -> Array:
    """Spots, filaments, membranes and textured bodies behind a point spread function."""
    psf = log_uniform(rng, 0.6, 3.2)
    peak = 2 * np.pi * psf**2
    count = int(log_uniform(rng, 1, 900))
    scene = deposit(rng.uniform(0, SIDE, (2, count)), peak * rng.lognormal(np.log(50), 0.9, count))
    if rng.random() < 0.65:
        strands = np.sqrt(peak) * _filaments(rng, int(log_uniform(rng, 3, 400)))
        scene = scene * rng.random() ** 2 + strands * np.exp(rng.uniform(0, 0.5) * clouds(rng))
    outline = smooth_field(rng, rng.uniform(4, 30)) - rng.uniform(-0.8, 1.0)
    if rng.random() < 0.4:
        scene *= 0.03 + (outline > 0)
    if rng.random() < 0.7:
        texture = clouds(rng) if rng.random() < 0.6 else smooth_field(rng, rng.uniform(0.7, 4))
        scene += (outline > 0) * log_uniform(rng, 8, 160) * np.exp(rng.uniform(0, 0.7) * texture)
    if rng.random() < 0.25:
        rim = np.hypot(*np.gradient(1.0 * (outline > 0)))
        scene += np.sqrt(peak) * rng.uniform(30, 150) * rim * np.exp(0.4 * clouds(rng))
    haze = blur(scene, rng.uniform(3, 8) * psf) * rng.uniform(0, 2)
    scene = (ndimage.gaussian_filter(scene, psf, mode="wrap") + haze).clip(0)
    return 255 * scene / np.quantile(scene, 0.999)


def spots(rng: Random) -> Array:
    """Stars or single molecules, from the faintest to the blinding, perhaps before a nebula."""
    psf, count = log_uniform(rng, 0.45, 3), int(log_uniform(rng, 4, 900))
    heights = 40 * (1 + rng.pareto(rng.uniform(0.6, 2.5), count)).clip(0, 3000)
    if rng.random() < 0.4:
        heights = rng.lognormal(np.log(130), rng.uniform(0.1, 0.6), count)
    scene = deposit(rng.uniform(0, SIDE, (2, count)), 2 * np.pi * psf**2 * heights)
    scene = ndimage.gaussian_filter(scene, psf * rng.uniform(0.9, 1.1, 2), mode="wrap", truncate=6)
    scene += blur(scene, 3 * psf) * rng.uniform(0, 0.5) * (rng.random() < 0.5)
    if rng.random() < 0.5:
        scene += log_uniform(rng, 2, 50) * blur(np.exp(rng.uniform(0.3, 1.2) * clouds(rng)), psf)
    return scene.clip(0)


def tissues(rng: Random) -> Array:
    """Regions or strata of even brightness with a few lesions, as a scanner sees a body."""
    y, x = np.indices((SIDE, SIDE))
    field = smooth_field(rng, log_uniform(rng, 3, 40))
    if rng.random() < 0.4:
        field = log_uniform(rng, 0.02, 0.5) * field + (y + rng.normal(0, 0.3) * x) / 50 - 2
    edges = np.sort(rng.normal(0, 1, rng.integers(1, 12)))
    scene = rng.uniform(0, 1, len(edges) + 1)[np.searchsorted(edges, field)]
    for _ in range(rng.integers(25)):
        centre, radii = rng.uniform(0, SIDE, 2), log_uniform(rng, 1.5, 25) * rng.uniform(0.6, 1, 2)
        inside = np.hypot((y - centre[0]) / radii[0], (x - centre[1]) / radii[1]) < 1
        scene[inside] += rng.normal() * log_uniform(rng, 0.05, 1)
    scene = scene.clip(0) * np.exp(log_uniform(rng, 0.005, 0.25) * clouds(rng))
    if rng.random() < 0.4:
        scene *= smooth_field(rng, 40) > -0.7
    return 200 * ndimage.gaussian_filter(scene, log_uniform(rng, 0.5, 2.2))


def empty_field(rng: Random) -> Array:
    """Next to nothing, from which the network learns to invent nothing."""
    return 40 * np.exp(rng.uniform(0, 0.3) ** 2 * smooth_field(rng, rng.uniform(20, 60)))


def depth_mode(rng: Random) -> Array:
    """One cosine mode across eight slices of a volume or frames of a movie, as 3-D runs see it."""
    phases = np.linspace(-1, 1, 8) * log_uniform(rng, 0.1, 1.2)
    if rng.random() < 0.5:
        width, level, softness = (
            log_uniform(rng, 3, 16),
            rng.uniform(-0.5, 1.2),
            log_uniform(rng, 0.5, 2),
        )
        a, b = smooth_field(rng, width), smooth_field(rng, width)
        fields = [a * np.cos(phase) + b * np.sin(phase) for phase in phases]
        slices = [ndimage.gaussian_filter(150.0 * (field > level), softness) for field in fields]
    else:
        drift, scenes = rng.normal(0, 3, 2), [fluorescence(rng) for _ in range(3)]
        fades = np.exp(-np.square(2 * phases[:, None] - rng.normal(0, 1, 3)))
        slices = [
            ndimage.shift(np.tensordot(fade, scenes, 1), phase * drift, order=1, mode="grid-wrap")
            for phase, fade in zip(phases, fades, strict=True)
        ]
    mode = fft.dct(slices, axis=0, norm="ortho")[rng.choice(4, p=[0.3, 0.35, 0.2, 0.15])]
    return 200 * mode / (np.quantile(np.abs(mode), 0.999) + 1)
