"""Turning a Labels or Shapes layer into a mask on an image's own grid."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Labels
from scipy import ndimage

from . import geometry

# A mask to paint on is held in memory; past this it is one plane for all slices.
_MOST_PIXELS = 1 << 30


def blank_mask(image: Any) -> Labels:
    shape, options = geometry.spatial_shape(image), geometry.placement(image)
    if np.prod(shape, dtype=float) > _MOST_PIXELS:
        shape, options = shape[-2:], geometry.last_two_axes(options)
    if np.prod(shape, dtype=float) > _MOST_PIXELS:
        raise ValueError("the layer is too large for a painted mask; crop it first")
    return Labels(np.zeros(shape, np.uint8), name=f"{image.name} mask", **options)


def mask_on(viewer: Any, image: Any, layer: Any) -> Any:
    """Return a mask for the image's last axes, as many as the mask layer has."""
    count = min(layer.ndim, image.ndim)
    shape = geometry.spatial_shape(image)[-count:]

    def to_image(points: Any) -> Any:
        world = geometry.world_points(viewer, layer, points)
        return geometry.data_points(viewer, image, world)[:, -count:]

    if not isinstance(layer, Labels):
        return _drawn(layer, to_image, shape)
    if layer.ndim > image.ndim:
        raise ValueError(f"the mask has {layer.ndim} axes and the image only {image.ndim}")
    painted = geometry.levels(layer)[0]
    origin, *tips = to_image(np.vstack([np.zeros(count), np.eye(count)]))
    linear = np.transpose(tips - origin)
    if painted.shape == shape and np.allclose(
        [*linear, origin], np.eye(count + 1, count), atol=1e-6
    ):
        return painted != 0
    back = np.linalg.inv(linear)
    known = (np.asarray(painted) != 0).astype(np.uint8)
    return (
        ndimage.affine_transform(known, back, -back @ origin, shape, order=0, mode="grid-constant")
        > 0
    )


def outline(vertices: Any, kind: str) -> Any:
    """Return a shape's corners. napari keeps an ellipse as the box around it."""
    if kind != "ellipse":
        return vertices
    turn = np.linspace(0, 2 * np.pi, 256)[:, None]
    u, v = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
    return vertices.mean(axis=0) + np.cos(turn) * u + np.sin(turn) * v


def _drawn(layer: Any, to_image: Any, shape: tuple[int, ...]) -> Any:
    from skimage import draw

    mask = np.zeros(shape, bool)
    for vertices, kind, width in zip(layer.data, layer.shape_type, layer.edge_width, strict=True):
        points = to_image(vertices := outline(vertices, kind))
        axes = sorted(np.argsort(np.ptp(points, axis=0).round(6), kind="stable")[-2:])
        index = [slice(None) if a in axes else round(points[0, a]) for a in range(len(shape))]
        if any(isinstance(i, int) and not 0 <= i < n for i, n in zip(index, shape, strict=True)):
            continue
        plane, flat = mask[tuple(index)], points[:, axes]
        if kind not in ("line", "path"):
            plane[draw.polygon(*flat.T, plane.shape)] = True
            continue
        lengths = np.concatenate([[0], np.linalg.norm(np.diff(flat, axis=0), axis=1).cumsum()])
        stretch = lengths[-1] / max(np.linalg.norm(np.diff(vertices, axis=0), axis=1).sum(), 1e-12)
        along = np.linspace(0, lengths[-1], int(2 * lengths[-1]) + 2)
        for centre in zip(*(np.interp(along, lengths, c) for c in flat.T), strict=True):
            plane[draw.disk(centre, max(0.75, width * stretch / 2), shape=plane.shape)] = True
    return mask
