"""Resuming where the arithmetic comes out otherwise: every logged call is still used."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import Counted, assert_same_run, bowl, vectors, write

import sasim
from sasim.engine import checkpoints
from sasim.log import frames, records

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
JOURNAL, TIMES = Path("out/journal.sasim"), np.linspace(0, 5, 20)
KILLED = """
    import os, sys
    import numpy as np
    import sasim

    def shop(x, seed, *, call_id):
        if call_id == int(sys.argv[1]):
            os._exit(9)
        demand = np.random.default_rng(seed).gamma(4, [10, 25], (30, 2))
        short = np.maximum(demand - x, 0).mean(axis=0)
        return {"cost": np.sum(x + 4 * short), "short": short.sum()}

    if os.path.exists("out"):
        sasim.resume("out", shop)
    else:
        limits = {"bounds": [(0, 300)] * 2, "constraints": ["short <= 8"]}
        sasim.minimize(shop, [20, 50], budget=200, objective="cost", run_dir="out", **limits)
"""


def as_if_asked_otherwise():
    """Drops the checkpoints, and changes one early call so that no replay can match the log."""
    kept = []
    for kind, payload in frames.Scan(io.BytesIO(JOURNAL.read_bytes())):
        if kind == frames.OBSERVATION and (row := records.read_observation(payload)).id == 1:
            kept.append(records.observation_frame(row._replace(seed=row.seed + 1)))
        elif kind != frames.CHECKPOINT:
            kept.append(frames.frame(kind, payload))
    JOURNAL.write_bytes(b"".join(kept))
    Path("out/result.json").unlink()


def resumed_elsewhere(run, simulate, killed_at):
    counted = Counted(simulate, killed_at)
    run(counted)
    as_if_asked_otherwise()
    counted.interrupt_at = None
    result = sasim.resume("out", counted)
    assert len(counted.calls) == result.nfev == len(result.run.observations)
    assert sum("Every logged call is used" in note for note in result.notes) == 1
    return result


def test_a_killed_run_goes_on_under_the_kernels_of_another_processor():
    script = write("killed.py", KILLED)
    for kill_at, kernels in ((170, {}), (-1, {"OPENBLAS_CORETYPE": "Nehalem"})):
        subprocess.run([sys.executable, script, str(kill_at)], env=os.environ | kernels)
    run = sasim.load("out")
    assert run.result.success and len(run.observations) == 200
    # The optimum is near (64, 160). A search that had lost its calls would begin with a design.
    assert np.abs(run.result.x - [64, 160]).max() < 15
    assert "design" not in run.observations["role"].to_pylist()[170:]
    assert any("may end at another answer" in note for note in run.result.notes)


@pytest.mark.parametrize("killed_at", [20, 90, 95, 98])
def test_the_model_learns_every_call(killed_at):
    result = resumed_elsewhere(
        lambda f: sasim.minimize(f, [5.0, -1], budget=100, run_dir="out"), bowl, killed_at
    )
    assert result.nfev >= 99 and np.sum((result.x - 2) ** 2) < 0.03


@pytest.mark.parametrize("method", ["auto", "spsa"])
def test_a_recursions_mean_keeps_its_weight(method):
    settings = {"budget": 3000, "method": method}
    result = resumed_elsewhere(
        lambda f: sasim.minimize(f, [5.0, -1], run_dir="out", **settings), bowl, 2400
    )
    means = vectors(result.run.iterations, "average")
    spent = result.run.iterations["evaluations"].to_numpy()
    before, after = means[spent <= 2400][-1], means[spent > 2400][:5]
    iterates = vectors(result.run.iterations)[spent > 2400][:5]
    # A mean that began anew would follow the iterates.
    assert np.abs(after - before).max() < 0.1 * np.abs(iterates - before).max()
    assert np.abs(result.x - 2).max() < 0.03


def test_without_noise_the_best_call_survives():
    def exact(x, seed):
        return float(np.sum(np.abs(x - 2)))

    result = resumed_elsewhere(
        lambda f: sasim.minimize(f, [5.0, -1], budget=80, run_dir="out"), exact, 75
    )
    assert result.fun == min(result.run.observations["value"].to_pylist())


def test_a_fit_goes_on_from_all_its_calls():
    def decay(x, seed):
        return x[0] * np.exp(-x[1] * TIMES) + 0.02 * np.random.default_rng(seed).normal(size=20)

    observed = 3 * np.exp(-0.6 * TIMES)
    result = resumed_elsewhere(
        lambda f: sasim.fit(f, [1, 2], observed, budget=60, run_dir="out"), decay, 53
    )
    assert result.x == pytest.approx([3, 0.6], rel=0.02) and np.isfinite(result.interval()).all()


def test_dear_calls_are_checkpointed_with_their_round_so_that_nothing_is_worked_out_again(
    monkeypatch,
):
    monkeypatch.setattr(checkpoints, "LEAST_SECONDS", 0)
    monkeypatch.setattr(checkpoints, "LEAST_SHARE", 0)
    monkeypatch.setattr(checkpoints, "BYTES_PER_SECOND", np.inf)
    sasim.minimize(Counted(interrupt_at=41), [5.0, -1], budget=60, run_dir="out")
    *written, _ = frames.Scan(io.BytesIO(JOURNAL.read_bytes()))
    last = max(i for i, (kind, _) in enumerate(written) if kind == frames.CHECKPOINT)
    (pending,) = records.read_checkpoint(written[last][1])["search"]["pending"]
    assert pending["first_id"] <= 41 < pending["first_id"] + len(pending["seeds"])
    JOURNAL.write_bytes(b"".join(frames.frame(*record) for record in written))
    assert_same_run(sasim.resume("out", bowl), sasim.minimize(bowl, [5.0, -1], budget=60))


@pytest.mark.parametrize(("seconds", "most_at_stake"), [(3600, 7), (1e-3, 200)])
def test_checkpoints_follow_the_simulator_time_at_stake(seconds, most_at_stake):
    schedule, written = checkpoints.CheckpointSchedule(), [0]
    for call in range(1, 201):
        schedule.simulator_seconds += seconds
        if schedule.is_due(0.0, 0):
            schedule.written(0.0, 0, 50_000)
            written.append(call)
    assert np.diff([*written, 200]).max() <= most_at_stake
    assert (len(written) > 1) == (seconds > 1)
