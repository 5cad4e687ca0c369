"""The "Batch" dock: a recipe applied to a folder, as the command line does it."""

from __future__ import annotations

import os
import re
from collections import Counter, deque
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit
from qtpy.QtWidgets import QCheckBox, QHeaderView, QLineEdit, QWidget

from .._catalog.pipeline import Pipeline
from .._catalog.placement import Overrides
from .._catalog.registry import form_of
from .._engine.thread_pool import Progress
from .._io.formats.table import is_zarr
from .._io.runs.batch import Batch, Outcome, failures_of
from .._io.runs.file_job import DTYPES
from .._io.runs.naming import ALL
from .._io.runs.repeated_notes import RepeatedNotes
from .._io.runs.report import is_report, write_report
from .._picture.notes import note_of
from .docks.dock import Dock, combo, form_layout, plain_label, tipped
from .docks.option_names import field_named
from .docks.table import add_row, table_of

_KEEP, _REPORT = "Automatic", "report.html"
# What a note's advice becomes here, by its option.
_ADVICE = {
    "overwrite": "set Existing to Skip or Overwrite",
    "series": "tick Every image in a file to take them all",
    "dtype": "choose another Format, or a Type to round to",
    "group_by": "choose otherwise with Group by",
    "bayer": "",
    "channel_axis": "",
    "volume": "tick 3-D if it is a volume",
}
_LOSS = "choose another Output, or set Existing to Overwrite to lose it"
_OTHERWISE = "to say otherwise, save the recipe from a form with such a layer"


def in_dock_words(message: str | BaseException) -> str:
    note = note_of(message)
    if note.kind == "caution" or not (note.text and note.option):
        # These options are the recipe's, and no field here has them.
        return note.worded(lambda *option: f"the recipe's {field_named(*option)}")
    advice = _LOSS if note.kind == "loss" else _ADVICE.get(note.option, _OTHERWISE)
    return "; ".join(filter(None, [note.text, advice]))


def _sentence(words: str) -> str:
    return words[0].upper() + words[1:] if re.match("(it|its|the|this|left) ", words) else words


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
        self._handed: Pipeline | None = None
        self.recipe_file.line_edit.changed.connect(self._forget_handed)
        self.input_folder = _path_field("d", "Every image in this folder is filtered.")
        self.pattern = tipped(
            QLineEdit(),
            "Take only files with such a name, in which * stands for anything: *_w1.tif",
        )
        self.pattern.setPlaceholderText("Every image")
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
        self.group_by = tipped(
            QLineEdit(),
            "Which files share a flat field: a regular expression for that part of their names, "
            "such as w\\d, or none for one flat field in all.",
        )
        self.group_by.setPlaceholderText("Each stain")
        self.volume_box = tipped(
            QCheckBox("3-D"), "Filter Z, Y and X together, whatever the recipe says."
        )
        self.every_box = tipped(
            QCheckBox("Every image in a file"),
            "Filter each position, scene or series, not only the first.",
        )
        self.report_box = tipped(
            QCheckBox("Write a report"),
            f"Put {_REPORT} into the output folder: pictures, verdicts and methods for every file.",
        )
        self.table = table_of(["File", "Outcome"], "What happened to each file.", wide=1)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self._outcomes: deque[Outcome | str] = deque()
        self._repeated = RepeatedNotes()
        body = QWidget()
        layout = form_layout(body)
        layout.addRow(plain_label("Apply a saved recipe to every image in a folder."))
        for label, widget in (
            ("Recipe", self.recipe_file.native),
            ("Input", self.input_folder.native),
            ("Names", self.pattern),
            ("Output", self.output_folder.native),
            ("Format", self.format),
            ("Type", self.dtype),
            ("Existing", self.existing),
            ("Group by", self.group_by),
            ("", self.volume_box),
            ("", self.every_box),
            ("", self.report_box),
        ):
            layout.addRow(label, widget)
        layout.addRow(self.table)
        self.run_button = self.button("Run", "Filter the folder.", self.run)
        self.lay_out(body, self.run_button)
        self.runner.busy_changed.connect(self.run_button.setDisabled)
        self.runner.busy_changed.connect(self._list_outcomes)
        self.runner.progressed.connect(self._list_outcomes)

    def take(self, pipeline: Pipeline) -> None:
        """Use these steps until a file is chosen."""
        self.recipe_file.line_edit.value, self._handed = "", pipeline
        titles = ", ".join(form_of(step.filter).title for step in pipeline.steps)
        self.recipe_file.line_edit.native.setPlaceholderText("From Restore")
        self.say(f"The steps are {titles}. Choose the folders, then press Run.")

    def _forget_handed(self) -> None:
        self._handed = None
        self.recipe_file.line_edit.native.setPlaceholderText("")

    def run(self) -> None:
        fields = (self.recipe_file, self.input_folder, self.output_folder)
        if not all(field.line_edit.value.strip() for field in fields[bool(self._handed) :]):
            raise ValueError("choose a recipe, an input folder and an output folder")
        recipe, source, target = (Path(field.line_edit.value).expanduser() for field in fields)
        dtype, suffix = (
            box.currentText() if box.currentIndex() else None for box in (self.dtype, self.format)
        )
        if not (self._handed or recipe.is_file()):
            raise ValueError(f"there is no recipe at {recipe}")
        batch = Batch(
            self._handed or Pipeline.from_json(recipe.read_bytes()),
            Overrides(volume=self.volume_box.isChecked()),
            series=ALL if self.every_box.isChecked() else None,
            dtype=dtype,
            suffix=suffix,
            skip_existing=self.existing.currentText() == "Skip",
            overwrite=self.existing.currentText() == "Overwrite",
            group_by=self.group_by.text().strip() or None,
            pattern=self.pattern.text().strip() or None,
            reporting=self.report_box.isChecked(),
        )
        page = target / _REPORT
        if batch.reporting and page.exists() and not (batch.overwrite or is_report(page)):
            raise ValueError(
                f"{page} exists and is no report; move it, or set Existing to Overwrite"
            )
        outcomes = self._outcomes = deque()

        def work(progress: Progress) -> Counter[str]:
            outputs, notes = batch.outputs([source], f"{target}{os.sep}")
            outcomes.extend(notes)
            counts: Counter[str] = Counter()

            def report(_file: Path, done: int, total: int) -> None:
                progress(counts.total() * total + done, len(outputs) * total)

            done = []
            for outcome in batch.run(outputs, report):
                done.append(outcome)
                counts[outcome.status] += 1
                outcomes.append(outcome)
            if (measured := batch.table_path(outputs)) and measured.exists():
                outcomes.append(f"the table is {measured}")
            if sections := [section for outcome in done for section in outcome.sections]:
                write_report(page, sections, True, failures_of(done))
                outcomes.append(f"the report is {page}")
            return counts

        self._repeated = RepeatedNotes()
        self.table.setRowCount(0)
        self.say("Running...")
        self.runner.start(
            work, lambda counts: self.say(", ".join(f"{n} {s}" for s, n in counts.items()) + ".")
        )

    def _list_outcomes(self) -> None:
        while self._outcomes:
            outcome = self._outcomes.popleft()
            if isinstance(outcome, str):
                add_row(self.table, ["Other files", _sentence(outcome) + "."])
                continue
            status = outcome.status.capitalize()
            if outcome.status == "written":
                status += f" as {outcome.output.name}"
            notes = outcome.messages
            if outcome.status != "failed":
                notes = self._repeated.fresh(outcome.source.name, notes)
            words = ". ".join([status, *(_sentence(in_dock_words(note)) for note in notes)])
            words += f". Warning: {outcome.warning.rstrip('.')}" if outcome.warning else ""
            source = outcome.source
            dicom = outcome.status != "skipped" and source.is_dir() and not is_zarr(source)
            add_row(self.table, [("DICOM in " if dicom else "") + source.name, words + "."])
