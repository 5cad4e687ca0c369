"""FITS, with its header, its coordinates and its other units."""

from .reading import contents as contents
from .writing import surplus as surplus
from .writing import write as write
