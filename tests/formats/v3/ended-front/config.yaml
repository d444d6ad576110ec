format_version: 3
sasim_version: 0.1.0
simulator: {parameters_as: dict, folder: /project}
parameters:
  size:
    start: 2.0
    values: [1, 2, 4, 8]
  kind:
    start: plain
    choices: [plain, boosted]
  boost: {start: 0.2, min: 0.0, max: 1.0, when: kind == 'boosted'}
objective: [cost, -flow]
constraints: [heat <= 0.6]
goal: minimize
budget: 30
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
