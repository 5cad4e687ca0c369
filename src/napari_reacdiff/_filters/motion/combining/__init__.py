"""One image from several exposures."""
