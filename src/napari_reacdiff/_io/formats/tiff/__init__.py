"""TIFF: plain, ImageJ, OME, Micro-Manager, LSM, STK and BigTIFF."""

from .reading import contents as contents
from .writing import write as write
