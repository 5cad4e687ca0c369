"""The profile line and its plot."""
