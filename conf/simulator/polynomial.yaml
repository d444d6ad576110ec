# One polynomial in each parameter, summed; coefficients run from the constant up.
name: polynomial
dim: 5
noise: independent
sigma: 0.1
stream: ${seed}
