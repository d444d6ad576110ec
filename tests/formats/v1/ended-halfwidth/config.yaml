format_version: 1
sasim_version: 0.1.0
simulator:
  name: quadratic
  noise: independent
  sigma: 0.1
  weights: [1.0, 1.0]
  stream: 0
  dim: 2
  start: 3.0
  condition: 1.0
parameters:
  x0: {start: 3.0}
  x1: {start: 3.0}
goal: minimize
budget: 3000
method: {name: auto, directions: null, lookahead: 0}
seed: 0
crn: true
stop: {seconds: null, iterations: null, halfwidth: 0.1}
workers: 0
ray:
  address: null
  cpus: 1.0
  gpus: 0.0
  memory_gb: null
  resources: {}
  wait_seconds: 15.0
mirror: null
