"""An image with what its file says about it."""

from __future__ import annotations

import importlib
import json
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

STAMP_VERSION = 1
# What a header may claim: in all, and in one piece that must be decoded in memory.
MAX_BYTES = 64 << 40
MAX_DECODED_BYTES = 4 << 30

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "inch": 0.0254}
# Each unit's spellings; the first is OME-Zarr's.
UNIT_NAMES = {
    "m": ("meter", "metre"),
    "cm": ("centimeter",),
    "mm": ("millimeter",),
    "µm": ("micrometer", "micron", "microns", "um", "\u03bcm", "\\u00b5m"),
    "nm": ("nanometer",),
    "Å": ("angstrom", "\\u00c5"),
    "inch": ("inch", "in"),
    "s": ("second", "sec", "seconds"),
    "ms": ("millisecond", "msec"),
    "min": ("minute",),
    "h": ("hour",),
}


class FileError(Exception):
    """A file cannot be read or written; the message is one line for the user."""


def require(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FileError(
            f"this needs {module.partition('.')[0]}; install it with: "
            'pip install "napari-reacdiff[formats]"'
        ) from None


def check_claim(shape: Any, dtype: Any, limit: int = MAX_BYTES) -> int:
    """Refuse a header that claims too much, before anything is allocated."""
    size = math.prod(int(n) for n in shape) * np.dtype(dtype).itemsize
    if size > limit:
        raise FileError(
            f"the header claims {' x '.join(map(str, shape))} pixels, {size / 2**30:,.0f} "
            f"GiB; the size limit for this kind of file is {limit >> 30:,} GiB"
        )
    return size


def check_length(path: Path, needed: int) -> None:
    if (size := path.stat().st_size) < needed:
        raise FileError(
            f"the file is truncated: it has {size:,} bytes and its header needs {needed:,}"
        )


def unit_name(text: Any) -> str:
    text = str(text or "").strip()
    for unit, spellings in UNIT_NAMES.items():
        if text.lower() in spellings:
            return unit
    return "" if text.lower() in ("pixel", "pixels", "unknown", "none") else text


def convert(size: float, unit: str, target: str) -> float | None:
    """Return a size in another unit, or None if the two do not compare."""
    if unit == target:
        return size
    if unit in _METRES and target in _METRES:
        return float(f"{size * _METRES[unit] / _METRES[target]:.12g}")
    return None


@dataclass(frozen=True)
class Picture:
    data: Any
    # One letter an axis: Time, Channel, Samples (colours), Z, Y, X, or Q if unknown.
    axes: str
    # The step and unit along those axes that the file calibrates.
    steps: dict[str, tuple[float, str]] = field(default_factory=dict)
    alpha: bool = False
    # What was assumed, and how to override it.
    notes: tuple[str, ...] = ()
    # The reader's format, and what its writer needs to keep the rest of the file.
    format: str = ""
    native: Any = None
    recipe: dict[str, Any] | None = None
    # How many images the file holds, this one included.
    siblings: int = 1
    # How many times finer each axis has become since it was read.
    zoom: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.data.dtype.kind not in "biuf" or not self.data.size or not self.axes:
            raise FileError(
                f"it holds {self.data.dtype} values in the shape {self.data.shape}, "
                "which is no image of real numbers"
            )
        steps = {
            axis: (abs(float(size)), unit_name(unit))
            for axis, (size, unit) in self.steps.items()
            if axis in self.axes and size and math.isfinite(float(size))
        }
        object.__setattr__(self, "steps", steps)

    def stamp(self) -> str:
        """Return what every output records, as ASCII JSON."""
        stored = {
            "reacdiff": STAMP_VERSION,
            "recipe": self.recipe,
            "shape": list(self.data.shape),
            "axes": self.axes,
            "steps": self.steps,
            "alpha": self.alpha,
        }
        return json.dumps(stored, separators=(",", ":"))

    def stamped(self, text: str | bytes | None, *keys: str) -> Picture:
        """Take the recipe from a stamp, and those `keys` that the format cannot hold."""
        try:
            stored = json.loads(text or "")
            fits = stored["shape"] == list(self.data.shape)
            taken = {key: stored[key] for key in ("recipe", *(keys if fits else ()))}
        except (ValueError, KeyError, TypeError):
            return self
        return replace(self, **taken, notes=() if "axes" in taken else self.notes)

    def arranged(self, order: str) -> Picture:
        """Name unknown axes, and transpose to an order made of T, C, Z, Y and X."""
        axes = self.axes
        for old, names in (("S", "C"), ("Q", "ZTC")):
            for name in names:
                if old in axes and name in order and name not in axes:
                    axes = name.join(axes.rsplit(old, 1))
        if set(axes) - set(order):
            raise FileError(
                f"this format cannot hold the axes {self.axes}; write TIFF or NPY instead"
            )
        wanted = "".join(axis for axis in order if axis in axes)
        data = self.data.transpose([axes.index(axis) for axis in wanted])
        return replace(self, data=data, axes=wanted)


def guessed(data: Any, **known: Any) -> Picture:
    """Describe an array whose file does not name its axes."""
    axes = ("Q" * data.ndim + "YX")[2:] if data.ndim else ""
    notes = known.pop("notes", ())
    if data.ndim > 2:
        notes += (
            "the file does not name its axes, so the last two are taken as Y and X; "
            "override with --axes and --channel-axis",
        )
    return Picture(data, axes, notes=notes, **known)


def pick(count: int, series: int | None, what: str) -> tuple[int, tuple[str, ...]]:
    """Choose one of several images in a file, and say so."""
    if series is not None and not 0 <= series < count:
        raise FileError(f"--series {series} is out of range: it has {what} 0 to {count - 1}")
    if series is None and count > 1:
        return 0, (f"it has {count} {what} and the first is used; choose with --series",)
    return series or 0, ()
