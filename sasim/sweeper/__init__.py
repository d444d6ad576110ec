"""hydra/sweeper=sasim: a Hydra program's jobs as the calls of an ordinary run."""
