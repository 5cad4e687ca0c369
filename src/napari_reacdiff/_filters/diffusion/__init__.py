"""Morfu's four filters, and the two-species systems."""
