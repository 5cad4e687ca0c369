"""Diffusion, reaction-diffusion, connected and line-integral filters.

Names load on first use, and nothing here imports Qt or napari.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
