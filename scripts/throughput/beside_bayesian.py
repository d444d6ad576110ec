"""The time and memory of `auto`'s model beside Bayesian optimizers, each in its own process."""

import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import threadpoolctl

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import peak_megabytes
from scoreboard.peers import bayesian
from scoreboard.problems.makers import analytic

CALLS = 60
PEERS = {"BoTorch": bayesian.botorch, "Optuna's GP": bayesian.optuna_gp}


def _measure(tool, dim):
    weights = np.geomspace(1, 0.01, dim)

    def run(budget):
        case = analytic(lambda x: weights @ x**2, np.full(dim, 2), 1.0, budget, lower=-5, upper=5)
        PEERS[tool](case, 0) if tool in PEERS else case.solve(0)

    # The first run pays for the imports.
    run(12)
    with threadpoolctl.threadpool_limits(1):
        began = time.process_time()
        run(CALLS)
    print((time.process_time() - began) / CALLS * 1000, peak_megabytes())


def _measured(tool, dim):
    output = subprocess.check_output([sys.executable, __file__, tool, str(dim)])
    return map(float, output.split())


def beside_bayesian():
    for dim in (5, 100):
        own, memory = _measured("sasim", dim)
        work = f"`auto`'s model, {dim} parameters, {CALLS} calls"
        for tool in PEERS:
            other, _ = _measured(tool, dim)
            times = f"{own:.0f} / {other:.0f} ms"
            yield f"{work}: time for a call, against {tool}", times, own / other, "≤", 0.2
        yield f"{work}: memory, against 1 GB", f"{memory:.0f} / 1000 MB", memory / 1000, "≤", 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _measure(sys.argv[1], int(sys.argv[2]))
