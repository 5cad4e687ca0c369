"""The forms that do more than a plain one."""

from __future__ import annotations

import contextlib
from collections import Counter
from typing import Any, ClassVar

import numpy as np
from napari.layers import Labels, Shapes, Vectors

from ..._analysis.directions import smoothing_directions
from ..._catalog.recipe import job_for
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import as_image, is_lazy
from ..docks.dock import add_quietly, plain_label
from ..docks.layer_choice import LayerChoice
from ..layers import geometry
from ..layers.masks import blank_mask, mask_on
from ..layers.results import HELPER_KEY
from ..profile.line import is_profile_line
from .filter_widget import FilterWidget

_MOST_DIRECTION_PIXELS = 1 << 24


class GrainFilter(FilterWidget):
    filters = ("grain_filter",)

    def add_extras(self, rows: Any) -> None:
        self.area_label = plain_label()
        rows.addRow(self.area_label)

    def describe_form(self) -> None:
        self.area_label.clear()
        with contextlib.suppress(TypeError, ValueError):
            layer, recipe = self.source.layer, self.recipe()
            axes = [axis + layer.rgb for axis in recipe.axes or ()]
            size = np.asarray(recipe.params["area"]) * np.prod(np.abs(layer.scale[axes]))
            powers = Counter(geometry.unit_symbol(layer.units[axis]) for axis in axes)
            unit = " ".join(name + ("", "²", "³")[n - 1] for name, n in powers.items())
            self.area_label.setText(f"Removes spots below {size:.4g} {unit}.")


class LicSmoothing(FilterWidget):
    filters = ("lic_smooth",)

    def add_extras(self, rows: Any) -> None:
        tip = "Add a Vectors layer with the direction of strongest smoothing on this slice."
        rows.addRow(self.button("Show directions", tip, self.show_directions))

    def show_directions(self) -> None:
        layer, recipe = self.source.layer, self.recipe()
        channel = self.source.channels.currentData()
        box = geometry.current_slice(self.viewer, layer, () if channel is None else (channel,))
        shown, finest = geometry.shown_axes(self.viewer, layer), geometry.levels(layer)[0]
        if np.prod([box[axis].stop for axis in shown], dtype=float) > _MOST_DIRECTION_PIXELS:
            raise ValueError("the slice is too large to show its directions; crop it first")
        spacing = geometry.pixel_sizes(layer, shown)

        def work(progress: Progress) -> Any:
            job = job_for(recipe, finest)
            return smoothing_directions(job, box, shown, spacing, ThreadPool(progress=progress))

        def add(vectors: Any) -> None:
            if channel is not None:
                vectors[:, 0, channel] = geometry.current_index(self.viewer, layer)[channel]
            width = max(0.2, 0.12 * np.abs(vectors[:, 1]).max(initial=0))
            look = {"vector_style": "line", "edge_color": "yellow", "edge_width": width}
            options = geometry.placement(layer) | look
            if layer in self.viewer.layers:
                add_quietly(
                    self.viewer, Vectors(vectors, name=f"{layer.name} directions", **options)
                )
            self.say("Longer strokes mark where smoothing keeps to one direction.")

        self.runner.start(work, add)


def _can_mask(layer: Any) -> bool:
    ours = is_profile_line(layer) or HELPER_KEY in layer.metadata
    return isinstance(layer, Labels | Shapes) and not ours


class Masked(FilterWidget):
    """A form whose filter takes a mask."""

    # What a mask does, what stands in the box without one, and what to paint.
    mask_words: ClassVar[tuple[str, str, str]]

    def add_extras(self, rows: Any) -> None:
        self.mask_choice = LayerChoice(
            self,
            self.mask_words[0],
            _can_mask,
            nothing=self.mask_words[1],
        )
        self.mask_choice.chosen.connect(self.forget_pixels)
        self.listen(self.viewer.layers.events, self._follow_mask)
        rows.addRow("Mask", self.mask_choice)
        rows.addRow(
            self.button("New mask to paint", "Add an empty, aligned Labels layer.", self.new_mask)
        )

    def _follow_mask(self, event: Any) -> None:
        if event.type in ("paint", "data") and self.mask_choice.layer in event.sources:
            self.forget_pixels()

    def new_mask(self) -> None:
        mask = add_quietly(self.viewer, blank_mask(self.source.layer))
        self.mask_choice.choose(mask)
        self.viewer.layers.selection.active = mask
        mask.mode = "paint"
        self.say(f"Paint over {self.mask_words[2]}, then press Run.")

    def companion(self, layer: Any) -> dict[str, Any]:
        if self.mask_choice.layer is None:
            return {}
        mask = mask_on(self.viewer, layer, self.mask_choice.layer)
        channel = self.source.channels.currentData()
        if channel is not None and (axis := channel - layer.ndim) >= -mask.ndim:
            mask = mask.any(axis=axis)
        return {"mask": mask}


class Destripe(Masked):
    filters = ("destripe",)
    mask_words = (
        "What is painted or drawn in this layer is kept out of the fit.",
        "None",
        "the sources",
    )


class CorrectDrift(Masked):
    filters = ("correct_drift",)
    mask_words = (
        "The drift is measured only within what is drawn or painted in this layer.",
        "The whole frame",
        "the region to follow",
    )


class CorrectShading(Masked):
    filters = ("correct_shading",)
    mask_words = (*Destripe.mask_words[:2], "what the flat field must not follow")


class SubtractBackground(Masked):
    filters = ("subtract_background",)
    mask_words = (*Destripe.mask_words[:2], "the objects")


class Inpaint(Masked):
    filters = ("inpaint",)
    mask_words = (
        "What is painted or drawn in this layer is filled, and so are missing pixels.",
        "Missing pixels only",
        "what should be filled",
    )

    def nothing_to_do(self, image: Any, companion: dict[str, Any]) -> str:
        image, mask = as_image(image), companion.get("mask", np.False_)
        # A lazy layer is not read to find out.
        unread = is_lazy(mask) or (is_lazy(image) and image.dtype.kind == "f")
        if unread or mask.any() or (image.dtype.kind == "f" and not np.isfinite(image).all()):
            return ""
        return "There is nothing to fill: no pixel is masked or missing. Paint a mask first."


class ActivatorInhibitor(FilterWidget):
    filters = ("fitzhugh_nagumo", "brusselator", "oregonator")
