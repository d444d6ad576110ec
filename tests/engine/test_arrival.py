"""`order: arrival`, with calls that end in an order of the test's choosing."""

import contextlib
import heapq
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_replays, assert_same_run, bowl, cli, noise, vectors
from hypothesis import given, settings
from hypothesis import strategies as st

import sasim
from sasim.engine.coordinator import Staff
from sasim.engine.pace import Pace
from sasim.log import frames
from sasim.runs import driver
from sasim.simulators.calls import call

X0 = [5.0, 1.0, 0.0]
BOX = [(-5, 9)] * 3
TIMES = np.linspace(0, 4, 15)


def on_arrival(name="auto", **more):
    return {"name": name, "order": "arrival"} | more


def drive(optimizer, simulate=bowl, seed=0, held=(), stop_after=None):
    """Calls take log-normal times, and those that are `held` end only when no other is open.

    Returns the number of open calls at each moment, and how many calls were told before each.
    """
    rng, now, running, widths, places = np.random.default_rng(seed), 0.0, {}, [], {}
    while not optimizer.done and len(places) != stop_after:
        for asked in optimizer.ask():
            if asked.id not in running:
                running[asked.id] = np.inf if asked.id in held else now + rng.lognormal(), asked
        widths.append(len(running))
        end, ended = running.pop(min(running, key=lambda i: running[i][0]))
        now, places[ended.id] = end if end < np.inf else now, len(places)
        optimizer.tell({ended.id: simulate(ended.x, ended.seed)})
    return widths, places


@pytest.fixture
def on_the_clock(monkeypatch):
    """Runs in process get `workers(calls so far)` workers, whose calls take log-normal times."""

    class ClockPool:
        is_ready, is_busy, wake = True, False, None
        workers = staticmethod(lambda calls: 8)
        last = None

        def __init__(self, source, interrupts):
            self.simulate, self.rng = source.build(), np.random.default_rng(0)
            self.now, self.running, self.widths = 0.0, [], []
            ClockPool.last = self

        @property
        def staff(self):
            return Staff(*[self.workers(len(self.widths))] * 2)

        def exchange(self, todo, wait):
            while todo and len(self.running) < self.staff.ready:
                asked = todo.popleft()
                heapq.heappush(self.running, (self.now + self.rng.lognormal(), asked.id, asked))
            self.widths.append(len(self.running))
            self.now, _, ended = heapq.heappop(self.running)
            return [(ended, call(self.simulate, ended.x, ended.seed, ended.id), "clock")]

        def close(self):
            pass

    monkeypatch.setattr(driver, "LocalPool", ClockPool)
    return ClockPool


@pytest.mark.parametrize(
    ("bounds", "budget", "stop"),
    [(BOX, 150, {}), (None, 150, {}), (BOX, 400, {"halfwidth": 1e-6})],
    ids=["in a box", "with scales to find", "with a handover"],
)
def test_a_free_worker_always_has_a_call(bounds, budget, stop):
    optimizer = sasim.Optimizer(
        X0, bounds=bounds, budget=budget, stop=stop, method=on_arrival(batch=8), run_dir="out"
    )
    widths, places = drive(optimizer)
    result = optimizer.result()
    table = result.run.observations
    roles, expected = table["role"].to_pylist(), [8] * (result.nfev - 7)
    if race := [places[i] for i, role in enumerate(roles) if role == "race"]:
        # The final calls are made at its winner, so they wait for it.
        expected[max(race) - 6 : max(race) + 1] = range(7, 0, -1)
    assert widths[:-7] == expected and budget - 4 <= result.nfev <= budget
    assert result.x == pytest.approx([2, 2, 2], abs=0.3)
    assert ("plus" in roles) == bool(stop)
    assert table["arrival"].to_pylist() == [places[i] for i in range(result.nfev)]
    assert result.run.iterations["iteration"].to_pylist() == list(range(1, result.nit + 1))
    assert_replays("out")


@pytest.mark.parametrize(
    ("name", "budget", "held"),
    [("auto", 100, 0), ("auto", 100, 7), ("auto", 100, 30), ("spsa", 1500, 0), ("spsa", 1500, 25),
     ("rdkw", 600, 300), ("kw", 600, 100), ("fabian", 900, 100)],
)  # fmt: skip
def test_one_straggler_delays_only_the_end(name, budget, held):
    optimizer = sasim.Optimizer(X0, budget=budget, method=on_arrival(name, batch=6), run_dir="out")
    _, places = drive(optimizer, held=[held])
    result = optimizer.result()
    assert places[held] == result.nfev - 1 > budget - 15
    assert result.x == pytest.approx([2, 2, 2], abs=0.3)
    assert_replays("out")


def test_without_noise_a_late_call_can_still_be_the_answer():
    optimizer = sasim.Optimizer(X0, bounds=BOX, budget=60, method=on_arrival(batch=4))
    while others := [asked for asked in optimizer.ask() if asked.id != 20]:
        optimizer.tell({others[0].id: np.sum(np.abs(others[0].x - 2))})
    (late,) = optimizer.ask()
    assert "final" in optimizer.result().run.observations["role"].to_pylist()
    optimizer.tell([-1.0])
    assert optimizer.result().fun == -1 and optimizer.result().x.tolist() == late.x.tolist()


def test_more_workers_than_calls_wait_for_results_before_the_answer_is_chosen():
    optimizer = sasim.Optimizer(X0, bounds=BOX, budget=70, method=on_arrival(batch=100))
    drive(optimizer)
    assert optimizer.result().x == pytest.approx([2, 2, 2], abs=0.5)


def test_the_answer_is_the_point_that_met_the_target():
    optimizer = sasim.Optimizer(
        X0, budget=3000, stop={"target": 0.5}, method=on_arrival("spsa", batch=8)
    )
    drive(optimizer)
    result = optimizer.result()
    table = result.run.observations
    tested = vectors(table)[np.array(table["role"].to_pylist()) == "target"]
    assert result.status == "target" and result.x.tolist() == tested[-1].tolist()


def test_integers_are_settled_by_heats_that_overlap():
    optimizer = sasim.Optimizer(
        X0, integer=[0, 1], budget=1000, stop={"halfwidth": 1e-6}, method=on_arrival(batch=4)
    )
    widths, _ = drive(optimizer, lambda x, seed: bowl(x + 0.2, seed))
    assert "race" in optimizer.result().run.observations["role"].to_pylist()
    assert optimizer.result().x == pytest.approx([2, 2, 1.8], abs=0.1) and min(widths[:-20]) == 4


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(["auto", "spsa", "kw"]),
    batch=st.integers(1, 20),
    seed=st.integers(0, 99),
    share=st.floats(0, 1),
    failing=st.sampled_from([3, 10**9]),
)
def test_a_journal_cut_anywhere_goes_on_with_nothing_lost_or_repeated(
    name, batch, seed, share, failing
):
    def simulate(x, seed):
        return np.nan if seed % failing == 0 else bowl(x, seed)

    whole, cut = Path(tempfile.mkdtemp(dir="."), "whole"), Path(tempfile.mkdtemp(dir="."))
    method = on_arrival(name, batch=batch)
    drive(sasim.Optimizer(X0, budget=64, method=method, seed=seed, run_dir=whole), simulate, seed)
    journal = (whole / "journal.sasim").read_bytes()
    shutil.copy(whole / "config.yaml", cut)
    (cut / "journal.sasim").write_bytes(journal[: int(share * len(journal))])
    before = sasim.load(cut).observations.to_pylist()
    optimizer = sasim.Optimizer.resume(cut)
    _, places = drive(optimizer, simulate, seed + 1)
    after = sasim.load(cut).observations.to_pylist()
    assert [row["id"] for row in after] == list(range(len(after))) and len(after) <= 64
    assert all(after[row["id"]]["arrival"] == row["arrival"] for row in before)
    assert len(before) + len(places) == len(after)
    assert_replays(cut)


def test_a_pause_changes_nothing_when_the_calls_end_in_the_same_order():
    whole = sasim.minimize(bowl, X0, budget=80, method=on_arrival(batch=5))
    calls = []

    def interrupted(x, seed):
        calls.append(x)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return bowl(x, seed)

    with contextlib.suppress(KeyboardInterrupt):
        sasim.minimize(interrupted, X0, budget=80, method=on_arrival(batch=5), run_dir="out")
    assert sasim.load("out").result.status == "interrupted"
    assert_same_run(whole, sasim.resume("out", bowl))
    assert sasim.resume("out", bowl, 120).nfev == 120


def test_a_log_that_the_method_would_not_ask_for_is_learnt_instead():
    optimizer = sasim.Optimizer(X0, budget=100, method=on_arrival(batch=6), run_dir="out")
    drive(optimizer, stop_after=60)
    optimizer.close()
    with open("out/journal.sasim", "rb") as file:
        kept = [each for each in frames.Scan(file) if each[0] != frames.CHECKPOINT]
    Path("out/journal.sasim").write_bytes(b"".join(frames.frame(*each) for each in kept))
    config = Path("out/config.yaml")
    config.write_text(config.read_text().replace("seed: 0", "seed: 1"))
    with pytest.warns(sasim.SasimWarning, match="Every logged call is used"):
        optimizer = sasim.Optimizer.resume("out")
    _, places = drive(optimizer)
    ids = optimizer.result().run.observations["id"].to_pylist()
    assert len(places) == 40 and len(set(ids)) == len(ids) == 100
    assert optimizer.result().x == pytest.approx([2, 2, 2], abs=0.3)


@pytest.mark.parametrize("name", ["auto", "spsa"])
def test_the_width_follows_the_workers(on_the_clock, name):
    budget = 120 if name == "auto" else 1500
    on_the_clock.workers = staticmethod(lambda calls: (2, 12, 3, 3)[4 * calls // (budget + 1)])
    result = sasim.minimize(
        bowl, X0, bounds=BOX, budget=budget, method=on_arrival(name), run_dir="out"
    )
    widths = on_the_clock.last.widths
    assert [widths[int(share * budget)] for share in (0.2, 0.4, 0.8)] == [2, 12, 3]
    assert result.x == pytest.approx([2, 2, 2], abs=0.3)
    assert_replays("out")


def decay(x, seed, level=0.0):
    errors = np.random.default_rng(seed).normal(0, level, len(TIMES))
    return x[0] * np.exp(-x[1] * TIMES) + x[2] + errors


@pytest.mark.parametrize("level", [0.0, 1e-4, 0.05])
def test_a_fit_ends_sooner(on_the_clock, level):
    data = decay(np.array([3.0, 0.7, 1.0]), 0) + 0.01 * np.sin(7 * TIMES)
    arguments = lambda x, seed: decay(x, seed, level), [1.0, 2.0, 0.3], data
    usual, usual_time = sasim.fit(*arguments, budget=300), on_the_clock.last.now
    result = sasim.fit(*arguments, budget=300, method=on_arrival(), run_dir="out")
    assert result.x == pytest.approx(usual.x, abs=1e-3 + level)
    assert on_the_clock.last.now < 0.7 * usual_time
    assert_replays("out")


def test_constraints_on_outputs_are_kept(on_the_clock):
    result = sasim.minimize(
        lambda x, seed: {"cost": bowl(x, seed), "load": x[0] + 0.05 * noise(-x, seed)},
        [0.0, 0.0], bounds=BOX[:2], objective="cost", constraints=["load <= 1"], budget=100,
        method=on_arrival(), run_dir="out",
    )  # fmt: skip
    assert 0.8 < result.x[0] < 1.02 and result.x[1] == pytest.approx(2, abs=0.4)
    assert_replays("out")


def test_a_simulator_that_breaks_pauses_the_run(on_the_clock):
    def simulate(x, seed, *, call_id):
        return bowl(x, seed) if call_id < 60 else np.nan

    with pytest.warns(sasim.SasimWarning, match="kept failing"):
        result = sasim.minimize(simulate, X0, budget=5000, method=on_arrival("spsa"))
    assert result.status == "failures" and result.nfev < 200


def test_a_log_is_reported_exported_and_started_from(capsys):
    words = ["simulator=quadratic", "budget=60", "workers=0"]
    order = ["method.order=arrival", "method.batch=4"]
    assert cli(capsys, "run", *words, *order, "run_dir=out")[0] == 0
    assert cli(capsys, "report", "out")[0] == cli(capsys, "export", "out")[0] == 0
    assert cli(capsys, "run", *words, "start_from=out/observations.csv", "run_dir=next")[0] == 0


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (on_arrival("kesten"), "not a setting of kesten.*auto, spsa, rdkw, kw, fabian"),
        (on_arrival(lookahead=2), "nothing to add"),
        ({"order": "arival"}, "arrival"),
        ({"name": "spsa", "batch": 4}, "unless method.order is arrival"),
    ],
)
def test_settings_that_do_not_go_together_are_named(method, words):
    with pytest.raises(sasim.ExperimentError, match=words):
        sasim.minimize(bowl, X0, method=method)


def test_calls_are_held_in_reserve_only_while_a_step_takes_a_noticeable_time():
    for call_seconds, reserve in [(3600, 0), (1, 4), (0.001, 32)]:
        pace = Pace(0)
        pace.note_call(call_seconds)
        pace.note_step(0.1)
        assert pace.next_step(Staff(16, 20))[:2] == (20, 16 + reserve)
