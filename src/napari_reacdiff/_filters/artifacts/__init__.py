"""Filters for what is not noise: hot pixels, cosmic rays, stripes and ripple."""
