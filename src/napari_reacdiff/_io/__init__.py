"""Files and their metadata, one format a module, and batches of them."""
