"""CSV files that spreadsheets read as meant."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def as_written(text: str) -> str:
    # A spreadsheet would run text that starts like a formula.
    risky = text.lstrip().startswith(tuple("=+-@")) or text.startswith(tuple("\t\r\n"))
    return f"'{text}" if risky else text


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_written(value)
    if isinstance(value, int):
        return value
    return "" if value is None or math.isnan(value) else float(value)


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    # The byte-order mark tells Excel that "µm" is UTF-8.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)


def read_columns(path: Path) -> list[list[float]]:
    """Read a table that a run has written, or napari, without its row numbers and measurements."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            names, *rows = csv.reader(file)
        kept = [
            n for n, name in enumerate(names) if not name.startswith(("frame", "measured", "index"))
        ]
        return [[float(row[n]) for n in kept] for row in rows]
    except (ValueError, IndexError, csv.Error):
        raise ValueError(f"{path} must hold a row of names, and then rows of numbers") from None
