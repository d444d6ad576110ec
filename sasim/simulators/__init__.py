"""One call of a simulator: Python functions, external programs and built-in models."""
