"""From an image to labels: separate objects, and the phases of a material."""
