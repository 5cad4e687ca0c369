"""Correcting objects by seeds: two in an object split it, and one on the ground adds one."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._catalog.declarations import Companion
from ..._picture.arrays import Array, Pixels, as_image
from ..common.discs import as_labels, as_points, discs
from .foreground import THRESHOLD, Scene

# A new object reaches at most this share of a diameter beyond its seed. Where the image shows none,
# it is a disc of the second share's radius. Both are guarded by test_seeds.
_REACH, _PLAIN = 0.75, 0.35


def _rasterised(given: Any, shape: tuple[int, ...], is_lazy: bool) -> Pixels:
    if np.size(given) and as_image(given, "seeds").shape == shape:
        return as_labels(given, "seeds")
    return discs(as_points(given, "seeds", shape), np.zeros(len(shape)), shape, is_lazy)


SEEDS = Companion(
    "seeds",
    "Points, as rows of coordinates in pixels, or painted labels of the image's shape. Two seeds "
    "in an object split it, a seed on the ground adds one, and one stroke over two joins them.",
    lambda seeds, layout: [as_image(seeds, "seeds")],
    optional=True,
    rasterise=_rasterised,
)


def _split(inside: Array, seeds: Array, scene: Scene) -> Array:
    from scipy import ndimage
    from skimage.segmentation import watershed

    depth = ndimage.distance_transform_edt(np.pad(inside, 1, "edge"), scene.ratios)[
        1:-1, 1:-1, 1:-1
    ]
    # Compactness shares an object that has no neck by the seeds' distances.
    return watershed(-depth, seeds, mask=inside, compactness=1)


def _grown(seed: Array, free: Array, height: Array, scene: Scene) -> Array:
    from scipy import ndimage

    away = ndimage.distance_transform_edt(~seed, scene.ratios) / scene.size
    core, rim = height[free & (away <= _PLAIN / 2)], height[away > _REACH]
    top, noise = np.median(core), np.median(np.abs(rim)) if rim.size else 0
    is_seen = top > 3 * noise
    room = (height > THRESHOLD * top) & (away <= _REACH) if is_seen else away <= _PLAIN
    return ndimage.binary_fill_holes(ndimage.binary_propagation(seed, mask=room | seed)) & free


def with_seeds(labels: Array, seeds: Array, height: Array, scene: Scene) -> Array:
    """Return labels in which each seed's object has a number of its own."""
    from scipy import ndimage

    painted = seeds != 0
    marks, first = np.zeros(labels.shape, np.int32), labels.max() + 1
    marks[painted] = 1 + np.unique(seeds[painted], return_inverse=True)[1]
    pairs = np.unique([labels[painted], marks[painted]], axis=1)
    pairs, boxes = pairs[:, pairs[0] > 0], ndimage.find_objects(labels)
    for label in np.unique(pairs[0]):
        box = boxes[label - 1]
        inside = labels[box] == label
        labels[box][inside] = first + _split(inside, marks[box] * inside, scene)[inside]
    reach, placed = np.ceil(scene.pixels(_REACH + 0.25)).astype(int), set(pairs[1].tolist())
    for mark, tight in enumerate(ndimage.find_objects(marks), 1):
        if mark not in placed:
            box = tuple(
                slice(max(0, s.start - r), s.stop + r) for s, r in zip(tight, reach, strict=True)
            )
            seed = marks[box] == mark
            # What is nearer to another seed is left to that one.
            nearest = ndimage.distance_transform_edt(marks[box] == 0, scene.ratios, False, True)
            free = (labels[box] == 0) & (marks[box][tuple(nearest)] == mark) | seed
            labels[box][_grown(seed, free, height[box], scene)] = first + mark
    labels[painted] = first + marks[painted]
    return labels
