"""A Hydra program that trains a PyTorch network to read handwritten digits.

pip install torch scikit-learn
python train.py -m hydra/sweeper=sasim hydra.sweeper.budget=60

The digits are those of E. Alpaydin and C. Kaynak, as scikit-learn ships them.
"""

import functools

import hydra
import numpy as np
import torch
from sklearn.datasets import load_digits
from torch import nn

OPTIMIZERS = {"sgd": functools.partial(torch.optim.SGD, momentum=0.9), "adam": torch.optim.Adam}


def validation_loss(cfg, rng):
    torch.set_num_threads(1)
    torch.manual_seed(rng.integers(2**32))
    pixels, labels = map(torch.tensor, load_digits(return_X_y=True))
    pixels = pixels.float() / 16
    training, held_out = torch.randperm(len(labels)).chunk(2)
    network = nn.Sequential(
        nn.Linear(64, cfg.width), nn.ReLU(), nn.Dropout(cfg.dropout), nn.Linear(cfg.width, 10)
    )
    optimizer = OPTIMIZERS[cfg.optimizer](
        network.parameters(), lr=cfg.lr, weight_decay=cfg.weight_decay
    )
    for _ in range(cfg.epochs):
        for rows in training[torch.randperm(len(training))].split(cfg.batch):
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(pixels[rows]), labels[rows]).backward()
            optimizer.step()
    return nn.functional.cross_entropy(network.eval()(pixels[held_out]), labels[held_out]).item()


@hydra.main("conf", "config", version_base="1.3")
def main(cfg):
    loss = validation_loss(cfg, np.random.default_rng(cfg.seed))
    print(f"validation loss: {loss:.4f}")
    return loss


if __name__ == "__main__":
    main()
