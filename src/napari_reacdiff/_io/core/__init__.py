"""What every format shares: the picture, lazy reading and writing."""
