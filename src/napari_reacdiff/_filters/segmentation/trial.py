"""Trying what the blobs suggest on a part of the sample, to see whether it gives objects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .basins import find_basins
from .foreground import Scene, find_foreground
from .grid import smoothed
from .merging import are_objects, merged

# The part is so many objects wide, by the number of axes, and an object in it about so many pixels.
_OBJECTS, _PIXELS = {1: 50, 2: 10, 3: 5}, 14
# Regions of so many faintest heights are left out.
_OUTSHINING = 10
# A shape with this misfit to an ellipse counts half, by the number of axes. All were chosen on
# benchmarks/segmentation.py.
_MISFIT = {1: 0.04, 2: 0.04, 3: 0.12}


def likeness(volume: Array, place: Array, scene: Scene, unit: float, threads: ThreadPool) -> float:
    """Return the share of the foreground around a place that lies in compact objects.

    Pieces of a texture or a network, and the gaps between objects, are seldom compact.
    """
    sides = np.clip(scene.pixels(_OBJECTS[scene.rank]), 1, volume.shape).astype(int)
    starts = np.clip(place / scene.ratios - sides / 2, 0, volume.shape - sides).astype(int)
    part = volume[tuple(map(slice, starts, starts + sides))] / np.float32(unit)
    steps = np.maximum(1, scene.pixels(1 / _PIXELS)).astype(int)
    if steps.max() > 1:
        part = smoothed(part, (steps > 1) * steps / 2, threads, steps)
        scene = replace(scene, ratios=scene.ratios * steps)
    _, basins, contacts = find_basins(find_foreground(part, scene, threads), scene, threads)
    regions = basins[np.unique(merged(basins, contacts, threads))[1:]]
    # What outshines the objects says nothing about them.
    areas = regions.area * (regions.height < _OUTSHINING)
    shares = are_objects(regions) * 0.5 ** (regions.shape[0] / _MISFIT[scene.rank])
    return float(areas @ shares / max(areas.sum(), 1))
