import contextlib
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import METHODS, ROOT, SASIM, assert_same_run, cli, write

import sasim
from sasim.simulators.builtin.catalog import BUILTINS

MODEL = """
    from neighbour import TARGET

    def simulate(x, seed, fail=False):
        if fail:
            raise ValueError("asked to fail")
        return (x[0] - TARGET) ** 2 + (x[1] - 3) ** 2
"""
EXPERIMENT = """
    simulator:
      function: model.py:simulate
    parameters:
      débit: {start: 2.0, min: 1e-3, max: 10}
      "[b]servers": {start: 5, min: 1, max: 20, integer: true}
    budget: 400
    workers: 0
"""


@pytest.fixture
def project():
    write("été a b/neighbour.py", "TARGET = 4")
    write("été a b/model.py", MODEL)
    return write("été a b/experiment.yaml", EXPERIMENT)


def test_help_teaches_and_loads_nothing_heavy():
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", *SASIM[1:], "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert "function: model.py:simulate" in ended.stdout
    assert all(name in ended.stdout for name in [*METHODS, *BUILTINS])
    assert not any(name in ended.stderr for name in ("numpy", "hydra", "pyarrow"))


def test_a_users_file_runs_from_any_folder(project, capsys):
    code, output, errors = cli(
        capsys, "run", project, "run_dir=sortie été/a, b", "parameters.débit.start=9"
    )
    run = sasim.load("sortie été/a, b")
    assert code == 0 and run.result.x.tolist() == pytest.approx([4, 3], abs=0.01)
    assert run.config["parameters"]["débit"]["start"] == 9
    assert all(text in output for text in ("débit", "[b]servers", "no noise", "sortie été/a, b"))
    assert "/400 calls" in errors and "\x1b" not in errors


def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    command = [*SASIM, "run", "simulator=inventory", "budget=1e8", "workers=0"]
    process = subprocess.Popen(
        command,
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
    )
    os.close(theirs)
    shown = b""
    try:
        while not all(part in shown for part in ("━".encode(), b" left", b"gap=")):
            shown += os.read(ours, 4096)
    finally:
        process.terminate()
    with contextlib.suppress(OSError):
        while os.read(ours, 4096):
            pass
    assert process.wait() == 130


@pytest.mark.parametrize("name", BUILTINS)
def test_every_built_in_simulator_improves(name, capsys):
    code, _, _ = cli(capsys, "run", f"simulator={name}", "budget=600", "workers=0")
    (run_dir,) = Path("runs").iterdir()
    assert code == 0 and sasim.load(run_dir).result.improvement_interval[0] > 0


@pytest.mark.parametrize("problem", ["CNTNEWS-1", "EXAMPLE-2", "IRONORE-1"])
def test_simopt_problems_bring_their_goal_and_integers(problem):
    result = sasim.run({"simulator": {"name": "simopt", "problem": problem}, "budget": 300})
    config = result.run.config
    assert config["goal"] == ("minimize" if problem == "EXAMPLE-2" else "maximize")
    assert any(p.get("integer") for p in config["parameters"].values()) == (problem != "CNTNEWS-1")
    assert set(result.run.observations["status"].to_pylist()) == {"ok"}


@pytest.mark.parametrize("method", METHODS)
def test_hydra_and_python_give_the_same_run(method, capsys):
    cli(
        capsys,
        "run",
        "simulator=quartic",
        f"method={method}",
        "budget=200",
        "workers=0",
        "run_dir=out",
    )
    assert_same_run("out", sasim.run({"simulator": "quartic", "method": method, "budget": 200}))


def test_the_example_of_chen_et_al(capsys):
    cli(capsys, "run", "experiment=chen1999", "workers=0", "run_dir=out")
    run = sasim.load("out")
    assert run.result.nit == 5000 and run.iterations["truncations"][-1].as_py() == 2
    assert (
        run.result.x.tolist()
        == run.iterations["x"][-1].as_py()
        == pytest.approx([2], abs=4 * 0.084)
    )


def test_the_simpy_example(capsys):
    code, _, _ = cli(
        capsys,
        "run",
        ROOT / "examples/clinic/experiment.yaml",
        "workers=0",
        "budget=500",
        "run_dir=out",
    )
    result = sasim.load("out").result
    assert code == 0 and result.parameters["nurses"] in (3, 4) and result.improvement > 1000


def test_layers_of_settings(project, capsys):
    project.write_text(
        project.read_text() + "method: {name: spsa, sides: 1, step: {a: 2}}\nrun_dir: out-${seed}\n"
    )

    def resolved(*words):
        return yaml.safe_load(cli(capsys, "run", project, "--cfg", *words)[1])

    assert resolved("method=spsa", "+method.step.offset=1e2")["method"]["step"] == {
        "a": 2,
        "offset": 100,
        "alpha": None,
        "log": False,
    }
    assert resolved("method=kw", "method.averaging=null")["method"]["averaging"] is None
    assert list(resolved("simulator=inventory", "parameters.s.start=9")["parameters"]) == [
        "s",
        "gap",
    ]
    cli(capsys, "run", project, "seed=7", "method=auto", "budget=20")
    assert (project.parent / "out-7/result.json").exists()


def test_parameters_from_a_table(project, capsys):
    write("table.csv", "Name;Start;Min;Max\na;1,5;0;9\nb;1;0;9\n")
    cli(capsys, "run", project, "parameters=table.csv", "run_dir=out")
    assert sasim.load("out").result.parameters == pytest.approx({"a": 4, "b": 3}, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["budgte=5"], "Did you mean 'budget'"),
        (["method=spas"], "Did you mean 'spsa'"),
        (["simulator=qeue"], "Did you mean 'queue'"),
        (["simulator=queue", "simulator.horizn=5"], "Did you mean 'horizon'"),
        (["parameters.debit.start=3"], "Did you mean 'débit'"),
        (["parameters.débit.start=30"], "'débit' starts at 30"),
        (["parameters.débit.start=2,5"], "Add -m"),
        (["parameters=absent.csv"], "absent.csv"),
        (["simulator.function=absent.py:f"], "no file"),
        (["simulator.function=model.py:simulat"], "Did you mean 'simulate'"),
        (["simulator.function=absent.module:f"], "no module"),
        (["simulator.options.fial=1"], "cannot be called"),
        (["method=spsa", "method.step.a=-1"], "above 0"),
        (["budget=2"], "at least 3"),
        (["seed=${nothing}"], "nothing"),
        (["run_dir=été a b/model.py"], "is a file"),
        (["other.yaml"], "key=value"),
        (["-m", "budget=400,2"], "at least 3"),
    ],
    ids=str,
)
def test_bad_input_gets_one_message_before_ray_starts(project, capsys, monkeypatch, words, message):
    monkeypatch.setattr("sasim.cluster.ray_start.connected", pytest.fail)
    code, output, errors = cli(capsys, "run", project, "workers=2", *words)
    assert code == 2 and message in errors and len(errors.splitlines()) == 1
    assert not output and not Path("runs").exists()


def test_an_error_in_the_file_names_its_line(project, capsys):
    project.write_text(project.read_text().replace("min: 1,", "mni: 1,"))
    assert "experiment.yaml, line 5: Unknown key" in cli(capsys, "run", project)[2]


@pytest.mark.parametrize(
    "words",
    [
        ["run"],
        ["run", "absent.yaml"],
        ["resume", "absent"],
        ["report", "."],
        ["eval", ".", "3"],
        ["submit", "simulator=queue"],
    ],
    ids=str,
)
def test_missing_things_are_named(words, capsys):
    code, _, errors = cli(capsys, *words)
    assert code == 2 and errors.startswith("sasim: error: ") and "Traceback" not in errors


def test_a_sweep_outlives_a_failed_job_and_is_resumed(project, capsys):
    words = [
        "-m",
        project,
        "simulator.options.fail=true,false",
        "seed=range(0,2)",
        "budget=60",
        "run_dir=out",
    ]
    code, output, errors = cli(capsys, "run", *words)
    assert code == 1 and "asked to fail" in errors and "2 of 4 jobs are unfinished" in output
    done = Path("out/2/journal.sasim").read_bytes()
    write(project.parent / "model.py", MODEL.replace("if fail", "if False and fail"))
    assert cli(capsys, "resume", "out")[0] == 0
    assert Path("out/2/journal.sasim").read_bytes() == done
    sweep = sasim.load("out")
    assert (
        sweep.results["seed"].to_pylist() == [0, 1, 0, 1]
        and np.isfinite(sweep.results["fun"]).all()
    )
    assert sweep.observations.column_names[:4] == [
        "job",
        "simulator.options.fail",
        "run_seed",
        "id",
    ]
    assert len(sweep.observations) == sum(sweep.results["nfev"].to_pylist())


def test_settings_that_would_change_the_run_are_refused_on_resume(project, capsys):
    cli(capsys, "run", project, "budget=30", "run_dir=out")
    code, _, errors = cli(capsys, "resume", "out", "seed=3")
    assert code == 2 and "seed cannot be changed" in errors


def test_any_exception_ends_only_its_own_job_of_a_sweep(project, capsys):
    write(project.parent / "model.py", MODEL.replace("ValueError", "BaseException"))
    words = ["-m", project, "simulator.options.fail=true,false", "budget=30", "run_dir=out"]
    code, output, errors = cli(capsys, "run", *words)
    assert code == 1 and "asked to fail" in errors and "1 of 2 jobs are unfinished" in output
    assert sasim.load("out/1").result.success


def test_limits_can_be_moved_on_the_ended_jobs_of_a_sweep(capsys):
    words = ["simulator=quadratic", "seed=0,1", "stop.iterations=5", "workers=0", "run_dir=out"]
    cli(capsys, "run", "-m", *words)
    assert cli(capsys, "resume", "out", "stop.iterations=20")[0] == 0
    assert [run.result.nit for run in sasim.load("out").runs] == [20, 20]
