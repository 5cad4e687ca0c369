"""DICOM: one frame, many frames, or a folder with any number of series."""

from .series import contents as contents
from .series import contents_of as contents_of
from .series import is_dicom as is_dicom
from .writing import is_series as is_series
from .writing import write as write
