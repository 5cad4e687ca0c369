"""What counts as an image, and which number type it is computed in."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

if TYPE_CHECKING:
    import dask.array

Array = np.ndarray
# An image as the engine takes it and as filters return it: in memory, or lazy.
Pixels: TypeAlias = "np.ndarray | dask.array.Array"
Triple = tuple[int, int, int]


class HoldsPixels(Protocol):
    """An image with its description, such as a picture from `read` or an xarray."""

    @property
    def data(self) -> Any: ...


# What a user may give as an image. Dask and Zarr arrays are array-like too.
ImageLike: TypeAlias = ArrayLike | HoldsPixels


def is_lazy(image: Any) -> bool:
    # Whoever made a Dask array has imported Dask; nobody else should wait for it.
    module = sys.modules.get("dask.array")
    return isinstance(image, getattr(module, "Array", ()))


def as_image(image: Any, name: str = "image") -> Any:
    """Return a NumPy or Dask array of real numbers, reading and copying nothing."""
    if hasattr(image, "as_layer_data_tuple") or hasattr(image, "shapes"):
        raise TypeError(
            f"{name} is a {type(image).__name__}, not an array; "
            "pass one array, or give the layer to filter_layer"
        )
    if hasattr(image, "is_named") or (hasattr(image, "dims") and hasattr(image, "coords")):
        image = image.data
    if not is_lazy(image):
        if getattr(image, "chunks", None):
            import dask.array

            image = dask.array.from_array(image, chunks=image.chunks, name=False)
        else:
            try:
                image = _with_masks(image)
            except ValueError as error:
                raise ValueError(f"{name} must be a rectangular array") from error
    if image.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} has dtype {image.dtype}; it must hold booleans, integers or real floats"
        )
    if image.ndim == 0:
        raise ValueError(f"{name} is a single number; it needs at least one axis")
    if np.isnan(image.shape).any():
        raise ValueError(f"{name} has unknown chunk sizes; call compute_chunk_sizes()")
    return _masked_as_missing(image)


def _with_masks(image: Any) -> Array:
    """Return an array, which is masked if the image or any frame in a list is."""
    if isinstance(image, list | tuple) and len(image) and np.ndim(image[0]):
        parts = [_with_masks(part) for part in image]
        return np.ma.stack(parts) if any(map(np.ma.is_masked, parts)) else np.asarray(parts)
    # Astropy's CCDData hands over its mask in this way.
    array = np.asanyarray(image)
    return array if np.ma.is_masked(array) else np.asarray(array)


def _masked_as_missing(image: Any) -> Any:
    if is_lazy(image) and np.ma.isMaskedArray(image._meta):
        import dask.array

        return dask.array.ma.filled(image.astype(float_type(image.dtype)), np.nan)
    if np.ma.isMaskedArray(image):
        return np.ma.filled(image.astype(float_type(image.dtype)), np.nan)
    return image


def float_type(dtype: DTypeLike) -> np.dtype:
    """Return float32 where that holds every value exactly, else float64."""
    given = np.dtype(dtype)
    widest = 4 if given.kind == "f" else 2
    return np.dtype(np.float32 if given.itemsize <= widest else np.float64)


def native_type(dtype: DTypeLike) -> np.dtype:
    return np.dtype(dtype).newbyteorder("=")


def join(parts: list[Any], axis: int) -> Any:
    """Concatenate arrays in native byte order, lazily if they are lazy."""
    dtype = native_type(parts[0].dtype)
    return np.concatenate([part.astype(dtype, copy=False) for part in parts], axis)
