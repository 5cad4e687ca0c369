"""GeoTIFF's place on the map, and GDAL's value for pixels that hold no data."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from ...._picture.arrays import float_type, is_lazy
from ...._picture.picture import Picture

# Cited (OGC GeoTIFF 1.1): the tags and their types, and the key that says whether a pixel is an
# area or a point.
_SCALE, _TIE_POINTS, _MATRIX, _KEYS = 33550, 33922, 34264, 34735
_TYPES = {_SCALE: "d", _TIE_POINTS: "d", _MATRIX: "d", _KEYS: "H", 34736: "d", 34737: "s"}
_RASTER_TYPE, _POINT = 1025, 2
_NO_DATA = 42113


def apply(picture: Picture, page: Any) -> Picture:
    """Keep the tags, and make the pixels without data missing, so that they reach no other."""
    if tags := {code: page.tags[code].value for code in _TYPES if code in page.tags}:
        picture = replace(picture, native=picture.native | {"geo": tags})
    with contextlib.suppress(ValueError, TypeError):
        picture = replace(picture, no_data=float(page.tags.valueof(_NO_DATA)))
    value, data = picture.no_data, picture.data
    if value is None or np.isnan(value) or data.dtype == bool or picture.is_labels:
        return picture
    if data.dtype.kind == "f":
        with np.errstate(over="ignore"):
            value = data.dtype.type(value)
    if not is_lazy(data) and not (data == value).any():
        return picture
    data, *levels = (
        np.where(each == value, np.nan, each.astype(float_type(data.dtype)))
        for each in (data, *picture.levels)
    )
    note = f"pixels with its no-data value, {value:g}, are read as missing"
    return replace(picture, data=data, levels=tuple(levels), notes=(*picture.notes, note))


def tags_of(picture: Picture) -> list[tuple[int, str, int, Any, bool]]:
    """Return tifffile's extra tags, for the pixels as they now lie."""
    tags = dict(picture.native.get("geo", {})) if picture.format == "tiff" else {}
    if tags and picture.is_regridded:
        tags |= _regridded(tags, picture)
    listed = [
        (code, "s", 0, value, True)
        if _TYPES[code] == "s"
        else (code, _TYPES[code], np.size(value), np.ravel(value).tolist(), True)
        for code, value in tags.items()
    ]
    if picture.no_data is not None:
        listed.append((_NO_DATA, "s", 0, f"{picture.no_data:.17g}", True))
    return listed


def _regridded(tags: dict[int, Any], picture: Picture) -> dict[int, Any]:
    zoom = np.array([picture.zoom.get(axis, 1) for axis in "XY"], float)
    keys = np.reshape(tags.get(_KEYS, ()), (-1, 4))
    is_point = any(key[0] == _RASTER_TYPE and key[3] == _POINT for key in keys[1:])
    # A new place is the old one times the zoom, plus this.
    shift = is_point * (zoom - 1) / 2 - [picture.start.get(axis, 0) for axis in "XY"]
    changed: dict[int, Any] = {}
    if _SCALE in tags:
        changed[_SCALE] = np.divide(tags[_SCALE], [*zoom, 1][: len(tags[_SCALE])])
    if _TIE_POINTS in tags:
        changed[_TIE_POINTS] = points = np.array(tags[_TIE_POINTS], float).reshape(-1, 6)
        points[:, :2] = points[:, :2] * zoom + shift
    if _MATRIX in tags:
        changed[_MATRIX] = matrix = np.array(tags[_MATRIX], float).reshape(4, 4)
        matrix[:, :2] /= zoom
        matrix[:, 3] -= matrix[:, :2] @ shift
    return changed
