"""The `sasim` command."""
