"""What each selected layer needs. Nothing here needs a window."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..._analysis.suggestions import suggest_for
from ..._catalog.described import Described, letters_of
from ..._catalog.pipeline import Pipeline, order_of
from ..._catalog.recipe import Recipe
from ..._engine.layout import Layout
from ..._engine.thread_pool import ThreadPool
from ..._io.core.picture import Picture
from ..._io.formats.fits import quality
from ..._io.formats.fits.reading import flags_of
from ..._io.layers import FILE_KEY, RECIPE_KEY
from ..._picture.arrays import as_image
from ..layers import geometry


@dataclass(frozen=True)
class Need:
    """One step, with the layers that need it. The first of them gives its recipe and reason."""

    recipe: Recipe
    reason: str
    is_offer: bool
    recipes: weakref.WeakKeyDictionary[Any, Recipe] = field(
        default_factory=weakref.WeakKeyDictionary
    )


def raw_file_of(layer: Any) -> Picture | None:
    """Return what a layer's file has said, if the layer still holds all of its raw pixels."""
    found = layer.metadata.get(FILE_KEY)
    is_raw = found and RECIPE_KEY not in layer.metadata and not layer.multiscale
    return found.picture if is_raw and found.picture.data.shape == layer.data.shape else None


def described_layer(layer: Any) -> Described:
    """Return a layer's pixels with what its labels, its scale and its file say about them."""
    names = [geometry.axis_name(layer, axis) for axis in range(layer.ndim)]
    letters = letters_of(names)
    if not set(letters) & set("YX"):
        letters = letters[:-2] + "YX"
    space = [axis for axis, letter in enumerate(letters) if letter in "ZYX"]
    sizes = geometry.pixel_sizes(layer, tuple(space)) or [1.0] * len(space)
    is_calibrated = any(geometry.unit_symbol(u) != "px" for u in layer.units) or any(
        layer.scale != 1
    )
    data = as_image(geometry.levels(layer)[0])
    known = Described(
        data,
        letters + "S" * layer.rgb,
        {letters[a]: size for a, size in zip(space, sizes, strict=True) if is_calibrated},
        alpha=layer.rgb and data.shape[-1] == 4,
    )
    if not (found := layer.metadata.get(FILE_KEY)):
        return known
    file, raw = found.picture, raw_file_of(layer)
    return replace(
        known,
        mosaic=bool(file.bayer) and not layer.rgb,
        modality=file.modality,
        variance=raw.variance if raw else None,
        optics=None if RECIPE_KEY in layer.metadata else file.complete_optics(found.channel),
    )


def examine(
    known: Described,
    layout: Layout,
    file: Picture | None,
    threads: ThreadPool,
    tell: Callable[[str], None],
) -> tuple[Pipeline, Any]:
    """Return what an image needs, and a mask of the pixels that its file rules out, if any."""
    flags = flags_of(file) if file else None
    bad = quality.unusable(flags) if flags else None
    if bad is not None:
        known = replace(known, data=quality.without(known.data, bad))
    return suggest_for(replace(known, mosaic=False), layout, threads, tell=tell), bad


def needs_of(layers: Sequence[Any], found: Sequence[Pipeline]) -> list[Need]:
    """Join the layers' findings. A step is an offer only if no layer needs it for sure."""
    needs: dict[str, Need] = {}
    for layer, pipeline in zip(layers, found, strict=True):
        for recipe, reason in zip(pipeline.steps, pipeline.reasons, strict=True):
            needs.setdefault(recipe.filter, Need(recipe, reason, False)).recipes[layer] = recipe
    for layer, pipeline in zip(layers, found, strict=True):
        for offer in pipeline.offers:
            if (need := needs.setdefault(offer.filter, Need(offer, offer.reason, True))).is_offer:
                need.recipes[layer] = offer
    return sorted(needs.values(), key=lambda need: (need.is_offer, order_of(need.recipe.filter)))
