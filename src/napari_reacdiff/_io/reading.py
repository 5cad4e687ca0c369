"""Reading a file from a script."""

from __future__ import annotations

import os
from pathlib import Path

from .core.picture import Picture
from .formats import table


def read(path: str | os.PathLike[str], series: int | str | None = None) -> Picture:
    """Read an image, with what its file says about it.

    Parameters
    ----------
    path
        A file in any format that the plugin opens, or a folder of DICOM or OME-Zarr.
    series
        Which image to take from a file with several: its number from 0, or its name.

    Returns
    -------
    A record. Its `data` are a NumPy or Dask array, and `axes` has one letter for each
    axis. `steps` gives the pixel size and unit along those letters, `channels` their
    names, `optics` the microscope, and `notes` what was assumed.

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
