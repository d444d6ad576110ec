"""40 to 100 parameters, and only a few calls for each."""

from functools import partial

import numpy as np

from scoreboard.problems.circuits import vqe
from scoreboard.problems.functions import branin, hartmann
from scoreboard.problems.makers import analytic, sampled


def hidden(f, start, lower, upper, dim, sigma, budget, best):
    """Only a few of the parameters matter, and the user does not know which."""
    active = np.random.default_rng(dim).choice(dim, len(start), replace=False)
    x0 = np.full(dim, 0.5)
    x0[active] = start

    def mean(x):
        return f(np.add(lower, x[active] * np.subtract(upper, lower)))

    return analytic(mean, x0, sigma, budget, lower=0, upper=1, best=best)


def regulator(states, inputs, budget):
    """The gains of a linear feedback law for a plant under random disturbances."""
    plant = np.random.default_rng(3)
    drift = 0.97 * np.linalg.qr(plant.normal(size=(states, states)))[0]
    steering = plant.normal(size=(states, inputs)) / states**0.5

    def cost(x, rng):
        state, total = np.zeros(states), 0.0
        for kick in rng.normal(size=(100, states)):
            force = np.clip(x.reshape(inputs, states) @ state, -5, 5)
            state = drift @ state + steering @ force + kick
            total += state @ state + force @ force
        return total / 100

    return sampled(cost, np.zeros(states * inputs), budget, -1, 1, posts=60)


def stocks(dim, budget):
    """Stock levels of many goods, whose demands differ a hundredfold in size."""
    mean = np.geomspace(5, 500, dim)

    def cost(x, rng):
        short = np.maximum(rng.gamma(5, mean / 5, (10, dim)) - x, 0)
        return np.sum(x + 5 * short.mean(axis=0))

    return sampled(cost, np.full(dim, 100.0), budget, 0, 1000, posts=300)


MANY = {
    "branin-in-40": partial(hidden, branin, [0.7, 0.7], [-5, 0], [10, 15], 40, 1.0, 120, 0.397887),
    "hartmann-in-100": partial(hidden, hartmann, [0.5] * 6, 0, 1, 100, 0.05, 300, -3.32237),
    "regulator-48": partial(regulator, 12, 4, 500),
    "stocks-60": partial(stocks, 60, 500),
    "vqe-48": partial(vqe, 6, 8, 1.0, 400, 1000),
}
