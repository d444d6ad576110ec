"""Calibrations: a simulator gives a vector, whose mean is to match observed values."""

import numpy as np

from scoreboard.cases import FitCase
from scoreboard.problems.makers import own_stream
from scoreboard.problems.models import weekly_cases

TIMES = np.linspace(0, 10, 40)


def calibration(residuals, x0, lower, upper, budget, mean=None, **more):
    def sampled_mean(x):
        return np.mean([residuals(x, 2**31 + seed) for seed in range(300)], axis=0)

    def truth(x):
        return np.sum((mean or sampled_mean)(x) ** 2)

    more = {"noise": "shared", "mean_residuals": mean or sampled_mean} | more
    return FitCase(residuals, truth, x0, lower, upper, budget, **more)


def curve(model, exact, sigma, x0, lower, upper, budget, outliers=0):
    """The data are as noisy as a call. The truth is the distance to them without their outliers."""
    seen = exact + sigma * np.random.default_rng(1).normal(size=exact.size)
    spoilt = seen.copy()
    spoilt[np.random.default_rng(0).choice(seen.size, outliers, replace=False)] += 2 * np.ptp(seen)

    def residuals(x, seed):
        return model(x) - spoilt + sigma * own_stream(x, seed).normal(size=seen.size)

    more = {"loss": "cauchy" if outliers else "squares", "noise": "own"}
    return calibration(residuals, x0, lower, upper, budget, lambda x: model(x) - seen, **more)


def decays(x):
    return x[0] + x[1] * np.exp(-x[2] * TIMES) + x[3] * np.exp(-x[4] * TIMES)


def ringing(x):
    return x[0] * np.exp(-x[1] * TIMES) * np.cos(x[2] * TIMES + x[3])


def peaks(x):
    return np.exp(-(((TIMES[:, None] - x[1::3]) / x[2::3]) ** 2)) @ x[::3]


def logistic_growth(x):
    return x[0] / (1 + np.exp(-x[1] * (TIMES - x[2])))


def predators(x):
    """Lotka and Volterra's prey and predators, in Euler steps."""
    prey, hunters, path = 10.0, 5.0, []
    for _ in range(200):
        prey *= np.exp(0.05 * (x[0] - x[1] * hunters))
        hunters *= np.exp(min(0.05 * (x[2] * prey - x[3]), 2))
        path.append((prey, hunters))
    return np.ravel(path[::10])


def runoff(x, seed):
    """A catchment of two stores, under rain that is known only roughly."""
    rain = np.random.default_rng(7).gamma(0.3, 12, 120)
    rain *= np.random.default_rng(seed).lognormal(0, 0.15, 120)
    soil, quick, slow, flows = 20.0, 0.0, 30.0, []
    for today in rain:
        excess = today * min(soil / x[0], 1) ** x[1]
        soil = max(soil + today - excess - 2.5 * min(soil / x[0], 1), 0)
        quick, slow = quick + x[2] * excess, slow + (1 - x[2]) * excess
        flows.append(x[3] * quick + x[4] * slow)
        quick, slow = quick * (1 - x[3]), slow * (1 - x[4])
    return np.array(flows)


def one_run_of(simulate, true, x0, lower, upper, budget):
    seen = simulate(np.array(true, float), 1)
    return calibration(lambda x, seed: simulate(x, seed) - seen, x0, lower, upper, budget)


def root_cases(x, seed):
    return np.sqrt(weekly_cases(x, np.random.default_rng(seed)))


def demand(pairs, links, budget, network=0):
    """Trips between zones, from counts on links. A pair has two routes and shuns a crowded one."""
    rng, routes = np.random.default_rng(network), np.zeros((2, pairs, links))
    for route in routes.reshape(-1, links):
        route[rng.choice(links, 4, replace=False)] = 1
    true = rng.gamma(3, 40, pairs)
    capacity = 1.2 * true @ routes.mean(0) + 50

    def counts(trips):
        share = np.full(pairs, 0.5)
        for _ in range(6):
            flow = (trips * share) @ routes[0] + (trips * (1 - share)) @ routes[1]
            time = routes @ (1 + 0.15 * (flow / capacity) ** 4)
            share += 0.5 * (0.5 - 0.5 * np.tanh(time[0] - time[1]) - share)
        return flow

    def residuals(x, seed):
        return counts(np.random.default_rng(seed).poisson(x)) - seen

    start = true * rng.uniform(0.3, 1.1, pairs)
    seen = rng.poisson(counts(true))
    return calibration(residuals, start, 0, 1000, budget, lambda x: counts(x) - seen)


def blurred(dim, budget):
    """Every output depends on every parameter."""
    matrix = np.random.default_rng(3).normal(size=(2 * dim, dim)) / dim**0.5
    return curve(
        lambda x: np.tanh(matrix @ x),
        np.tanh(matrix @ np.sin(np.arange(dim))),
        0.02,
        np.zeros(dim),
        -2,
        2,
        budget,
    )


THREE_PEAKS = peaks(np.array([1, 2.5, 0.8, 0.6, 5, 1.2, 1.4, 7.6, 0.7]))
DECAYS, RINGING = decays([0.4, 2, 0.3, -1.5, 1.4]), ringing([2, 0.25, 1.5, 0.4])
DECAY_BOX = [1, 1, 0.1, -0.5, 3], [-2, 0, 0.01, -4, 0.01], [3, 5, 2, 0, 6]
FITS = {
    "epidemic-100": lambda: one_run_of(
        root_cases,
        [0.42, 4.0, 30, 0.35],
        [0.6, 6, 10, 0.5],
        [0.05, 1, 1, 0.05],
        [1.5, 14, 100, 1],
        100,
    ),
    "decays-120": lambda: curve(decays, DECAYS, 0.03, *DECAY_BOX, 120),
    "ringing-100": lambda: curve(
        ringing, RINGING, 0.1, [1, 0.6, 1.1, 0], [0, 0, 0.3, -2], [5, 2, 3, 2], 100
    ),
    "peaks-250": lambda: curve(
        peaks,
        THREE_PEAKS,
        0.05,
        [0.5, 2, 1.3, 0.5, 5.6, 1.3, 0.5, 8.2, 1.3],
        [0, 0, 0.2] * 3,
        [3, 10, 3] * 3,
        250,
    ),
    "demand-40": lambda: demand(40, 60, 200),
    "demand-300": lambda: demand(300, 250, 400),
}
WIDE = {
    "growth-60": lambda: curve(
        logistic_growth,
        logistic_growth([800, 1.2, 6]),
        20,
        [300, 0.4, 3],
        [0, 0, 0],
        [3000, 5, 10],
        60,
    ),
    "predators-150": lambda: curve(
        predators,
        predators([1.1, 0.4, 0.1, 0.4]),
        0.3,
        [0.8, 0.25, 0.15, 0.6],
        0.02,
        [3, 1, 0.5, 2],
        150,
    ),
    "runoff-120": lambda: one_run_of(
        runoff,
        [80, 2, 0.6, 0.45, 0.03],
        [200, 1, 0.3, 0.2, 0.1],
        [10, 0.2, 0, 0.05, 0.001],
        [500, 5, 1, 0.95, 0.3],
        120,
    ),
    "dense-30": lambda: blurred(30, 200),
    "demand-120": lambda: demand(120, 150, 100, network=1),
    "wrong-peaks": lambda: curve(
        peaks,
        THREE_PEAKS,
        0.05,
        [0.5, 3, 1.5, 0.5, 7, 1.5],
        [0, 0, 0.2] * 2,
        [3, 10, 3] * 2,
        150,
    ),
    "wrong-decays": lambda: curve(decays, DECAYS + 0.2 * np.sin(3 * TIMES), 0.03, *DECAY_BOX, 120),
    "outliers-decays": lambda: curve(decays, DECAYS, 0.03, *DECAY_BOX, 120, outliers=4),
    "outliers-growth": lambda: curve(
        logistic_growth,
        logistic_growth([5, 0.8, 4]),
        0.1,
        [2, 2, 6],
        [0, 0, 0],
        [20, 5, 10],
        80,
        outliers=6,
    ),
}
