"""What each selected layer needs. Nothing here needs a window."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..._catalog.pipeline import Pipeline, order_of, place_among
from ..._catalog.recipe import Recipe


@dataclass(frozen=True)
class Need:
    """One step, with the layers that need it. The first of them gives its recipe and reason."""

    recipe: Recipe
    reason: str
    is_offer: bool
    recipes: weakref.WeakKeyDictionary[Any, Recipe] = field(
        default_factory=weakref.WeakKeyDictionary
    )


def needs_of(layers: Sequence[Any], found: Sequence[Pipeline]) -> list[Need]:
    """Join the layers' findings. A step is an offer only if no layer needs it for sure."""
    needs: dict[str, Need] = {}
    for layer, pipeline in zip(layers, found, strict=True):
        for recipe, reason in zip(pipeline.steps, pipeline.reasons, strict=True):
            needs.setdefault(recipe.filter, Need(recipe, reason, False)).recipes[layer] = recipe
    # The layer with the most steps says how they follow each other.
    names = [step.filter for step in max((each.steps for each in found), key=len, default=())]
    for name in needs:
        if name not in names:
            names.insert(place_among(names, name), name)
    for layer, pipeline in zip(layers, found, strict=True):
        for offer in pipeline.offers:
            if (need := needs.setdefault(offer.filter, Need(offer, offer.reason, True))).is_offer:
                need.recipes[layer] = offer
    return [needs[name] for name in [*names, *sorted(needs.keys() - names, key=order_of)]]
