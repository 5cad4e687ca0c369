"""Any dtype as int32 keys in the same order, so order-based kernels compile once."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array, native_type

# Below every key. Keys can be negated, which swaps bright and dark.
MISSING = np.iinfo(np.int32).min
_LARGEST = np.iinfo(np.int32).max


def _flip(bits: Array) -> Array:
    """Map a float's bits to an integer in the floats' order, or back."""
    flipped = bits >> 31
    flipped &= _LARGEST
    flipped ^= bits
    return flipped


class Keys:
    """`dense` keys lie close together, so that their differences take few bits."""

    def __init__(self, pixels: Array, dense: bool = False) -> None:
        self.pixels = pixels
        self._dtype = native_type(pixels.dtype)
        self._levels: Array | None = None
        self._missing: Array | None = None
        if pixels.dtype.kind == "f" and not (known := np.isfinite(pixels)).all():
            self._missing = ~known
        self.keys = self._encode(dense)
        if self._missing is not None:
            self.keys[self._missing] = MISSING

    def _encode(self, dense: bool) -> Array:
        pixels = self.pixels
        if pixels.dtype.kind != "f" and pixels.dtype.itemsize <= 2:
            return pixels
        if pixels.dtype.kind == "f" and pixels.dtype.itemsize <= 4 and not dense:
            # Adding zero makes one level of -0.0 and 0.0.
            return _flip(np.add(pixels, 0, dtype=np.float32).view(np.int32))
        self._levels, ranks = np.unique(pixels, return_inverse=True)
        return ranks.reshape(pixels.shape).astype(np.int32)

    def decode(self, keys: Array, box: tuple[slice, ...]) -> Array:
        """Return the values of keys that lie over `box`, missing pixels put back."""
        if self._levels is not None:
            values = self._levels.take(keys, mode="clip")
        elif self._dtype.kind == "f":
            values = _flip(keys).view(np.float32)
        else:
            values = keys
        if self._missing is not None:
            np.copyto(values, self.pixels[box], where=self._missing[box])
        return values

    def bound(self, distance: float) -> Array:
        """Return the key farthest from each pixel that is within a signed distance."""
        limit = self.pixels.astype(np.float64) + distance
        down = distance < 0
        if self._levels is not None:
            side = "left" if down else "right"
            found = np.searchsorted(self._levels, limit, side) - (not down)  # type: ignore[call-overload]
        elif self._dtype.kind == "f":
            nearest = limit.astype(np.float32) + 0
            beyond = nearest < limit if down else nearest > limit
            found = _flip(nearest.view(np.int32)) + beyond * (1 if down else -1)
        else:
            found = np.ceil(limit) if down else np.floor(limit)
        return np.clip(found, -_LARGEST, _LARGEST)
