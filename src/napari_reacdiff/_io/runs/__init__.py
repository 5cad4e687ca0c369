"""Running a recipe over files; the command line and the Batch dock share this."""
