"""Completing a step's account of the blur from what the files say."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._catalog.parameters import Values, spell
from .._catalog.per_channel import PerChannel
from .._catalog.recipe import Recipe, layout_of
from .._filters.deconvolution import psf as psfs
from .._filters.deconvolution.microscope import NEEDED, OPTICS, joined
from .._picture.arrays import Array
from .._picture.units import convert
from .core.checks import FileError
from .core.picture import Picture


def microns(picture: Picture, letters: str) -> list[float] | None:
    """Return the pixel's size along some axes, if the file gives a length for each."""
    sizes = [convert(*picture.steps.get(letter, (0, "")), "µm") for letter in letters]
    return [size for size in sizes if size] if all(sizes) else None


@dataclass(frozen=True)
class PsfFile:
    # One for each of its channels.
    arrays: tuple[Array, ...]
    sizes: list[float] | None

    @classmethod
    def of(cls, picture: Picture) -> PsfFile:
        data, at = np.asarray(picture.data), picture.axes.find("C")
        each = np.moveaxis(data, at, 0) if at >= 0 else [data]
        long = zip(picture.axes, data.shape, strict=True)
        letters = "".join(letter for letter, n in long if n > 1 and letter != "C")
        return cls(tuple(map(np.squeeze, each)), microns(picture, letters))

    @property
    def value(self) -> Any:
        return PerChannel(self.arrays) if self.arrays[1:] else self.arrays[0]

    def in_pixels_of(self, sizes: list[float] | None) -> tuple[Any, str]:
        """Return the PSF for an image with these pixels, and a note if it had to be resampled."""
        if not (sizes and self.sizes and len(sizes) == len(self.sizes)):
            return self.value, ""
        ratios = np.divide(sizes, self.sizes)
        if np.abs(ratios - 1).max() <= psfs.SAME_SIZE:
            return self.value, ""
        change = f"from pixels of {spell(self.sizes, 3)} to {spell(sizes, 3)} µm"
        if max(ratios.max(), 1 / ratios.min()) > psfs.MOST_RESAMPLING:
            return self.value, f"the PSF is used as it is: a change {change} suggests a wrong size"
        arrays = [psfs.resampled(psfs.prepared(a.astype(float)), ratios) for a in self.arrays]
        return replace(self, arrays=tuple(arrays)).value, f"the PSF was resampled {change}"


def with_blur(
    recipe: Recipe, picture: Picture, psf_file: PsfFile | None, notes: list[str]
) -> Recipe:
    """Resample a PSF from a file, or fill in the optics that a placed recipe leaves open."""
    if OPTICS.name not in (params := recipe.params):
        return recipe
    layout = layout_of(recipe, picture.data.ndim)
    sizes = microns(picture, "".join(picture.axes[axis] for axis in layout.axes))
    if psf_file is not None:
        psf, note = psf_file.in_pixels_of(sizes)
        notes += filter(None, [note])
        return replace(recipe, params=params | {"psf": psf})
    if not isinstance(given := params[OPTICS.name], dict) or params["psf"] is not None:
        return recipe
    channels = range(layout.channels(picture.data.shape) - recipe.alpha)
    stated = joined([picture.optics.stated(n if channels[1:] else None) for n in channels])
    optics: Values = stated | ({"pixel_size": sizes} if sizes else {}) | given
    if missing := [f"--{name}".replace("_", "-") for name in NEEDED if name not in optics]:
        if given:
            raise FileError(f"it does not state all of its optics; give {' and '.join(missing)}")
        notes.append(
            f"its optics lack {' and '.join(missing)}, so the PSF is measured in the image"
        )
        return replace(recipe, params=params | {OPTICS.name: None})
    notes.append("the optics are " + "; ".join(f"{k} {spell(v, 4)}" for k, v in optics.items()))
    return replace(recipe, params=params | {OPTICS.name: optics})
