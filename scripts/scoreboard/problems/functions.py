"""Analytic test functions."""

import numpy as np


def skewed_quartic(x):
    z = np.cumsum(x[::-1]) / x.size
    return z @ z + 0.1 * np.sum(z**3) + 0.01 * np.sum(z**4)


def rosenbrock(x):
    return np.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2)


def rotation(d, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(d, d)))[0]


def ellipsoid(d, condition, seed, optimum=2.0, rotate=True):
    q, w = rotation(d, seed) if rotate else np.eye(d), np.geomspace(1, condition, d)
    return lambda x: 0.5 * w @ (q @ (x - optimum)) ** 2


def units(x):
    z = x / np.geomspace(1e-3, 1e4, x.size) - 2
    return 1e6 * (z @ z)


def sphere(optimum):
    return lambda x: np.sum((x - optimum) ** 2)


def exponential(x):
    return np.sum(np.exp(x) - x - 1)


def holding_cost(x):
    best = np.linspace(0.5, 4, x.size)
    return np.sum(x / best + best / x - 2)


def well(x):
    return 1 - np.exp(-np.sum((x - 1.6) ** 2) / 2)


def staircase(x):
    return np.sum(np.floor(np.abs(x - 3.3) * 2) ** 2) / 4


def rippled(x):
    return np.sum((x - 1) ** 2 + 0.3 * (1 - np.cos(12 * (x - 1))))


def kinked(d, seed):
    q = rotation(d, seed)
    return lambda x: np.sum(np.abs(q @ (x - 0.5)))


def corner(d):
    """A coupled quadratic on the unit box whose optimum has every other coordinate on a bound."""
    q = rotation(d, 3)
    hessian = q.T @ np.diag(np.geomspace(1, 10, d)) @ q
    on_bound = np.arange(d) % 2 == 0
    best = np.where(on_bound, 1.0, 0.3)
    return lambda x: 0.5 * (x - best) @ hessian @ (x - best) - on_bound @ (x - best)


def log_cosh(d, seed):
    q = rotation(d, seed) * np.geomspace(1, 5, d)[:, None]
    return lambda x: np.sum(np.logaddexp(q @ (x + 2), -q @ (x + 2)) - np.log(2))


def powell(x):
    a, b, c, d = x[::4], x[1::4], x[2::4], x[3::4]
    return np.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


def beale(x):
    return sum((c - x[0] + x[0] * x[1] ** k) ** 2 for k, c in enumerate((1.5, 2.25, 2.625), 1))


def zakharov(x):
    s = 0.5 * np.arange(1, x.size + 1) @ x
    return x @ x + s**2 + s**4


def ackley(x):
    return (
        20
        + np.e
        - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
        - np.exp(np.mean(np.cos(2 * np.pi * x)))
    )


def pinball(x):
    z = x - np.linspace(5, 50, x.size)
    return np.sum(np.logaddexp(0, 4 * z + np.log(1 / 4)) * 1.25 - z - 1.25 * np.log(1.25))


def log_fit(x):
    return np.sum(np.log(x / np.geomspace(0.02, 30, x.size)) ** 2)


def decay_fit(x):
    t = np.linspace(0, 5, 20)
    fitted = x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t)
    return np.sum((fitted - 3 * np.exp(-2 * t) - 0.5 * np.exp(-0.1 * t)) ** 2)


def trid(x):
    return np.sum((x - 1) ** 2) - x[1:] @ x[:-1]


def few_matter(x):
    return np.sum((x[:4] - 3) ** 2)


def wood(x):
    a, b, c, d = x
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def griewank(x):
    return 1 + x @ x / 4000 - np.prod(np.cos(x / np.sqrt(np.arange(1, x.size + 1))))


def branin(x):
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def styblinski_tang(x):
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def levy(x):
    w = 1 + (x - 1) / 4
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    return (
        np.sin(np.pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    )


_HARTMANN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    ),
    6: (
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}


def hartmann(x):
    steepness, places = map(np.array, _HARTMANN[x.size])
    return -np.array([1, 1.2, 3, 3.2]) @ np.exp(-(steepness * (x - 1e-4 * places) ** 2).sum(1))
