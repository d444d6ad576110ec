"""`auto`: a Newton-like randomized-difference method that sets its own gains (docs/auto.md)."""
