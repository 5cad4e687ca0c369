"""Filters that go by the order of values: grains, medians, Yaroslavsky and SUSAN."""
