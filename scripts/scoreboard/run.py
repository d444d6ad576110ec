"""Runs sasim and its peers side by side. Fills docs/benchmark.md. Needs the `benchmarks` extra.

gap = (f(answer) − best) / (f(start) − best), the median over the seeds, kept between a floor and 1.
ratio = sasim's gap / the gap of the best peer on that case. score = the geometric mean of ratios.
"""

import argparse
import dataclasses
import functools
import json
import logging
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import DOCS, in_parallel, markdown, publish
from problems import CASES, SUITES
from solvers import GENERAL_PEERS, PEERS, sasim_solver, true_value

from sasim.analysis.report.figures import panels

TARGETS = {"scoreboard": (0.3, 1.5), "wide": (0.5, 2), "held-out": (0.5, 2)}
PLOTTED = ["PARAMESTI-1", "SSCONT-1", "DYNAMNEWS-1", "quartic-10", "rosenbrock-10", "ellipsoid-20"]
BUDGET_SHARES = (0.1, 0.3, 1.0)
WIDTHS = (None, 16, 64)
case_named = functools.cache(lambda name: CASES[name]())


def one_run(job):
    name, solver, seed, share = job
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    case = dataclasses.replace(case_named(name), budget=int(share * case_named(name).budget))
    try:
        return true_value(PEERS.get(solver, sasim_solver), case, seed)
    except Exception as error:
        if solver not in PEERS:
            raise
        print(f"{name}: {solver} failed on seed {seed}: {error!r:.100}", file=sys.stderr)
        return np.inf


class Results:
    """Every run's true final value. The peers' are kept in a file, if one is named."""

    def __init__(self, seeds, cache):
        self.seeds, self.cache = seeds, cache
        self.known = json.loads(cache.read_text()) if cache and cache.exists() else {}

    def values(self, name, solver, share=1.0):
        key = f"{name} {solver} {share} {self.seeds}"
        if key not in self.known:
            self.known[key] = in_parallel(
                one_run, [(name, solver, seed, share) for seed in self.seeds]
            )
            if self.cache:
                self.cache.write_text(
                    json.dumps({k: v for k, v in self.known.items() if " sasim " not in k})
                )
        return np.array(self.known[key])

    def peers(self, name):
        return list(PEERS if case_named(name).native else GENERAL_PEERS)

    def gaps(self, name, values):
        """Not clipped. Where it is unknown, the best is the best value of any full run here."""
        case = case_named(name)
        best = (
            case.best
            if case.best is not None
            else min(self.values(name, s).min() for s in ["sasim", *self.peers(name)])
        )
        return (np.array(values) - best) / (start_value(name) - best)

    def gap(self, name, values):
        floor = 0.002 if case_named(name).best is None else 1e-5
        return float(np.clip(np.median(self.gaps(name, values)), floor, 1))


@functools.cache
def start_value(name):
    return case_named(name).truth(case_named(name).x0)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def compare(suite, results):
    rows, ratios, worse = [], [], 0
    for name in SUITES[suite]:
        case, own = case_named(name), results.values(name, "sasim")
        gaps = {peer: results.gap(name, results.values(name, peer)) for peer in results.peers(name)}
        best, gap = min(gaps, key=gaps.get), results.gap(name, own)
        ratios.append(gap / gaps[best])
        worse += int((results.gaps(name, own) > 1).sum())
        ratio = f"**{ratios[-1]:.2f}, a loss**" if ratios[-1] > 1.005 else f"{ratios[-1]:.2g}"
        others = ", ".join(f"{peer} {gaps[peer]:.2g}" for peer in sorted(gaps, key=gaps.get))
        rows.append(
            [
                name,
                len(case.x0),
                case.budget,
                f"{gap:.2g}",
                f"{max(results.gaps(name, own).max(), 0):.2g}",
                ratio,
                others,
            ]
        )
        print(*rows[-1], file=sys.stderr, flush=True)
    score, (target, worst) = geometric_mean(ratios), TARGETS[suite]
    verdict = (
        f"Score **{score:.2f}** (target {target}); largest ratio {max(ratios):.2f} (target "
        f"{worst}). "
    )
    verdict += (
        f"Runs that ended worse than their start: {worse} of {len(rows) * len(results.seeds)}."
    )
    table = markdown(
        [
            "case",
            "parameters",
            "budget",
            "sasim's gap",
            "its worst run",
            "ratio",
            "the peers' gaps",
        ],
        rows,
    )
    return f"{verdict}\n\n{table}", score <= target and max(ratios) <= worst


def plot(results):
    figure, axes = panels(2, 3, 5.6)
    for panel, name in zip(axes, PLOTTED, strict=True):
        calls = [share * case_named(name).budget for share in BUDGET_SHARES]
        for solver in ["sasim", *GENERAL_PEERS]:
            gaps = [
                results.gap(name, results.values(name, solver, share)) for share in BUDGET_SHARES
            ]
            panel.loglog(calls, gaps, "o-", ms=3, lw=2.5 if solver == "sasim" else 1, label=solver)
        panel.set_title(name, fontsize=10)
        panel.set_xticks(calls, [f"{n:,.0f}" for n in calls])
        panel.minorticks_off()
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.supxlabel("budget in simulator calls", fontsize=10)
    figure.supylabel("gap", fontsize=10)
    figure.savefig(DOCS / "images/gap.png", dpi=90)


def wide_run(job):
    import sasim

    name, directions, seed = job
    case = case_named(name)
    bounds = list(zip(case.lower, case.upper, strict=True))
    result = sasim.minimize(
        case.simulate,
        case.x0,
        bounds=bounds,
        budget=case.budget,
        seed=seed,
        method={"directions": directions},
    )
    return case.truth(result.x), result.nit


def widths(results):
    rows, factors = [], []
    for name in SUITES["scoreboard"]:
        runs = [
            np.array(in_parallel(wide_run, [(name, width, seed) for seed in results.seeds]))
            for width in WIDTHS
        ]
        pairs = np.array([(results.gap(name, run[:, 0]), np.median(run[:, 1])) for run in runs])
        factors.append(pairs / pairs[0])
        rows.append([name, *(f"{gap:.2g} in {rounds:.0f}" for gap, rounds in pairs)])
    means = np.exp(np.log(factors).mean(axis=0))
    rows.append(
        [
            "**against the default**",
            *(f"gap × {gap:.1f}, rounds ÷ {1 / rounds:.0f}" for gap, rounds in means),
        ]
    )
    return markdown(["case: gap in rounds", "default", "`directions=16`", "`directions=64`"], rows)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(SUITES)}, widths and plot; default: all"
    )
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--cache", type=Path, help="a file that keeps the peers' results between runs"
    )
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    results = Results(
        range(arguments.first_seed, arguments.first_seed + arguments.runs), arguments.cache
    )
    all_met = True
    for part in arguments.parts or [*SUITES, "widths", "plot"]:
        if part == "widths":
            publish("scale.md", part, widths(results), arguments.write)
        elif part == "plot":
            plot(results)
        else:
            text, met = compare(part, results)
            publish("benchmark.md", part, text, arguments.write)
            all_met &= met
    return not all_met


if __name__ == "__main__":
    sys.exit(main())
