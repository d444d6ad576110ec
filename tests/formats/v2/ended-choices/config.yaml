format_version: 2
sasim_version: 0.1.0
simulator: {parameters_as: dict, folder: .}
parameters:
  lanes: {start: 2.0, min: 1.0, max: 9.0, integer: true}
  toll: {start: 1.0, min: 0.0, max: 6.0, step: 0.5}
  rule:
    start: fifo
    choices: [fifo, edd, spt]
goal: minimize
budget: 50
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
