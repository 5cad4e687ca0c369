"""Stripes, dead lines and ripple."""
