"""Numba kernels. They are imported on first use, so that forms and `--help` do not wait."""
