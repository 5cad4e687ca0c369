"""Drawing crops: which scenes, how much noise, and what the network should answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from generated import Array, Random, log_uniform
from images import CONTEXT
from instruments import unknown_noise, white_noise

from napari_reacdiff._filters.networks.unet import texture
from napari_reacdiff._filters.networks.unet.cells import CELL, CellFeatures

CROP = 96
# For each kind of scene: its share of the crops with known noise, and with unknown noise.
SHARES = {
    "photographs": (0.55, 0.13),
    "leaves": (0.10, 0.02),
    "defocused": (0.01, 0.05),
    "science": (0.04, 0.11),
    "fluorescence": (0.09, 0.17),
    "spots": (0.05, 0.10),
    "tissues": (0.015, 0.06),
    "modes": (0.035, 0.04),
    "empty": (0.01, 0.03),
    "crowded": (0.035, 0.11),
    "lattices": (0.035, 0.06),
    "textures": (0.015, 0.05),
    "bodies": (0.005, 0.04),
    "sections": (0.01, 0.03),
}
_FINE = ("crowded", "lattices", "textures", "sections")
_SHARP = ("photographs", "leaves")


@dataclass
class Batch:
    """The crops with unknown noise come first. Only they have the fields after `noise`."""

    noisy: torch.Tensor
    noise: torch.Tensor
    # The logarithm of the noise's deviation, at half the resolution.
    log_std: torch.Tensor
    # The whole context, and the cell of it at which each crop starts.
    features: torch.Tensor
    level: torch.Tensor
    has_energy: torch.Tensor
    log_scale: torch.Tensor
    corners: list[tuple[int, int]]


def _scene(
    rng: Random, images: dict[str, list[Array]], known: bool, polish: bool = False
) -> tuple[Array, float, str]:
    """Return a crop, the noise to give it and its kind."""
    kind = list(SHARES)[rng.choice(len(SHARES), p=[pair[not known] for pair in SHARES.values()])]
    kind = "photographs" if polish and rng.random() < 0.5 else kind
    side = CROP if known else CONTEXT
    tries = []
    for _ in range(1 + (kind in ("photographs", "science", "defocused") and rng.random() < 0.6)):
        image = images[kind][rng.integers(len(images[kind]))]
        top, left = (rng.integers(n - side + 1) for n in image.shape)
        tries.append(image[top : top + side, left : left + side])
    crop = max(tries, key=np.std)
    crop = np.rot90(crop.T if rng.random() < 0.5 else crop, rng.integers(4))
    if kind not in _SHARP:
        low, high = (8, 130) if rng.random() < 0.85 else (1.5, 300)
    elif known:
        low, high = (12, 55) if rng.random() < 0.85 else (2, 110)
    else:
        low, high = (7, 60) if rng.random() < 0.7 else (0.7, 10)
    sigma = log_uniform(rng, low, high)
    if kind in _FINE:
        # The harm is greatest where the structure is far stronger than the noise.
        spread = float(np.subtract(*np.quantile(crop[::3, ::3], [0.84, 0.16]))) / 2
        sigma = max(0.3, spread * log_uniform(rng, 0.1 if known else 0.02, 2.5))
    elif kind not in (*_SHARP, "empty", "spots", "bodies") and rng.random() < 0.8:
        # A crop that drowns in its noise teaches little.
        sigma = min(sigma, max(2.0, float(crop.std()) * log_uniform(rng, 0.4, 3)))
    return np.ascontiguousarray(crop - min(0, crop.min())), sigma, kind


def _mirror_ends(rng: Random, *planes: Array) -> None:
    """A plane is made up to whole tiles with its own reflection."""
    for views in (planes, [plane.T for plane in planes]):
        if rng.random() < 0.08:
            count = rng.integers(1, 32)
            for view in views:
                view[-count:] = view[-count - 2 : -2 * count - 2 : -1]


def _turned(rng: Random, *planes: Array) -> list[Array]:
    """Flip and transpose, so that no instrument has a direction of its own."""
    transposed, quarters = rng.random() < 0.5, rng.integers(4)
    return [np.rot90(plane.T if transposed else plane, quarters).copy() for plane in planes]


def _means(plane: Array, side: int) -> Array:
    return plane.reshape(len(plane) // side, side, -1, side).mean(axis=(1, 3))


def draw_batch(
    rng: Random, images: dict[str, list[Array]], unknown: int, known: int, polish: bool = False
) -> Batch:
    crops, sensed, corners = [], [], []
    for _ in range(unknown):
        frame = unknown_noise(rng, *_scene(rng, images, False))
        unit = np.sqrt(np.median(frame.variance[::8, ::8]) + frame.quantum**2 / 4)
        truth, noise = (frame.truth - np.median(frame.truth[::8, ::8])) / unit, frame.noise / unit
        noisy, noise = (truth + noise).astype(np.float32), noise.astype(np.float32)
        variance = (frame.variance / unit**2).astype(np.float32)
        noisy, noise, variance = _turned(rng, noisy, noise, variance)
        if rng.random() < 0.06:
            # A principal component has either sign.
            noisy, noise = -noisy, -noise
        _mirror_ends(rng, noisy, noise, variance)
        cells = CellFeatures.of(noisy)
        cells.features[..., -texture.COUNT :] = texture.texture_features(noisy)
        log_scale = _means(np.log(variance + (frame.quantum / unit) ** 2 / 4), CELL) / 2
        sensed.append((cells.features, cells.level, cells.has_energy, log_scale))
        room = (CONTEXT - CROP) // CELL
        y, x = rng.integers(-2, room + 3, 2).clip(0, room).tolist()
        box = np.s_[CELL * y : CELL * y + CROP, CELL * x : CELL * x + CROP]
        crops.append((noisy[box], noise[box], np.log(_means(variance[box], 2)) / 2))
        corners.append((y, x))
    for _ in range(known):
        scene, sigma, kind = _scene(rng, images, True, polish)
        truth, noise = white_noise(rng, scene, sigma, kind not in (*_SHARP, "modes"))
        noisy = truth - truth.mean() + noise
        _mirror_ends(rng, noisy, noise)
        crops.append((noisy, noise, np.zeros((CROP // 2, CROP // 2))))
    columns = [*zip(*crops, strict=True), *zip(*sensed, strict=True)]
    return Batch(*(torch.from_numpy(np.array(column, np.float32)) for column in columns), corners)
