# Spall's skewed quartic, least at x = 0.
name: quartic
dim: 5
noise: independent
sigma: 0.1
stream: ${seed}
