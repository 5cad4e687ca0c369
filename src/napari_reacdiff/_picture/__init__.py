"""The one description of an image, and the notes that come with it."""
