"""The rows of a form that say where the PSF comes from, and show it."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QWidget

from ...._analysis.profile import full_width_at_half_maximum
from ...._catalog.job import Job
from ...._catalog.parameters import Values
from ...._catalog.recipe import layout_of
from ...._catalog.registry import find_filter
from ...._filters.deconvolution.deconvolve import kernels_of, stored
from ...._filters.deconvolution.microscope import psfs_of
from ...._io.psf_file import PsfFile
from ...._picture.arrays import Array, as_image
from ...docks.dock import Dock, combo, form_layout, plain_label, row
from ...docks.layer_choice import LayerChoice
from ...layers import geometry
from ..field import Field
from ..source import Source
from .objects import PsfObjects
from .optics import OpticsRows

WIDTH, LAYER, OPTICS, BEADS, RECIPE = (
    "A width",
    "A layer",
    "The optics",
    "Beads or stars",
    "The recipe",
)
_SIDE = 72
_NONE: Values = {"psf": None, "fwhm": None, "optics": None}


def _widths(kernel: Array) -> Array:
    """Return the full widths through the peak, in pixels along (z, y, x)."""
    z, y, x = np.unravel_index(kernel.argmax(), kernel.shape)
    lines = [np.pad(line, 1) for line in (kernel[:, y, x], kernel[z, :, x], kernel[z, y])]
    return np.array([full_width_at_half_maximum(np.arange(len(line)), line) for line in lines])


def _picture(kernel: Array) -> QPixmap:
    """Return the PSF from above and from the side, with its faint parts brought out."""
    views = [kernel.max(axis=0), *([kernel.max(axis=1)] if len(kernel) > 1 else [])]
    height = max(len(view) for view in views)
    padded = [
        np.pad(v, [((height - len(v)) // 2, (height - len(v) + 1) // 2), (0, 1)]) for v in views
    ]
    grey = np.ascontiguousarray(255 * np.sqrt(np.hstack(padded) / kernel.max()), np.uint8)
    image = QImage(
        grey.tobytes(), grey.shape[1], height, grey.shape[1], QImage.Format.Format_Grayscale8
    )
    return QPixmap.fromImage(image).scaled(2 * _SIDE, _SIDE, Qt.AspectRatioMode.KeepAspectRatio)


class PsfChoice(QWidget):
    """It stands for the parameters `psf`, `fwhm` and `optics`."""

    changed = Signal()

    def __init__(self, dock: Dock, source: Source) -> None:
        super().__init__()
        self.source = source
        self._stored = _NONE
        # The last PSF that took long to make, and what it was made from.
        self._made: tuple[Any, Any, str] | None = None
        self.origin = combo(
            "Where the point spread function comes from.", WIDTH, LAYER, OPTICS, BEADS
        )
        self.width_field = Field(find_filter("deconvolve").parameters["fwhm"], 2.0, sliding=True)
        self.layer_choice = LayerChoice(
            dock,
            "A PSF. It is resampled if both layers give their pixel size.",
            nothing="Choose one",
        )
        self.optics, self.objects = OpticsRows(source), PsfObjects(dock, source, self)
        self.objects_button = dock.button(
            "Show the objects",
            "Mark the beads or stars that are used, as points to edit.",
            self.objects.show,
        )
        self.picture, self.words = QLabel(), plain_label()
        self._rows = form_layout(self)
        self._rows.addRow("PSF from", self.origin)
        self._rows.addRow("FWHM, pixels", self.width_field)
        self._rows.addRow("PSF layer", self.layer_choice)
        for part in (self.optics, self.objects_button, row(self.picture, self.words)):
            self._rows.addRow(part)
        for edited in (self.width_field.changed, self.optics.changed, self.objects.changed):
            edited.connect(self._edited)
        self.origin.currentIndexChanged.connect(self._edited)
        self.layer_choice.chosen.connect(self._use_psf_layer)
        source.layer_changed.connect(self._use_layer)
        source.changed.connect(self._follow_source)
        dock.listen(dock.viewer.layers.selection.events.changed, self._follow_selection)
        self._use_layer()

    def _use_layer(self) -> None:
        with contextlib.suppress(TypeError, ValueError):
            stated = self.optics.stated(self.source.layer)
            if {"aperture", "emission"} <= stated.keys() and self.origin.currentText() == WIDTH:
                self.origin.setCurrentText(OPTICS)
        self._follow_source()

    def _follow_selection(self) -> None:
        with contextlib.suppress(TypeError, ValueError):
            self.optics.follow_source()

    def _follow_source(self) -> None:
        self._follow_selection()
        self._describe()

    def _use_psf_layer(self) -> None:
        self._made, layer = None, self.layer_choice.layer
        if layer is not None and np.count_nonzero(np.array(geometry.spatial_shape(layer)) > 1) == 3:
            self.source.mode.setCurrentIndex(1)
        self._edited()

    def _edited(self) -> None:
        self._describe()
        self.changed.emit()

    def _describe(self) -> None:
        origin = self.origin.currentText()
        parts = self.width_field, self.layer_choice, self.optics, self.objects_button
        for part, own in zip(parts, (WIDTH, LAYER, OPTICS, BEADS), strict=True):
            self._rows.setRowVisible(part, origin == own)
        self.picture.clear()
        try:
            recipe, layer = self.source.recipe("deconvolve", self.read()), self.source.layer
            shape, params = geometry.levels(layer)[0].shape, dict[str, Any](recipe.params)
            layout = layout_of(recipe, len(shape))
            if origin == OPTICS:
                params["psf"] = self._from_optics(
                    params["optics"], layout.channels(shape) - recipe.alpha, layout.rank
                )
            if params["psf"] is None and params["fwhm"] is None:
                self.words.setText("It is measured on the layer's own beads or stars.")
            else:
                self._show(kernels_of(params["psf"], params["fwhm"], layout, shape))
        except (TypeError, ValueError) as error:
            self.words.setText(f"No PSF yet: {error}.")

    def _from_optics(self, *key: Any) -> Any:
        if self._made is None or self._made[0] != key:
            arrays, cautions = psfs_of(*key)
            self._made = key, stored(arrays), "".join(f"Caution: {each}" for each in cautions)
        return self._made[1]

    def _from_layer(self, layer: Any) -> Any:
        if (chosen := self.layer_choice.layer) is None:
            raise ValueError("choose the layer that holds the PSF")
        long = [axis for axis, n in enumerate(geometry.spatial_shape(chosen)) if n > 1]
        key = chosen, geometry.microns(chosen, long), self.optics.stated(layer)["pixel_size"]
        if self._made is None or self._made[0] != key:
            check = find_filter("deconvolve").parameters["psf"].check
            array = np.asarray(check(np.squeeze(as_image(geometry.levels(chosen)[0]))))
            psf, note = PsfFile((array,), key[1]).in_pixels_of(key[2])  # type: ignore[arg-type]
            self._made = key, check(psf), note[:1].upper() + note[1:]
        return self._made[1]

    def _show(self, kernels: list[Array]) -> None:
        origin, layer, lines = self.origin.currentText(), self.source.layer, []
        sizes: Any = self.optics.stated(layer)["pixel_size"]
        if origin == OPTICS:
            sizes = self.optics.read(layer)["pixel_size"]
        for kernel in kernels:
            widths = _widths(kernel)[-3 if self.source.mode.currentIndex() else -2 :]
            words = f"FWHM {' x '.join(f'{width:.2g}' for width in widths)} pixels"
            if sizes:
                words += f", {' x '.join(f'{nm:.0f}' for nm in 1000 * widths * sizes)} nm"
            lines.append(words.replace("nan", "?"))
        if origin in (OPTICS, LAYER) and self._made and self._made[2]:
            lines.append(f"{self._made[2]}.")
        self.picture.setPixmap(_picture(kernels[0]))
        self.words.setText("\n".join(dict.fromkeys(lines)))

    def show_automatic(self, job: Job) -> None:
        with contextlib.suppress(TypeError, ValueError):
            self._show([each.psf for each in job.settings.restorers])

    def read(self, layer: Any = None) -> Values:
        """Return the values for the source, or for another layer that is filtered with it."""
        origin, layer = self.origin.currentText(), self.source.layer if layer is None else layer
        if origin == WIDTH:
            return _NONE | {"fwhm": self.width_field.value()}
        if origin == LAYER:
            return _NONE | {"psf": self._from_layer(layer)}
        if origin == OPTICS:
            return _NONE | {"optics": self.optics.read(layer)}
        if origin == BEADS and (measured := self.objects.psfs(layer)):
            return _NONE | {"psf": stored(measured)}
        return self._stored if origin == RECIPE else _NONE

    def fill(self, values: Values) -> None:
        if "psf" not in values:
            return
        self._stored = {name: values.get(name) for name in _NONE}
        if values["psf"] and self.origin.findText(RECIPE) < 0:
            self.origin.addItem(RECIPE)
        if values["fwhm"] is not None:
            self.width_field.set_value(values["fwhm"])
        if isinstance(optics := values.get("optics"), dict):
            with contextlib.suppress(ValueError):
                self.optics.fill(optics)
        given = zip((RECIPE, WIDTH, OPTICS), self._stored.values(), strict=True)
        self.origin.setCurrentText(
            next((name for name, value in given if value is not None), BEADS)
        )
        self._edited()
