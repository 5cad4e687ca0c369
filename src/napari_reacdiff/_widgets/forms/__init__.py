"""The filters' forms."""
