"""What is done to a model's result before it is returned."""
