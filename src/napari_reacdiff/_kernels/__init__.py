"""Serial Numba kernels that release the GIL: arrays and numbers in, arrays out.

Submodules load on first use, so that forms and `--help` do not wait for Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
