"""Problems with 25 to 400 calls in all."""

from functools import partial

import numpy as np

from scoreboard.problems import functions, models
from scoreboard.problems.circuits import qaoa, vqe
from scoreboard.problems.makers import analytic, bbob, sampled, simopt, without_noise


def epidemic(budget, true=(0.42, 4.0, 30, 0.35), start=(0.6, 6, 10, 0.5)):
    seen = np.sqrt(models.weekly_cases(true, np.random.default_rng(1)))

    def misfit(x, rng):
        return np.mean((np.sqrt(models.weekly_cases(x, rng)) - seen) ** 2)

    return sampled(misfit, start, budget, [0.05, 1, 1, 0.05], [1.5, 14, 100, 1], posts=300)


def in_box(f, x0, sigma, budget, lower, upper, best, noise="additive"):
    return partial(analytic, f, x0, sigma, budget, noise, lower, upper, best)


full = np.full
BRIEF = {
    "branin-25": in_box(functions.branin, [6, 10], 1.0, 25, [-5, 0], [10, 15], 0.397887),
    "hartmann-50": in_box(functions.hartmann, full(6, 0.5), 0.05, 50, 0, 1, -3.32237),
    "epidemic-40": partial(epidemic, 40),
    "qaoa-40": partial(qaoa, 8, 2, 1, 400, 40),
    "SSCONT-30": partial(simopt, "SSCONT-1", budget=30),
    "bbob1-40": partial(bbob, 1, 8, 3, 40),
}
EXACT = {
    "hartmann-100": in_box(functions.hartmann, full(6, 0.5), 0.0, 100, 0, 1, -3.322368),
    "qaoa-80": partial(without_noise, qaoa, 8, 2, 1, 1, 80),
    **{
        f"bbob{k}-{dim}d": partial(without_noise, bbob, k, dim, 4, budget)
        for k, dim, budget in [(8, 4, 150), (9, 10, 300), (13, 4, 100), (14, 8, 120), (21, 3, 80)]
    },
}
DEAR = {
    "branin-60": in_box(functions.branin, [6, 10], 1.0, 60, [-5, 0], [10, 15], 0.397887),
    "hartmann-200": in_box(functions.hartmann, full(6, 0.5), 0.1, 200, 0, 1, -3.32237),
    "qaoa-150": partial(qaoa, 8, 2, 1, 100, 150),
    "vqe-400": partial(vqe, 4, 3, 1.0, 200, 400),
    "epidemic-200": partial(epidemic, 200),
    "SSCONT-100": partial(simopt, "SSCONT-1", budget=100),
    "PARAMESTI-100": partial(simopt, "PARAMESTI-1", 4000, budget=100),
    "IRONORECONT-200": partial(simopt, "IRONORECONT-1", budget=200),
    **{
        f"bbob{k}-200": partial(bbob, k, 5, 1, 200)
        for k in (1, 2, 6, 7, 8, 10, 12, 13, 14, 15, 17, 21)
    },
}
# The same kinds in other sizes and instances.
WIDE = {
    "camel-80": in_box(functions.camel, [2, 1.5], 0.3, 80, [-3, -2], [3, 2], -1.031628),
    "hartmann3-100": in_box(functions.hartmann, full(3, 0.3), 0.15, 100, 0, 1, -3.86278),
    "skewed-4": in_box(functions.sphere(2.0), full(4, -1), 0.5, 300, -5, 5, 0.0, "skewed"),
    "qaoa6-300": partial(qaoa, 6, 3, 2, 200, 300),
    "vqe3-200": partial(vqe, 3, 2, 0.7, 100, 200, 1),
    "SSCONT-busy": partial(
        simopt, "SSCONT-1", 200, (100, 2000), 200, model={"demand_mean": 400, "lead_mean": 3}
    ),
    "CNTNEWS-60": partial(simopt, "CNTNEWS-1", 2000, budget=60),
    "SAN-400": partial(simopt, "SAN-1", 500, budget=400),
    "newsvendors-4": partial(sampled, models.newsvendors, full(4, 50), 200, 0, 2000, 2000),
    "pricing-3": partial(sampled, models.pricing, full(3, 3), 120, 0, 30),
    **{
        f"bbob{k}-{dim}d": partial(bbob, k, dim, 2, budget)
        for k, dim, budget in [
            (1, 10, 300),
            (3, 3, 150),
            (9, 3, 120),
            (11, 4, 200),
            (14, 8, 300),
            (18, 3, 150),
            (20, 4, 200),
            (22, 3, 150),
        ]
    },
}
HELD_OUT = {
    "styblinski-4": in_box(functions.styblinski_tang, full(4, 0.5), 3.0, 200, -5, 5, -156.66466),
    "levy-3": in_box(functions.levy, full(3, -6), 0.5, 120, -10, 10, 0.0),
    "qaoa7-120": partial(qaoa, 7, 2, 5, 50, 120),
    "vqe5-300": partial(vqe, 5, 2, 1.5, 300, 300, 2),
    "epidemic-120": partial(epidemic, 120, (0.7, 2.5, 8, 0.6), (0.3, 7, 40, 0.3)),
    "PARAMESTI-high": partial(simopt, "PARAMESTI-1", 4000, (7.0, 2.0), 150),
    "SSCONT-low": partial(simopt, "SSCONT-1", 200, (200, 1000), 120),
    "controller-150": partial(sampled, models.controller, [1, 0.1, 0.5], 150, 0, 50, 300),
    "appointments-5": partial(sampled, models.appointments, full(5, 30), 200, 0, 60),
    **{
        f"bbob{k}-{dim}d": partial(bbob, k, dim, 3, budget)
        for k, dim, budget in [
            (2, 3, 100),
            (7, 4, 150),
            (8, 6, 300),
            (13, 3, 120),
            (16, 2, 100),
            (17, 6, 250),
            (21, 3, 150),
        ]
    },
}
