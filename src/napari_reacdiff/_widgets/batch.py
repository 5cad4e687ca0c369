"""The "Batch" dock: a recipe applied to a folder, as the command line does it."""

from __future__ import annotations

import os
from collections import Counter, deque
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit
from qtpy.QtWidgets import QCheckBox, QPlainTextEdit, QWidget

from .._catalog.recipe import Recipe
from .._engine.team import Progress
from .._io.batch import DTYPES, Batch, Outcome
from .._io.placement import Overrides
from .docks.dock import Dock, combo, form_layout, plain_label, tipped

_KEEP = "Automatic"


def _path_field(mode: Any, tip: str, **options: Any) -> Any:
    field = FileEdit(mode=mode, nullable=True, value=None, **options)
    field.line_edit.value = ""
    field.line_edit.native.setMinimumWidth(60)
    field.line_edit.min_width = 60
    field.choose_btn.text = "..."
    tipped(field.native, tip)
    return field


class BatchWidget(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.recipe_file = _path_field(
            "r", "A JSON file from any form's Save recipe.", filter="*.json"
        )
        self.input_folder = _path_field("d", "Every image in this folder is filtered.")
        self.output_folder = _path_field("d", "Results go here, under their inputs' names.")
        self.format = combo(
            "The outputs' format. Automatic keeps each input's where it can hold the result.",
            *(_KEEP, ".tif", ".ome.tif", ".ome.zarr", ".fits", ".nii.gz", ".mrc", ".png", ".npy"),
        )
        self.dtype = combo("Round and clip the results to this type.", _KEEP, *DTYPES)
        self.existing = combo(
            "What to do where an output exists. Skip resumes a batch.",
            "Report",
            "Skip",
            "Overwrite",
        )
        self.volume_box = tipped(
            QCheckBox("3-D"), "Filter Z, Y and X together, whatever the recipe says."
        )
        self.log = tipped(QPlainTextEdit(), "What happened to each file.")
        self.log.setReadOnly(True)
        self.log.setPlaceholderText("What happens to each file is listed here.")
        self._outcomes: deque[Outcome] = deque()
        body = QWidget()
        layout = form_layout(body)
        layout.addRow(plain_label("Apply a saved recipe to every image in a folder."))
        for label, widget in (
            ("Recipe", self.recipe_file.native),
            ("Input", self.input_folder.native),
            ("Output", self.output_folder.native),
            ("Format", self.format),
            ("Type", self.dtype),
            ("Existing", self.existing),
            ("", self.volume_box),
        ):
            layout.addRow(label, widget)
        layout.addRow(self.log)
        self.run_button = self.button("Run", "Filter the folder.", self.run)
        self.lay_out(body, self.run_button)
        self.runner.busy_changed.connect(self.run_button.setDisabled)
        self.runner.busy_changed.connect(self._write_log)
        self.runner.progressed.connect(self._write_log)

    def run(self) -> None:
        fields = (self.recipe_file, self.input_folder, self.output_folder)
        if not all(field.line_edit.value.strip() for field in fields):
            raise ValueError("choose a recipe, an input folder and an output folder")
        recipe, source, target = (Path(field.line_edit.value).expanduser() for field in fields)
        dtype, suffix = (
            box.currentText() if box.currentIndex() else None for box in (self.dtype, self.format)
        )
        batch = Batch(
            Recipe.from_json(recipe.read_bytes()),
            Overrides(volume=self.volume_box.isChecked()),
            dtype=dtype,
            suffix=suffix,
            skip_existing=self.existing.currentText() == "Skip",
            overwrite=self.existing.currentText() == "Overwrite",
        )
        outcomes = self._outcomes = deque()

        def work(progress: Progress) -> Counter[str]:
            outputs, _ = batch.outputs([source], f"{target}{os.sep}")
            counts: Counter[str] = Counter()

            def report(_file: Path, done: int, total: int) -> None:
                progress(counts.total() * total + done, len(outputs) * total)

            for outcome in batch.run(outputs, report):
                counts[outcome.status] += 1
                outcomes.append(outcome)
            return counts

        self.log.clear()
        self.say("Running...")
        self.runner.start(
            work, lambda counts: self.say(", ".join(f"{n} {s}" for s, n in counts.items()) + ".")
        )

    def _write_log(self) -> None:
        while self._outcomes:
            outcome = self._outcomes.popleft()
            self.log.appendPlainText(
                "; ".join([f"{outcome.source.name}: {outcome.status}", *outcome.messages])
            )
