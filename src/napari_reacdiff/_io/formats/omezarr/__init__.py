"""OME-Zarr, and plain Zarr arrays."""

from .reading import contents as contents
from .writing import surplus as surplus
from .writing import write as write
