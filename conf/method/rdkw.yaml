# Random-direction Kiefer-Wolfowitz: steps along the direction that it probes.
name: rdkw
sides: 2
perturbation: bernoulli
directions: 1
