"""Hot pixels and cosmic rays."""
