"""Measuring images: the noise model, parameter tuning and line profiles."""
