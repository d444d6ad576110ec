"""One call `(x, seed) -> float`: Python functions, external programs and built-in models."""
