"""Outputs appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import socket
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from .core.picture import FileError
from .formats.table import is_zarr, suffix_of

# The machine is in the name, as only its own processes can be known to be dead.
_PREFIX = f".reacdiff-{zlib.crc32(socket.gethostname().encode()):08x}-"
_OLD = "replaced"


def check_replaceable(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise FileError(f"{path} exists; add --overwrite to replace it, or --skip-existing")
    if path.is_dir() and not is_zarr(path):
        raise FileError(f"{path} is a folder that holds no Zarr image, so it is not replaced")


def sweep(folder: Path) -> None:
    """Remove what killed runs have left, unless it holds an output being replaced."""
    for left in folder.glob(f"{_PREFIX}*"):
        owner = left.name.removeprefix(_PREFIX).partition("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)) and not (left / _OLD).exists():
            shutil.rmtree(left, ignore_errors=True)


@contextlib.contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{os.getpid()}-", dir=path.parent))
    draft, old = folder / f"draft{suffix_of(path)}", folder / _OLD
    try:
        yield draft
        check_replaceable(path, overwrite)
        if path.is_dir():
            path.rename(old)
        draft.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(folder, ignore_errors=True)
