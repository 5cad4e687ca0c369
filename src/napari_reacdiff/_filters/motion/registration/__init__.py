"""Finding where each frame of a movie lies, whatever else changes in it."""
