"""Writing one picture to a path; batches and napari's writer share this."""

from __future__ import annotations

import shutil
from pathlib import Path

from .._picture.notes import FileError, note_of
from .._picture.picture import Picture
from . import atomic
from .core.items import check_image
from .core.sink import Sink
from .formats import table
from .recipe_arrays import with_arrays_beside
from .sidecars import write_sidecars


def save(picture: Picture, path: Path, sink: Sink, overwrite: bool) -> None:
    """Check first with `atomic.check_replaceable`, before the pixels are computed."""
    writer, path = table.module_for(table.SUFFIXES[sink.suffix]), path.absolute()
    check_image(picture)
    is_tiff = table.SUFFIXES[sink.suffix] == "tiff"
    if picture.format == "tiff" and "geo" in picture.native and not is_tiff:
        sink.notes.append("its place on the map is kept only in TIFF")
    picture = picture.filled() if is_tiff else picture
    try:
        with atomic.replacing(path, overwrite) as draft:
            writer.write(with_arrays_beside(picture, path.parent, sink.notes), draft, sink)
            # The image comes last, so that all which belongs to it is there when it is.
            write_sidecars(picture, path, overwrite, sink.notes)
    except OSError as error:
        cause: str = note_of(error)
        if not error.errno and path.parent.exists():
            # NumPy reports a short write, and not the reason for it.
            cause += f"; the disk has {shutil.disk_usage(path.parent).free / 1e6:,.0f} MB free"
        raise FileError(f"{path} cannot be written: {cause}") from error
