"""What a file says about its microscope."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

_INDICES = {"air": 1.0, "water": 1.333, "glycerol": 1.47, "oil": 1.515}


def number(stated: Any) -> float | None:
    """Return a positive number, or None for whatever else a file puts in its place."""
    try:
        return float(stated) if 0 < float(stated) < math.inf else None
    except (TypeError, ValueError):
        return None


def index_of(stated: Any, medium: str | None) -> float | None:
    return number(stated) or _INDICES.get(str(medium).lower())


@dataclass(frozen=True)
class Optics:
    aperture: float | None = None
    immersion: float | None = None
    # For each channel: the emitted wavelength in nanometres, and whether it is confocal.
    emissions: tuple[float | None, ...] = ()
    confocal: tuple[bool, ...] = ()
