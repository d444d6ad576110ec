"""How often the 95% intervals for the optimum hold it. Fills the table of docs/intervals.md."""

import argparse
import sys
from dataclasses import dataclass

import numpy as np
from common import in_parallel, markdown, publish
from scipy.stats import gamma

import sasim
from sasim.simulators.builtin.queue import QueueNetwork


@dataclass(frozen=True)
class Case:
    shape: str
    dim: int
    budget: int
    method: str = "auto"
    halfwidth: float | None = None

    @property
    def name(self):
        watched = f"-halfwidth-{self.halfwidth}" if self.halfwidth else ""
        return f"{self.method}-{self.shape}-{self.dim}{watched}"


CASES = [
    Case("quadratic", 1, 2000),
    Case("quadratic", 5, 2000),
    Case("quadratic", 10, 3000),
    Case("quadratic", 20, 5000),
    Case("shared-noise", 3, 2000),
    Case("asymmetric", 1, 2000),
    Case("asymmetric", 5, 3000),
    Case("ill-conditioned", 5, 2000),
    Case("noise-varies", 3, 2000),
    Case("heavy-tails", 3, 2000),
    Case("boxed", 2, 2000),
    Case("near-bound", 2, 2000),
    Case("newsvendor", 2, 2000),
    Case("queue", 3, 2000),
    Case("quadratic", 2, 2000, "spsa"),
    Case("quadratic", 5, 10000, "kw"),
    Case("asymmetric", 2, 3000, "rdkw"),
    Case("quadratic", 3, 10000, halfwidth=0.04),
    Case("asymmetric", 2, 10000, halfwidth=0.2),
]


# From the lower bounds to the optimum.
ROOM = {"boxed": 1.2, "near-bound": 0.5}


def problem(case, seed):
    """The simulator, start, bounds, optimum and mean. Noise has a standard deviation of about 1."""
    dim, rng = case.dim, np.random.default_rng([seed, 1])
    if case.shape == "queue":
        model = QueueNetwork()
        rates = model.defaults()["parameters"].values()
        return (
            model,
            [r["start"] for r in rates],
            [(r["min"], r["max"]) for r in rates],
            model.optimum(),
            model.mean,
        )
    if case.shape == "newsvendor":
        scales = np.linspace(10, 25, dim)

        def cost(x, seed):
            return np.sum(x + 4 * np.maximum(np.random.default_rng(seed).gamma(4, scales) - x, 0))

        def mean_cost(x):
            return np.sum(
                x + 4 * (4 * scales * gamma.sf(x / scales, 5) - x * gamma.sf(x / scales, 4))
            )

        return cost, 2 * scales, [(0, None)] * dim, gamma.ppf(0.75, 4) * scales, mean_cost
    optimum = np.linspace(2, 3, dim)
    axes = np.linalg.qr(np.random.default_rng(dim).normal(size=(dim, dim)))[0]
    hessian = axes * np.geomspace(1, 1000 if case.shape == "ill-conditioned" else 4, dim) @ axes.T

    def mean_at(x):
        z = x - optimum
        return 2 * np.sum(np.exp(z) - z) if case.shape == "asymmetric" else z @ hessian @ z / 2

    def simulate(x, seed):
        mean = mean_at(x)
        if case.shape == "shared-noise":
            return mean + np.random.default_rng(seed).normal(size=dim) @ x / 2
        if case.shape == "heavy-tails":
            return mean + rng.standard_t(3) / np.sqrt(3)
        return mean + rng.normal() * (0.2 + 0.4 * abs(x[0]) if case.shape == "noise-varies" else 1)

    if case.shape in ROOM:
        lows = optimum - ROOM[case.shape]
        return simulate, optimum + 2, list(zip(lows, lows + 5, strict=True)), optimum, mean_at
    return simulate, np.ones(dim), None, optimum, mean_at


def one_run(job):
    case, seed = job
    simulate, x0, bounds, optimum, _ = problem(case, seed)
    settings = {"budget": case.budget, "method": case.method, "stop": {"halfwidth": case.halfwidth}}
    result = sasim.minimize(simulate, x0, bounds=bounds, seed=seed, **settings)
    return result.x - optimum, result.interval(0.95) - optimum[:, None], result.nfev


def study(case, seeds):
    runs = in_parallel(one_run, [(case, seed) for seed in seeds])
    errors, intervals, calls = map(np.array, zip(*runs, strict=True))
    low, high = intervals[..., 0], intervals[..., 1]
    finite, covered = np.isfinite(high - low), (low <= 0) & (high >= 0)
    spread = np.diff(np.quantile(errors, [0.025, 0.975], axis=0), axis=0)
    width = np.median((high - low) / spread)
    among_finite = covered[finite].mean() if finite.any() else np.nan
    shares = (f"{share:.1%}" for share in (covered.mean(), among_finite, finite.mean()))
    stop = f"halfwidth {case.halfwidth}" if case.halfwidth else "budget"
    median_calls = f"{np.median(calls):,.0f}"
    return [case.method, case.shape, case.dim, stop, median_calls, *shares, f"{width:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="parts of names such as auto-queue-3")
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--write", action="store_true", help="update docs/intervals.md")
    arguments = parser.parse_args()
    seeds, rows = range(arguments.first_seed, arguments.first_seed + arguments.runs), []
    for case in CASES:
        if not arguments.cases or any(part in case.name for part in arguments.cases):
            rows.append(study(case, seeds))
            print(*rows[-1], file=sys.stderr, flush=True)
    header = ["method", "problem", "parameters", "stop", "calls", "covered", "covered if finite"]
    header += ["finite", "width / spread"]
    publish("intervals.md", "coverage", markdown(header, rows), arguments.write)


if __name__ == "__main__":
    main()
