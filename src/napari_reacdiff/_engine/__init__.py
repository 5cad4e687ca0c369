"""Axes, dtypes, tiles, threads, progress and Dask. The engine knows no filter."""
