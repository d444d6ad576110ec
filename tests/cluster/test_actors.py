"""Real Ray actors, on one embedded Ray."""

import ctypes
import os
import random
import signal
import subprocess
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    METHODS,
    assert_same_run,
    bowl,
    cli,
    holder_of,
    is_first_time,
    is_gone,
    logged,
    wait_for,
    write,
)

import sasim
from sasim.cluster.evaluator import Setup, landmarks_of
from sasim.parameter import Parameter
from sasim.simulators.settings import SimulatorSettings
from sasim.simulators.source import SimulatorSource
from sasim.space import Space

pytestmark = pytest.mark.usefixtures("ray_session")


def delayed(x, seed):
    time.sleep(random.random() * 0.01)
    return bowl(x, seed)


@pytest.mark.filterwarnings("ignore:Only . calls can run at once")
@pytest.mark.parametrize(
    ("method", "counts"),
    [
        ("auto", (1, 3)),
        ({"name": "spsa", "lookahead": 4}, (2,)),
        pytest.param({"name": "spsa", "lookahead": 4}, (8,), marks=pytest.mark.thorough),
    ],
    ids=str,
)
def test_any_number_of_workers_with_random_delays_gives_one_run(method, counts):
    settings = {"x0": [5.0, 1.0, 0.0], "budget": 250, "method": method}
    alone = sasim.minimize(bowl, **settings)
    for workers in counts:
        assert_same_run(alone, sasim.minimize(delayed, workers=workers, **settings))


@pytest.mark.parametrize(
    "method", [METHODS[2], *(pytest.param(m, marks=pytest.mark.thorough) for m in METHODS[3:])]
)
def test_every_method_runs_on_ray_with_quick_calls_in_batches(method):
    settings = {"x0": np.linspace(3, 5, 8), "budget": 600, "method": method}
    assert_same_run(sasim.minimize(bowl, workers=1, **settings), sasim.minimize(bowl, **settings))


def test_closures_callbacks_and_the_connection(tmp_path):
    import ray

    seen, count = [], tmp_path / "count"

    def simulate(x, seed):
        with count.open("a") as file:
            file.write(f"{os.environ['HOME']} {os.getcwd()} {os.environ['OMP_NUM_THREADS']}\n")
        return (lambda shift: np.sum((x - shift) ** 2))(3)

    def callback(progress):
        seen.append(progress.nit)
        if progress.nit == 3:
            raise StopIteration

    result = sasim.minimize(
        simulate, [5.0, 1.0], budget=5000, workers=1, callback=callback, ray={"cpus": 2}
    )
    assert seen == [1, 2, 3] and ray.is_initialized()
    assert count.read_text().splitlines() == [f"{os.environ['HOME']} {tmp_path} 2"] * result.nfev
    assert len(result.run.observations) == result.nfev


def test_a_class_next_to_its_neighbours_is_built_once_for_each_actor(capsys):
    write("project/helper_module.py", "TARGET = 4")
    write(
        "project/model.py",
        """
        import glob, os, time
        from helper_module import TARGET

        class Model:
            def __init__(self, log):
                print("chatter")
                open(log, "a").write(f"{os.getpid()}\\n")

            def __call__(self, x, seed):
                open(f"called-{os.getpid()}", "w").close()
                while len(glob.glob("called-*")) < 2:
                    time.sleep(0.05)
                return (x[0] - TARGET) ** 2
    """,
    )
    write(
        "project/e.yaml",
        "simulator: {function: model.py:Model, options: {log: built}}\nparameters: {a: 1}\n"
        "budget: 200",
    )
    code, _, errors = cli(capsys, "run", "project/e.yaml", "workers=2", "run_dir=out")
    run = sasim.load("out")
    built = Path("built").read_text().split()
    assert code == 0 and run.result.x[0] == pytest.approx(4) and "chatter" not in errors
    assert sorted(built) == sorted(
        {pid_of(worker) for worker in run.observations["worker"].to_pylist()}
    )
    assert len(built) == 2


def pid_of(worker):
    return worker.rpartition(":")[2].partition("@")[0]


def test_a_slow_call_holds_up_only_its_own_worker(tmp_path):
    def simulate(x, seed, *, call_id):
        (tmp_path / str(call_id)).touch()
        if call_id == 0:
            wait_for(lambda: logged(tmp_path / "out") == 11, 60)
        return bowl(x, seed)

    method = {"name": "spsa", "directions": 6, "step": {"a": 0.1}, "span": {"c": 1}}
    result = sasim.minimize(simulate, [5.0], budget=16, workers=2, method=method, run_dir="out")
    assert set(result.run.observations["status"].to_pylist()) == {"ok"}


def test_killed_evaluators_and_coordinators_change_nothing(tmp_path):
    driver = os.getpid()

    def simulate(x, seed, *, call_id):
        with (tmp_path / "calls").open("a") as file:
            file.write(f"{call_id}\n")
        time.sleep(0.015)
        if call_id in (20, 80, 140, 200) and is_first_time(tmp_path / f"killed-{call_id}"):
            is_own_turn = call_id in (20, 140)
            victim = os.getpid() if is_own_turn else holder_of(tmp_path / "out/.lock", driver)
            os.kill(victim, signal.SIGTERM if call_id == 140 else signal.SIGKILL)
        return bowl(x, seed)

    result = sasim.minimize(simulate, [5.0, 1.0], budget=320, workers=2, run_dir="out")
    assert len(list(tmp_path.glob("killed-*"))) == 4
    assert_same_run(result, sasim.minimize(bowl, [5.0, 1.0], budget=320))
    # Only calls in flight at a kill were made again.
    assert len((tmp_path / "calls").read_text().split()) <= result.nfev + 6


def test_a_segfault_is_tried_three_times_and_then_logged(tmp_path):
    def simulate(x, seed, *, call_id):
        with (tmp_path / "calls").open("a") as file:
            file.write(f"{call_id}-{seed}\n")
        time.sleep(0.02)
        if call_id == 9:
            import faulthandler
            import resource

            faulthandler.disable()
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            ctypes.string_at(0)
        return bowl(x, seed)

    row = sasim.minimize(simulate, [5.0], budget=40, workers=1).run.observations.to_pylist()[9]
    assert (row["status"], row["attempt"], row["value"]) == ("lost", 3, None)
    assert Counter((tmp_path / "calls").read_text().split()).most_common(2)[0] == (
        f"9-{row['seed']}",
        3,
    )


@pytest.mark.thorough
def test_a_simulator_that_always_dies_cannot_loop():
    with pytest.raises(sasim.SimulatorError, match="died 3 times"):
        sasim.minimize(lambda x, seed: os._exit(1), [5.0], budget=5000, workers=2, run_dir="out")
    assert logged("out") <= 30


def test_a_function_past_its_time_limit_is_ended_with_its_children(tmp_path):
    def simulate(x, seed, *, call_id):
        if call_id == 7:
            child = subprocess.Popen(["sleep", "300"], start_new_session=True)
            (tmp_path / "pids").write_text(f"{os.getpid()} {child.pid}")
            time.sleep(300)
        return bowl(x, seed)

    result = sasim.minimize(simulate, [5.0], budget=60, workers=1, timeout=3)
    assert [
        row["id"] for row in result.run.observations.to_pylist() if row["status"] == "timeout"
    ] == [7]
    wait_for(lambda: all(is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()), 20)


def test_what_cannot_work_is_said_and_leaves_no_directory():
    class Unbuildable:
        def __init__(self):
            raise OSError("no licence")

        def __call__(self, x):
            return 0

    lock = threading.Lock()
    for simulate, settings, error, words in [
        (
            bowl,
            {"ray": {"resources": {"licence": 1}}},
            sasim.ClusterError,
            "No node can hold.*1 licence",
        ),
        (Unbuildable, {}, sasim.SimulatorError, "no licence"),
        (lambda x: lock.locked(), {}, sasim.ExperimentError, "cannot be sent"),
    ]:
        with pytest.raises(error, match=words):
            sasim.minimize(simulate, [5.0], budget=50, workers=1, run_dir="out", **settings)
        assert not Path("out").exists()


@pytest.mark.thorough
def test_too_many_workers_are_told_how_to_widen():
    with pytest.warns(sasim.SasimWarning, match=r"method\.directions or method\.lookahead"):
        sasim.minimize(bowl, [5.0], budget=20, workers=3, method="spsa")


def test_a_sweep_of_more_jobs_than_cpus_runs_side_by_side(capsys):
    write(
        "model.py",
        """
        import glob, os
        from helpers import wait_for

        def simulate(x, seed):
            open(f"called-{os.getpid()}", "w").close()
            wait_for(lambda: len(glob.glob("called-*")) >= 2)
            return x[0] ** 2
    """,
    )
    words = [
        "simulator.function=model.py:simulate",
        "parameters.a=1",
        "budget=40",
        "workers=1",
        "ray.cpus=4",
    ]
    code, output, _ = cli(capsys, "run", "-m", *words, "method=auto,kw", "seed=0,1", "run_dir=out")
    starts = [run.observations["started"].to_numpy() for run in sasim.load("out").runs]
    assert code == 0 and "method=kw" in output
    assert max(starts[0].min(), starts[1].min()) < min(starts[0].max(), starts[1].max())


@pytest.mark.thorough
def test_a_worker_that_cannot_build_the_simulator_is_done_without(tmp_path):
    class Licensed:
        def __init__(self):
            try:
                (tmp_path / "licence").mkdir()
            except FileExistsError:
                (tmp_path / f"refused-{os.getpid()}").touch()
                raise OSError("no second licence") from None

        def __call__(self, x, seed):
            # Until one has been refused and another tried.
            wait_for(lambda: len(list(tmp_path.glob("refused-*"))) >= 2)
            return bowl(x, seed)

    with pytest.warns(sasim.SasimWarning, match="goes on without it.*no second licence"):
        result = sasim.minimize(Licensed, [5.0], budget=40, workers=2)
    assert_same_run(result, sasim.minimize(bowl, [5.0], budget=40))


def test_a_resume_that_fails_before_its_first_call_changes_nothing(capsys):
    cli(capsys, "run", "simulator=quadratic", "budget=50", "workers=0", "run_dir=out", "mirror=m")
    files = [Path(folder, n) for folder in ("out", "m") for n in ("config.yaml", "result.json")]
    before = [file.read_bytes() for file in files]
    words = ["budget=500", "workers=1", "ray.resources.licence=1"]
    code, _, errors = cli(capsys, "resume", "out", *words)
    assert code == 1 and "No node can hold" in errors
    assert [file.read_bytes() for file in files] == before
    assert sasim.resume("out").nfev <= 50 < sasim.resume("out", budget=100).nfev
    assert_same_run("m", "out")


def test_a_pause_with_no_call_ended_is_a_failure():
    with pytest.warns(sasim.SasimWarning, match=r"No call ended within stop\.seconds"):
        result = sasim.minimize(
            lambda x, seed: time.sleep(300), [5.0], workers=1, stop={"seconds": 0.2}, run_dir="out"
        )
    assert (result.status, result.success, result.nfev) == ("no_progress", False, 0)
    assert sasim.resume("out", bowl, 100, workers=0, stop={"seconds": None}).status == "budget"


@pytest.mark.parametrize("name", ["model.py", "parts/costs.py", "data.txt"])
def test_another_nodes_copy_with_files_of_the_same_size_is_not_trusted(name, tmp_path):
    for file in ("model.py", name):
        write(file, "TARGET = 1")
    settings = SimulatorSettings(function="model.py:simulate", folder=str(tmp_path))
    landmarks = landmarks_of(SimulatorSource(settings, Space({"a": Parameter(1)})))
    setup = Setup(b"", "another node", str(tmp_path), landmarks, "", [], {}, 1)
    assert setup.folder_is_here()
    write(name, "TARGET = 2")
    assert not setup.folder_is_here()
