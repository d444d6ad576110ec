"""Two training programs under sasim's sweeper and under Optuna's. Fills docs/hydra.md.

It needs torch, scikit-learn, greenlet, and hydra-optuna-sweeper 1.4 or later, as earlier ones are
bound to Optuna 2.
"""

import argparse
import functools
import itertools
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import in_parallel, markdown, publish
from omegaconf import OmegaConf

EXAMPLES = Path(__file__).parents[1] / "examples"
PROGRAMS = ("training", "digits")
JOBS, RUNS, JUDGING_SEEDS = 60, 30, 20
OPTUNA = ["hydra/sweeper=optuna", f"hydra.sweeper.n_trials={JOBS}", "hydra.sweeper.n_jobs=1"]
# The last word gets the run's number.
SWEEPERS = {
    "sasim": ["hydra/sweeper=sasim", f"hydra.sweeper.budget={JOBS}", "hydra.sweeper.seed="],
    "Optuna, TPE": [*OPTUNA, "hydra.sweeper.max_failure_rate=1", "hydra.sweeper.sampler.seed="],
}
SWEEPERS["Optuna, GP"] = ["hydra/sweeper/sampler=gp", *SWEEPERS["Optuna, TPE"]]
FIGURES = {"median": np.median, "best run": np.min, "worst run": np.max}


@functools.cache
def loss_function(program):
    return runpy.run_path(str(EXAMPLES / program / "train.py"))["validation_loss"]


def mean_loss(program, chosen):
    config = OmegaConf.load(EXAMPLES / program / "conf/config.yaml")
    for key, value in chosen.items():
        OmegaConf.update(config, key, value)
    seeds = (np.random.default_rng([1, number]) for number in range(JUDGING_SEEDS))
    losses = [loss_function(program)(config, rng) for rng in seeds]
    return np.nan_to_num(np.mean(losses), nan=np.inf)


def swept(job):
    """Each job has a seed of its own that neither sweeper knows, as it has with seed: null."""
    program, sweeper, run = job
    *words, seeding = SWEEPERS[sweeper]
    words += [f"{seeding}{run}", f"seed='${{oc.decode:{run + 1}00${{hydra:job.num}}}}'"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, EXAMPLES / program / "train.py", "-m", *words]
        subprocess.run([*command, f"hydra.sweep.dir={folder}"], capture_output=True)
        best = OmegaConf.load(Path(folder, "optimization_results.yaml"))
    return mean_loss(program, best.best_params)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    losses = in_parallel(swept, list(itertools.product(PROGRAMS, SWEEPERS, range(RUNS))))
    rows = []
    for program, own in zip(PROGRAMS, np.reshape(losses, (len(PROGRAMS), -1, RUNS)), strict=True):
        rows.append([f"`{program}`", "none", f"{mean_loss(program, {}):.3f}", "", "", ""])
        for sweeper, runs in zip(SWEEPERS, own, strict=True):
            error = runs.std(ddof=1) / np.sqrt(RUNS)
            figures = [f"{figure(runs):.3f}" for figure in FIGURES.values()]
            rows.append(["", sweeper, f"{runs.mean():.3f} ± {error:.3f}", *figures])
    table = markdown(["program", "sweeper", "mean loss", *FIGURES], rows)
    publish("hydra.md", "beside optuna", table, arguments.write)


if __name__ == "__main__":
    main()
