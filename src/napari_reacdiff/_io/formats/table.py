"""Which module reads and writes a path."""

from __future__ import annotations

import importlib
from pathlib import Path
from types import ModuleType

from ..core.picture import FileError, Picture
from .dicom import is_dicom

# Longer suffixes come before those that they end in.
SUFFIXES = {
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf"), "tiff"),
    **dict.fromkeys((".ome.zarr", ".zarr"), "omezarr"),
    **dict.fromkeys((".fits", ".fit", ".fts", ".fits.gz", ".fits.fz"), "fits"),
    **dict.fromkeys((".nii", ".nii.gz"), "nifti"),
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".rec"), "mrc"),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), "photo"),
    ".npy": "npy",
    ".dcm": "dicom",
}
WRITABLE = tuple(s for s in SUFFIXES if s not in (".jpg", ".jpeg", ".dcm", ".fits.fz"))


def suffix_of(path: Path) -> str:
    """Return the known suffix, in lower case, or an empty string."""
    return next((s for s in SUFFIXES if path.name.lower().endswith(s)), "")


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def format_of(path: Path) -> str:
    """Return the name of the module that reads an existing path, or an empty string."""
    if not path.is_dir():
        return SUFFIXES.get(suffix_of(path)) or ("dicom" if is_dicom(path) else "")
    if is_zarr(path):
        return "omezarr"
    return "dicom" if any(map(is_dicom, path.iterdir())) else ""


def module_for(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


def one_line(error: BaseException) -> str:
    words = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(words.split()) or type(error).__name__


def read(path: Path, series: int | None = None) -> Picture:
    """Read a file, lazily if it is large. Any fault in it is a `FileError`."""
    try:
        if not path.exists():
            raise FileError("there is no such file")
        if not (name := format_of(path)):
            raise FileError("this is no format that can be read: " + " ".join(SUFFIXES))
        return module_for(name).read(path.resolve(), series)
    except FileError:
        raise
    except PermissionError as error:
        raise FileError(one_line(error)) from error
    except Exception as error:
        # Each library has errors of its own for a damaged file.
        raise FileError(
            f"it cannot be read, and may be truncated or damaged ({one_line(error)})"
        ) from error
