"""Following a scene from frame to frame."""
