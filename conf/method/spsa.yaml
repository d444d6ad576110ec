# Simultaneous perturbation: two calls for each direction. Gains left out are calibrated.
name: spsa
sides: 2
perturbation: bernoulli
directions: 1
