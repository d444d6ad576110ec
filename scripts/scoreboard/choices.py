"""Unordered choices against Optuna's TPE. Fills docs/benchmark.md. Needs the `benchmarks` extra."""

import argparse
import sys
from pathlib import Path

import numpy as np

import sasim

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import in_parallel, markdown, publish

BUDGET, VALUES, CHOICES, NUMBERS = 200, list("abcd"), ["c0", "c1", "c2"], ["x0", "x1", "x2", "x3"]
# How far a choice moves the numbers' optimum, and the standard deviation of the noise.
KINDS = {"small shifts": (0.4, 0.3), "large shifts": (1.0, 0.3), "loud noise": (0.7, 1.5)}


def problem(kind, run):
    """Each choice adds a cost and moves the optimum, and two of them interact. The least is 0."""
    rng, (shift, sigma) = np.random.default_rng(run), KINDS[kind]
    costs = (
        rng.uniform(0, 2, (4, 1, 1))
        + rng.uniform(0, 2, (4, 1))
        + rng.uniform(0, 2, 4)
        + rng.uniform(0, 1, (4, 4))
    )
    moves, weights = rng.uniform(-shift, shift, (3, 4, 4)), np.array([0.3, 0.6, 1, 2])

    def mean(p):
        chosen = tuple(VALUES.index(p[name]) for name in CHOICES)
        offsets = np.array([p[name] for name in NUMBERS]) - moves[range(3), chosen].sum(axis=0)
        return costs[chosen] - costs.min() + weights @ offsets**2

    return mean, lambda p: mean(p) + sigma * rng.normal()


def own(simulate, seed):
    parameters = {name: {"choices": VALUES} for name in CHOICES}
    parameters |= {name: {"start": 2, "min": -4, "max": 4} for name in NUMBERS}
    return sasim.minimize(simulate, parameters, budget=BUDGET, seed=seed).parameters


def tpe(simulate, seed):
    import optuna

    def objective(trial):
        chosen = {name: trial.suggest_categorical(name, VALUES) for name in CHOICES}
        return simulate(chosen | {name: trial.suggest_float(name, -4, 4) for name in NUMBERS})

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=BUDGET)
    return study.best_params


def _one_run(job):
    kind, solver, run = job
    mean, simulate = problem(kind, run)
    return mean(solver(simulate, run))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments, rows = parser.parse_args(), []
    runs = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    for kind in KINDS:
        excesses = [
            in_parallel(_one_run, [(kind, solver, run) for run in runs]) for solver in (own, tpe)
        ]
        rows.append([kind, *(f"{np.median(e):.2g} ({max(e):.2g})" for e in excesses)])
    publish("benchmark.md", "choices", markdown(["kind", "sasim", "TPE"], rows), arguments.write)
