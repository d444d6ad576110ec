"""Kills runs with SIGKILL at random moments, resumes them, and compares them with unbroken ones."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import in_parallel, publish

import sasim

BUDGET = 400
METHODS = ["auto", "spsa", "{name: auto, lookahead: 2}", "kesten", "newton"]
MODEL = """
import time
import numpy as np

def simulate(x, seed, calls):
    time.sleep(0.002)
    with open(calls, "a") as file:
        file.write(".")
    return float(np.sum((x - 2) ** 2) + np.random.default_rng(seed).normal() * x[0])
"""
EXPERIMENT = (
    "simulator: {{function: model.py:simulate, options: {{calls: {0}/calls}}}}\nparameters: {{a: "
    "5, b: 1}}\nbudget: {1}\nmethod: {2}\nseed: {3}"
)


def trial(job):
    number, workers = job
    rng = random.Random(number)
    with tempfile.TemporaryDirectory() as name:
        folder, out, calls = Path(name), Path(name, "out"), Path(name, "calls")
        (folder / "model.py").write_text(MODEL)
        (folder / "e.yaml").write_text(
            EXPERIMENT.format(folder, BUDGET, METHODS[number % len(METHODS)], number)
        )
        unbroken = sasim.run(folder / "e.yaml")
        calls.write_text("")
        # A random call, then a random delay: the kill lands in a call, a write or the ending.
        moment = rng.randrange(1, unbroken.nfev + 1)
        command = [
            sys.executable,
            "-m",
            "sasim",
            "run",
            "e.yaml",
            f"workers={workers}",
            "run_dir=out",
        ]
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            while calls.stat().st_size < moment and process.poll() is None:
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.005))
            process.kill()
        while sasim.load(out).live:
            time.sleep(0.05)
        before = sasim.load(out).observations.to_pylist()
        result = sasim.resume(out, workers=0)
        after = {row["id"]: row for row in result.run.observations.to_pylist()}
        lost = sum(after.get(row["id"]) != row for row in before)
        same = result.x.tolist() == unbroken.x.tolist() and result.run.iterations.equals(
            unbroken.run.iterations
        )
        return lost, same, calls.stat().st_size - unbroken.nfev


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--ray-every", type=int, default=10, help="one run in so many is on Ray")
    parser.add_argument("--write", action="store_true", help="update docs/failures.md")
    arguments = parser.parse_args()
    jobs = [
        (n, 2 if n % arguments.ray_every == n // arguments.ray_every % arguments.ray_every else 0)
        for n in range(arguments.runs)
    ]
    lost, same, repeated = zip(*in_parallel(trial, jobs), strict=True)
    on_ray = sum(workers > 0 for _, workers in jobs)
    text = (
        f"{len(jobs)} runs killed, {on_ray} of them on Ray: {sum(lost)} logged observations lost, "
        f"{sum(same)} identical results. Calls made twice because the kill came before they were "
        f"logged: {sum(repeated)} in all, at most {max(repeated)} in a run."
    )
    publish("failures.md", "kills", text, arguments.write)
    return sum(lost) > 0 or not all(same)


if __name__ == "__main__":
    sys.exit(main())
