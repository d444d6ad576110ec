"""How many workers one coordinator keeps busy under `order: arrival`. Fills docs/scale.md.

The calls and the clock are simulated. The method really computes, and the clock is charged for it.
"""

import argparse
import heapq
import sys
import time
from collections import deque
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import numpy as np
from common import hardware, in_parallel, markdown, publish

from sasim.engine.arrival_search import ArrivalSearch
from sasim.engine.coordinator import Staff
from sasim.engine.pace import Pace
from sasim.experiment.settings import build_experiment

DIM, CALLS_PER_WORKER = 10, 20
# Ray's own time for handing out a call and taking its result: the ceiling in docs/scale.md.
MESSAGE_SECONDS = 0.001
WORKERS = [16, 64, 256, 1024, 4096]
SETTINGS = [("auto", 1), ("auto", 60), ("spsa", 1), ("spsa", 60)]


def busy_share(job):
    """Until the last call of the search is handed out. Call times are log-normal with σ = 1."""
    (name, mean_seconds), workers = job
    config = {
        "simulator": "never_called.py:simulate",
        "parameters": {f"x{i}": {"start": 1, "min": -5, "max": 5} for i in range(DIM)},
        "budget": CALLS_PER_WORKER * workers,
        "method": {"name": name, "order": "arrival"},
    }
    search, pace = ArrivalSearch(build_experiment(config, Path.cwd())), Pace(0)
    rng, staff = np.random.default_rng(0), Staff(workers, workers)
    now, idle_seconds, loop_free_at, thinks_until = 0.0, 0.0, 0.0, 0.0
    todo, asked, running, inbox = deque(), [], [], []
    while todo or not search.is_closing:
        if now >= thinks_until:
            todo.extend((each, row) for each in asked for row in range(len(each.x)))
            asked = []
            if inbox or not search.spent:
                began = time.process_time()
                for result in inbox:
                    search.receive(*result)
                asked, inbox = search.step(pace.next_step(staff)).asked, []
                thinks_until = now + (seconds := time.process_time() - began)
                pace.note_step(seconds)
        while todo and len(running) < workers:
            each, row = todo.popleft()
            loop_free_at = max(loop_free_at, now) + MESSAGE_SECONDS
            seconds = mean_seconds * rng.lognormal(-0.5, 1)
            idle_seconds += loop_free_at - now
            heapq.heappush(running, (loop_free_at + seconds, each.first_id + row, seconds))
        if search.spent >= search.budget - search.final_calls.kept_of(search.budget) - 4:
            break
        moments = [running[0][0]] if running else []
        later = min(moments + [thinks_until] * (thinks_until > now))
        idle_seconds, now = idle_seconds + (workers - len(running)) * (later - now), later
        while running and running[0][0] <= now:
            _, call_id, seconds = heapq.heappop(running)
            each, row = search.find(call_id)
            inbox.append((each, row, np.sum((each.x[row] - 2) ** 2) + rng.normal(), None))
            pace.note_call(seconds)
    return max(1 - idle_seconds / (workers * max(now, loop_free_at)), 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    jobs = [(setting, workers) for setting in SETTINGS for workers in WORKERS]
    shares = np.reshape(in_parallel(busy_share, jobs), (len(SETTINGS), -1))
    rows = [
        [f"`{name}`", f"{seconds} s", *(f"{share:.0%}" for share in row)]
        for (name, seconds), row in zip(SETTINGS, shares, strict=True)
    ]
    header = ["method", "mean call", *(f"{count:,} workers" for count in WORKERS)]
    text = f"On {hardware()}:\n\n{markdown(header, rows)}"
    publish("scale.md", "workers served", text, arguments.write)


if __name__ == "__main__":
    main()
