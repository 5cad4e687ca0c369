"""Where a layer's pixels lie, and how to lay another layer over them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from napari.utils.transforms import Affine, CompositeAffine

from ..._picture.arrays import Array
from ..._picture.axes import letter_of
from ..._picture.units import convert, symbol

Options = dict[str, Any]

SNAPSHOT = "snapshot"
_TRANSFORMS = ("scale", "translate", "rotate", "shear")


def levels(layer: Any) -> list[Any]:
    """Return the layer's arrays, finest first. `np.asarray` would take the coarsest."""
    return list(layer.data) if layer.multiscale else [layer.data]


def spatial_shape(layer: Any, level: int = 0) -> tuple[int, ...]:
    return tuple(levels(layer)[level].shape[: layer.ndim])


def unit_ratio(source: Any, target: Any) -> float | None:
    """Return how many `target` units make one `source`, or None if they do not compare."""
    if source == target:
        return 1.0
    comparable = source.dimensionality == target.dimensionality
    return float((1 * source).to(target).magnitude) if comparable else None


def _ratios(sources: Any, targets: Any) -> Array:
    return np.array([unit_ratio(a, b) or 1.0 for a, b in zip(sources, targets, strict=True)])


def pixel_sizes(layer: Any, axes: tuple[int, ...]) -> tuple[float, ...] | None:
    """Return the sizes in the last axis's unit, or None if they are equal or do not compare."""
    ratios = [unit_ratio(layer.units[axis], layer.units[axes[-1]]) for axis in axes]
    if None in ratios:
        return None
    sizes = np.linalg.norm(data_to_world(layer).linear_matrix, axis=0)[list(axes)] * ratios
    rounded = tuple(float(f"{size:.12g}") for size in sizes)
    return rounded if len(set(rounded)) > 1 else None


def in_pixels(layer: Any, axes: list[int], length: float, unit: str) -> float:
    """Return a length in pixels of the finest of some axes."""
    if not symbol(unit):
        return length
    sizes = np.linalg.norm(data_to_world(layer).linear_matrix, axis=0)
    found = [(convert(length, symbol(unit), unit_symbol(layer.units[a])), a) for a in axes]
    if counts := [own / sizes[a] for own, a in found if own is not None]:
        return float(f"{max(counts):.9g}")
    raise ValueError(f"{layer.name} has no pixel size that compares with {unit}; type pixels")


def unit_symbol(unit: Any) -> str:
    # Versions of pint differ in which of the two letters mu they print.
    return "px" if str(unit) == "pixel" else f"{unit:~P}".replace("\u03bc", "µ")


def distance_unit(viewer: Any, layer: Any) -> str:
    """Return the symbol of the unit in which the viewer measures across the screen."""
    units = viewer.dims.units or layer.units
    return unit_symbol(units[max(viewer.dims.order[-1] - viewer.dims.ndim, -len(units))])


def placement(layer: Any) -> Options:
    """Return the keywords that put a new layer exactly on this one."""
    options = {key: np.array(getattr(layer, key)) for key in _TRANSFORMS}
    options["affine"] = layer.affine.affine_matrix.copy()
    return options | {"units": layer.units, "axis_labels": layer.axis_labels}


def _inner(options: Options) -> Any:
    return CompositeAffine(**{key: options[key] for key in _TRANSFORMS})


def data_to_world(layer: Any) -> Any:
    inner = CompositeAffine(layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear)
    return Affine(affine_matrix=layer.affine.affine_matrix @ inner.affine_matrix)


def regridded(options: Options, start: Any, step: Any = 1) -> Options:
    """Place a layer whose pixel i lies on the source's pixel start + i * step."""
    return options | {
        "translate": _inner(options)(np.array(start, float)),
        "scale": np.multiply(options["scale"], step),
    }


def _reshaped(options: Options, resize: Any, **listed: Any) -> Options:
    shear = np.eye(len(options["scale"]))
    if np.ndim(options["shear"]) == 2:
        shear = options["shear"]
    else:
        shear[np.triu_indices(len(shear), 1)] = options["shear"]
    matrices = {"shear": shear, "rotate": options["rotate"], "affine": options["affine"]}
    return options | listed | {key: resize(matrix) for key, matrix in matrices.items()}


def with_leading_axis(options: Options, label: str, unit: Any = "pixel") -> Options:
    def grown(matrix: Array) -> Array:
        larger = np.eye(len(matrix) + 1)
        larger[1:, 1:] = matrix
        return larger

    first = {"scale": 1.0, "translate": 0.0, "units": unit, "axis_labels": label}
    return _reshaped(options, grown, **{k: (v, *options[k]) for k, v in first.items()})


def last_two_axes(options: Options) -> Options:
    """Return the placement of a 2-D layer, which napari shows on every slice."""
    drop = len(options["scale"]) - 2
    listed = {key: options[key][drop:] for key in ("scale", "translate", "units", "axis_labels")}
    return _reshaped(options, lambda matrix: matrix[drop:, drop:], **listed)


def without_axis(options: Options, axis: int) -> Options:
    count = len(options["scale"])
    listed = {
        key: tuple(value for at, value in enumerate(options[key]) if at != axis % count)
        for key in ("scale", "translate", "units", "axis_labels")
    }
    return _reshaped(
        options, lambda m: np.delete(np.delete(m, axis % count, 0), axis % count, 1), **listed
    )


def axis_order(viewer: Any, layer: Any) -> list[int]:
    """Return the layer's axes as the viewer orders them: the displayed ones are last."""
    extra = viewer.dims.ndim - layer.ndim
    return [axis - extra for axis in viewer.dims.order if axis >= extra]


def shown_axes(viewer: Any, layer: Any) -> tuple[int, ...]:
    return tuple(sorted(axis_order(viewer, layer)[-2:]))


def world_points(viewer: Any, layer: Any, points: Any) -> Array:
    """Return a layer's points in the viewer's axes and units, on the current slice."""
    world = np.tile(np.array(viewer.dims.point, float), (len(points), 1))
    units = (viewer.dims.units or layer.units)[-layer.ndim :]
    own = np.atleast_2d(data_to_world(layer)(points))
    world[:, -layer.ndim :] = own * _ratios(layer.units, units)
    return world


def data_points(viewer: Any, layer: Any, world: Any) -> Array:
    """Return points given in the viewer's axes and units as pixels of a layer."""
    units = (viewer.dims.units or layer.units)[-layer.ndim :]
    own = np.atleast_2d(world)[:, -layer.ndim :] * _ratios(units, layer.units)
    return np.atleast_2d(data_to_world(layer).inverse(own))


def current_index(viewer: Any, layer: Any) -> Array:
    return data_points(viewer, layer, viewer.dims.point)[0].round().astype(int)


def current_slice(viewer: Any, layer: Any, whole: tuple[int, ...] = ()) -> tuple[slice, ...]:
    """Return the displayed plane, with length one on the other axes but `whole`."""
    kept = (*shown_axes(viewer, layer), *whole)
    index = np.clip(current_index(viewer, layer), 0, np.subtract(spatial_shape(layer), 1))
    return tuple(
        slice(0, length) if axis in kept else slice(int(at), int(at) + 1)
        for axis, (at, length) in enumerate(zip(index, spatial_shape(layer), strict=True))
    )


def visible_bounds(layer: Any, axis: int, level: int = 0) -> tuple[int, int]:
    """Return the range of a displayed axis that is on the screen, in pixels of a level."""
    length = spatial_shape(layer, level)[axis]
    drawn = spatial_shape(layer, layer.data_level if layer.multiscale else 0)[axis]
    first, last = np.clip(layer.corner_pixels[:, axis], 0, drawn - 1).tolist()
    # Until napari has drawn these axes, it reports nothing as visible.
    return (first * length // drawn, -(-(last + 1) * length // drawn)) if last else (0, length)


def axis_name(layer: Any, axis: int) -> str:
    """Return an axis's label in lower case, or its number where nobody has named it."""
    label = str(layer.axis_labels[axis]).lower()
    return f"axis {axis}" if re.fullmatch(r"(axis )?-?\d*|q", label) else label


def is_space(layer: Any, axis: int) -> bool:
    """Whether an axis is known, by its name or its unit, to run through the sample."""
    is_length = convert(1, unit_symbol(layer.units[axis]), "µm") is not None
    letter = letter_of(layer.axis_labels[axis])
    return letter in "ZYX" or (letter == "Q" and is_length and not is_time(layer, axis))


def is_time(layer: Any, axis: int) -> bool:
    """Whether an axis holds a movie's frames, or the snapshots of an evolution."""
    return letter_of(label := layer.axis_labels[axis]) == "T" or label == SNAPSHOT


def microns(layer: Any, axes: list[int]) -> list[float] | None:
    """Return the pixel's sizes, if the layer gives them all as lengths."""
    sizes = [convert(abs(layer.scale[a]), unit_symbol(layer.units[a]), "µm") for a in axes]
    return [float(f"{size:.6g}") for size in sizes if size] if all(sizes) else None
