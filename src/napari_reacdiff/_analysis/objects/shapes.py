"""The columns that describe shapes, as scikit-image defines them."""

from __future__ import annotations

import math

import numpy as np

from ..._picture.arrays import Array
from .boxes import mean_and_covariance


def _perimeter(entries: Array, height: float, width: float) -> Array:
    """Crofton's formula in four directions, each weighed by the angle that is nearest to it."""
    slant = math.atan2(height, width)
    angles = np.array([slant, math.pi / 2 - slant, math.pi / 4, math.pi / 4])
    steps = np.array([width, height, *[math.hypot(height, width)] * 2])
    return entries @ (angles * height * width / steps)


def shape_columns(sums: Array, sizes: Array) -> dict[str, Array]:
    """`sizes` are the pixel's, along the one to three axes that objects have."""
    rank = len(sizes)
    area = sums[:, 0] * sizes.prod()
    covariance = mean_and_covariance(sums)[1][:, -rank:, -rank:] * np.outer(sizes, sizes)
    variances = np.linalg.eigvalsh(covariance).clip(0)
    # Derived: along a diameter of length d, a ball has the variance d² / (4 rank + 8).
    lengths = np.sqrt((4 * rank + 8) * variances)
    columns = {
        "area": area,
        "equivalent_diameter_area": (area / (1, math.pi / 4, math.pi / 6)[rank - 1]) ** (1 / rank),
        "axis_major_length": lengths[:, -1],
        "axis_minor_length": lengths[:, 0],
    }
    if rank == 2:
        columns["eccentricity"] = np.sqrt(np.nan_to_num(1 - variances[:, 0] / variances[:, 1]))
        columns["perimeter_crofton"] = _perimeter(sums[:, 10:], *sizes)
    return columns
