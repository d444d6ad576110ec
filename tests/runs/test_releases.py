"""Run directories and programs of earlier releases, and checkpoints of unknown ones."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, ROOT, Counted, assert_same_run, bowl, cli, vectors

import sasim
from sasim.log import frames, records

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
FORMATS = ROOT / "tests/formats"
STORED_RUNS = sorted(path.parent for path in (FORMATS / "v1").rglob("journal.sasim"))
every_stored_run = pytest.mark.parametrize(
    "stored", STORED_RUNS, ids=lambda path: str(path.relative_to(FORMATS))
)


@every_stored_run
def test_a_stored_run_opens_and_goes_on(stored):
    shutil.copytree(stored, "out")
    run = sasim.load("out")
    calls = len(run.observations)
    assert calls > 100 and len(run.iterations) > 2
    assert (run.result is None) == stored.name.startswith("crashed")
    result = sasim.resume("out", budget=1500, stop={"halfwidth": None})
    assert result.run.observations.slice(0, calls).equals(run.observations)
    assert result.run.iterations.slice(0, len(run.iterations)).equals(run.iterations)
    assert result.success and np.abs(result.x - 1).max() < 0.3
    assert result.nfev == len(set(result.run.observations["id"].to_pylist())) <= 1500


@pytest.mark.parametrize("stored", ["ended-auto", "ended-newton", "ended-halfwidth"])
def test_resuming_a_stored_run_that_has_ended_changes_nothing(stored):
    shutil.copytree(FORMATS / "v1" / stored, "out")
    for _ in range(2):
        sasim.resume("out")
        assert_same_run("out", FORMATS / "v1" / stored)


@pytest.mark.parametrize("stored", ["crashed-auto", "ended-newton", "sweep"])
def test_a_stored_directory_is_reported_and_exported(stored, capsys):
    shutil.copytree(FORMATS / "v1" / stored, "out")
    assert cli(capsys, "report", "out")[0] == cli(capsys, "export", "out")[0] == 0
    assert "<img" in Path("out/report.html").read_text()
    assert len(Path("out/observations.csv").read_text().splitlines()) > 100


def test_a_stored_sweep_over_every_method_goes_on(capsys):
    shutil.copytree(FORMATS / "v1/sweep", "out")
    assert cli(capsys, "resume", "out", "budget=400")[0] == 0
    results = sasim.load("out").results
    assert results["method"].to_pylist() == METHODS
    assert min(results["nfev"].to_pylist()) > 350 and np.abs(vectors(results) - 1).max() < 0.4


@pytest.mark.parametrize("stored", ["crashed-limited", "ended-limited"])
def test_a_stored_run_with_outputs_and_constraints_opens_and_goes_on(stored):
    def shop(x, seed):
        wait = np.sum(1 / x) + 0.1 * np.random.default_rng(seed).normal()
        return {"cost": x @ [1, 4], "wait": wait, "queue": wait * np.arange(3)}

    shutil.copytree(FORMATS / "v2" / stored, "out")
    run = sasim.load("out")
    assert (run.result is None) == stored.startswith("crashed")
    assert run.result is None or len(run.result.constraints) == 2
    assert sum("wait" in name or "queue" in name for name in run.observations.column_names) == 2
    result = sasim.resume("out", shop, budget=120)
    assert result.run.observations.slice(0, len(run.observations)).equals(run.observations)
    assert result.success and result.outputs["cost"] == pytest.approx(4.5, rel=0.1)


@pytest.mark.parametrize("stored", ["crashed-arrival", "ended-arrival"])
def test_a_stored_run_in_the_order_of_arrival_opens_and_goes_on(stored):
    shutil.copytree(FORMATS / "v3" / stored, "out")
    before = sasim.load("out").observations.to_pylist()
    assert [row["arrival"] for row in before] != sorted(row["arrival"] for row in before)
    result = sasim.resume("out", bowl, budget=90)
    after = {row["id"]: row for row in result.run.observations.to_pylist()}
    assert all(after[row["id"]] == row for row in before)
    assert result.nfev == len(after) == 90 and result.x == pytest.approx([2, 2], abs=0.3)


def test_a_stored_run_of_matches_opens_and_goes_on():
    def match(a, b, seed):
        return 0.5 + (bowl(b, seed) - bowl(a, seed)) / 200

    shutil.copytree(FORMATS / "v3/ended-matches", "out")
    run = sasim.load("out")
    assert run.result.match.elo > 0 and len(run.observations["opponent"][0]) == 2
    result = sasim.resume("out", match, budget=120)
    assert result.run.observations.slice(0, 40).equals(run.observations)
    assert result.nfev == 120 and result.x == pytest.approx([2, 2], abs=0.3)


def test_a_stored_front_with_sizes_and_conditions_opens_and_goes_on():
    def pump(p):
        flow = p["size"] * (1 + p.get("boost", 0))
        return {"cost": p["size"] + flow**2 / 10, "flow": flow, "heat": p.get("boost", 0)}

    shutil.copytree(FORMATS / "v3/ended-front", "out")
    run = sasim.load("out")
    assert len(run.result.front) > 3
    for point in run.result.front:
        assert point.outputs == pytest.approx(pump(point.parameters))
    result = sasim.resume("out", pump, budget=40)
    assert result.run.observations.slice(0, len(run.observations)).equals(run.observations)
    assert result.nfev > 30 and len(result.front) > len(run.result.front)


def test_a_stored_fit_opens_and_goes_on():
    def decay(x, seed):
        noise = 0.02 * np.random.default_rng(seed).normal(size=8)
        return {"level": x[0] * np.exp(-x[1] * np.arange(8)) + noise}

    shutil.copytree(FORMATS / "v2/ended-fit", "out")
    run = sasim.load("out")
    assert run.result.x == pytest.approx([3, 0.4], rel=0.05)
    result = sasim.resume("out", decay, budget=80)
    assert result.run.observations.slice(0, len(run.observations)).equals(run.observations)
    assert result.nfev > 40 and result.x == pytest.approx([3, 0.4], rel=0.03)


def test_a_stored_run_with_choices_opens_and_goes_on():
    def road(p, seed):
        rule = {"fifo": 2, "edd": 0, "spt": 1}[p["rule"]]
        noise = 0.05 * np.random.default_rng(seed).normal()
        return (p["toll"] - 2.5) ** 2 + (p["lanes"] - 4) ** 2 + rule + noise

    shutil.copytree(FORMATS / "v2/ended-choices", "out")
    run, best = sasim.load("out"), {"lanes": 4, "toll": 2.5, "rule": "edd"}
    assert run.result.parameters == best
    result = sasim.resume("out", road, budget=90)
    assert result.run.observations.slice(0, len(run.observations)).equals(run.observations)
    assert result.nfev > 50 and result.parameters == best


def test_a_program_written_against_the_first_release_still_runs():
    program = FORMATS / "v1_program.py"
    ended = subprocess.run([sys.executable, program], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr


def test_a_newer_format_is_refused():
    sasim.minimize(bowl, [5.0], budget=20, run_dir="out")
    config = Path("out/config.yaml")
    config.write_text(config.read_text().replace("format_version: ", "format_version: 9"))
    for attempt in (sasim.load, sasim.resume):
        with pytest.raises(sasim.RunDirectoryError, match=r"format version 9.*Upgrade"):
            attempt("out")


def with_method(change):
    def rewrite(payload):
        state = records.read_checkpoint(payload)
        state["search"]["strategy"] = change(state["search"]["strategy"])
        return records.checkpoint_frame(state)

    return rewrite


UNKNOWN = {
    "renamed": with_method(lambda state: {f"new_{k}": v for k, v in state.items()}),
    "added": with_method(lambda state: state | {"momentum": 0.9}),
    "other keys": lambda payload: records.checkpoint_frame({"state": [1, 2]}),
    "not JSON": lambda payload: frames.frame(frames.CHECKPOINT, b"something else"),
}


def make_checkpoints_unknown(rewrite):
    journal = Path("out/journal.sasim")
    found = list(frames.Scan(io.BytesIO(journal.read_bytes())))
    journal.write_bytes(
        b"".join(
            rewrite(p) if kind == frames.CHECKPOINT else frames.frame(kind, p) for kind, p in found
        )
    )


@pytest.mark.parametrize(
    ("method", "unknown"),
    [(method, "renamed") for method in METHODS] + [("auto", name) for name in list(UNKNOWN)[1:]],
)
def test_a_run_with_unknown_checkpoints_goes_on_from_its_log(method, unknown):
    simulate = Counted(interrupt_at=300)
    before = sasim.minimize(simulate, [9.0, -4.0], budget=900, method=method, run_dir="out").run
    make_checkpoints_unknown(UNKNOWN[unknown])
    simulate.interrupt_at = None
    result = sasim.resume("out", simulate)
    observations = result.run.observations
    assert observations.slice(0, 300).equals(before.observations)
    assert 850 < len(simulate.calls) == result.nfev == len(observations) <= 900
    assert result.run.iterations["iteration"].to_pylist() == list(range(1, result.nit + 1))
    assert np.abs(np.median(simulate.points[300:330], axis=0) - 2).max() < 3
    assert np.abs(result.x - 2).max() < 0.2 and result.improvement > 80
    assert any("after 300 calls" in note for note in result.notes)
    assert "after 300 calls" in " ".join(json.loads(Path("out/result.json").read_text())["notes"])


@pytest.mark.parametrize("method", ["auto", "spsa"])
def test_after_going_on_from_the_log_resuming_is_bit_for_bit_again(method):
    settings = {"budget": 500, "method": method, "stop": {"iterations": 150}}
    sasim.minimize(Counted(interrupt_at=100), [9.0, -4.0], run_dir="out", **settings)
    make_checkpoints_unknown(UNKNOWN["renamed"])
    shutil.copytree("out", "unbroken")
    sasim.resume("out", Counted(interrupt_at=70))
    result = sasim.resume("out", Counted())
    assert_same_run(result, sasim.resume("unbroken", Counted()))
    assert result.nit <= 150
