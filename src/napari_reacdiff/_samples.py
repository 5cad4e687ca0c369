"""Sample data for File > Open Sample. Nothing is downloaded."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

LayerData = list[tuple[np.ndarray, dict[str, Any], str]]

_VOXEL = (0.6, 0.2, 0.2)


def noisy_coins() -> LayerData:
    """Morfu's test picture, from 0 to 1 as in his paper."""
    clean = data.coins() / 255
    noisy = clean + np.random.default_rng(0).normal(0, 0.04, clean.shape)
    options = {"name": "noisy coins", "contrast_limits": (0, 1)}
    return [(noisy.clip(0, 1).astype(np.float32), options, "image")]


def impulse_noise() -> LayerData:
    """A photograph in which a fifth of the pixels have random values."""
    rng, clean = np.random.default_rng(0), data.camera()
    wrong = rng.integers(0, 256, clean.shape, np.uint8)
    noisy = np.where(rng.random(clean.shape) < 0.2, wrong, clean)
    return [(noisy, {"name": "impulse noise"}, "image")]


def fluorescence_scene(rng: np.random.Generator) -> np.ndarray:
    """Return the mean photon counts of nuclei, filaments and spots."""
    shape, spacing = (24, 192, 192), np.array(_VOXEL)
    size = spacing * shape
    grid = [axis * step for axis, step in zip(np.indices(shape, sparse=True), spacing, strict=True)]
    scene = np.zeros(shape)
    for centre in rng.uniform(0.2, 0.8, (6, 3)) * size:
        radii = rng.uniform(2.5, 4.5, 3)
        reach = sum(((g - c) / r) ** 2 for g, c, r in zip(grid, centre, radii, strict=True))
        scene = np.maximum(scene, rng.uniform(12, 30) * (reach < 1))
    for _ in range(30):
        heading = rng.normal(size=3) * (0.2, 1, 1) + np.cumsum(rng.normal(0, 0.03, (400, 3)), 0)
        steps = 0.1 * heading / np.linalg.norm(heading, axis=1, keepdims=True)
        path = (rng.uniform(0, size) + np.cumsum(steps, axis=0)) % size
        np.add.at(scene, tuple((path / spacing).astype(int).T), 90)
    scene[tuple(rng.integers(0, n, 150) for n in shape)] += 1500
    return 3 + ndimage.gaussian_filter(scene, (1, 1.2, 1.2))


def fluorescence_stack() -> LayerData:
    """A camera's view of that scene, in voxels three times as deep as wide."""
    rng = np.random.default_rng(0)
    photons = rng.poisson(fluorescence_scene(rng))
    counts = 100 + 8 * photons + rng.normal(0, 6, photons.shape)
    options = {
        "name": "fluorescence stack",
        "scale": _VOXEL,
        "units": ("µm",) * 3,
        "axis_labels": ("z", "y", "x"),
        "contrast_limits": (90, 600),
    }
    return [(counts.round().astype(np.uint16), options, "image")]


def star_field() -> LayerData:
    """Stars and a faint nebula under sky noise, with hot pixels."""
    rng, shape = np.random.default_rng(0), (384, 384)
    stars = np.zeros(shape)
    stars[tuple(rng.integers(0, n, 250) for n in shape)] = 1500 * (1 + rng.pareto(1.2, 250))
    nebula = ndimage.gaussian_filter(rng.normal(size=shape), 30)
    sky = 200 + 40 * np.maximum(nebula / nebula.std(), 0)
    counts = rng.poisson(sky + ndimage.gaussian_filter(stars, 1.6))
    counts[tuple(rng.integers(0, n, 300) for n in shape)] += rng.integers(500, 30000, 300)
    options = {"name": "star field", "contrast_limits": (150, 700)}
    return [(counts.clip(0, 65535).astype(np.uint16), options, "image")]


def raw_frame() -> LayerData:
    """Fluorescent cells under photon noise, a camera's column offsets and hot pixels."""
    rng = np.random.default_rng(0)
    scene = ndimage.zoom(fluorescence_scene(rng)[6:18].mean(axis=0), 2)
    counts = 100 + 4 * rng.poisson(1.5 * scene) + rng.normal(0, 4, scene.shape)
    counts += rng.normal(0, 9, scene.shape[1])
    counts[tuple(rng.integers(0, n, 150) for n in scene.shape)] += rng.uniform(400, 4000, 150)
    options = {"name": "raw frame", "contrast_limits": (100, 340)}
    return [(counts.round().astype(np.uint16), options, "image")]


def two_colour_stack() -> LayerData:
    """Nuclei in one channel and filaments in the other, each with a few photons a voxel."""
    rng = np.random.default_rng(1)
    filaments = fluorescence_scene(rng)[4:20]
    cores = ndimage.gaussian_filter(rng.normal(size=filaments.shape), (4, 11, 11), mode="wrap")
    chromatin = ndimage.gaussian_filter(rng.normal(size=cores.shape), (1, 2.5, 2.5))
    nuclei = (cores > 1.1 * cores.std()) * (1 + 0.25 * chromatin / chromatin.std()).clip(0)
    scenes = {"nuclei": 1 + 9 * ndimage.gaussian_filter(nuclei, 1), "filaments": filaments / 2}
    place = {"scale": _VOXEL, "units": ("µm",) * 3, "axis_labels": ("z", "y", "x")}
    return [
        (
            (100 + 8 * rng.poisson(scene) + rng.normal(0, 4, scene.shape)).round().astype("u2"),
            place
            | {"name": name, "colormap": colour, "blending": "additive"}
            | {"contrast_limits": (105, 290)},
            "image",
        )
        for (name, scene), colour in zip(scenes.items(), ("magenta", "green"), strict=True)
    ]


def deep_field() -> LayerData:
    """Part of the Hubble eXtreme Deep Field, as a small telescope with hot pixels would see it."""
    rng, sky = np.random.default_rng(0), data.hubble_deep_field()[300:684, 300:684].mean(axis=-1)
    frame = rng.poisson(40 + ndimage.gaussian_filter(sky, 1.2))
    frame.flat[rng.choice(frame.size, 60, replace=False)] += rng.integers(300, 3000, 60)
    return [
        (frame.astype(np.uint16), {"name": "deep field", "contrast_limits": (35, 190)}, "image")
    ]


def time_lapse() -> LayerData:
    """Cells that drift and bleach. The one at row 60, column 70 fires in frame 20."""
    rng, frames = np.random.default_rng(2), np.arange(40)
    scene = fluorescence_scene(rng)[8:16, 16:176, 16:176].mean(axis=0)
    y, x = np.indices(scene.shape)
    cell = 12 * ndimage.gaussian_filter(1.0 * (np.hypot(y - 60, x - 70) < 8), 1)
    firing = np.where(frames >= 20, 1.5 * np.exp(-(frames - 20) / 4), 0)
    drift = np.outer(frames, (0.12, -0.2)) + rng.normal(0, 0.3, (len(frames), 2))
    photons = [
        np.exp(-t / 60)
        * ndimage.shift(scene + cell * (1 + firing[t]), shift, order=1, mode="mirror")
        for t, shift in enumerate(drift - drift[0])
    ]
    options = {
        "name": "time-lapse",
        "scale": (0.5, 0.2, 0.2),
        "units": ("s", "µm", "µm"),
        "axis_labels": ("t", "y", "x"),
        "contrast_limits": (0, 40),
    }
    return [(rng.poisson(photons).astype(np.uint16), options, "image")]


def ct_slice() -> LayerData:
    """A head phantom at a low dose, with a lesion of 30 HU at row 182, column 160."""
    from skimage.transform import iradon, radon, resize

    phantom = resize(data.shepp_logan_phantom(), (256, 256), order=0)
    head = ndimage.binary_fill_holes(phantom > 0)
    y, x = np.indices(head.shape)
    tissue = np.where(phantom > 0.9, 700, 400 * phantom - 50) + 30 * (
        np.hypot(y - 182, x - 160) < 6
    )
    angles = np.arange(0, 180, 0.5)
    rays = radon(ndimage.gaussian_filter(head * (1000 + tissue), 0.7), angles)
    rays += np.random.default_rng(3).normal(0, 900, rays.shape)
    options = {"name": "CT slice", "scale": (0.9, 0.9), "units": ("mm", "mm")}
    pixels = (iradon(rays, angles, filter_name="hann") - 1000).round().astype(np.int16)
    return [(pixels, options | {"contrast_limits": (-90, 150)}, "image")]
