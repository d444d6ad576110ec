"""sasim and Ray Tune with Optuna on one Ray: the gap against the time. Fills docs/scale.md.

It needs Linux, root and the `benchmarks` extra, and runs in a network namespace of its own.
"""

import argparse
import contextlib
import functools
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "deployments"))
sys.path.insert(0, str(Path(__file__).parents[1]))
import nodes
import numpy as np
from common import DOCS, hardware, markdown, publish
from scoreboard.peers.bayesian import best_called, winsorized
from scoreboard.peers.plain import in_unit_box
from scoreboard.scores import Yardstick, geometric_mean
from scoreboard.sets import case_named

import sasim

CASES = ["hartmann-200", "epidemic-200", "qaoa-150"]
WORKERS, CPUS, MEDIAN_SECONDS = 16, 0.1, 1.0
# The calls after which each tool's answer so far is looked at.
MOMENTS = [20, 40, 60, 80, 100, 130]


def sleeping(case, seed):
    """Every tool's n-th call takes the same time."""
    seconds = MEDIAN_SECONDS * np.random.default_rng(seed).lognormal(0, 1, case.budget)
    simulate = case.simulate

    def slowly(x, seed, *, call_id):
        time.sleep(seconds[call_id])
        return simulate(x, seed)

    return slowly


def by_sasim(case, seed):
    """Like the others: the time at which it returned, its answer, and those on the way."""
    began = time.time()
    more = {"workers": WORKERS, "ray": {"cpus": CPUS}, "method": {"order": "arrival"}}
    result = sasim.minimize(sleeping(case, seed), case.x0, **case.settings(seed) | more)
    seconds, calls, steps = time.time() - began, result.run.observations, result.run.iterations
    ends = np.sort(calls["started"].to_numpy() + calls["seconds"].to_numpy()) - began
    rows = np.searchsorted(steps["evaluations"].to_numpy(), MOMENTS, side="right") - 1
    way = [np.array(steps["average"][row].as_py()) if row >= 0 else case.x0 for row in rows]
    return [*zip(ends[np.array(MOMENTS) - 1], way, strict=True), (seconds, result.x)]


def unit_box(trial, names):
    for name in names:
        trial.suggest_float(name, 0, 1)
    return {"number": trial.number}


def by_tune(case, seed, sampler, clean):
    """It answers by a model of its trials, as Ax does. The time of that is not counted."""
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    (point, start), simulate = in_unit_box(case), sleeping(case, seed)
    names = [f"x{i}" for i in range(case.dim)]
    low, width = point(0 * start), point(1 + 0 * start) - point(0 * start)

    def trainable(config):
        x, number = low + width * [config[name] for name in names], config["number"]
        return {"y": simulate(x, 1000 * seed + number + 1, call_id=number), "end": time.time()}

    began, first = time.time(), dict(zip(names, start.tolist(), strict=True))
    space = functools.partial(unit_box, names=names)
    search = OptunaSearch(space, "y", "min", points_to_evaluate=[first], sampler=sampler)
    settings = tune.TuneConfig(
        search_alg=search, num_samples=case.budget, max_concurrent_trials=WORKERS, reuse_actors=True
    )
    tuner = tune.Tuner(
        tune.with_resources(trainable, {"cpu": CPUS}),
        tune_config=settings,
        run_config=tune.RunConfig(
            storage_path=os.path.abspath("tune"),
            failure_config=tune.FailureConfig(fail_fast=True),
            verbose=0,
        ),
    )
    trials = sorted(tuner.fit(), key=lambda trial: trial.metrics["end"])
    seconds = time.time() - began
    units = np.array([[trial.config[name] for name in names] for trial in trials])
    values = np.array([trial.metrics["y"] for trial in trials])
    times = [*(trials[count - 1].metrics["end"] - began for count in MOMENTS), seconds]
    counts = [*MOMENTS, len(trials)]
    way = [point(units[best_called(case, units[:n], clean(values[:n]))]) for n in counts]
    return list(zip(times, way, strict=True))


def by_tpe(case, seed):
    from optuna.samplers import TPESampler

    sampler = TPESampler(seed=seed, constant_liar=True, multivariate=True)
    return by_tune(case, seed, sampler, winsorized)


def by_gp(case, seed):
    from optuna.samplers import GPSampler

    return by_tune(case, seed, GPSampler(seed=seed), np.array)


TOOLS = {"sasim, order: arrival": by_sasim, "Ray Tune with TPE": by_tpe, "Ray Tune with GP": by_gp}


def measure(runs):
    """By tool, an array over cases, runs, moments, and then the time and the true value."""
    nodes.prepare()
    # Ray reads its settings when it is imported.
    import optuna
    import ray
    import torch

    os.environ |= {
        "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
        "TUNE_MAX_PENDING_TRIALS_PG": str(WORKERS),
        "PYTHONPATH": str(nodes.ROOT / "scripts"),
    }
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ray.init("local", include_dashboard=False, logging_level=logging.ERROR, log_to_driver=False)
    found = {tool: np.zeros((len(CASES), runs, len(MOMENTS) + 1, 2)) for tool in TOOLS}
    for row, seed in np.ndindex(len(CASES), runs):
        case = case_named("dear", CASES[row])
        for tool, run in TOOLS.items():
            found[tool][row, seed] = [(at, case.truth(x)) for at, x in run(case, seed)]
            print(CASES[row], seed, tool, found[tool][row, seed, -1], file=sys.stderr, flush=True)
    return found


def in_gaps(found):
    for row, name in enumerate(CASES):
        stick = Yardstick.of("dear", name)
        for curves in found.values():
            shares = (curves[row, ..., 1] - stick.best) / (stick.start - stick.best)
            curves[row, ..., 1] = np.clip(shares, stick.floor, 1)
    return found


def draw(found, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for row, panel in enumerate(figure.subplots(1, len(CASES), sharey=True)):
        for tool, curves in found.items():
            seconds, gaps = curves[row, ..., 0].mean(axis=0), np.log(curves[row, ..., 1])
            panel.semilogy(seconds, np.exp(gaps.mean(axis=0)), "o-", markersize=4, label=tool)
        panel.set(title=CASES[row], xlabel="seconds", xlim=(0, None))
        panel.grid(alpha=0.3)
    figure.axes[0].set_ylabel("gap, as a share of the start's")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=90)


def table(found):
    rows = [
        [tool, f"{curves[:, :, -1, 0].mean():.0f}"]
        + [f"{geometric_mean(runs[:, -1, 1]):.2g}" for runs in curves]
        for tool, curves in found.items()
    ]
    header = ["tool", "seconds", *(f"gap on {name}" for name in CASES)]
    runs = len(next(iter(found.values()))[0])
    return f"On {hardware()}, with {runs} runs of each case:\n\n{markdown(header, rows)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--write", action="store_true", help="update the docs")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments, script = parser.parse_args(), Path(__file__).absolute()
    if arguments.inside:
        Path("found").write_bytes(pickle.dumps(in_gaps(measure(arguments.runs))))
        return
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, contextlib.chdir(folder):
        words = sys.executable, script, "--inside", f"--runs={arguments.runs}"
        subprocess.run(nodes.isolated(*words), check=True, stdout=subprocess.DEVNULL)
        found = pickle.loads(Path("found").read_bytes())
    publish("scale.md", "beside tune", table(found), arguments.write)
    if arguments.write:
        draw(found, DOCS / "images/beside_tune.png")


if __name__ == "__main__":
    main()
