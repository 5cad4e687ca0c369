"""What every dock shares."""
