"""The cheapest two-loop network with a pressure of 30 m, by `values`. Fills docs/experiments.md."""

import argparse
from pathlib import Path

import numpy as np
from common import in_parallel, publish

import sasim

EXAMPLE, RUNS = Path(__file__).parents[1] / "examples/pipes/experiment.yaml", 8


def cheapest(seed):
    result = sasim.run(EXAMPLE, objective="cost", constraints=["pressure >= 30"], seed=seed)
    return result.fun if result.feasible else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    costs = in_parallel(cheapest, range(RUNS))
    ends = f"{min(costs):g} to {max(costs):g}"
    text = f"The median of {RUNS} runs is {np.median(costs):g}, and they range from {ends}."
    publish("experiments.md", "pipe sizes", text, arguments.write)


if __name__ == "__main__":
    main()
