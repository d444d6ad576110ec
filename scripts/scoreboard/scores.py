"""From the values of answers to gaps, ratios and scores. docs/benchmark.md defines them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scoreboard import figures
from scoreboard.peers import tool_of
from scoreboard.sets import SETS, case_named

# Missing a limit by 1% of its size is as bad as leaving 10% of the possible gain.
VIOLATION_PRICE = 10
# No win counts as more than tenfold, so that a few easy cases cannot carry a score.
LEAST_RATIO = 0.1


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


@dataclass(frozen=True)
class Yardstick:
    """What the runs on one case are held against. It does not depend on sasim's scored runs."""

    start: float
    best: float
    floor: float
    peer_runs: dict

    @classmethod
    def of(cls, set_name, name):
        case = case_named(set_name, name)
        if not SETS[set_name].peers and not SETS[set_name].repeats:
            return cls(case.start_value(), case.best, case.floor, {})
        original = name.split(",")[0]
        home = next(s for s in SETS[set_name].repeats or [set_name] if original in SETS[s].cases)
        entry = figures.load(home)[original]
        peers = {setup: figures.runs_of(stored) for setup, stored in entry["peers"].items()}
        feasible = [r["value"] for runs in peers.values() for r in runs if not r.get("violation")]
        best = min([entry["best"], *feasible]) if case.best is None else case.best
        return cls(entry["start"], best, case.floor, peers)

    def gaps(self, runs):
        """Of each run, without a floor or a ceiling."""
        values = np.array([run["value"] for run in runs])
        violations = np.array([run.get("violation", 0) for run in runs])
        # An infeasible start or answer may be cheaper than the optimum. That is no gain.
        shares = (values - self.best) / (abs(self.start - self.best) or 1)
        return np.where(violations > 0, np.abs(shares) + VIOLATION_PRICE * violations, shares)

    def gap(self, runs):
        return float(np.clip(np.median(self.gaps(runs)), self.floor, 1))

    @cached_property
    def tools(self):
        """Each tool's gap in its best set-up, from the best tool to the worst."""
        found = {}
        for gap, setup in sorted((self.gap(runs), setup) for setup, runs in self.peer_runs.items()):
            found.setdefault(tool_of(setup), gap)
        return found

    @property
    def best_peer_gap(self):
        return min(self.tools.values())


class Standing:
    """sasim's runs on the cases of one set, beside the peers'."""

    def __init__(self, yardsticks, runs):
        self.yardsticks, self.runs = yardsticks, runs
        self.gaps = {name: stick.gap(runs[name]) for name, stick in yardsticks.items()}

    @classmethod
    def of(cls, set_name, runs):
        own = {name: each for (home, name), each in runs.items() if home == set_name}
        return cls({name: Yardstick.of(set_name, name) for name in own}, own)

    @cached_property
    def contested(self):
        """A case on which no peer gains anything says nothing of how far ahead sasim is."""
        return {name: stick for name, stick in self.yardsticks.items() if stick.best_peer_gap < 1}

    @cached_property
    def ratios(self):
        return {name: self.gaps[name] / s.best_peer_gap for name, s in self.contested.items()}

    @property
    def score(self):
        return geometric_mean(np.maximum(list(self.ratios.values()), LEAST_RATIO))

    @cached_property
    def tool_scores(self):
        """Of the tools that ran on every case, from the best to the worst."""
        sticks = self.contested.values()
        everywhere = set.intersection(*(set(stick.tools) for stick in sticks))
        scores = {
            tool: geometric_mean([stick.tools[tool] / stick.best_peer_gap for stick in sticks])
            for tool in sorted(everywhere)
        }
        return dict(sorted(scores.items(), key=lambda item: item[1]))

    def solved(self, tool=None):
        """The number of cases on which a tool, or else sasim, reaches the floor."""
        return sum(
            (stick.tools.get(tool, 1) if tool else self.gaps[name]) <= stick.floor
            for name, stick in self.yardsticks.items()
        )

    def count(self, holds):
        """How many runs `holds` is true of, given each run and its gap."""
        return sum(
            bool(holds(run, gap))
            for name, runs in self.runs.items()
            for run, gap in zip(runs, self.yardsticks[name].gaps(runs), strict=True)
        )
