format_version: 2
sasim_version: 0.1.0
simulator: {folder: .}
parameters:
  x0: {start: 1.0, min: 0.0, max: 9.0}
  x1: {start: 1.0, min: 0.01, max: 3.0}
fit:
  level:
    values: [3.0, 2.011, 1.348, 0.904, 0.606, null, 0.272, 0.182]
    loss: squares
    sigma: 0.02
prior: 0.25
goal: minimize
budget: 40
method: {name: auto, batch: null, directions: null, lookahead: 0}
seed: 0
crn: true
stop: {seconds: null, iterations: null, halfwidth: null, target: null}
workers: 0
ray:
  address: null
  cpus: 1.0
  gpus: 0.0
  memory_gb: null
  resources: {}
  wait_seconds: 600.0
  max_workers: null
mirror: null
