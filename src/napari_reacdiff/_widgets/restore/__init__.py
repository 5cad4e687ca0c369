"""The Restore dock: what an image needs, as steps that the user can change."""
