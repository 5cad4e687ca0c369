"""The notice for a layer that napari's own reader has misread."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..._io.core.large import all_lazy
from ..._io.formats import table
from ..._picture.notes import FileError
from ..docks.dock import PLUGIN, plain_label, row
from ..docks.runner import Runner
from .host import Host

_FAULTS = {
    "fits": "napari's own reader has opened this FITS file. It ignores the scaling of the "
    "values, which may be off by 32768, and the header.",
    "dicom": "napari's own reader has opened this DICOM file. It may misread the values, and "
    "ignores the pixel size.",
}
# These it reads rightly, so only a file that has a pixel size is worth a notice.
_UNSCALED = ("tiff", "omezarr")
_NO_SIZE = "napari's own reader has opened this file, and has left out its pixel size."


def _format_misread(layer: Any) -> str:
    if layer is None or layer.source.reader_plugin != "napari" or not layer.source.path:
        return ""
    return table.SUFFIXES.get(table.suffix_of(Path(layer.source.path)), "")


def _lost_size(path: Path) -> str:
    with contextlib.suppress(FileError), all_lazy():
        if any(unit for _, unit in table.read(path).steps.values()):
            return _NO_SIZE
    return ""


class MisreadNotice(QWidget):
    def __init__(self, form: Host) -> None:
        super().__init__(form)
        self.form, self.label, self._checker = form, plain_label(), Runner(self)
        self.reopen_button = form.button(
            "Reopen", "Open the file again, with reacdiff.", self.reopen
        )
        tip = "Reopen it, and set napari to open all such files with reacdiff."
        self.prefer_button = form.button("Always use reacdiff", tip, self.prefer)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 4)
        layout.addWidget(self.label)
        layout.addWidget(row(self.reopen_button, self.prefer_button))
        form.source.layer_changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        name = _format_misread(layer := self.form.source.choice.layer)
        self._checker.cancel()
        self._show(_FAULTS.get(name, ""))
        if name in _UNSCALED and all(layer.scale == 1):
            path = Path(layer.source.path)
            self._checker.start(lambda _: _lost_size(path), self._show)

    def _show(self, fault: str) -> None:
        self.label.setText(fault)
        self.setVisible(bool(fault))
        self.prefer_button.setHidden(_format_misread(self.form.source.choice.layer) == "omezarr")

    def reopen(self) -> None:
        misread = self.form.source.layer
        path = Path(misread.source.path)
        # The plugin claims no folder, but the file that describes a store.
        marks = filter(Path.is_file, (path / "zarr.json", path / ".zattrs"))
        first, *_ = self.form.viewer.open(str(next(marks, path)), plugin=PLUGIN)
        misread.visible = False
        self.form.source.choice.choose(first)
        self.form.say(f"Opened {first.name}. The misread layer is hidden.")

    def prefer(self) -> None:
        from napari.settings import get_settings

        name, plugins = _format_misread(self.form.source.layer), get_settings().plugins
        patterns = {f"*{s}": PLUGIN for s, module in table.SUFFIXES.items() if module == name}
        plugins.extension2reader = plugins.extension2reader | patterns
        self.reopen()
