# A curved valley, least at x = 1.
name: rosenbrock
dim: 5
noise: independent
sigma: 0.1
stream: ${seed}
