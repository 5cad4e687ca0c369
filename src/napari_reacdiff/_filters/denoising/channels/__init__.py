"""Denoising channels together, through their principal components."""
