"""`order: arrival` with real actors."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_replays, bowl, holder_of, is_first_time, logged, wait_for

import sasim
from sasim.api.functions import experiment_from, with_defaults
from sasim.cluster.demand import Demand
from sasim.cluster.ray_pool import RayPool
from sasim.cluster.ray_session import _setup
from sasim.cluster.ray_start import Connection
from sasim.engine.session import Opening, Session
from sasim.runs import driver

pytestmark = pytest.mark.usefixtures("ray_session")
ARRIVAL = {"order": "arrival"}
LIGHT = {"cpus": 0.25}


def test_kills_lose_nothing_and_a_straggler_holds_nobody_up(tmp_path):
    parent = os.getpid()

    def simulate(x, seed, *, call_id):
        with (tmp_path / "calls").open("a") as file:
            file.write(f"{call_id}\n")
        time.sleep(0.02 * (1 + seed % 3))
        if call_id in (20, 40, 60) and is_first_time(tmp_path / f"killed-{call_id}"):
            victim = os.getpid() if call_id == 40 else holder_of(tmp_path / "out/.lock", parent)
            os.kill(victim, signal.SIGKILL)
        if call_id == 70:
            wait_for(lambda: logged(tmp_path / "out") == 99)
        return bowl(x, seed)

    result = sasim.minimize(
        simulate, [5.0, 1.0], budget=100, workers=3, ray=LIGHT, method=ARRIVAL, run_dir="out"
    )
    table = result.run.observations
    assert table["id"].to_pylist() == list(range(100)) and table["arrival"][70].as_py() == 99
    assert set(table["status"].to_pylist()) == {"ok"} and len(list(tmp_path.glob("killed-*"))) == 3
    # Only calls in flight at a kill were made again.
    assert len((tmp_path / "calls").read_text().split()) <= 100 + 2 * 3 + 1
    assert result.x == pytest.approx([2, 2], abs=0.3)
    assert_replays("out")


def test_a_fit_gets_past_a_trial_that_hangs(tmp_path):
    times = np.linspace(0, 4, 9)

    def simulate(x, seed, *, call_id):
        if call_id in (0, 12):
            wait_for(lambda: logged(tmp_path / "out") > call_id + 8)
        time.sleep(0.02)
        return x[0] * np.exp(-x[1] * times)

    data = 3 * np.exp(-0.7 * times) + 0.01 * np.sin(7 * times)
    result = sasim.fit(
        simulate, [1.0, 2.0], data, budget=55, workers=2, method=ARRIVAL, run_dir="out"
    )
    assert set(result.run.observations["status"].to_pylist()) == {"ok"}
    assert result.x == pytest.approx([3, 0.7], abs=0.03)
    assert_replays("out")


def test_a_callback_ends_the_run():
    def callback(progress):
        if progress.nit >= 10:
            raise StopIteration

    result = sasim.minimize(
        bowl, [5.0, 1.0], budget=400, workers=2, method=ARRIVAL, callback=callback
    )
    assert result.status == "callback" and len(result.run.observations) == result.nfev < 100


def test_calls_are_handed_out_and_logged_while_the_method_computes():
    def simulate(x, seed):
        time.sleep(0.02)
        return bowl(x, seed)

    given = {"budget": 100, "workers": 2, "method": ARRIVAL, "run_dir": "out"}
    settings = with_defaults(given, "minimize")
    for key in ("callback", "timeout", "args", "scratch"):
        settings.pop(key, None)
    experiment = experiment_from("minimize", {}, [5.0, 1.0], **settings)
    plan = driver.make_plan(experiment, simulate)
    driver.create_directory(experiment)
    setup = _setup(plan.source, experiment, Connection(True, {}))
    pool, session = RayPool(experiment, setup, Demand(2, 2), True), Session(experiment, Opening())
    step, logged_meanwhile = session.search.step, []

    def slow_step(order):
        before = session.coordinator.logged
        if session.search.told > 30 and not logged_meanwhile:
            # Two calls were running. Any further one was handed out during this step.
            wait_for(lambda: not (pool.is_busy or session.coordinator.todo))
            logged_meanwhile.append(session.coordinator.logged - before)
        time.sleep(0.02)
        return step(order)

    session.search.step = slow_step
    try:
        while not session.advance(pool, 0.25, False)._done:
            pass
    finally:
        pool.close()
        session.close()
    assert logged_meanwhile[0] > 2 and logged(Path("out")) == 100
