"""Reading and writing a file from a script."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from .._engine.thread_pool import usable_cores
from .._picture.arrays import ImageLike, as_image
from .._picture.notes import FileError, warn
from .._picture.picture import Picture
from . import atomic
from .core.items import guessed
from .core.sink import Sink
from .formats import table
from .runs.naming import check_suffix
from .saving import save


def read(path: str | os.PathLike[str], series: int | str | None = None) -> Picture:
    """Read an image, with what its file says about it.

    Parameters
    ----------
    path : str or PathLike
        A file in any format that the plugin opens, or a folder of DICOM or OME-Zarr.
    series : int or str, optional
        Which image to take from a file with several: its number from 0, or its name.

    Returns
    -------
    picture : Picture
        Its `data` are a NumPy or Dask array, and `axes` has one letter for each axis.
        `spacing` gives the pixel size and unit along those letters, `channels` their names,
        `optics` the microscope, and `notes` what was assumed.

    Raises
    ------
    FileError
        If the file is missing, damaged or of no known format.

    References
    ----------
    Goldberg IG et al. (2005). The Open Microscopy Environment (OME) Data Model and XML
    file. Genome Biology 6.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/flat.npy", np.ones((4, 5)))
    ...     read(f"{folder}/flat.npy").axes
    'YX'
    """
    return table.read(Path(path), series)


def write(
    path: str | os.PathLike[str],
    image: ImageLike,
    like: Picture | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write an image, in the format that the path's suffix names.

    Parameters
    ----------
    path : str or PathLike
        The file, such as ``result.ome.tif``. A DICOM series of several files becomes a
        folder of that name.
    image : array_like
        Any real NumPy, Dask or Zarr array, or a `Picture`, whose recipe is then recorded.
    like : Picture, optional
        What `read` gave for the source. The result gets its axes, pixel size and header,
        and must have its shape.
    overwrite : bool, optional
        Whether a file that exists is replaced.

    References
    ----------
    Goldberg IG et al. (2005). The Open Microscopy Environment (OME) Data Model and XML
    file. Genome Biology 6.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/flat.tif", np.ones((4, 5), "u2"))
    ...     read(f"{folder}/flat.tif").data.shape
    (4, 5)
    """
    like, data = like or (image if isinstance(image, Picture) else None), as_image(image)
    if like is not None and not isinstance(like, Picture):
        raise TypeError(f"like is a {type(like).__name__}; it must be a Picture")
    if like is not None and like.data.shape != data.shape:
        raise ValueError(
            f"image has the shape {data.shape} and like {like.data.shape}; they must be the same"
        )
    target = Path(path)
    check_suffix(suffix := table.suffix_of(target) or target.suffix)
    # Whatever made the source did not make other pixels.
    picture = like.holding(data) if like else guessed(data)
    if like and isinstance(image, Picture):
        picture = replace(picture, recipe=image.recipe, channel_recipes=image.channel_recipes)
    if os.path.lexists(target) and not overwrite:
        raise FileError(f"{target} exists; replace it with overwrite=True")
    atomic.check_replaceable(target, overwrite, picture)
    save(picture, target, sink := Sink(suffix, num_workers=usable_cores()), overwrite)
    clipped = (
        [f"{int(sink.clipped):,} pixels were clipped to fit the format"] if sink.clipped else []
    )
    warn([*sink.notes, *clipped], 2)
