"""Numbers from callables: the user's own, finite differences, JAX and PyTorch."""
