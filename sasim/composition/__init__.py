"""From files, config groups and overrides to one experiment for each job, by Hydra."""
