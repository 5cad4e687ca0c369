"""Uneven light: shading, background and bleaching."""
