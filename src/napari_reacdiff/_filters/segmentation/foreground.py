"""Which pixels belong to objects: a bistable reaction between local levels, with diffusion.

Heights count in those of the faintest object. The ground and the objects' top are local, as in Li
et al. (2008). One step of threshold dynamics (Merriman et al. 1994) stands for the evolution: the
reaction's drive diffuses, and its sign is the stable state. The constants were chosen on
benchmarks/segmentation.py, and lengths are shares of an object's diameter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..common.masks import swept
from .grid import in_bands, smoothed, thinned, widened
from .regions import fill_holes

# The local levels are worked out at points this far apart.
_PITCH = 0.2
# The ground is the mean, under this Gaussian, of what lies no higher than this above its opening.
_GROUND_WIDTH, _GROUND_LIMIT = 0.806, 0.683
# The top is the root mean square of the objects under this Gaussian. No pixel counts for more than
# the second number, so that a very bright object hides no neighbour.
_TOP_WIDTH, _BRIGHTEST = 0.338, 10
# Between crowded objects lies a haze, of which this share counts as ground.
_HAZE = 0.678
# The threshold, as a share of the top, and the drive at which the reaction saturates.
THRESHOLD, _SATURATION = 0.419, 0.405
# The drive diffuses by this Gaussian.
_DIFFUSION = 0.0294
# A pixel's surroundings are the mean under this Gaussian. This share of its rise above them is
# added to its drive, which opens the gaps between neighbours.
_AROUND, _SHARPENING = 0.262, 0.0731
# From this diameter on, in pixels, an object is more than a peak.
_RESOLVED = 8
# Holes up to this share of a typical object are filled.
_HOLE = 0.1
# The weights of the earlier guess, which decides where a Gaussian holds no ground or no object.
_GROUND_PRIOR, _TOP_PRIOR, _HAZE_PRIOR = 0.02, 0.005, 0.1


@dataclass(frozen=True)
class Scene:
    """What is known of the objects. Lengths are in pixels of the finest axis."""

    size: float
    smoothing: float
    window: float
    # The pixel's sizes along (z, y, x), and how many of the last of those axes there are.
    ratios: Array
    rank: int

    def pixels(self, share: float) -> Array:
        """Return a share of the diameter in each axis's own pixels."""
        return share * self.size / self.ratios * (np.arange(3) >= 3 - self.rank)

    @property
    def point_like(self) -> float:
        """From 0 for objects that show a shape and a texture, toward 1 for mere peaks."""
        return max(0, 1 - self.size / _RESOLVED)

    @property
    def area(self) -> float:
        """The pixels of a typical object."""
        sides = self.pixels(1)[-self.rank :]
        deep = np.count_nonzero(sides > 1)
        return float(np.prod(np.maximum(sides, 1))) * (1, 1, math.pi / 4, math.pi / 6)[deep]


@dataclass(frozen=True)
class Foreground:
    mask: Array
    # Above the ground: the smoothed image, and its mean around each pixel.
    height: Array
    around: Array


def _ground(points: Array, steps: Array, scene: Scene, threads: ThreadPool) -> Array:
    reach = (scene.window / 2 / scene.ratios / steps).astype(int)
    reach = np.minimum(reach, np.subtract(points.shape, 1))
    # The eroded image holds no objects, so its slope can be continued beyond the border.
    lowest = np.pad(
        swept(points, reach, np.minimum), np.transpose([reach] * 2), "reflect", reflect_type="odd"
    )
    inside = tuple(map(slice, reach, reach + points.shape))
    ground = np.minimum(swept(lowest, reach, np.maximum)[inside], points)
    widths = scene.pixels(_GROUND_WIDTH) / steps
    for _ in range(2):
        rest = points - ground
        chosen = (rest < _GROUND_LIMIT).astype(np.float32)
        total, weight = (smoothed(each, widths, threads) for each in (rest * chosen, chosen))
        ground = ground + total / (weight + _GROUND_PRIOR)
    return ground


def _levels(heights: Array, steps: Array, scene: Scene, threads: ThreadPool) -> tuple[Array, Array]:
    """Return the haze between the objects, and their top above it."""
    widths, squares = scene.pixels(_TOP_WIDTH) / steps, np.minimum(heights, _BRIGHTEST) ** 2
    haze, top = np.zeros_like(heights), np.ones_like(heights)
    for _ in range(3):
        chosen = (heights > haze + THRESHOLD * top).astype(np.float32)
        parts = squares * chosen, chosen, np.minimum(heights, _BRIGHTEST) * (1 - chosen)
        total, weight, rest = (smoothed(each, widths, threads) for each in parts)
        haze = _HAZE * np.maximum(rest, 0) / (1 - weight + _HAZE_PRIOR)
        top = np.maximum(np.sqrt((total + _TOP_PRIOR) / (weight + _TOP_PRIOR)) - haze, 1)
    return haze, top


def find_foreground(volume: Array, scene: Scene, threads: ThreadPool) -> Foreground:
    """The volume's objects are bright."""
    from .kernels.smoothing import react

    height = smoothed(volume, scene.pixels(scene.smoothing / scene.size), threads)
    steps = np.maximum(1, scene.pixels(_PITCH).round()).astype(int)
    points = thinned(height, steps)
    ground = _ground(points, steps, scene, threads)
    heights = points - ground
    haze, top = _levels(heights, steps, scene, threads)
    near = smoothed(heights, scene.pixels(_AROUND) / steps, threads)
    # The drive is (height + sharpening * (height - near) - haze) / top - threshold.
    factor, offset = (1 + _SHARPENING) / top, (_SHARPENING * near + haze) / top + THRESHOLD
    levels = widened(np.array([ground, near, factor, offset], np.float32), steps, volume.shape)
    around, drive = out = np.empty_like(height), np.empty_like(height)
    in_bands(
        volume.shape,
        threads,
        lambda rows: react(levels, int(steps[1]), _SATURATION, rows, height, out),
    )
    mask = smoothed(drive, scene.pixels(_DIFFUSION), threads) > 0
    fill_holes(mask, _HOLE * scene.area)
    return Foreground(mask, height, around)
