"""Compares sasim with its peers. Fills docs/benchmark.md. Needs the `benchmarks` extra.

gap = (f(answer) − best) / (f(start) − best), the median over the seeds, kept between a floor and 1.
ratio = sasim's gap / the gap of the best peer on that case. score = the geometric mean of ratios.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import markdown, publish
from problems import SUITES
from results import Comparison, case_named, measure_peers, true_values

TARGETS = {
    "dear": 0.6, "dear-wide": 0.8, "dear-held-out": 0.8,
    "scoreboard": 0.12, "wide": 0.35, "held-out": 0.35,
}  # fmt: skip
BATCHES, BATCHED = (
    (None, 16, 64),
    ["hartmann-200", "bbob8-200", "bbob14-8d", "quartic-10", "pricing-5"],
)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def compare(suite, seeds):
    rows, found = [], []
    for name in SUITES[suite]:
        case, own = case_named(name), Comparison(name, true_values(name, "sasim", seeds))
        ratio = f"**{own.ratio:.2f}, a loss**" if own.ratio > 1.005 else f"{own.ratio:.2g}"
        peers = sorted(own.peers.items(), key=lambda item: item[1])
        others = ", ".join(f"{peer} {gap:.2g}" for peer, gap in peers)
        worst = f"{max(own.runs.max(), 0):.2g}"
        rows.append([name, len(case.x0), case.budget, f"{own.gap:.2g}", worst, ratio, others])
        found.append(own)
        print(*rows[-1], file=sys.stderr, flush=True)
    ratios, worse = [own.ratio for own in found], sum((own.runs > 1).sum() for own in found)
    everywhere = sorted(set.intersection(*(set(own.peers) for own in found)))
    scores = {
        peer: geometric_mean([own.peers[peer] / min(own.peers.values()) for own in found])
        for peer in everywhere
    }
    best, score = min(scores, key=scores.get), geometric_mean(ratios)
    summary = (
        f"The score is **{score:.2f}** (target {TARGETS[suite]}), and the largest ratio is "
        f"{max(ratios):.2f}. The best single peer, {best}, scores {scores[best]:.2f}. Of sasim's "
        f"{len(rows) * len(seeds)} runs, {worse} ended worse than their start."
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
    return f"{summary}\n\n{markdown(header, rows)}", score <= TARGETS[suite]


def batches(seeds):
    rows = []
    for name in BATCHED:
        runs = [true_values(name, "sasim", seeds, {"batch": batch}) for batch in BATCHES]
        comparison = Comparison(name, np.concatenate(runs))
        rows.append([name, case_named(name).budget, *(f"{comparison.gap_of(r):.2g}" for r in runs)])
    return markdown(["case", "budget", "gap by default", "at `batch=16`", "at `batch=64`"], rows)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(SUITES)} and batches; default: all"
    )
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--peers", action="store_true", help="measure the peers again, which is slow"
    )
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    seeds, all_met = range(arguments.first_seed, arguments.first_seed + arguments.runs), True
    for part in arguments.parts or [*SUITES, "batches"]:
        if part == "batches":
            publish("scale.md", part, batches(seeds), arguments.write)
            continue
        for name in SUITES[part] if arguments.peers else ():
            measure_peers(name)
        text, met = compare(part, seeds)
        publish("benchmark.md", part, text, arguments.write)
        all_met &= met
    return not all_met


if __name__ == "__main__":
    sys.exit(main())
