format_version: 2
sasim_version: 0.1.0
simulator: {folder: .}
parameters:
  a: {start: 3.0, min: 0.2, max: 9.0}
  b: {start: 3.0, min: 0.2, max: 9.0}
objective: cost
constraints: [a + b <= 9, wait <= 2]
goal: minimize
budget: 60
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
  wait_seconds: 15.0
mirror: null
