"""examples/training under sasim's sweeper and under Optuna's. Fills docs/hydra.md.

It needs hydra-optuna-sweeper 1.4 or later, as earlier ones are bound to Optuna 2.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import in_parallel, markdown, publish
from omegaconf import OmegaConf

EXAMPLE = Path(__file__).parents[1] / "examples/training"
JOBS, RUNS, JUDGING_SEEDS = 60, 30, 20
OPTUNA = ["hydra/sweeper=optuna", f"hydra.sweeper.n_trials={JOBS}", "hydra.sweeper.n_jobs=1"]
# The last word gets the run's number.
SWEEPERS = {
    "sasim": ["hydra/sweeper=sasim", f"hydra.sweeper.budget={JOBS}", "hydra.sweeper.seed="],
    "Optuna, TPE": [*OPTUNA, "hydra.sweeper.max_failure_rate=1", "hydra.sweeper.sampler.seed="],
}
SWEEPERS["Optuna, GP"] = ["hydra/sweeper/sampler=gp", *SWEEPERS["Optuna, TPE"]]
FIGURES = {"median loss": np.median, "mean": np.mean, "best run": np.min, "worst run": np.max}


def mean_loss(chosen):
    sys.path.insert(0, str(EXAMPLE))
    from train import validation_loss

    config = OmegaConf.load(EXAMPLE / "conf/config.yaml")
    for key, value in chosen.items():
        OmegaConf.update(config, key, value)
    seeds = (np.random.default_rng([1, number]) for number in range(JUDGING_SEEDS))
    return np.nan_to_num(np.mean([validation_loss(config, rng) for rng in seeds]), nan=np.inf)


def swept(job):
    """Each job has a seed of its own that neither sweeper knows, as it has with seed: null."""
    (*words, seeding), run = SWEEPERS[job[0]], job[1]
    words += [f"{seeding}{run}", f"seed='${{oc.decode:{run + 1}00${{hydra:job.num}}}}'"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, EXAMPLE / "train.py", "-m", *words, f"hydra.sweep.dir={folder}"]
        subprocess.run(command, capture_output=True)
        return mean_loss(OmegaConf.load(Path(folder, "optimization_results.yaml")).best_params)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    losses = np.reshape(
        in_parallel(swept, list(itertools.product(SWEEPERS, range(RUNS)))), (-1, RUNS)
    )
    rows = [["the config's own values", f"{mean_loss({}):.3f}", "", "", ""]]
    for name, own in zip(SWEEPERS, losses, strict=True):
        rows.append([name, *(f"{figure(own):.3f}" for figure in FIGURES.values())])
    table = markdown(["sweeper", *FIGURES], rows)
    publish("hydra.md", "beside optuna", table, arguments.write)


if __name__ == "__main__":
    main()
