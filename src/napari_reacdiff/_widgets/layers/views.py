"""Layers that help to judge a result."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Shapes, Surface
from napari.utils import Colormap

from ..._catalog.recipe import snapshots_of
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.run import run
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array, as_image, float_type, is_lazy
from . import geometry
from .results import HELPER_KEY, LayerResult, placed

_DIVERGING = Colormap(["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"], name="removed")
REMOVED = "removed"
_SURFACE_SIDE = 200
_LAZY_PEEK = 256


def _last_state(result: LayerResult, level: int) -> Any:
    data = result.levels[level]
    if snapshots := snapshots_of(result.pipeline.steps[-1]):
        data = data[int(np.argmax(snapshots[1]))]
    return data


def _colours(result: LayerResult, data: Any) -> Any:
    return data if result.job.alpha is None else data[..., :-1]


def removed(sources: list[Any], result: LayerResult) -> tuple[list[Any], float]:
    """Return source minus result at each level, and a limit for showing it."""
    parts = []
    for level in range(len(result.levels) if is_lazy(result.levels[0]) else 1):
        after = _colours(result, _last_state(result, level))
        real = float_type(after.dtype)
        with np.errstate(invalid="ignore"):
            parts.append(
                _colours(result, as_image(sources[level])).astype(real) - after.astype(real)
            )
    peek = parts[0]
    if is_lazy(peek):
        sides = [_LAZY_PEEK if a in result.layout.axes[-2:] else 1 for a in range(peek.ndim)]
        peek = peek[
            tuple(
                slice(max(0, (n - s) // 2), (n + s) // 2)
                for n, s in zip(peek.shape, sides, strict=True)
            )
        ]
    else:
        parts += [
            parts[0][_thinning(parts[0], _last_state(result, k))]
            for k in range(1, len(result.levels))
        ]
    sizes = np.abs(np.asarray(peek).ravel()[:: 1 + peek.size // 1_000_003])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return parts, float(np.quantile(sizes, 0.99)) if len(sizes) else 1.0


def _thinning(fine: Any, coarse: Any) -> tuple[slice, ...]:
    return tuple(
        slice(None, None, round(a / b)) for a, b in zip(fine.shape, coarse.shape, strict=True)
    )


def removed_layer(
    source: Any, result: LayerResult, name: str, parts: list[Any], limit: float
) -> Image:
    if source.rgb:
        parts = [part.mean(axis=-1) for part in parts]
    options = {"colormap": _DIVERGING, "contrast_limits": (-limit, limit), "rgb": False}
    return _helper(
        parts, f"{name} removed", placed(source, result.pipeline.steps) | options, REMOVED
    )


def _helper(parts: list[Any], name: str, options: geometry.Options, kind: Any = True) -> Image:
    several = len(parts) > 1
    data = parts if several else parts[0]
    return Image(data, multiscale=several, name=name, metadata={HELPER_KEY: kind}, **options)


def _sharpen(block: Block) -> None:
    u = block.pixels.astype(block.out.dtype)
    result = u.copy()
    for axis in (2, 3, 4):
        rise = np.nan_to_num(np.diff(u, axis=axis), posinf=0, neginf=0)
        result -= np.diff(rise, axis=axis, prepend=0, append=0).astype(u.dtype)
    block.emit(result)


def edge_enhanced(result: LayerResult, threads: ThreadPool) -> list[Any]:
    """Return u - Δu at each level, as Masnou and Morel show their results."""
    layout: Layout = result.layout
    parts = []
    for level in range(len(result.levels)):
        u = _colours(result, _last_state(result, level))
        plan = Plan.of(Stage(_sharpen, layout.each_axis(1), float_type(u.dtype)))
        if is_lazy(u):
            from ..._engine.lazy import run_lazily

            parts.append(run_lazily(plan, layout, u, ()))
        else:
            parts.append(run(plan, layout, u, (), threads))
    return parts


def edge_layer(source: Any, result: LayerResult, like: Any, parts: list[Any]) -> Image:
    look = {key: getattr(like, key) for key in ("rgb", "colormap", "contrast_limits", "gamma")}
    return _helper(
        parts, f"{like.name} edges enhanced", placed(source, result.pipeline.steps) | look
    )


def rectangle_of(viewer: Any) -> Array | None:
    """Return the world corners of the selected rectangle, or else of the newest."""
    for layer in [viewer.layers.selection.active, *reversed(viewer.layers)]:
        if isinstance(layer, Shapes):
            found = [i for i, kind in enumerate(layer.shape_type) if kind == "rectangle"]
            if found := [i for i in found if i in layer.selected_data] or found:
                return geometry.world_points(viewer, layer, layer.data[found[-1]])
    return None


def height_surface(viewer: Any, layer: Any, corners: Array, like: Any, place: int) -> Surface:
    """Return a rectangle of the current slice as a relief; `place` sets reliefs side by side."""
    shown, shape = geometry.shown_axes(viewer, layer), geometry.spatial_shape(layer)
    inside = geometry.data_points(viewer, layer, corners)
    box = list(geometry.current_slice(viewer, layer))
    for axis in shown:
        first = max(0, round(inside[:, axis].min()))
        last = min(shape[axis], round(inside[:, axis].max()) + 1)
        if last - first < 2:
            raise ValueError("the rectangle covers too little of the image; move or enlarge it")
        box[axis] = slice(first, last, 1 + (last - first) // _SURFACE_SIDE)
    values = np.asarray(geometry.levels(layer)[0][tuple(box)], float)
    values = (values[..., :3].mean(axis=-1) if layer.rgb else values).squeeze()
    low, high = like.contrast_limits
    values = np.nan_to_num(values, nan=low, posinf=high, neginf=low)
    pixels = np.mgrid[tuple(box)].reshape(layer.ndim, -1).T
    flat = geometry.world_points(viewer, layer, pixels)[:, [a - layer.ndim for a in shown]]
    side = np.ptp(flat, axis=0)
    height = (values.ravel() - low) / (high - low) * side.max() / 2
    # Smaller z is nearer to the camera.
    vertices = np.column_stack([-height.clip(-side.max(), 2 * side.max()), flat])
    vertices[:, 2] += place * 1.1 * side[1]
    index = np.arange(values.size).reshape(values.shape)
    a, b, c, d = (
        part.ravel() for part in (index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:])
    )
    faces = np.concatenate([np.stack([a, c, b], 1), np.stack([b, c, d], 1)])
    units = viewer.dims.units or layer.units
    return Surface(
        (vertices, faces, values.ravel()),
        name=f"{layer.name} surface",
        colormap="viridis",
        contrast_limits=(low, high),
        units=(units[-2], *units)[-3:],
        metadata={HELPER_KEY: True},
    )
