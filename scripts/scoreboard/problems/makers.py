"""The ways to make a case."""

import os
import zlib
from dataclasses import replace

import numpy as np

from scoreboard.cases import Case

os.environ.setdefault("MRG32K3A_BACKEND", "rust")


def simopt(name, posts=200, start=None, budget=None, integer=(), model=None):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution
    from simopt.directory import problem_directory

    factors = {"initial_solution": start, "budget": budget}
    problem = problem_directory[name](
        fixed_factors={k: v for k, v in factors.items() if v}, model_fixed_factors=model or {}
    )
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
        noise="shared",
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
        rng = own_stream(x, seed)
        if noise == "skewed":
            # Its mean is 0, but its median falls as the first parameter grows.
            return float(f(x) + sigma * (1 + abs(x[0])) * (rng.exponential() - 1))
        if noise == "relative":
            return float(f(x) * (1 + sigma * rng.normal()))
        return float(f(x) + sigma * (rng.standard_t(2.5) if noise == "heavy" else rng.normal()))

    kind = "none" if sigma == 0 else "shared" if noise in ("shared", "tilt") else "own"
    return Case(simulate, lambda x: f(np.asarray(x, float)), x0, lower, upper, budget, best, kind)


def sampled(model, x0, budget, lower=-np.inf, upper=np.inf, posts=1000, integer=()):
    """A small stochastic model, which draws all its random numbers from the seed."""
    x0 = np.asarray(x0, float)
    is_whole = np.isin(np.arange(x0.size), integer)

    def simulate(x, seed):
        return float(model(np.where(is_whole, np.round(x), x), np.random.default_rng(int(seed))))

    def truth(x):
        return float(np.mean([simulate(x, 2**33 + post) for post in range(posts)]))

    return Case(simulate, truth, x0, lower, upper, budget, noise="shared", integer=integer)


def own_stream(x, seed):
    """Random numbers that a shared seed does not repeat at another point."""
    return np.random.default_rng([int(seed), zlib.crc32(np.asarray(x, float).tobytes())])


def bbob(function, dim, instance, budget):
    """A COCO function under noise of standard deviation 1 + f / 10, where f is 0 at the optimum."""
    import cocoex

    problem = cocoex.BareProblem("bbob", function, dim, instance)

    def excess(x):
        return problem(x) - problem.best_value()

    def simulate(x, seed):
        return excess(x) + (1 + 0.1 * excess(x)) * own_stream(x, seed).normal()

    x0 = np.random.default_rng([function, instance]).uniform(-3, 3, dim)
    return Case(simulate, excess, x0, -5, 5, budget, 0.0)


def without_noise(make, *arguments):
    case = make(*arguments)
    return replace(case, simulate=lambda x, seed: float(case.truth(x)), noise="none")
