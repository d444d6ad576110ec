"""Three unordered choices of four values each, and four numbers whose optimum depends on them."""

from functools import partial

import numpy as np

from scoreboard.cases import ChoiceCase
from scoreboard.problems.makers import own_stream


def shifting(shift, sigma, instance):
    """Each choice adds a cost and moves the optimum, and two of them interact."""
    rng = np.random.default_rng(instance)
    costs = sum(rng.uniform(0, 2, shape) for shape in [(4, 1, 1), (4, 1), 4])
    costs += rng.uniform(0, 1, (4, 4))
    moves, weights = rng.uniform(-shift, shift, (3, 4, 4)), np.array([0.3, 0.6, 1, 2])

    def mean(x):
        chosen = tuple(x[:3].astype(int))
        offsets = x[3:] - moves[range(3), chosen].sum(axis=0)
        return costs[chosen] - costs.min() + weights @ offsets**2

    def simulate(x, seed):
        return mean(x) + sigma * own_stream(x, seed).normal()

    start, lower, upper = (
        [choice] * 3 + [number] * 4 for choice, number in [(0, 2), (0, -4), (3, 4)]
    )
    return ChoiceCase(simulate, mean, start, lower, upper, 200, 0.0, choices=(4, 4, 4))


_KINDS = {"small-shifts": (0.4, 0.3), "large-shifts": (1.0, 0.3), "loud-noise": (0.7, 1.5)}
CHOICES = {
    f"{kind}-{instance}": partial(shifting, *sizes, instance)
    for kind, sizes in _KINDS.items()
    for instance in (0, 1)
}
