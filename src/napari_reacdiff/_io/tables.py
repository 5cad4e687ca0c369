"""CSV files that spreadsheets read as meant."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

_NO_VALUES = "frame", "measured", "index"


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


def _wanted(names: list[str]) -> list[int]:
    """Return the columns of coordinates in their axes' order, or else those of values."""
    for known in ([f"axis-{n}" for n in range(len(names))], "zyx"):
        if found := [names.index(name) for name in known if name in names]:
            return [*found, names.index("angle")] if "angle" in names else found
    return [n for n, name in enumerate(names) if name and not name.startswith(_NO_VALUES)]


def read_columns(path: Path) -> list[list[float]]:
    """Read by its columns' names a table that a run has written, or napari, or a spreadsheet."""
    try:
        lines = path.read_text("utf-8-sig").splitlines()
        head = next((line for line in lines if line.strip()), "")
        delimiter = max(",;\t", key=head.count)
        rows = list(enumerate(csv.reader(lines, delimiter=delimiter), 1))
    except (ValueError, csv.Error):
        raise ValueError(f"{path} is no table in UTF-8; save it as such a CSV") from None
    rows = [(at, row) for at, row in rows if "".join(row).strip() and not row[0].startswith("sep=")]
    names = [name.strip().lower() for name in rows[0][1]] if rows else []
    if not (wanted := _wanted(names)) or any(name[:1].isdigit() for name in names):
        raise ValueError(f"{path} must hold a row of names, and then rows of numbers")
    # These too must be numbers, which keeps a row of totals out.
    counting = [names.index(name) for name in ("frame", "index") if name in names]

    def number(at: int, row: list[str], column: int) -> float:
        text = row[column].replace("\u2212", "-") if column < len(row) else ""
        try:
            # Spreadsheets part cells by semicolons where the comma is the decimal point.
            return float(text.replace(",", ".") if delimiter == ";" else text)
        except ValueError:
            words = f"line {at} of {path} has {text!r} under {names[column]!r}, and needs a number"
            raise ValueError(words) from None

    found = [[number(at, row, n) for n in (*counting, *wanted)] for at, row in rows[1:]]
    return [row[len(counting) :] for row in sorted(found, key=lambda row: row[: len(counting)])]
