"""Outputs appear whole or not at all, and replace nothing that they do not stand for."""

from __future__ import annotations

import contextlib
import os
import shutil
import socket
import uuid
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from .._picture.notes import FileError, Note
from .._picture.picture import Picture
from .core.checks import MissingLibraryError
from .core.planes import close_idle
from .formats import dicom, table

# The machine is in the name, as only its own processes can be known to be dead.
_PREFIX = f".reacdiff-{zlib.crc32(socket.gethostname().encode()):08x}-"
# Holds a store, under its own name, for the moment in which it is swapped for the new one.
_OLD = "replaced"


def check_replaceable(
    path: Path, overwrite: bool, picture: Picture, sources: Sequence[Path] = ()
) -> None:
    """Refuse an output whose place is taken by more than one image, whatever `overwrite` says."""
    for source in sources:
        if path.resolve() in source.resolve().parents:
            raise FileError(f"{path} holds the input {source}, so it is not replaced")
    if not os.path.lexists(path):
        return
    if not overwrite and path.resolve() in map(Path.resolve, sources):
        raise FileError(
            Note(
                f"{path} is the input itself",
                "overwrite=True",
                advice="name another output, or add {0} to lose it",
                kind="loss",
            )
        )
    if not overwrite:
        raise FileError(
            Note(
                f"{path} exists",
                "overwrite=True",
                "skip_existing=True",
                advice="add {0} to replace it, or {1}",
            )
        )
    if path.is_dir() and table.suffix_of(path) == ".dcm" and dicom.is_series(path):
        return
    if path.is_dir() and not table.is_zarr(path):
        raise FileError(f"{path} is a folder that holds no Zarr image, so it is not replaced")
    if surplus := _surplus(path, picture):
        raise FileError(
            f"{path} holds more than this would put back ({surplus}), so it is not replaced; "
            "name another output"
        )


def _surplus(path: Path, picture: Picture) -> str:
    try:
        module = table.module_for(table.format_of(path) or "npy")
        with table.reading():
            if hasattr(module, "surplus"):
                return str(module.surplus(path, picture))
            items = table.contents(path)
    except MissingLibraryError:
        raise
    except FileError:
        # A file that is no image cannot hold several, but a folder may hold anything.
        return "a store that cannot be read" if path.is_dir() else ""
    if any(item.files for item in items):
        return "a part of a set of files"
    return f"{len(items)} images" if len(items) > 1 else ""


def _put_back(folder: Path) -> bool:
    """Return a store to its place if nothing has taken that, and say whether all is well."""
    with contextlib.suppress(OSError):
        for old in folder.glob(f"{_OLD}/*"):
            if not os.path.lexists(folder.parent / old.name):
                old.rename(folder.parent / old.name)
        return True
    return False


def sweep(folder: Path) -> None:
    """Remove what killed runs have left."""
    for left in folder.glob(f"{_PREFIX}*"):
        owner = left.name.removeprefix(_PREFIX).partition("-")[0]
        # The first release kept a replaced store without its name; such a folder is left alone.
        nameless = table.is_zarr(left / _OLD)
        if (
            owner.isdigit()
            and not psutil.pid_exists(int(owner))
            and not nameless
            and _put_back(left)
        ):
            shutil.rmtree(left, ignore_errors=True)


@contextlib.contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path that no reader takes for an image, and rename it on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # On Windows `mkdtemp` would leave the output readable by its owner alone.
    (folder := path.parent / f"{_PREFIX}{os.getpid()}-{uuid.uuid4().hex[:12]}").mkdir()
    draft = folder / "draft.partial"
    try:
        yield draft
        if draft.is_file():
            # After a power cut the name must not have reached the disk before the pixels.
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        if os.path.lexists(path) and not overwrite:
            raise FileError(f"{path} has appeared meanwhile, so it is not replaced")
        if os.path.lexists(path) and (path.is_dir() or draft.is_dir()):
            (folder / _OLD).mkdir()
            path.rename(folder / _OLD / path.name)
        # Windows replaces no file that is open, and the input may be this one.
        close_idle()
        draft.replace(path)
    finally:
        if _put_back(folder):
            shutil.rmtree(folder, ignore_errors=True)
