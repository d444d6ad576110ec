# A local minimum near each small multiple of pi.
name: multimodal
dim: 5
noise: independent
sigma: 0.1
stream: ${seed}
