"""Contrast limits in which a picture's content can be seen."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine.layout import Layout
from .._engine.sampler import Sampler
from .._filters.common.levels import full_range, without_plateaus
from .core.checks import require

# In Hounsfield units.
_AIR, _SOFT_TISSUE = -900, (-160.0, 240.0)


def contrast_limits(image: Any, rgb: bool, format: str) -> tuple[float, float]:
    """Judge by a bounded sample, without its padding."""
    layout = Layout.of(image.ndim, channel_axis=-1 if rgb else None)
    patches = Sampler(image, layout).patches()[:3]
    patches = patches.reshape(-1, *patches.shape[2:])
    varied = without_plateaus(patches)
    values = varied[np.isfinite(varied)]
    if rgb or len(values) < 0.02 * patches.size:
        return full_range(np.append(patches, 0) if rgb else patches)
    if format == "fits":
        # Stars are thousands of times the sky, and astronomers look at the sky.
        low, high = require("astropy.visualization").ZScaleInterval().get_limits(values)
    else:
        low, high = np.quantile(values, [0.001, 0.9995])
    tissue = np.mean((values > _SOFT_TISSUE[0]) & (values < _SOFT_TISSUE[1]))
    if (
        format in ("dicom", "nifti")
        and -3100 < low < _AIR
        and tissue > 0.1
        and np.mean(values < _AIR) > 0.02
    ):
        return _SOFT_TISSUE
    return (float(low), float(high)) if low < high else full_range(patches)
