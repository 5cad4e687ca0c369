"""What a result has lost, what would survive in it, and how far it may be off."""
