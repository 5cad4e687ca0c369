"""The kernels of segmentation. Their arrays are contiguous (z, y, x), or flat."""
