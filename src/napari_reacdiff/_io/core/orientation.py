"""The orientation tag of TIFF and EXIF."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._picture.picture import Picture

ORIENTATION = 274
# For each value of the tag: the stored axes to reverse, and whether rows then become columns.
_TURNS = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}


def upright(picture: Picture, tag: int) -> Picture:
    """Return the picture as it is meant to be seen."""
    if tag not in _TURNS:
        return picture
    data, steps, axes = picture.data, picture.spacing, picture.axes
    for axis in _TURNS[tag]:
        data = np.flip(data, axes.index(axis))
    if tag >= 5:
        data = np.swapaxes(data, axes.index("Y"), axes.index("X"))
        steps = {{"Y": "X", "X": "Y"}.get(axis, axis): step for axis, step in steps.items()}
    return replace(picture, data=data, spacing=steps, levels=())
