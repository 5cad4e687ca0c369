"""What a file says about its microscope."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

_INDICES = {"air": 1.0, "water": 1.333, "glycerol": 1.47, "oil": 1.515}
# The first word that a mode's name contains decides.
_MODES = (
    ("multiphoton", "two_photon"),
    ("twophoton", "two_photon"),
    ("nonlinear", "two_photon"),
    ("lightsheet", "light_sheet"),
    ("spim", "light_sheet"),
    ("confocal", "confocal"),
    ("widefield", "widefield"),
)
# A dye is brightest near the short end of a wide band, so at most so many nanometres into it.
# Set by hand, from the spectra of the common dyes.
_INTO_BAND = 30
_BY_CHANNEL = ("emissions", "excitations", "pinholes", "kinds")


def number(stated: Any) -> float | None:
    """Return a positive number, or None for whatever else a file puts in its place."""
    try:
        return float(stated) if 0 < float(stated) < math.inf else None
    except (TypeError, ValueError):
        return None


def index_of(stated: Any, medium: str | None) -> float | None:
    return number(stated) or _INDICES.get(str(medium).lower())


def kind_of(mode: object) -> str:
    """Return the kind of microscope that a file's words name, or "" if they name none."""
    words = str(mode).lower().replace("_", "").replace("-", "").replace(" ", "")
    return next((kind for word, kind in _MODES if word in words), "")


def in_band(low: Any, high: Any) -> float | None:
    """Return the wavelength that stands for a detector's band."""
    if (start := number(low)) and (stop := number(high)) and stop >= start:
        return start + min((stop - start) / 2, _INTO_BAND)
    return None


def laser_for(emission: float | None, lines: Iterable[Any]) -> float | None:
    """Return the line just below an emission, or else the one above it, as for two photons."""
    lit = list(filter(None, map(number, lines)))
    below = [line for line in lit if emission and line < emission]
    return max(below) if below else lit[0] if len(lit) == 1 else None


def airy_units(microns: Any, magnification: Any, aperture: Any, emission: Any) -> float | None:
    """Convert a pinhole's real diameter, given the magnification from the sample to it."""
    size, zoom, lens, light = map(number, (microns, magnification, aperture, emission))
    return size / zoom / (1.22e-3 * light / lens) if size and zoom and lens and light else None


@dataclass(frozen=True)
class Optics:
    aperture: float | None = None
    immersion: float | None = None
    # For each channel: wavelengths in nanometres, the pinhole in Airy units, and the kind.
    emissions: tuple[float | None, ...] = ()
    excitations: tuple[float | None, ...] = ()
    pinholes: tuple[float | None, ...] = ()
    kinds: tuple[str, ...] = ()
    z_direction: str = ""

    def stated(self, channel: int | None) -> dict[str, Any]:
        """Return what is known of a channel, under the keys of `deconvolve`'s `optics`."""

        def own(values: tuple[Any, ...]) -> Any:
            if channel is not None and channel < len(values):
                return values[channel]
            # Among channels that differ, any one's value would be a guess.
            return values[0] if len(set(values)) == 1 else None

        found = {
            "microscope": own(self.kinds),
            "aperture": self.aperture,
            "emission": own(self.emissions),
            "excitation": own(self.excitations),
            "pinhole": own(self.pinholes),
            "immersion_index": self.immersion,
            "z_direction": self.z_direction,
        }
        return {k: v if isinstance(v, str) else float(f"{v:.5g}") for k, v in found.items() if v}

    @classmethod
    def of_channels(cls, each: Sequence[Optics]) -> Optics:
        own = {n: sum((getattr(x, n) for x in each), ()) for n in _BY_CHANNEL}
        whole: dict[str, Any] = {n: v if len(v) == len(each) else () for n, v in own.items()}
        return replace(each[0], **whole)

    def of_channel(self, channel: int) -> Optics:
        own: dict[str, Any] = {name: getattr(self, name) for name in _BY_CHANNEL}
        return replace(self, **{name: each[channel:][:1] or each for name, each in own.items()})
