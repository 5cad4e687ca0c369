"""Removing noise with a trained model: from slices, volumes, channels and movies."""
