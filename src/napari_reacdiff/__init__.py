"""Diffusion, reaction-diffusion, connected and line-integral filters, after five papers.

Each is a napari widget and a function. It runs on images, and on stacks slice by slice; in napari
it gives a new layer and a profile line. ``reaction_diffusion(image, None)`` is the place to start.
Around the filters, `suggest` and `assess` find and mend what an instrument has spoilt.

Names load on first use, and nothing here imports Qt or napari.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
