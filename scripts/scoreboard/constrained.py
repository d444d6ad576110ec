"""Compares sasim with its peers under constraints. Fills docs/benchmark.md. Needs `benchmarks`.

An infeasible answer has the gap 1. Others have (f(answer) − best) / |f(start) − best|.
"""

import argparse
import functools
import json
import logging
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import in_parallel, markdown, publish
from constrained_cases import CASES
from constrained_solvers import GENERAL_PEERS, SIMOPT_PEERS, callable_point, sasim_result

# For each case and peer: the true cost of each run's answer, or null where that is infeasible.
PEERS_FILE, PEER_RUNS, FLOOR, TARGET = (
    Path(__file__).with_name("constrained_peers.json"),
    5,
    0.002,
    0.5,
)
case_named = functools.cache(lambda name: CASES[name]())


def true_cost(case, x):
    if (case.known_excess(x) > 0).any():
        return None
    cost, excesses = case.truth(x)
    return None if (excesses > 0).any() else float(cost)


def _one_run(job):
    name, solver, seed = job
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    case = case_named(name)
    if solver == "sasim":
        result = sasim_result(case, seed)
        return true_cost(case, result.x), result.feasible
    try:
        return true_cost(
            case, callable_point(case, (GENERAL_PEERS | SIMOPT_PEERS)[solver](case, seed))
        )
    except Exception as error:
        print(f"{name}: {solver} failed on seed {seed}: {error!r:.100}", file=sys.stderr)
        return None


def measure_peers(name):
    case = case_named(name)
    peers = [
        *GENERAL_PEERS,
        *["random"] * bool(case.native),
        *["fcsa"] * bool(case.native and case.problem.noisy),
    ]
    costs = in_parallel(
        _one_run, [(name, peer, seed) for peer in peers for seed in range(PEER_RUNS)]
    )
    known = json.loads(PEERS_FILE.read_text())
    known[name] = {peer: costs[i * PEER_RUNS : (i + 1) * PEER_RUNS] for i, peer in enumerate(peers)}
    lines = (f" {json.dumps(key)}: {json.dumps(entry)}" for key, entry in known.items())
    PEERS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def compare(name, runs):
    """A row of the table, and the ratio."""
    case, peers = case_named(name), json.loads(PEERS_FILE.read_text()).get(name, {})
    own = [cost for cost, _ in runs]
    everyone = [cost for costs in (own, *peers.values()) for cost in costs if cost is not None]
    start = case.truth(case.x0)[0]
    best = min(everyone, default=start) if case.best is None else case.best

    def gap(costs):
        gaps = [1 if cost is None else (cost - best) / (abs(start - best) or 1) for cost in costs]
        return float(np.clip(np.median(gaps), FLOOR, 1))

    gaps = dict(
        sorted(((peer, gap(costs)) for peer, costs in peers.items()), key=lambda item: item[1])
    )
    ratio = gap(own) / min(gaps.values(), default=1)
    excess = (np.median([np.inf if cost is None else cost for cost in own]) - best) / abs(best)
    row = [
        name,
        len(case.x0),
        case.budget,
        f"{len(own) - own.count(None)} of {len(own)}",
        f"{excess:.1%}",
        f"{gap(own):.2g}",
    ]
    row += [f"**{ratio:.2f}, a loss**" if ratio > 1.005 else f"{ratio:.2g}"]
    return [*row, ", ".join(f"{peer} {value:.2g}" for peer, value in gaps.items())], ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--peers", action="store_true", help="measure the peers again")
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    seeds, rows, ratios, noisy = (
        range(arguments.first_seed, arguments.first_seed + arguments.runs),
        [],
        [],
        [],
    )
    for name in arguments.cases or CASES:
        if arguments.peers:
            measure_peers(name)
        runs = in_parallel(_one_run, [(name, "sasim", seed) for seed in seeds])
        row, ratio = compare(name, runs)
        rows, ratios = [*rows, row], [*ratios, ratio]
        noisy += runs if case_named(name).problem.noisy else []
        print(*row, file=sys.stderr, flush=True)
    score, claimed = np.exp(np.log(ratios).mean()), [cost for cost, verdict in noisy if verdict]
    summary = (
        f"The score is **{score:.2f}** (target {TARGET}). Of {len(noisy)} runs with "
        "constraints on outputs, "
        f"{sum(cost is not None for cost, _ in noisy)} ended at a point that truly meets them. "
        f"{len(claimed)} had `feasible=True`, and {claimed.count(None)} of those were wrong."
    )
    header = [
        "case",
        "parameters",
        "budget",
        "feasible answers",
        "median above the best",
        "sasim's gap",
        "ratio",
        "the peers' gaps",
    ]
    publish(
        "benchmark.md", "constrained", f"{summary}\n\n{markdown(header, rows)}", arguments.write
    )
    return score > TARGET


if __name__ == "__main__":
    sys.exit(main())
