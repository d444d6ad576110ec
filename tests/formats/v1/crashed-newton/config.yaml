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
budget: 400
method:
  name: newton
  step: {a: null, offset: null, alpha: null, log: false}
  span: {c: null, gamma: null}
  averaging: null
  truncation: {radius: null, growth: geometric, reset: null}
  penalty: null
  interval: true
  gradient: kw
  perturbation: bernoulli
  directions: 1
  p: 3
  design: C2
  nodes: null
seed: 0
crn: true
stop: {seconds: null, iterations: null, halfwidth: null}
workers: 0
ray:
  address: null
  cpus: 1.0
  gpus: 0.0
  memory_gb: null
  resources: {}
  wait_seconds: 15.0
mirror: null
