"""Layers: their geometry, results and views. Nothing here needs a window."""
