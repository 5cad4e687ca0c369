"""What the window shows of a result's evidence."""
