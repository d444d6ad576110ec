"""Kills the coordinator, workers and nodes of runs under `order: arrival`, at random moments."""

import contextlib
import random
import sys
import time
from pathlib import Path

import psutil
from nodes import ADDRESS, ROOT, begin, logged, node, said, wait_for

import sasim

sys.path.append(str(ROOT / "tests"))
from helpers import assert_replays

RUNS = {"auto": 200, "spsa": 400}
KILLS_OF_EACH, WORKERS_ON_A_NODE = 2, 3
MODEL = """
import time

def simulate(x, seed, calls):
    time.sleep(0.1 + seed % 10 / 30)
    with open(calls, "a") as file:
        file.write(".")
    return sum((x - 2) ** 2) + x[0] * (seed % 100 - 50) / 500
"""


def _kill_one(title, rng):
    def found():
        processes = psutil.process_iter(["cmdline"])
        return [p for p in processes if title in " ".join(p.info["cmdline"] or ())]

    with contextlib.suppress(psutil.Error):
        rng.choice(wait_for(found)).kill()


def kills(_):
    Path("project/model.py").write_text(MODEL)
    worker = f"--address={ADDRESS}", f"--num-cpus={WORKERS_ON_A_NODE}"
    worker += ("--dashboard-agent-listen-port=0",)
    rng, twice = random.Random(0), 0
    with node("--head", "--num-cpus=0"), node(*worker), contextlib.ExitStack() as spot:
        spot.enter_context(node(*worker))
        for name, budget in RUNS.items():
            calls, seen = Path(f"{name}-calls").absolute(), {}
            process = begin(
                *("run", "project/e.yaml", f"ray.address={ADDRESS}", f"run_dir={name}"),
                *(f"method={{name: {name}, order: arrival, batch: null}}", f"budget={budget}"),
                f"simulator.options.calls={calls}",
            )
            victims = ["ray::Coordinator", "ray::Evaluator", "node"] * KILLS_OF_EACH
            rng.shuffle(victims)
            for number, victim in enumerate(victims):
                moment = (number + rng.random()) / len(victims) * 0.8 * budget
                wait_for(lambda: logged(name) > max(moment, len(seen)))  # noqa: B023
                time.sleep(rng.uniform(0, 0.2))
                seen = {row["id"]: row for row in sasim.load(name).observations.to_pylist()} | seen
                assert process.poll() is None, said(process)
                if victim == "node":
                    spot.close()
                    spot.enter_context(node(*worker))
                else:
                    _kill_one(victim, rng)
            said(process)
            rows = sasim.load(name).observations.to_pylist()
            assert [row["id"] for row in rows] == list(range(len(rows)))
            assert all(rows[i] == row for i, row in seen.items())
            assert {row["status"] for row in rows} == {"ok"}
            assert_replays(name)
            twice += calls.stat().st_size - len(rows)
    count = KILLS_OF_EACH * len(RUNS)
    yield (
        f"under `order: arrival`, the coordinator, a worker and a node are each killed {count} "
        "times at random moments. No logged call is lost, and each run's replay is identical. "
        f"{twice} calls that ended but were not logged yet are made twice"
    )
