"""Filters that follow contours: tensor diffusion, LIC, inpainting and upscaling."""
