"""Runs solvers on cases, and turns their answers into gaps. The peers' are kept in a file."""

import functools
import json
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
from common import in_parallel
from problems import CASES, SUITES
from solvers import DEAR_PEERS, GENERAL_PEERS, PEERS, SIMOPT_PEERS, sasim_solver, true_value

# For each case: the value at the start, the best value known, and each peer's median over 8 runs.
PEERS_FILE = Path(__file__).with_name("peers.json")
case_named = functools.cache(lambda name: CASES[name]())


def is_dear(name):
    return any(name in cases for suite, cases in SUITES.items() if suite.startswith("dear"))


def _one_run(job):
    name, solver, seed, method = job
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if solver not in PEERS:
        return true_value(functools.partial(sasim_solver, method=method), case_named(name), seed)
    try:
        return true_value(PEERS[solver], case_named(name), seed)
    except Exception as error:
        print(f"{name}: {solver} failed on seed {seed}: {error!r:.100}", file=sys.stderr)
        return np.inf


def true_values(name, solver, seeds, method="auto"):
    return np.array(in_parallel(_one_run, [(name, solver, seed, method) for seed in seeds]))


def measure_peers(name):
    case = case_named(name)
    peers = DEAR_PEERS if is_dear(name) else GENERAL_PEERS | (SIMOPT_PEERS if case.native else {})
    values = {peer: true_values(name, peer, range(8)) for peer in peers}
    best = min(map(np.min, values.values())) if case.best is None else case.best
    start = case.truth(case.x0)
    medians = {peer: min(float(np.median(runs)), start) for peer, runs in values.items()}
    known = json.loads(PEERS_FILE.read_text())
    known[name] = {"start": start, "best": float(best), "peers": medians}
    lines = (f" {json.dumps(key)}: {json.dumps(entry)}" for key, entry in known.items())
    PEERS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


class Comparison:
    """sasim's runs on one case, beside the peers'."""

    def __init__(self, name, values):
        known, is_exact = (
            json.loads(PEERS_FILE.read_text())[name],
            case_named(name).best is not None,
        )
        self._start = known["start"]
        self._best = known["best"] if is_exact else min(known["best"], values.min())
        self._floor = 0.002 if not is_exact else 1e-4 if is_dear(name) else 1e-5
        self.runs, self.gap = self._gaps(values), self.gap_of(values)
        self.peers = {peer: self.gap_of(value) for peer, value in known["peers"].items()}
        self.ratio = self.gap / min(self.peers.values())

    def gap_of(self, values):
        return float(np.clip(np.median(self._gaps(values)), self._floor, 1))

    def _gaps(self, values):
        return (values - self._best) / (self._start - self._best)
