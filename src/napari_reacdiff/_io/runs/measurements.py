"""A run that ends in labels: their type in a file, and the one table of all files."""

from __future__ import annotations

import contextlib
import csv
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._analysis.objects.runs import measured
from ..._catalog.declarations import Table
from ..._catalog.recipe import Recipe
from ..._catalog.registry import find_filter
from ..._catalog.step import StepResult
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Pixels
from ..._picture.notes import FileError, Note
from .. import atomic
from ..formats import table
from ..tables import as_written, write_csv

# The first columns: the input's name, and that of its labels, which no other input shares.
_KEYS = ["file", "labels_file"]


def labels_of(steps: Sequence[Recipe]) -> str:
    """Return what the last step numbers, if it gives labels."""
    return find_filter(steps[-1].filter).purpose.labels if steps else ""


def table_of(
    steps: Sequence[StepResult], labels: Pixels, workers: int | None, progress: Progress
) -> Table:
    """Return a filter's own table if it has one, and else the objects' measurements."""
    last = steps[-1]
    for output in last.job.filter.outputs.values():
        if output.kind == "table" and output.derive:
            own = output.derive(last.run, ThreadPool(workers, progress))
            assert isinstance(own, Table)
            return own
    columns, unit = measured([step.job for step in steps], labels, None, workers, progress)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Table((*columns, "unit"), [(*row, unit) for row in rows])


def stored_type(labels: Pixels, wanted: str | None, output: Path) -> np.dtype:
    """Return a type that holds every label, and that most programs open."""
    most, kind = int(labels.max()), table.SUFFIXES[table.suffix_of(output)]
    usual = (
        labels.dtype if labels.dtype.itemsize == 1 else np.uint16 if most < 1 << 16 else np.uint32
    )
    dtype = np.dtype(wanted or usual)
    if dtype.kind == "f" or most > np.iinfo(dtype).max:
        words = f"{dtype} cannot hold its labels, which are whole numbers up to {most}"
        raise FileError(Note(words, "dtype", advice="leave {0} out"))
    if kind == "dicom" or (kind in ("mrc", "photo") and dtype.itemsize > 2):
        raise FileError(f"this format cannot hold labels of the type {dtype}; write TIFF or NIfTI")
    return dtype


class Measurements:
    """The CSV of a run. The rows of files that this run does not write again are kept."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path = path
        # By the name of the labels' file. Rows that were read hold their cells as text.
        self._rows: dict[str, list[dict[str, object]]] = {}
        self._written = 0.0
        if path.exists() and not self._read() and not overwrite:
            raise FileError(
                Note(
                    f"{path} exists and is no table of ours",
                    "overwrite",
                    advice="move it, or replace it with {0}",
                )
            )

    def _read(self) -> bool:
        try:
            with self.path.open(newline="", encoding="utf-8-sig") as file:
                reader = csv.DictReader(file)
                rows, names = list(reader), list(reader.fieldnames or ())
        except (OSError, ValueError, csv.Error):
            return False
        if names[: len(_KEYS)] != _KEYS or any(None in row for row in rows):
            return False
        for row in rows:
            cells = {name: text if name in _KEYS else _number(text) for name, text in row.items()}
            self._rows.setdefault(row[_KEYS[1]], []).append(cells)
        self._written = self.path.stat().st_mtime
        return True

    def is_current(self, output: Path) -> bool:
        """Whether it has rows for these labels, and was written after them."""
        return as_written(output.name) in self._rows and self._written >= output.stat().st_mtime

    def replace(self, source: Path, output: Path, tables: Sequence[Table]) -> None:
        names = dict(zip(_KEYS, (source.name, output.name), strict=True))
        self._rows[as_written(output.name)] = [
            names
            | ({"image": number} if tables[1:] else {})
            | dict(zip(each.columns, row, strict=True))
            for number, each in enumerate(tables)
            for row in each.rows
        ]

    def write(self) -> None:
        names = dict.fromkeys(_KEYS)
        for rows in self._rows.values():
            names |= dict.fromkeys(name for row in (*rows[:1], *rows[-1:]) for name in row)
        cells = ([row.get(name) for name in names] for rows in self._rows.values() for row in rows)
        with atomic.replacing(self.path.absolute(), True) as draft:
            write_csv(draft, itertools.chain([list(names)], cells))


def _number(text: str | None) -> object:
    for kind in (int, float):
        with contextlib.suppress(TypeError, ValueError):
            return kind(text)  # type: ignore[arg-type]
    return {"True": True, "False": False}.get(text or "", text or None)
