"""Cases of other sets, run in rounds of several widths, and timed on a simulated clock."""

import heapq
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scoreboard.cases import Case
from scoreboard.problems import long, short

WORKERS = 16


@dataclass
class ClockCase(Case):
    """Calls take log-normal times with σ = 1. `time` is a run's length over that of an ideal run,
    which hands the same calls to whichever worker is free."""

    def run_sasim(self, seed):
        import sasim

        durations = np.random.default_rng(seed).lognormal(0, 1, self.budget)
        optimizer = sasim.Optimizer(self.x0, **self.settings(seed))
        now, running, begun = 0.0, [], set()
        while not optimizer.done:
            for call in optimizer.ask():
                if call.id not in begun and len(running) < WORKERS:
                    end = now + durations[len(begun)]
                    heapq.heappush(running, (end, call.id, self.simulate(call.x, call.seed)))
                    begun.add(call.id)
            now, call_id, value = heapq.heappop(running)
            optimizer.tell({call_id: value})
        free_at = [0.0] * WORKERS
        for duration in durations[: len(begun)]:
            heapq.heappush(free_at, heapq.heappop(free_at) + duration)
        return self.judge(optimizer.result().x) | {"time": now / max(free_at)}


def _with_method(make, method):
    return replace(make(), method={"name": "auto"} | method)


def _on_the_clock(make, method):
    return ClockCase(**vars(_with_method(make, method)))


def _in_each_setting(build, names, settings):
    cases = short.DEAR | short.WIDE | long.LONG | long.WIDE
    return {
        f"{name}, {label}": partial(build, cases[name], method)
        for label, method in settings.items()
        for name in names
    }


CLOCK = _in_each_setting(
    _on_the_clock,
    ["hartmann-200", "epidemic-200", "bbob8-200", "bbob14-200", "qaoa-150"],
    {
        "the default": {},
        "`batch=16`": {"batch": 16},
        "`batch=16 lookahead=1`": {"batch": 16, "lookahead": 1},
        "`order=arrival`": {"batch": 16, "order": "arrival"},
    },
)
BATCHES = _in_each_setting(
    _with_method,
    ["hartmann-200", "bbob8-200", "bbob14-8d", "quartic-10", "pricing-5"],
    {"the default": {}, **{f"`batch={batch}`": {"batch": batch} for batch in (1, 16, 64)}},
)
