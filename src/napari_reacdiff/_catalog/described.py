"""An image that comes with what its file, or its own labels, say about it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._engine.layout import Layout
from .parameters import Values

_LETTERS = {
    **dict.fromkeys(("t", "time", "frame", "frames"), "T"),
    **dict.fromkeys(("c", "ch", "channel", "channels", "band", "wavelength", "energy"), "C"),
    **dict.fromkeys(("s", "rgb", "rgba", "colour", "color"), "S"),
    **dict.fromkeys(("z", "depth", "slice", "plane"), "Z"),
    **dict.fromkeys(("y", "row"), "Y"),
    **dict.fromkeys(("x", "col", "column"), "X"),
}


def letters_of(names: Any) -> str:
    """Turn names of axes into Time, Channel, Samples, Z, Y, X, or Q if unknown."""
    return "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)


@dataclass(frozen=True)
class Described:
    data: Any
    # One letter an axis, or none if nothing is known.
    letters: str = ""
    # The pixel's size along some of those letters, all in `length_unit`.
    sizes: dict[str, float] = field(default_factory=dict)
    length_unit: str = ""
    intensity_unit: str = ""
    alpha: bool = False
    mosaic: bool = False
    variance: Any = None
    # What made it: "MR", "diffusion MR", "functional MR", "CT", "PT", "US", "X-ray counts"...
    modality: str = ""
    # As `deconvolve` takes them, if they are complete.
    optics: Values | None = None

    @property
    def pixel(self) -> tuple[float, str] | None:
        return (
            (self.sizes["X"], self.length_unit) if self.length_unit and "X" in self.sizes else None
        )

    def placement(self, axes: Any, channel_axis: Any, spacing: Any) -> tuple[Any, Any, Any]:
        """Fill in the channel axis and the spacing, where a call has left them open."""
        if not self.letters:
            return axes, channel_axis, spacing
        ndim = len(self.letters)
        taken = () if axes is None else Layout.of(ndim, axes).axes
        if channel_axis is None:
            found = (self.letters.index(c) for c in "SC" if c in self.letters)
            channel_axis = next((axis - ndim for axis in found if axis not in taken), None)
        if spacing is None:
            listed = (
                Layout.of(ndim, axes, channel_axis).axes if axes is None else np.atleast_1d(axes)
            )
            sizes = [self.sizes.get(self.letters[axis], 0) for axis in listed]
            spacing = tuple(sizes) if all(sizes) else None
        return axes, channel_axis, spacing


def described(image: Any) -> Described:
    """Return what is known of an image. A file's picture describes itself."""
    if isinstance(image, Described):
        return image
    return image.described() if hasattr(image, "described") else Described(image)
