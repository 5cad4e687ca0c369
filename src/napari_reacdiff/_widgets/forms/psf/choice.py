"""The rows of a form that say where the PSF comes from, and show it."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QWidget

from ..._analysis.profile import full_width_at_half_maximum
from ..._catalog.job import Job
from ..._catalog.parameters import Parameter, Values
from ..._catalog.registry import find_filter
from ..._catalog.stored_array import StoredArray
from ..._engine.arrays import Array, as_image
from ..._engine.layout import Layout
from ..._filters.deconvolution.deconvolve import kernel_of
from ..._filters.deconvolution.optics import microscope_psf
from ..._io.core.optics import Optics
from ..._io.layers import CHANNELS_KEY, FILE_KEY
from ..docks.dock import Dock, combo, form_layout, plain_label, row
from ..docks.layer_choice import LayerChoice
from ..layers import geometry
from .field import Field
from .source import Source

WIDTH, LAYER, OPTICS, BEADS, RECIPE = (
    "A width",
    "A layer",
    "The optics",
    "Beads or stars",
    "The recipe",
)
_SIDE = 72
_LENS = {
    "Microscope": Parameter(
        "kind", "How the image was taken.", "choice", choices=("widefield", "confocal")
    ),
    "Aperture": Parameter("numerical_aperture", "The objective's numerical aperture."),
    "Emission": Parameter("wavelength", "The emitted light's wavelength.", unit="nanometres"),
    "Immersion": Parameter(
        "immersion_index", "The index in front of the objective.", automatic=True
    ),
    "Sample": Parameter("sample_index", "The sample's refractive index.", automatic=True),
    "Depth, µm": Parameter("depth", "How far below the coverslip the sample lies.", unit="microns"),
    "Pixel, µm": Parameter(
        "spacing", "The pixel's size along each filtered axis.", "lengths", "microns"
    ),
}


def _stated(layer: Any) -> Values:
    """Return the optics of a layer's own channel, as far as its file gives them."""
    picture = layer.metadata[FILE_KEY].picture if FILE_KEY in layer.metadata else None
    optics, names = (picture.optics, picture.channels) if picture else (Optics(), ())
    own = (layer.metadata.get(CHANNELS_KEY) or [""])[0]
    # Among channels with no names, the first one's wavelength would be a guess.
    at = (
        names.index(own)
        if own in names
        else 0
        if len(optics.emissions) == 1
        else len(optics.emissions)
    )
    return {
        "kind": "confocal" if any(optics.confocal[at : at + 1] or optics.confocal) else "widefield",
        "numerical_aperture": optics.aperture and round(optics.aperture, 6),
        "wavelength": (*optics.emissions, None)[min(at, len(optics.emissions))],
        "immersion_index": optics.immersion,
    }


def _as_psf(value: object) -> StoredArray | None:
    return value if isinstance(value, StoredArray) else None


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
    """It stands for the parameters `psf` and `fwhm`."""

    changed = Signal()

    def __init__(self, dock: Dock, source: Source) -> None:
        super().__init__()
        self.source = source
        self._stored: StoredArray | None = None
        self._made: tuple[Any, StoredArray | None] | None = None
        self.origin = combo(
            "Where the point spread function comes from.", WIDTH, LAYER, OPTICS, BEADS
        )
        self.width_field = Field(find_filter("deconvolve").parameters["fwhm"], 2.0, sliding=True)
        self.layer_choice = LayerChoice(dock, "A PSF, in the image's pixels.", nothing="Choose one")
        defaults = {"kind": "widefield", "depth": 0.0}
        self.lens = {p.name: Field(p, defaults.get(p.name), False) for p in _LENS.values()}
        self.picture, self.words = QLabel(), plain_label()
        self._rows = form_layout(self)
        self._rows.addRow("PSF from", self.origin)
        self._rows.addRow("FWHM", self.width_field)
        self._rows.addRow("PSF layer", self.layer_choice)
        for label, field in zip(_LENS, self.lens.values(), strict=True):
            self._rows.addRow(label, field)
        self._rows.addRow(row(self.picture, self.words))
        for field in (self.width_field, *self.lens.values()):
            field.changed.connect(self._edited)
        self.origin.currentIndexChanged.connect(self._edited)
        self.layer_choice.chosen.connect(self._use_psf_layer)
        source.layer_changed.connect(self._use_layer)
        source.changed.connect(self._use_axes)
        self._use_layer()

    def _use_layer(self) -> None:
        if (layer := self.source.choice.layer) is not None:
            for name, value in (stated := _stated(layer)).items():
                self.lens[name].set_value(value)
            if (
                stated["numerical_aperture"]
                and stated["wavelength"]
                and self.origin.currentText() == WIDTH
            ):
                self.origin.setCurrentText(OPTICS)
        self._axes: Any = None
        self._use_axes()

    def _use_axes(self) -> None:
        with contextlib.suppress(TypeError, ValueError):
            layer, axes = self.source.layer, self.source.recipe("deconvolve", {}).axes or ()
            if axes != self._axes:
                self._axes = axes
                sizes = geometry.microns(layer, [axis + layer.rgb for axis in axes])
                self.lens["spacing"].set_value(sizes)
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
        self._rows.setRowVisible(self.width_field, origin == WIDTH)
        self._rows.setRowVisible(self.layer_choice, origin == LAYER)
        for field in self.lens.values():
            self._rows.setRowVisible(field, origin == OPTICS)
        self.picture.clear()
        try:
            recipe = self.source.recipe("deconvolve", self.read())
            if origin == BEADS:
                self.words.setText("It is measured on the layer's own beads or stars.")
            else:
                layout = Layout.of(9, recipe.axes, None, recipe.spacing)
                self._show(kernel_of(_as_psf(recipe.params["psf"]), recipe.params["fwhm"], layout))
        except (TypeError, ValueError) as error:
            self.words.setText(f"No PSF yet: {error}.")

    def _show(self, kernel: Array) -> None:
        peak, widths = np.unravel_index(kernel.argmax(), kernel.shape), []
        for axis in np.flatnonzero(np.array(kernel.shape) > 1):
            line = np.pad(kernel[tuple(slice(None) if a == axis else peak[a] for a in range(3))], 1)
            widths.append(f"{full_width_at_half_maximum(np.arange(len(line)), line):.2g}")
        self.picture.setPixmap(_picture(kernel))
        self.words.setText(f"FWHM {' x '.join(widths or '0')} pixels".replace("nan", "?"))

    def show_automatic(self, job: Job) -> None:
        self._show(job.settings.kernel)

    def read(self) -> Values:
        origin = self.origin.currentText()
        if origin in (WIDTH, BEADS):
            return {"psf": None, "fwhm": self.width_field.value() if origin == WIDTH else None}
        if origin == RECIPE:
            return {"psf": self._stored, "fwhm": None}
        key: Any = self.layer_choice.layer if origin == LAYER else self._lens()
        if key is None:
            raise ValueError("choose the layer that holds the PSF")
        if self._made is None or self._made[0] != key:
            psf = (
                np.squeeze(as_image(geometry.levels(key)[0]))
                if origin == LAYER
                else microscope_psf(**key)
            )
            self._made = key, _as_psf(find_filter("deconvolve").parameters["psf"].check(psf))
        return {"psf": self._made[1], "fwhm": None}

    def _lens(self) -> Values:
        for label, field in zip(_LENS, self.lens.values(), strict=True):
            if not field.editor.value and not field.parameter.automatic:
                raise ValueError(f"fill in {label.partition(',')[0]}")
        values = {name: field.value() for name, field in self.lens.items()}
        if np.size(values["spacing"]) != len(self._axes or ()):
            if self.source.mode.currentIndex() or np.size(values["spacing"]) != 1:
                raise ValueError("give Pixel one size for each filtered axis, with commas")
            values["spacing"] = [values["spacing"]] * 2
        return values | {"wavelength": values["wavelength"] / 1000}

    def fill(self, values: Values) -> None:
        if "psf" not in values:
            return
        self._stored = _as_psf(values["psf"])
        if self._stored and self.origin.findText(RECIPE) < 0:
            self.origin.addItem(RECIPE)
        if values["fwhm"] is not None:
            self.width_field.set_value(values["fwhm"])
        self.origin.setCurrentText(
            RECIPE if self._stored else BEADS if values["fwhm"] is None else WIDTH
        )
        self._edited()
