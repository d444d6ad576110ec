"""The coordinator loop and its evaluators. Only this package imports Ray."""
