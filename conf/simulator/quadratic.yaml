# Least at x = 1, with curvatures from 1 to condition.
name: quadratic
condition: 1.0
dim: 5
noise: independent
sigma: 0.1
stream: ${seed}
