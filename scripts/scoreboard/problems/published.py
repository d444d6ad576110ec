"""Published problems for very short runs, for runs without noise, and with many parameters."""

from functools import partial

import numpy as np

from scoreboard.problems import functions, models
from scoreboard.problems.circuits import qaoa, vqe
from scoreboard.problems.makers import analytic, sampled, simopt, without_noise
from scoreboard.problems.many import hidden
from scoreboard.problems.short import in_box


def log_goldstein_price(x):
    """On the scale that Picheny, Wagner and Ginsbourger (2013) use, less its least value."""
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return np.log(first * (30 + (2 * a - 3 * b) ** 2 * second) / 3) / 2.427


def shekel(x):
    """With five wells, from Dixon and Szegő (1978)."""
    wells = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    return -np.sum(1 / (((x - wells) ** 2).sum(axis=1) + np.array([0.1, 0.2, 0.2, 0.4, 0.4])))


def _concentrations(mass, diffusion, place, time):
    s, t = np.meshgrid([0, 1, 2.5], [15, 30, 45, 60])

    def spill(distance, age):
        width = 4 * diffusion * np.maximum(age, 1e-9)
        return (age > 0) * mass / np.sqrt(np.pi * width) * np.exp(-(distance**2) / width)

    return spill(s, t) + spill(s - place, t - time)


def spills(x):
    """The calibration of two spills into a channel, from Bliznyuk and others (2008)."""
    return np.sum((_concentrations(*x) - _concentrations(10, 0.07, 1.505, 30.1525)) ** 2)


SPILL_START, SPILL_BOX = [8, 0.1, 2.5, 30.05], ([7, 0.02, 0.01, 30.01], [13, 0.12, 3, 30.295])


# These five are from Moré, Garbow and Hillstrom (1981), and start where they do.
def helical_valley(x):
    turns = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
    return 100 * (x[2] - 10 * turns) ** 2 + 100 * (np.hypot(x[0], x[1]) - 1) ** 2 + x[2] ** 2


def box_three(x):
    t = np.arange(1, 11) / 10
    fitted = np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))
    return fitted @ fitted


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    squares = (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2
    return squares @ squares


def watson(x):
    t, polynomial = np.arange(1, 30) / 29, np.polynomial.Polynomial(x)
    misfits = polynomial.deriv()(t) - polynomial(t) ** 2 - 1
    return misfits @ misfits + x[0] ** 2 + (x[1] - x[0] ** 2 - 1) ** 2


def chebyquad(x):
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, x.size).mean(axis=0)[1:]
    integrals = [0 if n % 2 else -1 / (n * n - 1) for n in range(1, x.size + 1)]
    return np.sum((means - integrals) ** 2)


full = np.full
BRIEF = {
    "goldstein-30": in_box(log_goldstein_price, [1, 1], 0.05, 30, -2, 2, 0.0),
    "spills-40": in_box(spills, SPILL_START, 0.05, 40, *SPILL_BOX, 0.0),
    "levy-35": in_box(functions.levy, full(3, 6), 0.5, 35, -10, 10, 0.0),
    "chebyquad-50": in_box(chebyquad, np.arange(1, 5) / 5, 0.003, 50, 0, 1, 0.0),
    "qaoa5-30": partial(qaoa, 5, 2, 7, 200, 30),
    "controller-30": partial(sampled, models.controller, [1, 0.1, 0.5], 30, 0, 50, 300),
    "appointments-50": partial(sampled, models.appointments, full(6, 30), 50, 0, 60),
    "SSCONT-low-25": partial(simopt, "SSCONT-1", 200, (200, 1000), 25),
}
EXACT = {
    "goldstein-60": in_box(log_goldstein_price, [1, 1], 0.0, 60, -2, 2, 0.0),
    "shekel-120": in_box(shekel, [2.5, 5, 5, 3], 0.0, 120, 0, 10, -10.1531997),
    "spills-60": in_box(spills, SPILL_START, 0.0, 60, *SPILL_BOX, 0.0),
    "helical-80": partial(analytic, helical_valley, [-1, 0, 0], 0.0, 80),
    "box-50": partial(analytic, box_three, [0, 10, 20], 0.0, 50),
    "brown-dennis-60": partial(analytic, brown_dennis, [25, 5, -5, -1], 0.0, 60, best=85822.2016),
    "watson-120": partial(analytic, watson, np.zeros(6), 0.0, 120, best=2.28767e-3),
    "chebyquad-100": in_box(chebyquad, np.arange(1, 7) / 7, 0.0, 100, 0, 1, 0.0),
    "vqe4-120": partial(without_noise, vqe, 4, 2, 1.3, 1, 120, 3),
}
MANY = {
    "goldstein-in-80": partial(
        hidden, log_goldstein_price, [0.75, 0.75], -2, 2, 80, 0.05, 100, 0.0
    ),
    "spills-in-50": partial(hidden, spills, [0.2, 0.8, 0.8, 0.2], *SPILL_BOX, 50, 0.05, 120, 0.0),
    "appointments-40": partial(sampled, models.appointments, full(40, 30), 150, 0, 60, 300),
    "replacement-60": partial(sampled, models.replacement, full(60, 50), 450, 1, 200, 300),
    "quartic-100": partial(analytic, functions.skewed_quartic, np.ones(100), 0.01, 500),
}
