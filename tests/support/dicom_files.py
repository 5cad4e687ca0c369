"""Writing DICOM files with chosen attributes."""

from pathlib import Path

import pydicom


def write_dicom(path, pixels, kind="MONOCHROME2", bits=16, elements=(), **attributes):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    dataset.set_pixel_data(pixels, kind, bits)
    dataset.update(attributes | {each.tag: each for each in elements})
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)


def item(**attributes):
    """Return a sequence of one item."""
    (dataset := pydicom.Dataset()).update(attributes)
    return [dataset]
