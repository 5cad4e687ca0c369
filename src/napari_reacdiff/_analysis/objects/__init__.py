"""Measuring labelled objects: their shapes, their intensities and the errors of those."""
