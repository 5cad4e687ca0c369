"""The docks that show one slice through several filters."""
