# The base of every `sasim run`. docs/experiments.md describes each key.
defaults:
  - _self_
  - simulator: null
  - method: auto
  - experiment: null

seed: 0
crn: true
workers: null
run_dir: null
