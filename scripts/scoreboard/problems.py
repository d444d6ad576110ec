"""The problems on which sasim and its peers are compared. All minimize.

`scoreboard` and `wide` were used to develop `auto`. `held-out` was not: tune on the others.
"""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import models
import numpy as np

os.environ.setdefault("MRG32K3A_BACKEND", "rust")


@dataclass
class Case:
    simulate: Callable[[np.ndarray, int], float]
    truth: Callable[[np.ndarray], float]
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    budget: int
    best: float | None = None  # None: the best value that any solver found
    native: object = None  # the SimOpt problem, for SimOpt's own solvers
    integer: tuple[int, ...] = ()


def simopt(name, posts=200, start=None, budget=None, integer=()):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution
    from simopt.directory import problem_directory

    factors = {"initial_solution": start, "budget": budget}
    problem = problem_directory[name](fixed_factors={k: v for k, v in factors.items() if v})
    sign = -problem.minmax[0]

    def mean(x, stream, substream, replications):
        point = tuple(round(v) if i in integer else float(v) for i, v in enumerate(x))
        solution = Solution(point, problem)
        indices = [[stream, i, substream] for i in range(problem.model.n_rngs)]
        solution.attach_rngs([MRG32k3a(s_ss_sss_index=i) for i in indices], copy=False)
        problem.simulate(solution, replications)
        return sign * float(solution.objectives_mean[0])

    # Several SimOpt models are undefined on a zero bound; every solver gets the same margin.
    lower = np.array(problem.lower_bounds, float)
    lower[(lower == 0) & ~np.isin(np.arange(lower.size), integer)] = 1e-6
    upper = np.array(problem.upper_bounds, float)
    return Case(
        lambda x, seed: mean(x, 1000, int(seed) % 2**31, 1),
        lambda x: mean(x, 0, 0, posts),
        np.clip(np.array(problem.factors["initial_solution"], float), lower, upper),
        lower,
        upper,
        problem.factors["budget"],
        native=problem,
        integer=integer,
    )


def analytic(f, x0, sigma, budget, noise="additive", lower=-np.inf, upper=np.inf, best=0.0):
    """A shared seed cancels none of the noise, except for the kinds `shared` and `tilt`."""

    def simulate(x, seed):
        x = np.asarray(x, float)
        if noise in ("shared", "tilt"):
            rng = np.random.default_rng(int(seed))
            tilt = rng.normal(size=x.size) @ x if noise == "tilt" else 0.0
            return float(f(x) + sigma * (rng.normal() + tilt))
        rng = np.random.default_rng([int(seed), zlib.crc32(x.tobytes())])
        if noise == "relative":
            return float(f(x) * (1 + sigma * rng.normal()))
        return float(f(x) + sigma * (rng.standard_t(2.5) if noise == "heavy" else rng.normal()))

    x0 = np.asarray(x0, float)
    lower, upper = np.full(x0.size, lower, float), np.full(x0.size, upper, float)
    return Case(simulate, lambda x: float(f(np.asarray(x, float))), x0, lower, upper, budget, best)


def sampled(model, x0, budget, lower=-np.inf, upper=np.inf, posts=1000, integer=()):
    """A small stochastic model, which draws all its random numbers from the seed."""
    x0 = np.asarray(x0, float)
    is_whole = np.isin(np.arange(x0.size), integer)

    def simulate(x, seed):
        return float(model(np.where(is_whole, np.round(x), x), np.random.default_rng(int(seed))))

    def truth(x):
        return float(np.mean([simulate(x, 2**33 + post) for post in range(posts)]))

    lower, upper = np.full(x0.size, lower, float), np.full(x0.size, upper, float)
    return Case(simulate, truth, x0, lower, upper, budget, integer=integer)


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


ones, zeros, full = np.ones, np.zeros, np.full
SUITES = {
    "scoreboard": {
        "CNTNEWS-1": lambda: simopt("CNTNEWS-1", posts=4000),
        "MM1-1": lambda: simopt("MM1-1", posts=100),
        "PARAMESTI-1": lambda: simopt("PARAMESTI-1", posts=4000),
        "SSCONT-1": lambda: simopt("SSCONT-1"),
        "DYNAMNEWS-1": lambda: simopt("DYNAMNEWS-1"),
        "SAN-1": lambda: simopt("SAN-1", posts=1000),
        "quartic-10": lambda: analytic(skewed_quartic, ones(10), 0.1, 2000),
        "quartic-200": lambda: analytic(skewed_quartic, ones(200), 0.1, 10000),
        "rosenbrock-10": lambda: analytic(rosenbrock, np.tile([-1.2, 1], 5), 1.0, 10000),
        "ellipsoid-20": lambda: analytic(ellipsoid(20, 100, 0), ones(20), 1.0, 5000),
        "units-8": lambda: analytic(units, np.geomspace(1e-3, 1e4, 8), 1e5, 2000),
    },
    "wide": {
        "FIXEDSAN-1": lambda: simopt("FIXEDSAN-1", posts=1000, budget=2000),
        "IRONORECONT-1": lambda: simopt("IRONORECONT-1"),
        "EXAMPLE-1": lambda: simopt("EXAMPLE-1", posts=10, budget=200),
        "SSCONT-far": lambda: simopt("SSCONT-1", start=(100, 50), budget=400),
        "sphere-5-short": lambda: analytic(sphere(2.0), ones(5), 0.3, 100),
        "sphere-20-short": lambda: analytic(sphere(0.0), np.linspace(1, 3, 20), 0.5, 300),
        "far-4": lambda: analytic(sphere(100.0), ones(4), 10.0, 500),
        "zero-start-6": lambda: analytic(sphere(np.geomspace(0.5, 50, 6)), zeros(6), 1.0, 1000),
        "exponential-5": lambda: analytic(exponential, full(5, 2.0), 0.3, 2000),
        "holding-6": lambda: analytic(holding_cost, full(6, 8.0), 0.2, 2000, lower=0.01),
        "well-3": lambda: analytic(well, full(3, 0.6), 0.05, 1000),
        "staircase-5": lambda: analytic(staircase, full(5, 8.0), 1.0, 1000, "shared"),
        "rippled-6": lambda: analytic(rippled, full(6, 4.0), 0.1, 1500, "shared"),
        "kinked-8": lambda: analytic(kinked(8, 1), full(8, 2.0), 0.1, 2000),
        "corner-8": lambda: analytic(corner(8), full(8, 0.5), 0.05, 2000, lower=0, upper=1),
        "relative-10": lambda: analytic(
            ellipsoid(10, 100, 2), full(10, 5.0), 0.2, 2000, "relative"
        ),
        "heavy-8": lambda: analytic(ellipsoid(8, 10, 3), ones(8), 1.0, 2000, "heavy"),
        "tilt-10": lambda: analytic(ellipsoid(10, 30, 4), ones(10), 1.0, 2000, "tilt"),
        "exact-valley-4": lambda: analytic(rosenbrock, np.tile([-1.2, 1], 2), 0.0, 1500),
        "exact-steep-10": lambda: analytic(ellipsoid(10, 1e4, 5), ones(10), 0.0, 1500),
        "axes-60": lambda: analytic(ellipsoid(60, 1e3, 0, rotate=False), ones(60), 1.0, 6000),
        "drowned-4": lambda: analytic(sphere(2.0), ones(4), 10.0, 2000),
        "powell-8": lambda: analytic(powell, np.tile([3.0, -1, 0, 1], 2), 1.0, 3000),
        "AMBULANCE-1": lambda: simopt("AMBULANCE-1", posts=100, budget=500),
        "SAN-short": lambda: simopt("SAN-1", posts=1000, start=(3.0,) * 13, budget=600),
        "pinball-4": lambda: analytic(pinball, full(4, 20.0), 0.5, 800, lower=0),
        "log-fit-5": lambda: analytic(log_fit, ones(5), 0.1, 1500, lower=1e-4),
        "corner-50": lambda: analytic(corner(50), full(50, 0.5), 0.1, 6000, lower=0, upper=1),
        "ellipsoid-100": lambda: analytic(ellipsoid(100, 30, 7), ones(100), 0.05, 8000, "relative"),
        "log-cosh-12": lambda: analytic(log_cosh(12, 6), full(12, 3.0), 0.5, 3000),
        "exact-ellipsoid-50": lambda: analytic(ellipsoid(50, 100, 9), ones(50), 0.0, 5000),
        "sphere-500": lambda: analytic(sphere(2.0), ones(500), 1.0, 3000),
        "near-bound-2": lambda: analytic(sphere(0.5), [3, 4], 1.0, 2000, lower=0, upper=5),
        "valley-2-short": lambda: analytic(rosenbrock, [-1.2, 1], 0.1, 300),
        "valley-6-zero": lambda: analytic(rosenbrock, zeros(6), 1.0, 2000, "shared"),
        "appointments-10": lambda: sampled(models.appointments, full(10, 30), 1000, 0),
        "newsvendors-6": lambda: sampled(models.newsvendors, full(6, 50), 1500, 0, posts=3000),
        "logistic-15": lambda: sampled(models.logistic, zeros(15), 3000),
        "logistic-50": lambda: sampled(models.logistic, zeros(50), 4000),
        "pricing-5": lambda: sampled(models.pricing, full(5, 3), 1000, 0, 30),
        "staffing-8": lambda: sampled(
            models.staffing, full(8, 30), 1500, 0, 80, 2000, integer=tuple(range(8))
        ),
    },
    "held-out": {
        "MM1-slow": lambda: simopt("MM1-1", posts=60, start=(9.0,), budget=150),
        "DYNAMNEWS-high": lambda: simopt("DYNAMNEWS-1", start=(5,) * 10, budget=1500),
        "CNTNEWS-high": lambda: simopt("CNTNEWS-1", posts=4000, start=(1.0,), budget=300),
        "decay-fit-4": lambda: analytic(decay_fit, [1.0, 1.0, 1.0, 0.2], 0.01, 1500, lower=0.01),
        "steepest-6": lambda: analytic(
            lambda x: np.abs(x - 1).max(), np.linspace(2, 4, 6), 0.05, 1200
        ),
        "trid-10": lambda: analytic(trid, zeros(10), 2.0, 3000, lower=-100, upper=100, best=-210),
        "DUALSOURCING-1": lambda: simopt("DUALSOURCING-1", posts=50, budget=400, integer=(0, 1)),
        "PARAMESTI-far": lambda: simopt("PARAMESTI-1", posts=4000, start=(8.0, 9.0), budget=300),
        "beale-2": lambda: analytic(beale, ones(2), 0.1, 600, lower=-4.5, upper=4.5),
        "zakharov-6": lambda: analytic(zakharov, ones(6), 0.5, 2000),
        "ackley-8": lambda: analytic(ackley, full(8, 6.0), 0.2, 3000, lower=-15, upper=30),
        "few-matter-30": lambda: analytic(few_matter, ones(30), 0.3, 2000),
        "ellipsoid-3-short": lambda: analytic(ellipsoid(3, 30, 8), full(3, 5.0), 1.0, 120),
        "IRONORE-1": lambda: simopt("IRONORE-1", integer=(1,)),
        "wood-4": lambda: analytic(wood, [-3, -1, -3, -1], 1.0, 2000),
        "griewank-10": lambda: analytic(griewank, full(10, 200), 0.5, 2000, lower=-600, upper=600),
        "controller-3": lambda: sampled(models.controller, [1, 0.1, 0.5], 400, 0, 50),
        "replacement-4": lambda: sampled(models.replacement, full(4, 20), 1000, 1, 200),
    },
}
CASES = {name: make for suite in SUITES.values() for name, make in suite.items()}
