"""Ordinary problems that invite a confident wrong answer. Each gives an error, at best 0."""

import inspect
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.optimize

import sasim
from scoreboard.problems.makers import own_stream


@dataclass
class Check:
    """A case that runs sasim itself. Its gap is the error that it returns."""

    error: partial
    best, floor = 0.0, 0.002

    def fingerprint(self):
        return inspect.getsource(self.error.func) + repr(self.error.args)

    def start_value(self):
        return 1.0

    def run_sasim(self, seed):
        return {"value": float(self.error(seed))}


def check(error, *arguments):
    return partial(Check, partial(error, *arguments))


def engine(budget, seed):
    """Eight integers of a game engine, judged by 32 games a call. The best gain is 20 points."""
    best = np.array([130, 70, 125, 75] * 2)

    def gain(x):
        return 20 - 20 * np.sum((x - best) ** 2) / np.sum((100 - best) ** 2)

    def share(x, seed):
        return own_stream(x, seed).binomial(32, 1 / (1 + 10 ** (-gain(x) / 400))) / 32

    settings = {"bounds": [(0, 200)] * 8, "integer": range(8), "budget": budget, "seed": seed}
    return 1 - gain(sasim.maximize(share, [100] * 8, **settings).x) / 20


def angles(method, count, size, seed):
    """Angles that start near 0, as those of circuits do. The least energy is −1."""

    def energy(x):
        return -np.cos(x - 1).mean()

    def shots(x, seed):
        return own_stream(x, seed).binomial(1024, (1 + energy(x)) / 2) / 512 - 1

    start = size * np.random.default_rng(seed).normal(size=count)
    return 1 + energy(sasim.minimize(shots, start, budget=1000, seed=seed, method=method).x)


def crashing(method, rate, budget, seed):
    """Calls crash by chance, wherever x is. The least value is 0."""

    def simulate(x, seed):
        rng = own_stream(x, seed)
        if rng.random() < rate:
            raise RuntimeError("crash")
        return 100 + np.sum((x - 1) ** 2) + 0.1 * rng.normal()

    result = sasim.minimize(simulate, [3.0, 3.0], budget=budget, method=method, seed=seed)
    return np.sum((result.x - 1) ** 2)


def rare_penalty(budget, seed):
    """Few seeds trigger a penalty. The share by which the mean cost is above the least."""

    def cost(x, z):
        r = x * (1 + z / 60)
        gain = 20 * np.log10(r[..., 1] / r[..., 2] / np.sqrt(r[..., 0]))
        return (
            1 / r[..., 0] + 0.02 * r[..., 1] ** 2 + 0.3 / r[..., 2] + 2 * np.maximum(0, 10 - gain)
        )

    def simulate(x, seed):
        return cost(x, np.random.default_rng(seed).normal(size=3))

    settings = {"bounds": [(0.01, 100)] * 3, "log": [0, 1, 2], "budget": budget, "seed": seed}
    x = sasim.minimize(simulate, [0.2, 3, 1], **settings).x
    draws = np.random.default_rng(0).normal(size=(5000, 3))
    least = scipy.optimize.minimize(lambda u: cost(np.exp(u), draws).mean(), np.log(x)).fun
    return cost(x, draws).mean() / least - 1


def steep_penalty(budget, seed):
    """A limit is kept by a steep penalty, and the optimum lies at its foot. As above."""
    normal = np.array([1, 0.7, -0.5, 1.2])

    def cost(x, z):
        return 1 + np.sum((x - 2) ** 2) + 30 * np.maximum(0, x @ normal - 3 + 0.03 * z)

    def simulate(x, seed):
        first, second = np.random.default_rng(seed).normal(size=2)
        return cost(x, first) + 0.02 * second

    x = sasim.minimize(simulate, np.zeros(4), bounds=[(-5, 5)] * 4, budget=budget, seed=seed).x
    draws = np.random.default_rng(0).normal(size=5000)
    least = scipy.optimize.minimize_scalar(lambda t: cost(2 - t * normal, draws).mean()).fun
    return cost(x, draws).mean() / least - 1


def diverging(budget, seed):
    """As in training, a few calls diverge, and return a loss far above all others."""

    def loss(x):
        return 1 - np.exp(-np.mean((x - 1) ** 2) / 3)

    def simulate(x, seed):
        rng = own_stream(x, seed)
        return loss(x) + 0.15 * rng.normal() + 100 * (rng.random() < 0.02)

    start = np.full(4, -0.5)
    x = sasim.minimize(simulate, start, bounds=[(-2, 3)] * 4, budget=budget, seed=seed).x
    return loss(x) / loss(start)


def inert(seed):
    """Four of eleven parameters have no effect. The share of the others that get no interval."""
    weights = np.array([1, 1, 1, 2, 2, 0.5, 0.5, 0, 0, 0, 0])

    def simulate(x, seed):
        return weights @ (x - 2) ** 2 + 0.3 * own_stream(x, seed).normal()

    result = sasim.minimize(simulate, np.ones(11), bounds=[(0, 5)] * 11, budget=2000, seed=seed)
    return np.isinf(result.interval()[:7]).mean()


def progress(method, budget, seed):
    """The largest error of the objective that is shown, after 150 calls in noise of 0.1."""
    errors = []

    def watch(now):
        errors.append(abs(now.fun - np.sum((now.x - 1) ** 2)) * (now.nfev > 150))

    def simulate(x, seed):
        return np.sum((x - 1) ** 2) + 0.1 * own_stream(x, seed).normal()

    sasim.minimize(simulate, [3.0, 3.0], budget=budget, method=method, seed=seed, callback=watch)
    return max(errors)


HARD = {
    "loud noise, 2,000 calls: share of the gain left": check(engine, 2000),
    "loud noise, 300 calls: share of the gain left": check(engine, 300),
    **{
        f"{count} angles start within {size}, `{method}`: excess": check(
            angles, method, count, size
        )
        for method, count, size in [
            ("auto", 8, 0.01),
            ("auto", 4, 1e-4),
            ("auto", 40, 0.01),
            ("spsa", 8, 0.01),
            ("kw", 4, 1e-4),
        ]
    },
    **{
        f"{rate:.0%} of {budget:,} calls crash, `{method}`: excess": check(
            crashing, method, rate, budget
        )
        for method, rate, budget in [
            ("auto", 0.4, 150),
            ("auto", 0.2, 1000),
            ("spsa", 0.3, 1000),
            ("kw", 0.3, 1000),
        ]
    },
    "a rare penalty, 200 calls: share above the least cost": check(rare_penalty, 200),
    "a rare penalty, 600 calls: share above the least cost": check(rare_penalty, 600),
    "a steep penalty, 200 calls: share above the least cost": check(steep_penalty, 200),
    "2% of 60 calls diverge: share of the gain left": check(diverging, 60),
    "2% of 200 calls diverge: share of the gain left": check(diverging, 200),
    "inert parameters: share of the others without an interval": check(inert),
    **{
        f"progress of `{method}` in {budget:,} calls: largest error": check(
            progress, method, budget
        )
        for method, budget in [("auto", 500), ("auto", 1500), ("spsa", 1500)]
    },
}
