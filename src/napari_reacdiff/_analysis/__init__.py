"""What calls filters or judges their results: tuning, profiles and quality."""
