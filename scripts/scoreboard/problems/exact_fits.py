"""Least-squares problems of Moré, Garbow and Hillstrom (1981) that are not among NIST's."""

from functools import partial

import numpy as np

from scoreboard.cases import FitCase

exp = np.exp


class ExactFit(FitCase):
    # The strictest tolerance of Moré and Wild (2009).
    floor = 1e-7


def exact_fit(residuals, start, best):
    """With the calls for 15 gradients."""

    def squares(x):
        return np.sum(residuals(np.asarray(x, float)) ** 2)

    def simulate(x, seed):
        return residuals(np.asarray(x, float))

    return ExactFit(simulate, squares, start, -np.inf, np.inf, 15 * (len(start) + 1), best, "none")


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def freudenstein_roth(x):
    return x[0] + np.array(
        [((5 - x[1]) * x[1] - 2) * x[1] - 13, ((x[1] + 1) * x[1] - 14) * x[1] - 29]
    )


def brown_badly_scaled(x):
    return np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


def beale(x):
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))


def jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


def bard(x):
    u = np.arange(1, 16)
    y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    return y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gulf(x):
    t = np.arange(1, 100) / 100
    return exp(-(np.abs(25 + (-50 * np.log(t)) ** (2 / 3) - x[1]) ** x[2]) / x[0]) - t


def wood(x):
    pairs = 10**0.5 * (x[1] + x[3] - 2), (x[1] - x[3]) / 10**0.5
    return np.array([*rosenbrock(x), 90**0.5 * (x[3] - x[2] ** 2), 1 - x[2], *pairs])


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def biggs(x):
    t = np.arange(1, 14) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


def brown_almost_linear(x):
    return np.append(x[:-1] + x.sum() - x.size - 1, x.prod() - 1)


def trigonometric(x):
    return x.size - np.cos(x).sum() + np.arange(1, x.size + 1) * (1 - np.cos(x)) - np.sin(x)


def powell_badly_scaled(x):
    return np.array([1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001])


def helical_valley(x):
    turns = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def box_three(x):
    t = np.arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def powell_singular(x):
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def penalty(x):
    return np.append(1e-5**0.5 * (x - 1), x @ x - 0.25)


def variably_dimensioned(x):
    total = np.arange(1, x.size + 1) @ (x - 1)
    return np.append(x - 1, [total, total**2])


def boundary_value(x):
    h, padded = 1 / (x.size + 1), np.pad(x, 1)
    return 2 * x - padded[:-2] - padded[2:] + h**2 * (x + h * np.arange(1, x.size + 1) + 1) ** 3 / 2


def broyden_tridiagonal(x):
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def chebyquad(x):
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, x.size).mean(axis=0)[1:]
    return means - [0 if n % 2 else -1 / (n * n - 1) for n in range(1, x.size + 1)]


def _named(rows):
    return {row[0].__name__.replace("_", "-"): partial(exact_fit, *row) for row in rows}


GRID = np.arange(1, 11) / 11
HELD_OUT = _named(
    [
        (powell_badly_scaled, [0, 1], 0.0),
        (helical_valley, [-1, 0, 0], 0.0),
        (box_three, [0, 10, 20], 0.0),
        (powell_singular, [3, -1, 0, 1], 0.0),
        (penalty, [1, 2, 3, 4], 2.24997e-5),
        (chebyquad, np.arange(1, 8) / 8, 0.0),
        (variably_dimensioned, 1 - np.arange(1, 9) / 8, 0.0),
        (boundary_value, GRID * (GRID - 1), 0.0),
        (broyden_tridiagonal, [-1] * 20, 0.0),
    ]
)
EXACT_FITS = _named(
    [
        (rosenbrock, [-1.2, 1], 0.0),
        # This minimum and the last are local ones, which the paper lists too.
        (freudenstein_roth, [0.5, -2], 48.98425368),
        (brown_badly_scaled, [1, 1], 0.0),
        (beale, [1, 1], 0.0),
        (jennrich_sampson, [0.3, 0.4], 124.36218236),
        (bard, [1, 1, 1], 8.21487731e-3),
        (gulf, [5, 2.5, 0.15], 0.0),
        (wood, [-3, -1, -3, -1], 0.0),
        (brown_dennis, [25, 5, -5, -1], 85822.2016),
        (biggs, [1, 2, 1, 1, 1, 1], 0.0),
        (brown_almost_linear, [0.5] * 10, 0.0),
        (trigonometric, [0.1] * 10, 2.79505612e-5),
    ]
)
