"""A Hydra program that knows nothing of sasim. It trains a small network to tell two spirals apart.

python train.py -m hydra/sweeper=sasim hydra.sweeper.budget=60
"""

import hydra
import numpy as np

ACTIVATIONS = {
    "relu": (lambda z: np.maximum(z, 0), lambda out: out > 0),
    "tanh": (np.tanh, lambda out: 1 - out**2),
}


def spirals(count, rng):
    turn, label = 9 * np.sqrt(rng.random(count)), rng.integers(2, size=count)
    arm = turn[:, None] * np.column_stack([np.cos(turn), np.sin(turn)]) * (2 * label - 1)[:, None]
    return (arm + rng.normal(0, 0.7, (count, 2))) / 4, label


def outputs(layers, x, activation):
    found = [x]
    for weights, bias in layers[:-1]:
        found.append(activation(found[-1] @ weights + bias))
    return [*found, found[-1] @ layers[-1][0] + layers[-1][1]]


@np.errstate(all="ignore")
def validation_loss(cfg, rng):
    data = np.random.default_rng(0)
    (x, labels), (held_x, held_labels) = spirals(400, data), spirals(1000, data)
    activation, slope = ACTIVATIONS[cfg.model.activation]
    sizes = [2, *[cfg.model.width] * cfg.model.layers, 1]
    layers = [
        [rng.normal(0, sizes[i] ** -0.5, sizes[i : i + 2]), np.zeros(sizes[i + 1])]
        for i in range(len(sizes) - 1)
    ]
    speeds = [[0 * part for part in layer] for layer in layers]
    rate, momentum, decay = cfg.lr, cfg.momentum, cfg.weight_decay
    for rows in rng.integers(len(x), size=(cfg.steps, 32)):
        *inputs, logits = outputs(layers, x[rows], activation)
        error = (1 / (1 + np.exp(-logits)) - labels[rows, None]) / len(rows)
        for layer, speed, below in zip(layers[::-1], speeds[::-1], inputs[::-1], strict=True):
            speed[0] = momentum * speed[0] + below.T @ error + decay * layer[0]
            speed[1] = momentum * speed[1] + error.sum(axis=0)
            error = error @ layer[0].T * slope(below)
            layer[0], layer[1] = layer[0] - rate * speed[0], layer[1] - rate * speed[1]
    margins = outputs(layers, held_x, activation)[-1][:, 0] * (2 * held_labels - 1)
    return float(np.logaddexp(0, -margins).mean())


@hydra.main("conf", "config", version_base="1.3")
def main(cfg):
    loss = validation_loss(cfg, np.random.default_rng(cfg.seed))
    print(f"validation loss: {loss:.4f}")
    return loss


if __name__ == "__main__":
    main()
