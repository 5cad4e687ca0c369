"""Which module reads and writes a path.

Each has `contents(path)`, which lists a file's images. One that writes has
`write(picture, path, sink)`, and may have `surplus(path, picture)`, which names what a file
holds that writing the picture over it would not put back.
"""

from __future__ import annotations

import contextlib
import errno
import importlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType

from ..._catalog.array_files import is_reference
from ..._picture.notes import FileError, Note, assumed, note_of
from ..._picture.picture import Picture
from ..core.items import Item, check_image, without_print_size
from .dicom import is_dicom

# For each module: the suffixes that it writes, and those that it only reads.
_MODULES = {
    "tiff": (".ome.tif .ome.tiff .tif .tiff .btf", ".ome.btf .tf2 .tf8 .lsm .stk .svs .qptiff"),
    "omezarr": (".ome.zarr .zarr", ""),
    "fits": (".fits .fit .fts .fits.gz", ".fit.gz .fts.gz .fits.fz .fz"),
    "nifti": (".nii .nii.gz", ""),
    "mrc": (".mrc .mrcs .map .rec .ccp4 .st .ali .preali", ".mrc.gz .map.gz .mrc.bz2"),
    "photo": (".png", ".jpg .jpeg .jfif .bmp .gif .webp .pgm .ppm"),
    "npy": (".npy", ""),
    "dicom": (".dcm", ".dicom .ima"),
    "hdf5": ("", ".h5 .hdf5 .hdf .nxs .hspy"),
    "nrrd": ("", ".nrrd .nhdr"),
    "deltavision": ("", ".dv .r3d"),
    "nikon": ("", ".nd2"),
    "zeiss": ("", ".czi"),
    "leica": ("", ".lif .lof"),
}
SUFFIXES = {s: name for name, lists in _MODULES.items() for s in " ".join(lists).split()}
WRITABLE = tuple(suffix for written, _ in _MODULES.values() for suffix in written.split())
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")


def suffix_of(path: Path) -> str:
    """Return the longest known suffix, in lower case, or an empty string."""
    return max((s for s in SUFFIXES if path.name.lower().endswith(s)), key=len, default="")


def stem_of(path: Path) -> str:
    name = path.resolve().name if path.name in ("", "..") else path.name
    return name[: len(name) - len(suffix_of(Path(name)))]


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ZARR_MARKS[:3])


def format_of(path: Path) -> str:
    """Return the name of the module that reads an existing path, or an empty string."""
    if not path.is_dir():
        return SUFFIXES.get(suffix_of(path)) or ("dicom" if is_dicom(path) else "")
    if is_zarr(path):
        return "omezarr"
    return "dicom" if any(map(is_dicom, path.iterdir())) else ""


def module_for(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turn any fault in a file into a `FileError`."""
    try:
        yield
    except FileError:
        raise
    except ImportError as error:
        raise FileError(f"a library that reads it is broken: {note_of(error)}") from error
    except MemoryError as error:
        raise FileError("there is not enough memory to read it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            # The system has named the cause, such as too many open files.
            raise FileError(note_of(error)) from error
        # Each library has errors of its own for a damaged file.
        raise FileError(
            f"it cannot be read, and may be incomplete, truncated or damaged ({note_of(error)})"
        ) from error


def contents(path: Path) -> list[Item]:
    with reading():
        if not path.exists():
            raise FileError("there is no such file")
        if not (name := format_of(path)):
            raise FileError("this is no format that can be read: " + " ".join(SUFFIXES))
        items = module_for(name).contents(path.resolve())
    return [replace(item, load=partial(_completed, item.load, path.resolve())) for item in items]


def _completed(load: Callable[[], Picture], path: Path) -> Picture:
    """Say where the arrays of an image's recipe lie, and drop a size that is only for printing."""
    picture = without_print_size(load())
    # One file of a DICOM series lies in the folder that is the output.
    folder = path.parent.parent if suffix_of(path.parent) == ".dcm" else path.parent
    return picture.with_recipes(
        lambda value: value | {"folder": str(folder)} if is_reference(value) else value
    )


def choose(items: list[Item], series: int | str | None) -> int:
    """Find an image by its number or its name."""
    names = [item.name for item in items]
    if series is None:
        return next((index for index, item in enumerate(items) if item.prominent), 0)
    if isinstance(series, str) and names.count(series) == 1:
        return names.index(series)
    if isinstance(series, str) or not 0 <= series < len(items):
        names_too = ", which `reacdiff info` lists by name" * any(names)
        advice = f"{{0}} is out of range: it has images 0 to {len(items) - 1}{names_too}"
        raise FileError(Note("", f"series={series}", advice=advice))
    return series


def load(items: list[Item], series: int | str | None = None) -> Picture:
    """Read one image, lazily if it is large, and say so if there was a choice."""
    index = choose(items, series)
    with reading():
        picture = check_image(items[index].load())
    if series is not None or len(items) == 1:
        return picture
    name = f" ({items[index].name})" if items[index].name else ""
    note = assumed(
        f"it has {len(items)} images and number {index}{name} is used",
        *("series", "series=all"),
        advice="choose with {0}, or take each with {1}",
    )
    return replace(picture, notes=(note, *picture.notes))


def read(path: Path, series: int | str | None = None) -> Picture:
    return load(contents(path), series)
