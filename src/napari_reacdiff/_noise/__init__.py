"""The noise model, its estimation, and making noise uniform."""
