"""The trained weights, laid out as the kernels read them."""

from __future__ import annotations

from functools import cache
from importlib import resources

import numpy as np

from ...._picture.arrays import Array
from ...._vector.padded import aligned

_LINE = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
# Takes the 9 taps of a convolution to Winograd's 36 points.
TO_POINTS = np.kron(_LINE, _LINE)


Weights = dict[str, Array]


@cache
def load(file_name: str) -> Weights:
    """Return matrices as (in, out), and convolutions as (points, in, out)."""
    found = {}
    with (resources.files(__package__) / file_name).open("rb") as file, np.load(file) as stored:
        for name, array in stored.items():
            if array.ndim == 4:
                taps = array.reshape(9, *array.shape[2:]).astype(float)
                array = np.einsum("pt,tio->pio", TO_POINTS, taps)
            found[name] = aligned(array.size, np.float32).reshape(array.shape)
            found[name][...] = array
    return found


def blocks(stored: Weights, way: str, level: int) -> list[tuple[Array, Array, Array]]:
    """Return each residual block's first convolution, its bias and its second convolution."""
    names = [n for n in stored if n.startswith(f"{way}{level}.") and n.endswith(".bias")]
    stems = sorted(name.removesuffix("bias") for name in names)
    return [(stored[f"{s}first"], stored[f"{s}bias"], stored[f"{s}second"]) for s in stems]
