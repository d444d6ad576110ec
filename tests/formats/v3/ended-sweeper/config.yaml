format_version: 3
sasim_version: 0.1.0
simulator:
  hydra:
    command: [python, app.py, -m, hydra/sweeper=sasim, hydra.sweeper.budget=12, hydra.sweep.dir=ended-sweeper,
      'lr=tag(log,interval(1e-5,1))', 'model.layers=range(1,9)', batch=32]
    overrides: [batch=32]
    seed_key: null
  folder: /project
parameters:
  lr: {start: 0.1001, min: 1.0e-05, max: 1.0, log: true, digits: 14}
  model.layers: {start: 2.0, min: 1.0, max: 8.0, integer: true}
goal: minimize
budget: 12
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
