"""The table of a layer's objects, and the measuring behind it."""
