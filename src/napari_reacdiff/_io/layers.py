"""Pictures as napari's layers, and back. Nothing here imports napari."""

from __future__ import annotations

import json
from bisect import bisect
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._picture.arrays import as_image, is_lazy
from .._picture.axes import letters_of, with_plane
from .._picture.notes import FileError
from .._picture.picture import Picture
from .._picture.units import long_name, symbol
from .core.colours import NAMES, to_hex
from .limits import contrast_limits

LayerData = tuple[Any, dict[str, Any], str]

RECIPE_KEY, FILE_KEY, CHANNELS_KEY = "reacdiff", "reacdiff_file", "channel_names"
_OF_IMAGES = ("rgb", "colormap", "blending")
# More channels than this stay on a slider, as in a sweep of wavelengths.
_MOST_SPLIT = 8
_COLOURS = {2: ("magenta", "green"), 3: ("red", "green", "blue")}
# By custom: DAPI is blue, GFP green, mCherry red and Cy5 magenta. The borders are emissions, in nm.
_HUES, _BETWEEN_HUES = ("blue", "green", "red", "magenta"), (490, 560, 630)
_MANY_COLOURS = ("cyan", "yellow", "magenta", "red", "green", "blue", "gray", "bop orange")


@dataclass(frozen=True)
class Provenance:
    """What a layer's file has said. The picture has the shape of its pixels, and not them."""

    path: Path
    picture: Picture
    lazy: bool
    # Which of the file's channels the layer is, if they were split into layers.
    channel: int | None = None


def layers_of(
    picture: Picture, path: Path, name: str, visible: bool, sampled: bool
) -> list[LayerData]:
    """Return one layer, or one for each channel. Contrast limits need a sample of the pixels."""
    blank = np.broadcast_to(np.zeros((), picture.data.dtype), picture.data.shape)
    metadata: dict[str, Any] = {
        FILE_KEY: Provenance(
            path.absolute(),
            replace(picture, data=blank, levels=()),
            is_lazy(picture.data),
        )
    }
    levels, axes = [picture.data, *picture.levels], picture.axes
    rgb = picture.length("S") in (3, 4)
    if rgb:
        levels = [np.moveaxis(level, axes.index("S"), -1) for level in levels]
        axes = axes.replace("S", "")
    split = next((a for a in "CS" if a in axes and 1 < picture.length(a) <= _MOST_SPLIT), "")
    parts: list[tuple[list[Any], dict[str, Any]]] = [(levels, {"name": name})]
    names = [list(picture.channels)]
    if split and len(axes) > 2:
        count, before = picture.length(split), (slice(None),) * axes.index(split)
        labels = picture.channels or [f"channel {n}" for n in range(count)]
        looks = zip(labels, _colormaps(picture, count), strict=False)
        parts = [
            (
                [level[(*before, n)] for level in levels],
                {"name": f"{name} {label}", "blending": "additive"}
                | ({} if rgb else {"colormap": colour}),
            )
            for n, (label, colour) in enumerate(looks)
        ]
        axes, names = (
            axes.replace(split, ""),
            [list(picture.channels[n : n + 1]) for n in range(count)],
        )
    layers, kind = [], "labels" if picture.is_labels and not rgb else "image"
    apart = len(picture.channel_recipes) == len(parts)
    recipes = picture.channel_recipes if apart else [picture.recipe] * len(parts)
    for n, ((pyramid, look), own, recipe) in enumerate(zip(parts, names, recipes, strict=True)):
        options: dict[str, Any] = (
            _placement(picture, axes) | look | {"rgb": rgb, "visible": visible}
        )
        options["metadata"] = metadata | ({CHANNELS_KEY: own} if own else {})
        if len(parts) > 1:
            options["metadata"][FILE_KEY] = replace(metadata[FILE_KEY], channel=n)
        if recipe:
            options["metadata"][RECIPE_KEY] = json.dumps(recipe, indent=2)
        if picture.is_labels and not rgb:
            options = {key: value for key, value in options.items() if key not in _OF_IMAGES}
        elif sampled and not (rgb and picture.data.dtype == np.uint8):
            options["contrast_limits"] = contrast_limits(pyramid[-1], rgb, picture.format)
        options["multiscale"] = len(pyramid) > 1
        layers.append((pyramid if len(pyramid) > 1 else pyramid[0], options, kind))
    return layers


def _colormaps(picture: Picture, count: int) -> list[Any]:
    """Take the file's colours, unless it gives all channels one, as writers do that know none."""
    usual, stated = _COLOURS.get(count, _MANY_COLOURS), picture.colours
    if len(stated) != count or len(set(stated)) == 1:
        waves = picture.optics.emissions
        hues = [_HUES[bisect(_BETWEEN_HUES, wave)] for wave in waves if wave]
        return hues if len(set(hues)) == len(waves) == count else list(usual)
    return [
        _colormap(own) if own and any(own) else other
        for own, other in zip(stated, usual, strict=False)
    ]


def _colormap(colour: tuple[float, ...]) -> Any:
    code = f"#{to_hex(colour)}"
    return NAMES.get(code) or {"name": code, "colors": [[0, 0, 0], list(colour)]}


def _placement(picture: Picture, axes: str) -> dict[str, Any]:
    steps = [picture.spacing.get(axis, (1.0, "")) for axis in axes]
    shift = picture.native["shift"] if picture.format == "zarr" else {}
    return {
        "scale": [size for size, _ in steps],
        "translate": [shift.get(axis, 0.0) for axis in axes],
        "units": [_napari_unit(unit) for _, unit in steps],
        "axis_labels": [f"axis {n}" if a == "Q" else a.lower() for n, a in enumerate(axes)],
    }


def _napari_unit(unit: str) -> str:
    return long_name(unit) or {"deg": "degree", "arcsec": "arcsecond"}.get(unit, "pixel")


def picture_of(layers: list[LayerData], notes: list[str]) -> Picture:
    """Describe a layer for a writer. Several layers become its channels."""
    arrays = [
        as_image(data[0] if options.get("multiscale") else data) for data, options, _ in layers
    ]
    data, options = arrays[0], layers[0][1]
    metadata, rgb = options.get("metadata") or {}, bool(options.get("rgb"))
    source = metadata[FILE_KEY].picture if FILE_KEY in metadata else None
    axes = with_plane(letters_of(options.get("axis_labels") or [""] * (data.ndim - rgb)))
    steps = _steps(options, axes, source)
    shift = dict(zip(axes, map(float, options.get("translate", ())), strict=False))
    channels = tuple(metadata.get(CHANNELS_KEY, ()))
    if _is_turned(options):
        notes.append("the layer's rotation, shear and affine are not stored")
    if len(arrays) > 1:
        for array, (_, other, _) in zip(arrays, layers, strict=True):
            if array.shape != data.shape or _steps(other, axes, source) != steps or "C" in axes:
                raise FileError(
                    "layers that are saved as one file's channels must have one shape and scale; "
                    "save them one by one"
                )
        at = (
            min(source.axes.index("C"), axes.find("Y") % len(axes))
            if source and "C" in source.axes
            else max(0, axes.find("Y"))
        )
        data, axes = np.stack(arrays, at), axes[:at] + "C" + axes[at:]
        channels = tuple(
            (o.get("metadata", {}).get(CHANNELS_KEY) or [o.get("name", "")])[0]
            for _, o, _ in layers
        )
    texts = [(other.get("metadata") or {}).get(RECIPE_KEY, "null") for _, other, _ in layers]
    recipes = tuple(map(json.loads, texts))
    alpha = rgb and data.shape[-1] == 4
    picture = Picture(
        data, axes + ("S" if rgb else ""), steps, alpha=alpha, recipe=recipes[0], channels=channels
    )
    if len(kinds := {kind for _, _, kind in layers}) > 1:
        raise FileError("images and labels cannot be the channels of one file; save them apart")
    if len(set(texts)) > 1:
        picture = replace(picture, channel_recipes=recipes)
    picture = _with_header(picture, source, notes) if source else picture
    if picture.format in ("", "zarr"):
        picture = replace(picture, format="zarr", native=(picture.native or {}) | {"shift": shift})
    if kinds == {"labels"}:
        return replace(picture, pyramidal=bool(options.get("multiscale"))).as_labels()
    looks = tuple(_colour_of(other.get("colormap")) for _, other, _ in layers)
    pyramidal = bool(options.get("multiscale") or (source and source.pyramidal))
    return replace(picture, colours=looks if len(layers) > 1 else (), pyramidal=pyramidal)


def _colour_of(colormap: Any) -> tuple[float, ...] | None:
    """Return the colour that a colormap ends in, if it starts at black."""
    colours = np.asarray(colormap.get("colors", ()) if isinstance(colormap, dict) else ())
    is_plain = colours.ndim == 2 and len(colours) == 2 and not colours[0, :3].any()
    return tuple(map(float, colours[-1, :3])) if is_plain else None


def lost_placement(options: dict[str, Any], suffix: str) -> list[str]:
    """Return a note for each part of a layer's place that a format does not store."""
    notes = []
    if any(size < 0 for size in options.get("scale", ())):
        notes.append("the layer is flipped by a negative scale, whose sign is not stored")
    if np.any(options.get("translate", 0)) and not suffix.endswith(".zarr"):
        notes.append("the layer's translation is not stored; OME-Zarr would keep it")
    return notes


def _steps(
    options: dict[str, Any], axes: str, source: Picture | None
) -> dict[str, tuple[float, str]]:
    steps = {}
    units = options.get("units") or ["pixel"] * len(axes)
    for axis, size, unit in zip(axes, options.get("scale", ()), units, strict=False):
        stated = source.spacing.get(axis, (0, ""))[1] if source else ""
        # napari knows fewer units than files do.
        name = stated if _napari_unit(stated) == str(unit) else symbol(unit)
        if axis in "TZYX" and (size != 1 or name):
            steps[axis] = float(size), name
    return steps


def _is_turned(options: dict[str, Any]) -> bool:
    squares = [
        np.asarray(options[key])
        for key in ("rotate", "affine")
        if np.ndim(options.get(key, 0)) == 2
    ]
    shear = np.asarray(options.get("shear", 0))
    shear = shear - np.eye(len(shear)) if shear.ndim == 2 else shear
    return bool(shear.any()) or any(not np.allclose(each, np.eye(len(each))) for each in squares)


def _with_header(picture: Picture, source: Picture, notes: list[str]) -> Picture:
    """Carry the file's header over, if the pixels are still those of the file, or finer ones."""
    zoom = {}
    for axis in set(source.axes) & set("ZYX"):
        before, after = (each.spacing.get(axis, (1.0, ""))[0] for each in (source, picture))
        if picture.length(axis) != source.length(axis):
            zoom[axis] = float(f"{before / after:.10g}")
            if picture.length(axis) != round(source.length(axis) * zoom[axis]):
                if source.format:
                    notes.append("the layer is a part of its file, whose header is not stored")
                return picture
    kept = {
        key: getattr(source, key)
        for key in ("format", "native", "affine", "gradients", "sidecars", "no_data", "unit")
    }
    return replace(picture, **kept, zoom=zoom, bayer="" if zoom else source.bayer)
