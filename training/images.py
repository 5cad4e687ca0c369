"""The clean images that crops are drawn from, by kind, about 0 to 255."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import generated
import numpy as np
import textures
from generated import Array, Random
from PIL import Image
from scipy import ndimage
from skimage import data, transform

# The side of a crop with all that the sensor sees around it.
CONTEXT = 160
# All in scikit-image's wheel, and CC0, public domain or free of known restrictions.
# `camera` is held out, to watch the training on.
PHOTOGRAPHS = ("astronaut", "coffee", "rocket", "chelsea", "coins", "brick", "gravel", "text")


def _read(folder: Path, pattern: str) -> list[Array]:
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise SystemExit(f"{folder} has no {pattern}; see the manual's page on the denoiser")
    return [np.asarray(Image.open(path).convert("L"), np.float32) for path in paths]


def _rescaled(picture: Array, scales: tuple[float, ...]) -> Iterator[Array]:
    for scale in scales:
        if min(picture.shape) * scale >= CONTEXT:
            smoothing = 0.25 / scale * (scale < 1)
            yield transform.rescale(picture, scale, order=3, anti_aliasing_sigma=smoothing)


def _photographs(rng: Random, folder: Path) -> list[Array]:
    pictures = _read(folder, "photos/*.png")
    for name in PHOTOGRAPHS * 3:
        picture = getattr(data, name)().astype(np.float32)
        pictures.append(picture @ rng.dirichlet((2, 3, 1.5)) if picture.ndim == 3 else picture)
    return [each for picture in pictures for each in _rescaled(picture, (1, 1, 0.85, 0.7, 0.5))]


def _science(folder: Path) -> list[Array]:
    """These have noise of their own, which must not be learned as detail."""
    found = []
    for picture in _read(folder, "science/*.png"):
        smooth = ndimage.gaussian_filter(picture, 1)
        grain = (picture - smooth).std() / smooth.std()
        if grain < 0.35:
            picture = ndimage.gaussian_filter(picture, 0.7 + 2 * grain) - smooth.min()
            picture = 255 * picture.clip(0) / np.quantile(picture, 0.9995)
            found += _rescaled(picture, (1.4, 1, 0.8, 0.63, 0.5))
    return found


def clean_images(folder: Path, seed: int) -> dict[str, list[Array]]:
    rng = np.random.default_rng(seed)
    photos = _photographs(rng, folder)
    defocused = [
        ndimage.gaussian_filter(photo, generated.log_uniform(rng, 0.6, 3)) for photo in photos[::2]
    ]
    kinds = {
        "photographs": photos,
        "defocused": defocused,
        "science": _science(folder),
        "leaves": [generated.dead_leaves(rng, photos) for _ in range(400)],
        "fluorescence": [generated.fluorescence(rng) for _ in range(1500)],
        "spots": [generated.spots(rng) for _ in range(800)],
        "tissues": [generated.tissues(rng) for _ in range(800)],
        "empty": [generated.empty_field(rng) for _ in range(50)],
        "modes": [generated.depth_mode(rng) for _ in range(400)],
        "crowded": [textures.crowded_stars(rng) for _ in range(900)],
        "lattices": [textures.lattice(rng) for _ in range(700)],
        "textures": [textures.fine_texture(rng) for _ in range(500)],
        "bodies": [textures.uniform_body(rng) for _ in range(200)],
        "sections": [textures.stained_section(rng) for _ in range(300)],
    }
    return {kind: [a.astype(np.float32) for a in images] for kind, images in kinds.items()}
