"""The rows of a form that say where the PSF comes from."""
