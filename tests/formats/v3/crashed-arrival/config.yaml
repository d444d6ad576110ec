format_version: 3
sasim_version: 0.1.0
simulator: {folder: /project}
parameters:
  x0: {start: 5.0, min: -5.0, max: 9.0}
  x1: {start: 1.0, min: -5.0, max: 9.0}
goal: minimize
budget: 60
method: {name: auto, batch: 4, directions: null, lookahead: 0, order: arrival}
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
