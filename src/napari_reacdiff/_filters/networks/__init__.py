"""The trained models, and the kernels that run them."""
