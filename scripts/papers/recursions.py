"""Runs the papers' recursions on polynomials, at a chosen effort."""

import dataclasses
import warnings

import numpy as np
from common import in_parallel

import sasim
from sasim.log.tables import matrix


@dataclasses.dataclass(frozen=True)
class Effort:
    runs: int
    steps: int
    map: object

    def shorter(self):
        """For studies with many calls in each step."""
        return dataclasses.replace(self, steps=min(self.steps, 1500))


FULL = Effort(200, 2000, in_parallel)
SMALL = Effort(32, 400, lambda function, jobs: list(map(function, jobs)))


def recursion(simulator, steps, seed, name, a, c, offset=0, alpha=0.7, gamma=1 / 6, **method):
    gains = {"step": {"a": a, "offset": offset, "alpha": alpha}, "span": {"c": c, "gamma": gamma}}
    experiment = {
        "simulator": simulator,
        "method": {"name": name, "interval": False} | gains | method,
    }
    return run(experiment | {"stop": {"iterations": steps}, "budget": 10**9, "seed": seed})


def run(experiment):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sasim.SasimWarning)
        return sasim.run(experiment, workers=0, crn=False)


def polynomial(coefficients, dim=1, start=0.0, **noise):
    return {
        "name": "polynomial",
        "coefficients": coefficients,
        "dim": dim,
        "start": start,
        "sigma": 1,
    } | noise


def path(result, column="x"):
    return matrix(result.run.iterations[column], len(result.x))


def _ending(job):
    simulator, steps, seed, name, a, method = job
    result = recursion(simulator, steps, seed, name, a, 1, **method)
    return result.x, result.status


def endings(effort, simulator, name, a, **method):
    jobs = [
        (simulator, effort.steps, seed, name, a, method)
        for seed in range(max(6, effort.runs // 10))
    ]
    points, statuses = zip(*effort.map(_ending, jobs), strict=True)
    return np.array(points), np.array(statuses)


def squared_error(job):
    simulator, steps, seed, name, a, method = job
    return np.mean(recursion(simulator, steps, seed, name, a, 1, **method).x ** 2)
