"""How well `further_gain` bounds the gain that is truly left, and how often the model's intervals
hold the optimum and the answer's objective. Fills docs/intervals.md."""

import argparse
import re
import sys
import warnings

import cocoex
import numpy as np
from common import in_parallel, markdown, publish
from coverage_study import CASES, problem
from scipy.optimize import minimize
from scoreboard.sets import case_named

import sasim

# Those with an exact mean. Among steps or very many optima, "nearby optimum" has no one meaning.
SHORT = {
    "brief": ["branin-25", "hartmann-50", "qaoa-40", "bbob1-40"],
    "dear": [
        *("branin-60", "hartmann-200", "qaoa-150", "vqe-400"),
        *(f"bbob{k}-200" for k in (1, 2, 6, 8, 10, 12, 13, 14)),
    ],
    "exact": ["hartmann-100", "bbob8-4d", "bbob13-4d", "bbob14-8d"],
    "many": ["branin-in-40"],
}
# COCO's functions that have one basin, whose bottom is known. These are their instances.
ONE_BASIN, INSTANCES = (1, 2, 6, 10, 12, 13, 14), {"brief": 3, "dear": 1, "exact": 4}
LONG = {case.name: case for case in CASES if not case.halfwidth}


def nearby_optimum(set_name, name, x):
    case, number = case_named(set_name, name), re.match(r"bbob(\d+)", name)
    if number and int(number[1]) in ONE_BASIN:
        function = cocoex.BareProblem("bbob", int(number[1]), case.dim, INSTANCES[set_name])
        return function.best_parameter()
    return _descended(case.truth, x, np.column_stack([case.lower, case.upper]))


def _short(job):
    warnings.simplefilter("ignore")
    set_name, name, seed = job
    case = case_named(set_name, name)
    x, result = case.solve(seed)
    optimum, (low, high) = nearby_optimum(set_name, name, x), result.interval().T
    value, is_finite = case.truth(x), np.isfinite(high - low)
    holds_value = result.fun_interval[0] <= value <= result.fun_interval[1]
    return (
        result.further_gain[1],
        value - case.truth(optimum),
        is_finite.mean(),
        (is_finite & (low <= optimum) & (optimum <= high)).mean(),
        holds_value if result.fun_source == "model" else np.nan,
    )


def _descended(mean, x, bounds):
    """In short steps, so as to stay in the basin."""
    reach = np.ptp(bounds, axis=1) / 30
    for _ in range(30):
        near = np.column_stack(
            [np.maximum(x - reach, bounds[:, 0]), np.minimum(x + reach, bounds[:, 1])]
        )
        x, before = minimize(mean, x, method="L-BFGS-B", bounds=near).x, x
        if (np.abs(x - before) < 0.9 * reach).all():
            break
    return x


def _long(job):
    warnings.simplefilter("ignore")
    case, seed = job
    simulate, x0, bounds, optimum, mean = problem(case, seed)
    result = sasim.minimize(
        simulate, x0, bounds=bounds, budget=case.budget, method=case.method, seed=seed
    )
    return result.further_gain[1], mean(result.x) - mean(optimum)


def _share(part, whole):
    return f"{np.sum(part) / np.sum(whole):.0%}" if np.sum(whole) else ""


def _ratio(high, true, *_):
    return np.median(high) / max(np.quantile(true, 0.95), 1e-300)


def _cells(ratio, high, true, *intervals):
    is_finite = np.isfinite(high)
    cells = [f"{is_finite.mean():.0%}", _share(is_finite & (high >= true), is_finite)]
    cells.append(f"{ratio:.2g}")
    if intervals:
        finite, holds, holds_value = intervals
        cells += [f"{finite.mean():.0%}", _share(holds, finite)]
        cells.append(_share(holds_value == 1, ~np.isnan(holds_value)))
    return cells


def study(one_run, cases, seeds):
    """`cases` maps each name to the arguments of `one_run` before the seed."""
    rows, found = [], []
    for name, case in cases.items():
        found.append(np.transpose(in_parallel(one_run, [(*case, seed) for seed in seeds])))
        rows.append([name, *_cells(_ratio(*found[-1]), *found[-1])])
        print(*rows[-1], file=sys.stderr, flush=True)
    total = _cells(np.median([_ratio(*runs) for runs in found]), *np.hstack(found))
    return [*rows, ["**all**", *(f"**{cell}**" for cell in total)]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["gain-short", "gain-long"])
    parser.add_argument("--runs", type=int, default=16)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    for part in arguments.parts:
        header = [
            f"case ({len(seeds)} runs)",
            "gain is finite",
            "its upper end holds",
            "median upper end / true 95th percentile",
        ]
        if part == "gain-short":
            header += ["optimum's interval is finite", "it holds", "objective's interval holds"]
            cases = {f"{s} {name}": (s, name) for s, names in SHORT.items() for name in names}
            rows = study(_short, cases, seeds)
        else:
            rows = study(_long, {name: (case,) for name, case in LONG.items()}, seeds)
        publish("intervals.md", part, markdown(header, rows), arguments.write)
