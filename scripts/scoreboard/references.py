"""Measures what sasim's runs are held against: each case's best value, and the peers."""

import contextlib
import sys
import time
from dataclasses import replace

import numpy as np
import scipy.optimize

from scoreboard import figures, workers
from scoreboard.cases import FitCase
from scoreboard.peers import run_peer
from scoreboard.peers.plain import cobyqa_in_unit_box
from scoreboard.sets import SETS, case_named
from scoreboard.versions import LAST_RELEASE, Version

_LONGER, _MOST_CALLS, _SEED, _POLISHING_SECONDS = 5, 10_000, 10**6, 8


def _polished(case, x):
    """The least true value of a feasible point that a search of the truth finds from x."""
    judged, deadline = [case.judge(x)], time.process_time() + _POLISHING_SECONDS

    def timed(function, point):
        if time.process_time() > deadline:
            raise TimeoutError
        return function(case.callable_point(point))

    def residuals(point):
        found = timed(case.mean_residuals, point)
        judged.append({"value": float(found @ found)})
        return found

    def value(unit):
        judged.append(timed(case.judge, x + (unit - 0.5) * case.first_step / 2))
        return np.inf if judged[-1].get("violation") else judged[-1]["value"]

    with contextlib.suppress(TimeoutError):
        if isinstance(case, FitCase):
            step = 0.01 if case.noise == "shared" and case.dim < 10 else None
            bounds = case.lower, case.upper
            scipy.optimize.least_squares(residuals, x, bounds=bounds, x_scale="jac", diff_step=step)
        else:
            cobyqa_in_unit_box(value, np.full(case.dim, 0.5), 100 * case.dim)
    return min((run["value"] for run in judged if not run.get("violation")), default=np.inf)


def _ends(set_name, name):
    """An unknown optimum is sought by a much longer run than any that is scored, and polished."""
    case = case_named(set_name, name)
    if case.best is not None:
        return {"start": case.start_value(), "best": case.best}
    longer = replace(case, budget=min(_LONGER * case.budget, max(_MOST_CALLS, case.budget)))
    return {"start": case.start_value(), "best": _polished(case, longer.solve(_SEED)[0])}


def measure_ends(cases):
    jobs = [case for case in cases if "start" not in figures.load(case[0]).get(case[1], {})]
    for (set_name, name), ends in workers.finished(_ends, jobs, Version(LAST_RELEASE).source):
        figures.update(set_name, name, **ends)
        print(set_name, name, ends, file=sys.stderr, flush=True)


def _run(set_name, name, setup, seed):
    began = time.process_time()
    run = run_peer(SETS[set_name].peers[setup], case_named(set_name, name), seed)
    return run, time.process_time() - began


def measure_peers(cases, setups, most_runs, again):
    """Makes the runs that are not stored yet, and stores each as soon as those before it are."""
    stored, jobs = {}, []
    for set_name, name in cases:
        known = figures.load(set_name).get(name, {}).get("peers", {})
        for setup, peer in SETS[set_name].peers.items():
            if (setups and setup not in setups) or not peer.applies(case_named(set_name, name)):
                continue
            runs = [] if again else known.get(setup, [])
            if isinstance(runs, list):
                stored[set_name, name, setup] = dict(enumerate(runs))
                seeds = range(len(runs), min(peer.runs, most_runs or peer.runs))
                jobs += [(set_name, name, setup, seed) for seed in seeds]
    jobs.sort(key=lambda job: job[-1])
    source = Version(LAST_RELEASE).source
    for (set_name, name, setup, seed), (run, seconds) in workers.finished(_run, jobs, source):
        runs = stored[set_name, name, setup]
        runs[seed] = figures.as_stored(run)
        if len(runs) == max(runs) + 1:
            figures.update(set_name, name, {setup: [runs[each] for each in sorted(runs)]})
        print(set_name, name, setup, seed, f"{seconds:.1f} s", run, sep=" | ", flush=True)
