"""Compares sasim.fit with its peers. Fills docs/benchmark.md. Needs the `benchmarks` extra."""

import argparse
import functools
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import sasim

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import in_parallel, markdown, publish
from fit_cases import CASES, SUITES

# For each case: the truth at the start, the best of any peer's run, and each peer's median.
PEERS_FILE, FLOOR = Path(__file__).with_name("fit_peers.json"), 1e-4
TARGETS = {"fits": 0.1, "fits-wide": 0.15}
case_named = functools.cache(lambda name: CASES[name]())


def own(case, seed):
    zeros, bounds = 0 * case.residuals(case.x0, 1), np.column_stack([case.lower, case.upper])
    return sasim.fit(
        case.residuals, case.x0, zeros, bounds=bounds, budget=case.budget, seed=seed, loss=case.loss
    ).x


def dfo_ls(case, seed):
    import dfols

    np.random.seed(seed)
    rng = np.random.default_rng(seed)
    return dfols.solve(
        lambda x: case.residuals(np.clip(x, case.lower, case.upper), rng.integers(2**31)),
        case.x0,
        bounds=(case.lower, case.upper),
        maxfun=case.budget,
        objfun_has_noise=True,
        scaling_within_bounds=True,
        do_logging=False,
    ).x


def ensemble_smoother(case, seed, passes=4):
    """Emerick and Reynolds's ES-MDA. It is told the noise at the start, at no cost."""
    rng, size = np.random.default_rng(seed), case.budget // passes
    noise = np.var([case.residuals(case.x0, s) for s in range(1, 9)], axis=0, ddof=1).mean()
    width = np.minimum((case.upper - case.lower) / 8, np.where(case.x0, np.abs(case.x0), np.inf))
    x = np.clip(case.x0 + width * rng.normal(size=(size, len(case.x0))), case.lower, case.upper)
    for _ in range(passes):
        y = np.array([case.residuals(point, int(rng.integers(2**31))) for point in x])
        dx, dy = x - x.mean(axis=0), y - y.mean(axis=0)
        gain = np.linalg.solve(
            dy.T @ dy + (size - 1) * passes * noise * np.eye(y.shape[1]), dy.T @ dx
        )
        x = np.clip(
            x - (y + rng.normal(0, (passes * noise) ** 0.5, y.shape)) @ gain, case.lower, case.upper
        )
    return x.mean(axis=0)


SOLVERS = {"sasim": own, "dfols": dfo_ls, "es-mda": ensemble_smoother}


def _one_run(job):
    name, solver, seed = job
    warnings.simplefilter("ignore")
    case = case_named(name)
    return case.truth(np.clip(SOLVERS[solver](case, seed), case.lower, case.upper))


def truths(name, solver, seeds):
    return np.array(in_parallel(_one_run, [(name, solver, seed) for seed in seeds]))


def measure_peer(name, peer):
    case, known, runs = (
        case_named(name),
        json.loads(PEERS_FILE.read_text()),
        truths(name, peer, range(8)),
    )
    entry = known.setdefault(name, {"start": case.truth(case.x0), "best": runs.min(), "peers": {}})
    entry["best"], entry["peers"][peer] = min(entry["best"], runs.min()), np.median(runs)
    lines = (f" {json.dumps(key)}: {json.dumps(entry)}" for key, entry in known.items())
    PEERS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def compare(name, seeds):
    case, known, runs = (
        case_named(name),
        json.loads(PEERS_FILE.read_text())[name],
        truths(name, "sasim", seeds),
    )
    best = min(known["best"], runs.min())

    def gap(value):
        return float(np.clip((value - best) / (known["start"] - best), FLOOR, 1))

    peers = {peer: gap(value) for peer, value in known["peers"].items()}
    ratio, others = (
        gap(np.median(runs)) / min(peers.values()),
        (f"{p} {g:.2g}" for p, g in peers.items()),
    )
    figures = (f"{figure:.2g}" for figure in (gap(np.median(runs)), gap(runs.max()), ratio))
    return [name, len(case.x0), case.budget, *figures, ", ".join(others)], ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=list(SUITES))
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--peer", action="append", default=[], choices=list(SOLVERS)[1:], help="measure it again"
    )
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments, all_met = parser.parse_args(), True
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    for suite in arguments.suites:
        for name in SUITES[suite]:
            for peer in arguments.peer:
                measure_peer(name, peer)
        rows, ratios = zip(*(compare(name, seeds) for name in SUITES[suite]), strict=True)
        score = np.exp(np.log(ratios).mean())
        summary = (
            f"The score is **{score:.2g}** (target {TARGETS[suite]}), and the largest ratio is "
            f"{max(ratios):.2f}."
        )
        header = [
            "case",
            "parameters",
            "budget",
            "sasim's gap",
            "its worst run",
            "ratio",
            "the peers' gaps",
        ]
        publish("benchmark.md", suite, f"{summary}\n\n{markdown(header, rows)}", arguments.write)
        all_met &= score <= TARGETS[suite]
    return not all_met


if __name__ == "__main__":
    sys.exit(main())
