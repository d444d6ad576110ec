"""A fit's intervals, its time and memory, and the SUMO example. Fills docs/fit-method.md."""

import argparse
import csv
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.sparse
import threadpoolctl
from common import hardware, in_parallel, markdown, peak_megabytes, publish
from scipy.optimize import least_squares
from scipy.stats import t as student

import sasim
from sasim.experiment.observed_data import read_observed
from sasim.experiment.settings import build_experiment
from sasim.experiment.yaml_file import read_experiment_file
from sasim.matching.arranging import arranged
from sasim.runs.driver import source_of

TIMES, DATA_NOISE = np.linspace(0, 10, 40), 0.1
LATER = np.linspace(10, 15, 20)
DEMAND = Path(__file__).parents[1] / "examples" / "demand"


def decay(x, times=TIMES):
    return x[0] + x[1] * np.exp(-x[2] * times)


def growth(x, times=TIMES):
    return x[0] / (1 + np.exp(-x[1] * (times - x[2])))


# The model, its true parameters and start, the simulator's noise, whether a seed repeats that, and
# whether sigma is given.
CASES = {
    "decay, sigma given": (decay, [0.5, 2, 0.6], [1, 1, 1.2], 0.1, False, True),
    "growth, sigma estimated": (growth, [3, 1, 5], [2, 0.5, 3], 0.15, True, False),
    "slow decay, no noise": (decay, [0.5, 2, 0.25], [1, 1, 1.2], 0.0, False, False),
    "early growth, no noise": (growth, [3, 0.7, 8], [2, 0.5, 3], 0.0, False, True),
}


def _covers(job):
    (model, true, start, noise, is_shared, is_given), run = CASES[job[0]], job[1]
    data = model(true) + DATA_NOISE * np.random.default_rng([run, 1]).normal(size=len(TIMES))

    def simulate(x, seed, *, call_id):
        rng = np.random.default_rng([seed, 0 if is_shared else call_id])
        seen, later = (model(x, t) + noise * rng.normal(size=len(t)) for t in (TIMES, LATER))
        return {"seen": seen, "later": later, "sum": seen.sum() + later.sum()}

    sigma, bounds = DATA_NOISE if is_given else None, [(0, 10)] * 3
    result = sasim.fit(simulate, start, {"seen": data}, sigma, bounds=bounds, budget=100, seed=run)
    low, high = result.interval().T
    means = {"seen": model(true), "later": model(true, LATER)}
    means["sum"] = means["seen"].sum() + means["later"].sum()
    predicted = [
        np.mean((ends[0] <= means[name]) & (means[name] <= ends[1]))
        if np.isfinite(ends).all()
        else np.nan
        for name, ends in result.fit.predictions.items()
    ]
    exact, freedom = least_squares(lambda x: model(x) - data, true), len(TIMES) - len(true)
    scale = (
        1.96 * sigma
        if is_given
        else student.ppf(0.975, freedom) * (2 * exact.cost / freedom) ** 0.5
    )
    exact_width = 2 * scale * np.sqrt(np.linalg.inv(exact.jac.T @ exact.jac).diagonal())
    return (low <= true) & (true <= high), (high - low) / exact_width, predicted


def coverage(runs):
    rows = []
    for name in CASES:
        holds, widths, predicted = map(
            np.array, zip(*in_parallel(_covers, [(name, run) for run in range(runs)]), strict=True)
        )
        finite = np.isfinite(widths)
        rows.append(
            [
                name,
                runs,
                f"{finite.mean():.1%}",
                f"{holds[finite].mean():.1%}",
                f"{np.median(widths):.2f}",
                f"{np.isfinite(predicted).mean():.1%}",
                ", ".join(f"{share:.1%}" for share in np.nanmean(predicted, axis=0)),
            ]
        )
    header = ["case", "runs", "finite", "holding the true value", "width over exact least squares"]
    return markdown([*header, "finite predictions", "holding the true mean"], rows)


def _large(size):
    """Each output is a noisy sum of five parameters."""
    threadpoolctl.threadpool_limits(1)
    rng = np.random.default_rng(0)
    entries = np.ones(5 * size), (np.repeat(np.arange(size), 5), rng.integers(size, size=5 * size))
    matrix, true = scipy.sparse.csr_array(entries, (size, size)), rng.uniform(50, 150, size)
    data, start, began = matrix @ true, np.full(size, 100.0), time.process_time()

    def simulate(x, seed, *, call_id):
        return matrix @ x + 3 * np.random.default_rng(call_id).normal(size=size)

    x = sasim.fit(simulate, start, data, 3, bounds=[(0, 400)] * size, budget=300).x
    errors = (f"{np.sqrt(np.mean((matrix @ point - data) ** 2)):.3g}" for point in (start, x))
    return [
        f"{size:,}",
        *errors,
        f"{(time.process_time() - began) / 300:.2g} s",
        f"{peak_megabytes():,.0f} MB",
    ]


def sizes(_):
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(pool.map(_large, [1000, 10_000]))
    header = [
        "parameters and outputs",
        "RMSE at the start",
        "after 300 calls",
        "time for a call",
        "peak memory",
    ]
    return f"{markdown(header, rows)}\n\nOn one of {hardware()}."


def _read_and_match(rows):
    """A logger's file, against a simulator that gives its times as text on another grid."""
    minutes = np.datetime64("2024-01-01T00:00") + np.arange(rows + 1)
    own = {"time": minutes.astype(str).tolist(), "flow": np.ones(rows + 1)}
    entry = {"file": "gauge.csv", "key": "time", "interpolate": True}
    with tempfile.TemporaryDirectory() as folder:
        moments = (minutes[:-1] + np.timedelta64(30, "s")).tolist()
        lines = (
            f"{moment:%d/%m/%Y %H:%M:%S},{i % 997 / 7:.3f}\n" for i, moment in enumerate(moments)
        )
        Path(folder, "gauge.csv").write_text("time,flow\n" + "".join(lines))
        data = {"flow": entry | {"date_format": "%d/%m/%Y %H:%M:%S"}}
        began = time.process_time()
        observed = read_observed(data, 0.0, [], Path(folder), False, [])
    read = time.process_time()
    arranged(observed, own)
    return read - began, time.process_time() - read


def records(_):
    _read_and_match(1000)
    rows = [
        [f"{count:,}", *(f"{seconds:.2g} s" for seconds in _read_and_match(count))]
        for count in (10_000, 100_000)
    ]
    header = ["rows", "reading the file", "matching one call"]
    return f"{markdown(header, rows)}\n\nOn one of {hardware()}."


def _demand(job):
    way, run_seed = job
    data = read_experiment_file(DEMAND / "experiment.yaml").data
    experiment = build_experiment(data, DEMAND)
    sumo, space = source_of(experiment, None).build(), experiment.space
    with (DEMAND / "detectors.csv").open() as file:
        observed = np.array([float(row[1]) for row in list(csv.reader(file))[1:]])

    def residuals(x, seed):
        return sumo(x, seed, 0)["flows"] - observed

    x = space.user_start
    if way == "`fit`, 100 calls":
        x = sasim.run(DEMAND / "experiment.yaml", seed=run_seed).x
    elif way != "the start":
        bounds = np.column_stack([space.user_lower, space.user_upper])
        x = sasim.minimize(
            lambda x, seed: np.sum(residuals(x, seed) ** 2),
            x,
            bounds=bounds,
            budget=1000,
            seed=run_seed,
        ).x
    mean = np.mean([residuals(x, seed) for seed in range(1001, 1021)], axis=0)
    return np.sqrt(np.mean(mean**2))


def demand(_):
    ways = {
        "`minimize` on the sum of squares, 1,000 calls": 3,
        "`fit`, 100 calls": 5,
        "the start": 1,
    }
    jobs = [(way, seed) for way, runs in ways.items() for seed in range(runs)]
    errors = iter(in_parallel(_demand, jobs))
    rows = [[way, ", ".join(f"{next(errors):.3g}" for _ in range(n))] for way, n in ways.items()]
    return markdown(["answer", "RMSE of each run's answer, in vehicles an hour"], rows)


PARTS = {"fit-coverage": coverage, "fit-sizes": sizes, "fit-records": records, "fit-demand": demand}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        publish("fit-method.md", part, PARTS[part](arguments.runs), arguments.write)
