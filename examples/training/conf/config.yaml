lr: 0.01
momentum: 0.5
weight_decay: 1e-4
steps: 500
# With null, each run draws its own.
seed: null
model: {layers: 2, width: 16, activation: tanh}

hydra:
  sweeper:
    params:
      lr: tag(log, interval(1e-3, 1))
      momentum: interval(0, 0.98)
      weight_decay: tag(log, interval(1e-6, 1e-2))
      model.layers: range(1, 5)
      model.width: choice(8, 16, 32, 64)
      model.activation: choice(relu, tanh)
