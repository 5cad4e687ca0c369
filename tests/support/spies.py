"""An array of any size that counts the pixels read from it."""

import dask.array as da
import numpy as np


class Counting:
    dtype = np.dtype(np.uint16)

    def __init__(self, shape):
        self.shape, self.ndim, self.pixels = shape, len(shape), 0

    def __getitem__(self, index):
        shape = np.broadcast_to(0, self.shape)[index].shape
        self.pixels += np.prod(shape)
        return np.random.default_rng(0).integers(90, 110, shape, self.dtype)

    def lazily(self, chunks):
        return da.from_array(self, chunks, name=False, meta=np.empty((0,) * self.ndim, self.dtype))
