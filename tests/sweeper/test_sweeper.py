"""hydra/sweeper=sasim on a real program that knows nothing of sasim."""

import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, SASIM, assert_same_run, cli, logged, vectors, wait_for, write

import sasim

APP = """
    import math, os, random, sys, time
    import hydra

    @hydra.main("conf", "config", **{"version_base": "1.3"} if hydra.__version__ < "1.4" else {})
    def main(cfg):
        number = hydra.core.hydra_config.HydraConfig.get().job.get("num")
        with open(os.path.join(hydra.utils.get_original_cwd(), "jobs.txt"), "a") as file:
            print(number, file=file)
        while str(number) == os.environ.get("GATE"):
            time.sleep(0.05)
        if number in cfg.trouble:
            [lambda: 1 / 0, lambda: sys.exit(3), lambda: os._exit(1)][cfg.trouble.index(number)]()
        loss = (math.log10(cfg.lr) + 2) ** 2 + (cfg.model.layers - 5) ** 2 / 8 + cfg.optimizer.cost
        loss += (cfg.act != "gelu") + random.Random(cfg.seed).gauss(0, 0.01)
        named = {"loss": loss, "size": {"mb": cfg.model.layers}, "path": "best.pt"}
        print("loss", loss)
        return {"one": loss, "two": (loss, -cfg.model.layers), "named": named}[cfg.returns]

    if __name__ == "__main__":
        main()
"""
CONFIG = """
    defaults: [{optimizer: sgd}, _self_]
    lr: 0.1001
    model: {layers: 2, widths: [8, 8]}
    act: relu
    batch: 64
    seed: 7
    returns: one
    trouble: []
"""
LR, LAYERS = "lr=tag(log,interval(1e-5,1))", "model.layers=range(1,9)"
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


@pytest.fixture(autouse=True)
def program():
    write("app.py", APP)
    write("conf/config.yaml", CONFIG)
    write("conf/optimizer/sgd.yaml", "{cost: 0.5, momentum: 0.9}")
    write("conf/optimizer/adam.yaml", "{cost: 0}")


def command(*words, budget=12, folder="out"):
    own = [f"hydra.sweeper.budget={budget}", f"hydra.sweep.dir={folder}"]
    return [sys.executable, "app.py", "hydra/sweeper=sasim", *own, *words, "-m"]


def finished(words, code=0):
    ended = subprocess.run(words, capture_output=True, text=True)
    assert ended.returncode == code, ended.stdout + ended.stderr
    return ended.stdout + ended.stderr


def jobs_begun():
    return sorted(map(int, Path("jobs.txt").read_text().split()))


def test_a_stored_sweep_goes_on_under_the_same_command():
    shutil.copytree(ROOT / "tests/formats/v3/ended-sweeper", "out")
    before = sasim.load("out").observations
    finished(command(LR, LAYERS, "batch=32", budget=16))
    assert sasim.load("out").observations.slice(0, 12).equals(before)
    assert jobs_begun() == [12, 13, 14, 15]


def test_a_program_is_tuned_and_the_printed_overrides_can_be_pasted(capsys):
    swept = [LR, LAYERS, "act=choice(relu,gelu,'a b')", "optimizer=glob(*)", "batch=32"]
    swept.append("+remark=with_this_the_overrides_are_longer_than_a_line")
    said = finished(
        command(*swept, "hydra.sweeper.seed_key=seed", "hydra.job.chdir=true", budget=40)
    )
    run = sasim.load("out")
    first = yaml.safe_load(Path("out/0/.hydra/config.yaml").read_text())
    assert (first["lr"], first["model"]["layers"], first["act"]) == (0.1001, 2, "relu")
    assert (first["optimizer"]["cost"], first["seed"]) == (0.5, run.observations["seed"][0].as_py())
    assert jobs_begun() == list(range(40)) and vectors(run.observations)[:, 1].max() <= 8
    overrides = shlex.split(said.partition("Best overrides:\n")[2].splitlines()[0])
    assert {"act=gelu", "optimizer=adam", "batch=32"} < set(overrides)
    assert float(finished([sys.executable, "app.py", *overrides]).split()[-1]) < 0.3
    best = yaml.safe_load(text := Path("out/optimization_results.yaml").read_text())
    assert f"overrides: {shlex.join(overrides)}" in text.splitlines()
    assert best["best_params"] == run.result.parameters and "sasim eval" not in said
    assert cli(capsys, "report", "out")[0] == 0 and Path("out/report.html").exists()
    assert "jobs of a Hydra program" in cli(capsys, "eval", "out", "answer")[2]


def test_a_config_that_was_written_for_optunas_sweeper():
    section = """
    hydra:
      sweeper:
        direction: [minimize, maximize]
        study_name: old
        sampler: {seed: 3}
        params:
          model.layers: range(1, 9)
          batch: choice(16, 32, 64, 128)
          +drop: range(0, 0.5, 0.1)
          model.widths: choice([4, 4], [8, 8])
          lr: interval(0.5, 1)
          returns: two
    """
    write("conf/hydra/sweeper/sampler/tpe.yaml", "{_target_: optuna.samplers.TPESampler}")
    config = CONFIG.replace("_self_", "_self_, {override hydra/sweeper/sampler: tpe}")
    write("conf/config.yaml", config + section)
    said = finished(command("lr=interval(0.001,0.1)"))
    run = sasim.load("out")
    assert run.config["objective"] == ["value0", "-value1"] and run.result.front
    assert run.config["parameters"] == {
        "model.layers": {"start": 2, "min": 1, "max": 8, "integer": True},
        "batch": {"start": 64, "log": True, "values": [16, 32, 64, 128]},
        "drop": {"start": 0.2, "values": pytest.approx([0, 0.1, 0.2, 0.3, 0.4])},
        "model.widths": {"start": "[8,8]", "choices": ["[4,4]", "[8,8]"]},
        "lr": {"start": 0.1, "min": 0.001, "max": 0.1, "digits": 14},
    }
    for text in ("sampler, study_name", "lr=0.1001, which the sweep", "seed_key=seed", "+drop="):
        assert text in said


def test_a_dict_under_constraints():
    limits = "hydra.sweeper.constraints=['`size.mb` <= 4','model.layers >= 2']"
    finished(command(LAYERS, "returns=named", "hydra.sweeper.objective=loss", limits))
    run = sasim.load("out")
    assert run.result.parameters == {"model.layers": 4} and vectors(run.observations).min() >= 2


@pytest.mark.parametrize(("trouble", "launcher"), [([3, 6], []), ([3, 6, 9], JOBLIB)])
def test_a_job_that_crashes_is_a_failed_call(trouble, launcher):
    seeded = "hydra.sweeper.seed_key=seed"
    finished(command(LR, f"trouble={trouble}".replace(" ", ""), seeded, *launcher, budget=14))
    rows = sasim.load("out").observations.to_pylist()
    assert [row["id"] for row in rows if row["status"] != "ok"] == trouble and len(rows) == 14
    assert "ZeroDivisionError" in rows[3]["error"] and "in main" in rows[3]["error"]
    assert "SystemExit: 3" in rows[6]["error"] and not Path("out/unlogged-jobs").exists()


def test_a_job_that_kills_the_sweep_twice_is_a_failed_call():
    finished(command(LR, "trouble=[-1,-2,3]", "hydra.sweeper.seed_key=seed", budget=8), code=1)
    assert "died during job 3" in finished([*SASIM, "resume", "out"], code=1)
    finished([*SASIM, "resume", "out"])
    rows = sasim.load("out").observations.to_pylist()
    assert [row["id"] for row in rows if row["status"] != "ok"] == [3] and len(rows) == 8
    assert not Path("out/unlogged-jobs").exists()


def test_a_killed_sweep_loses_no_job_and_resumes(monkeypatch):
    words = [LR, LAYERS, "hydra.sweeper.seed_key=seed", "hydra.sweeper.n_jobs=3"]
    monkeypatch.setenv("GATE", "5")
    sweep = subprocess.Popen(command(*words), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_for(lambda: Path("jobs.txt").exists() and 5 in jobs_begun())
    sweep.kill()
    sweep.wait()
    monkeypatch.delenv("GATE")
    assert logged("out") < 5
    Path("elsewhere").mkdir()
    finished(["env", "-C", "elsewhere", *SASIM, "resume", "../out"])
    assert jobs_begun() == sorted([*range(12), 5])
    finished(command(*words, folder="unbroken"))
    assert_same_run("out", "unbroken")
    finished([*SASIM, "resume", "out", "budget=18"])
    assert logged("out") == 18
    assert "differs in its overrides" in finished(command(*words, "batch=1", budget=30), code=2)


def test_ctrl_c_pauses(monkeypatch):
    monkeypatch.setenv("GATE", "2")
    sweep = subprocess.Popen(
        command(LR), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    wait_for(lambda: Path("jobs.txt").exists() and 2 in jobs_begun())
    sweep.send_signal(signal.SIGINT)
    said = sweep.communicate()[0]
    assert sweep.returncode == 130 and "sasim resume" in said and "Traceback" not in said
    assert sasim.load("out").observations["status"].to_pylist() == ["ok", "ok"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lr=0.1"], "Nothing is swept"),
        (["lrr=interval(0,1)"], "Could not override 'lrr'"),
        (["lr=tag(log,interval(0,1))"], "ends above 0"),
        (["optimizer=sgd,adam", "optimizer.momentum=interval(0,1)"], "job optimizer=adam"),
        ([LR, "hydra.sweeper.direction=max"], "Choose from: minimize, maximize"),
        ([LR, "hydra.sweeper.seed_key=sed"], "Could not override 'sed'"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_bad_input_is_named_before_any_job(words, message):
    said = finished(command(*words), code=2)
    assert message in said and len(said.splitlines()) == 1
    assert not Path("jobs.txt").exists() and not Path("out").exists()


def test_other_programs_import_nothing_of_sasim():
    loaded = finished([sys.executable, "-v", "app.py"])
    assert "sasim_sweeper" in loaded and "import 'sasim'" not in loaded and "Warning" not in loaded
    assert "import 'numpy'" not in loaded
