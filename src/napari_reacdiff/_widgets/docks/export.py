"""Asking where to save."""

from __future__ import annotations

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget


def ask_where(parent: QWidget, suggestion: str) -> Path | None:
    """Ask for a file to save, with the suggestion's suffix if the user gives none."""
    suffix = Path(suggestion).suffix
    name, _ = QFileDialog.getSaveFileName(
        parent, "Save", suggestion, f"{suffix[1:].upper()} (*{suffix})"
    )
    if not name:
        return None
    path = Path(name)
    # The dialog has asked about replacing this name only.
    return path if path.suffix or path.with_suffix(suffix).exists() else path.with_suffix(suffix)
