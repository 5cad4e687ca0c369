"""Opening and saving, as napari calls for them."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .._engine.thread_pool import Progress, usable_cores
from .._io import atomic, reader
from .._io.core.sink import Sink
from .._io.formats import table
from .._io.layers import FILE_KEY, LayerData, lost_placement, picture_of
from .._io.runs.naming import check_suffix
from .._io.saving import save
from .._picture.notes import FileError, note_of

_PATIENCE_MS = 400


def in_dialog_words(error: FileError) -> str:
    """A dialog for saving has no options but the file's name and type."""
    note = note_of(error)
    return f"{note.text}; choose another name or file type" if note.option else note


def _writer(suffix: str) -> Callable[[str, list[LayerData]], list[str]]:
    def write(path: str, layers: list[LayerData]) -> list[str]:
        target = Path(path if table.suffix_of(Path(path)) else f"{path}{suffix}")
        try:
            _write(target, layers)
        except FileError as error:
            # napari would take a ValueError to mean that there is no writer.
            raise OSError(f"{target.name}: {in_dialog_words(error)}") from None
        return [str(target)]

    return write


write_tiff, write_ome_tiff, write_ome_zarr = map(_writer, (".tif", ".ome.tif", ".ome.zarr"))
write_fits, write_nifti, write_mrc = map(_writer, (".fits", ".nii.gz", ".mrc"))
write_png, write_npy, write_dicom = map(_writer, (".png", ".npy", ".dcm"))


def _write(path: Path, layers: list[LayerData]) -> None:
    from napari.utils.notifications import show_warning

    check_suffix(suffix := table.suffix_of(path))
    notes: list[str] = []
    picture = picture_of(layers, notes)
    notes += dict.fromkeys(note for layer in layers for note in lost_placement(layer[1], suffix))
    if len({tuple(options.get("translate", ())) for _, options, _ in layers}) > 1:
        notes.append("the layers lie at different places, and are stored at the first one's")
    files = [
        found
        for _, options, _ in layers
        if (found := (options.get("metadata") or {}).get(FILE_KEY))
    ]
    if any(file.lazy and file.path.resolve() == path.resolve() for file in files):
        raise FileError("the layer still reads its pixels from this file; choose another name")
    own = [file for file in files if file.path.resolve() == path.resolve()]
    if own and own[0].channel is not None and picture.data.size < own[0].picture.data.size:
        raise FileError("it holds other channels too, which would be lost; choose another name")

    def work(progress: Progress) -> None:
        # napari's dialog has asked about replacing.
        atomic.check_replaceable(path, True, picture, [file.path for file in files])
        save(picture, path, sink := Sink(suffix, progress, num_workers=usable_cores()), True)
        notes.extend(dict.fromkeys(sink.notes))
        if sink.clipped:
            notes.append(f"{int(sink.clipped):,} pixels were clipped to fit the format")

    _wait_for(work, f"Saving {path.name}...")
    for note in notes:
        show_warning(f"{path.name}: {note}")


def _wait_for(work: Callable[[Progress], None], words: str) -> None:
    """Work in a thread while the window lives. napari expects the file when the writer returns."""
    try:
        from qtpy.QtCore import QEventLoop, Qt
        from qtpy.QtWidgets import QApplication, QProgressDialog
    except ImportError:
        return work(lambda done, total: None)
    if not QApplication.instance() or threading.current_thread() is not threading.main_thread():
        return work(lambda done, total: None)
    from .docks.dock import plain_label
    from .docks.runner import Runner

    dialog, loop = QProgressDialog("", "Cancel", 0, 100, QApplication.activeWindow()), QEventLoop()
    dialog.setLabel(plain_label(words))
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setMinimumDuration(_PATIENCE_MS)
    runner, outcome = Runner(dialog), [FileError("it was cancelled, and nothing is saved")]
    runner.progressed.connect(lambda share: dialog.setValue(min(99, round(100 * share))))
    runner.failed.connect(outcome.append)
    runner.busy_changed.connect(lambda busy: busy or loop.quit())
    dialog.canceled.connect(runner.cancel)
    runner.start(work, lambda _: outcome.clear())
    loop.exec()
    dialog.reset()
    dialog.deleteLater()
    if outcome:
        raise outcome[-1]
    return None


def get_reader(path: str | list[str]) -> Any:
    return _read if reader.get_reader(path) else None


def _read(path: str | list[str]) -> list[LayerData]:
    layers = reader.read_layers(path)
    if (qt := sys.modules.get("qtpy.QtCore")) and qt.QCoreApplication.instance():
        files = [options["metadata"][FILE_KEY] for _, options, _ in layers]
        qt.QTimer.singleShot(0, partial(_settle, files))
    return layers


def _settle(files: list[Any]) -> None:
    """Do for the new layers what a reader cannot ask napari for."""
    import napari

    if (viewer := napari.current_viewer()) is None:
        return
    opened = set(map(id, files))
    new = [x for x in viewer.layers if id(x.metadata.get(FILE_KEY)) in opened]
    shown = [x for x in new if x.visible]
    for layer in shown:
        # Given contrast limits also end the slider.
        limits = layer.contrast_limits
        layer.reset_contrast_limits()
        ends = (*layer.contrast_limits, *limits)
        layer.contrast_limits_range, layer.contrast_limits = (min(ends), max(ends)), limits
    # napari selects the last layer, and the images after a file's main one are hidden.
    active = viewer.layers.selection.active
    if shown and active in new and not active.visible:
        viewer.layers.selection.active = shown[-1]


def open_folder() -> None:
    """Ask for a DICOM series or an OME-Zarr store, and add its layers."""
    import napari
    from napari.layers import Layer
    from qtpy.QtWidgets import QApplication, QFileDialog

    title = "Open a DICOM series or an OME-Zarr store"
    viewer: Any = napari.current_viewer()
    if folder := QFileDialog.getExistingDirectory(QApplication.activeWindow(), title):
        for layer in _read(folder):
            viewer.add_layer(Layer.create(*layer))
