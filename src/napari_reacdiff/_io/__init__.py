"""Files and batches of them."""
