"""How well `further_gain` bounds the gain that is truly left. Fills docs/intervals.md."""

import argparse
import sys
import warnings

import numpy as np
from common import in_parallel, markdown, publish
from coverage_study import CASES, problem
from scipy.optimize import minimize
from scoreboard.sets import case_named

import sasim

# Those with an exact mean. Among steps or very many optima, "nearby optimum" has no one meaning.
DEAR = [
    "branin-60",
    "hartmann-200",
    "qaoa-150",
    "vqe-400",
    *(f"bbob{k}-200" for k in (1, 2, 6, 8, 10, 12, 13, 14)),
]
LONG = {case.name: case for case in CASES if not case.halfwidth}


def _dear(name, seed):
    case = case_named("dear", name)
    bounds = np.column_stack([case.lower, case.upper])
    result = sasim.minimize(case.simulate, case.x0, bounds=bounds, budget=case.budget, seed=seed)
    # These have one basin, whose least is known.
    least = (
        case.best
        if name.startswith("bbob") and name != "bbob8-200"
        else _descended(case.truth, result.x, bounds)
    )
    return *result.further_gain, case.truth(result.x) - least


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
    return mean(x)


def _long(case, seed):
    simulate, x0, bounds, optimum, mean = problem(case, seed)
    result = sasim.minimize(
        simulate, x0, bounds=bounds, budget=case.budget, method=case.method, seed=seed
    )
    return *result.further_gain, mean(result.x) - mean(optimum)


def _one_run(job):
    warnings.simplefilter("ignore")
    return _long(LONG[job[0]], job[1]) if job[0] in LONG else _dear(*job)


def study(names, seeds):
    rows, shares = [], []
    for name in names:
        _, high, true = np.transpose(in_parallel(_one_run, [(name, seed) for seed in seeds]))
        finite = np.isfinite(high)
        holds = (high >= true)[finite].mean() if finite.any() else np.nan
        shares.append([finite.mean(), holds, np.median(high) / np.quantile(true, 0.95)])
        rows.append([name, f"{finite.mean():.0%}", f"{holds:.0%}", f"{shares[-1][2]:.2g}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    finite, holds, ratios = np.transpose(shares)
    total = [
        f"{finite.mean():.0%}",
        f"{np.nansum(finite * holds) / finite.sum():.0%}",
        f"{np.median(ratios):.2g}",
    ]
    return [*rows, ["**all**", *(f"**{cell}**" for cell in total)]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["gain-dear", "gain-long"])
    parser.add_argument("--runs", type=int, default=16)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    header = [
        f"case ({len(seeds)} runs)",
        "finite",
        "upper end holds, if finite",
        "median upper end / true 95th percentile",
    ]
    for part in arguments.parts:
        publish(
            "intervals.md",
            part,
            markdown(header, study(DEAR if part == "gain-dear" else LONG, seeds)),
            arguments.write,
        )
