"""The denoiser and its networks."""
