"""Fronts beside Optuna's samplers, and how often their intervals hold. Fills docs/fronts.md.

It needs the `benchmarks` extra. The peers' figures are stored, and measured again with --peers.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import in_parallel, markdown, publish
from scipy import stats
from scoreboard.problems.makers import own_stream

import sasim

FIGURES = Path(__file__).with_name("scoreboard") / "figures/fronts.json"
RUNS, PEER_RUNS = 8, 3
PEERS = {"GP": "GPSampler", "TPE": "TPESampler", "NSGA-II": "NSGAIISampler"}


class Case(NamedTuple):
    """In the unit box. `worst` is the reference point of the hypervolume."""

    mean: object
    simulate: object
    dim: int
    budget: int
    worst: list


def noisy(mean, sigma, dim, budget, worst):
    def simulate(x, seed):
        return mean(x) + np.multiply(sigma, own_stream(x, seed).normal(size=len(worst)))

    return Case(mean, simulate, dim, budget, worst)


def branin_currin(x):
    a, b, u = *x, 15 * x[0] - 5
    valley = 15 * b - 5.1 / (4 * np.pi**2) * u**2 + 5 / np.pi * u - 6
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    branin = valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u) + 10
    return np.array([branin, (1 - np.exp(-0.5 / max(b, 1e-9))) * ratio])


def on_a_sphere(count):
    """DTLZ2, with its optimum moved off the start."""

    def mean(x):
        angles, radius = x[: count - 1] * np.pi / 2, 1 + np.sum((x[count - 1 :] - 0.35) ** 2)
        products = np.cumprod([1, *np.cos(angles)])
        return radius * products * np.append(np.sin(angles), 1)

    return mean


def shop():
    """Money in stock against sales lost. A shared seed cancels much of the noise."""
    size, price = np.array([5, 10, 8, 3.0]), np.array([4, 1, 2, 7.0])

    def mean(x):
        beyond = [stats.gamma.sf(100 * x, shape, scale=size) for shape in (5, 4)]
        return np.array([price @ x * 100, np.sum(4 * size * beyond[0] - 100 * x * beyond[1])])

    def simulate(x, seed):
        demand = np.random.default_rng(seed).gamma(4, size, (5, 4))
        return np.array([price @ x * 100, np.maximum(demand - 100 * x, 0).sum() / 5])

    return Case(mean, simulate, 4, 100, [600, 60])


def published(name, sigma, budget, worst, **options):
    from pymoo.problems import get_problem

    problem = get_problem(name, **options)

    def mean(x):
        return problem.evaluate(problem.xl + x * (problem.xu - problem.xl), return_values_of=["F"])

    return noisy(mean, sigma, problem.n_var, budget, worst)


CASES = {
    "branin-currin": lambda: noisy(branin_currin, [3, 0.15], 2, 60, [18, 6]),
    "concave-6": lambda: noisy(on_a_sphere(2), 0.04, 6, 120, [1.1, 1.1]),
    "three-5": lambda: noisy(on_a_sphere(3), 0.04, 5, 150, [1.1, 1.1, 1.1]),
    "shop-4": shop,
    "zdt3-4": lambda: published("zdt3", [0.02, 0.05], 100, [1.1, 1.5], n_var=4),
    "kursawe-3": lambda: published("kursawe", [0.2, 0.3], 100, [-13, 1]),
    "zdt2-6": lambda: published("zdt2", [0.02, 0.1], 80, [1.1, 2], n_var=6),
    "dtlz7-5, held out": lambda: published("dtlz7", [0.02, 0.02, 0.2], 80, [1, 1, 7], n_var=5),
}


def volume(case, points):
    from pymoo.indicators.hv import HV

    return HV(ref_point=np.array(case.worst))(np.array([case.mean(x) for x in points]))


def best_volume(name):
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    case = CASES[name]()
    parts = [lambda x, i=i: case.mean(x)[i] for i in range(len(case.worst))]
    problem = FunctionalProblem(case.dim, parts, xl=0, xu=1)
    # Several fronts lie on the box's faces, which breeding alone comes near too slowly.
    first = np.random.default_rng(0).uniform(-0.7, 1.3, (3000, case.dim)).clip(0, 1)
    return volume(case, minimize(problem, SMSEMOA(100, first), ("n_gen", 80), seed=0).X)


def by_sasim(job):
    """The volume, the seconds, and the share of the intervals that hold."""
    case, began = CASES[job[0]](), time.process_time()
    names = [f"f{i}" for i in range(len(case.worst))]
    front = sasim.minimize(
        lambda x, seed: dict(zip(names, case.simulate(x, seed), strict=True)),
        np.full(case.dim, 0.5),
        bounds=[(0, 1)] * case.dim,
        objective=names,
        budget=case.budget,
        seed=job[1],
    ).front
    seconds, means = time.process_time() - began, np.array([case.mean(p.x) for p in front])
    low, high = np.moveaxis([[p.intervals[name] for name in names] for p in front], 2, 0)
    return volume(case, [p.x for p in front]), seconds, np.mean((low <= means) & (means <= high))


def by_optuna(job):
    import optuna
    import torch

    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    torch.set_num_threads(1)
    (name, peer, seed), began = job, time.process_time()
    case, rng = CASES[name](), np.random.default_rng(seed)
    sampler = getattr(optuna.samplers, PEERS[peer])(seed=seed)
    study = optuna.create_study(directions=["minimize"] * len(case.worst), sampler=sampler)
    study.enqueue_trial({f"x{i}": 0.5 for i in range(case.dim)})

    def objectives(trial):
        x = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(case.dim)])
        return list(case.simulate(x, rng.integers(2**31)))

    study.optimize(objectives, n_trials=case.budget)
    points = [np.array([t.params[f"x{i}"] for i in range(case.dim)]) for t in study.best_trials]
    return volume(case, points), time.process_time() - began


def measure_peers(names, stored):
    for name in names:
        jobs = [(name, peer, seed) for peer in PEERS for seed in range(PEER_RUNS)]
        runs = np.reshape(in_parallel(by_optuna, jobs), (len(PEERS), PEER_RUNS, 2))
        medians = dict(zip(PEERS, np.median(runs, axis=1).tolist(), strict=True))
        stored[name] = {"best": best_volume(name), "peers": medians}
        FIGURES.write_text(json.dumps(stored, indent=1) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true", help="measure the peers again")
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    stored = json.loads(FIGURES.read_text()) if FIGURES.exists() else {}
    measure_peers([name for name in CASES if arguments.peers or name not in stored], stored)
    runs = in_parallel(by_sasim, [(name, seed) for name in CASES for seed in range(RUNS)])
    rows = []
    for name, own in zip(CASES, np.reshape(runs, (len(CASES), RUNS, 3)), strict=True):
        best, peers = stored[name]["best"], stored[name]["peers"]
        volumes = [np.median(own[:, 0]), own[:, 0].min(), *(peers[peer][0] for peer in PEERS)]
        gaps = [f"{max(1 - found / best, 0):.3f}" for found in volumes]
        seconds = f"{np.median(own[:, 1]):.1f} / {peers['GP'][1]:.0f}"
        rows.append([name, *gaps, f"{own[:, 2].mean():.0%}", seconds])
    header = ["case", "sasim", "its worst run", *PEERS, "coverage", "seconds, sasim / GP"]
    publish("fronts.md", "fronts", markdown(header, rows), arguments.write)


if __name__ == "__main__":
    main()
