format_version: 3
sasim_version: 0.1.0
simulator: {folder: /project}
parameters:
  x0: {start: 4.0, min: -3.0, max: 7.0}
  x1: {start: 0.0, min: -3.0, max: 7.0}
paired: true
goal: maximize
budget: 40
method: {name: auto, batch: null, directions: null, lookahead: 0, order: asked}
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
