# @package _global_
# The example of Chen, Duncan and Pasik-Duncan (1999), section IV: the maximum of -x^2 + 4x + 2.
defaults:
  - override /simulator: polynomial
  - override /method: spsa

simulator:
  coefficients: [2, 4, -1]
  dim: 1
  start: 3
  sigma: 1
goal: maximize
crn: false
# 5,000 steps of two calls, and the final estimate.
budget: 10060
stop:
  iterations: 5000
method:
  sides: 1
  perturbation: segmented_uniform
  step: {a: 1, offset: 20, alpha: 1}
  span: {c: 1, gamma: 0.2}
  truncation: {radius: 2, growth: linear, reset: [5]}
  averaging: null
