"""The public filter functions, one family a module, and what they share."""
