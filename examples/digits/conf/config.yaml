optimizer: sgd
lr: 0.01
weight_decay: 1e-4
dropout: 0.1
width: 32
batch: 64
epochs: 3
# With null, each run draws its own.
seed: null

hydra:
  sweeper:
    params:
      optimizer: choice(sgd, adam)
      lr: tag(log, interval(1e-4, 1))
      weight_decay: tag(log, interval(1e-6, 1e-1))
      dropout: interval(0, 0.7)
      width: choice(16, 32, 64, 128)
      batch: choice(16, 32, 64, 128)
