"""The `sasim` command. Only this package imports Hydra."""
