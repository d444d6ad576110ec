import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import cli, write
from omegaconf import OmegaConf

import sasim

PLAIN = """
    simulator:
      function: model.py:simulate
      options: {options}
    parameters: {{a: {{start: 5, min: 0, max: 10}}}}
    budget: 30
    workers: 0
"""


@pytest.fixture(autouse=True)
def project():
    # Hydra imports by name, and other tests have a model.py too.
    sys.modules.pop("model", None)
    write(
        "model.py",
        """
        def simulate(x, seed, target=1, rush=False, data=None):
            target = float(open(data).read()) if data else target
            return (x[0] - (8 if rush else target)) ** 2

        class Shop:
            def __init__(self, target, clock):
                self.target = target + clock.seconds
            def __call__(self, x, seed):
                return (x[0] - self.target) ** 2
        """,
    )
    write(
        "conf/study.yaml",
        """
        defaults: [{site: north}, {method: auto}, _self_]
        simulator: {function: model.py:simulate, options: {target: "${site.target}"}}
        parameters: {a: {start: "${site.first}", min: 0, max: 10}}
        budget: 30
        workers: 0
        """,
    )
    write("conf/site/north.yaml", "{target: 2, first: 5}")
    write("conf/site/south.yaml", "{target: 7, first: 4}")
    yield
    sys.modules.pop("model", None)


STUDY = ["--config-dir", "conf", "--config-name", "study"]


def config(capsys, *words):
    code, output, errors = cli(capsys, "run", *words, "--cfg", "job")
    assert code == 0, errors
    return list(yaml.safe_load_all(output))


def test_options_are_resolved_from_the_command_and_from_python(capsys):
    file = write(
        "e.yaml",
        PLAIN.format(options='{rush: "${oc.decode:${oc.env:RUSH,false}}", target: "${seed}"}'),
    )
    assert cli(capsys, "run", file, "seed=2", "run_dir=out")[0] == 0
    assert sasim.load("out").result.x == pytest.approx([2], abs=0.05)
    assert sasim.run(file, seed=3).x == pytest.approx([3], abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ('{target: "???"}', "line 3: simulator.options.target is ???"),
        ('{target: "${sed}"}', "'sed' not found"),
    ],
)
def test_what_cannot_be_resolved_is_refused(capsys, options, message):
    code, _, errors = cli(capsys, "run", write("e.yaml", PLAIN.format(options=options)))
    assert code == 2 and message in errors


def test_a_misspelt_option_gets_the_nearest(capsys):
    assert (
        "Did you mean 'target'"
        in cli(capsys, "run", write("e.yaml", PLAIN.format(options="{targt: 1}")))[2]
    )


def test_a_command_keeps_what_is_the_shells(capsys):
    file = write(
        "e.yaml",
        """
        days: 20
        simulator:
          command: [echo, "${HOME} ${X:-1} ${#v[@]} ${seed} {a}", "${days}",
                    "${hydra:runtime.cwd}"]
        parameters: {a: 1}
        budget: 30
        """,
    )
    command = config(capsys, file, "days=3")[0]["simulator"]["command"]
    assert command[1:] == ["${HOME} ${X:-1} ${#v[@]} ${seed} {a}", "3", str(Path.cwd())]


def test_python_runs_a_file_in_process_unless_it_says_otherwise():
    file = write("e.yaml", PLAIN.format(options="{}").replace("workers: 0", ""))
    assert sasim.run(file).run.config["workers"] == 0


def test_a_file_runs_quietly_in_a_process_that_has_not_used_hydra():
    code = f"import sasim; print(sasim.run({str(write('e.yaml', PLAIN.format(options='{}')))!r}).x)"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_a_stored_config_is_not_resolved_again(capsys):
    file = write("e.yaml", PLAIN.format(options=r"{rush: '\${x}'}"))
    cli(capsys, "run", file, "run_dir=out")
    assert config(capsys, "out/config.yaml")[0]["simulator"]["options"] == {"rush": "${x}"}


def test_own_groups_and_defaults(capsys):
    assert cli(capsys, "run", *STUDY, "site=south", "hydra.run.dir=out")[0] == 0
    assert sasim.load("out").result.x == pytest.approx([7], abs=0.05)
    (found,) = config(
        capsys, "conf/study.yaml", "site.first=1", "method=spsa", "method.sides=1", "seed=4"
    )
    assert (found["parameters"]["a"]["start"], found["method"]["sides"], found["seed"]) == (1, 1, 4)
    assert config(capsys, *STUDY, "simulator=queue")[0]["simulator"]["name"] == "queue"


def test_sweeps_by_glob_and_by_the_hydra_section(capsys):
    found = config(capsys, "-m", *STUDY, "site=glob(*)", "seed=range(2)")
    assert [(c["simulator"]["options"]["target"], c["seed"]) for c in found] == [
        (2, 0),
        (2, 1),
        (7, 0),
        (7, 1),
    ]
    assert len(config(capsys, "-m", "simulator=glob(qu*,exclude=queue)")) == 2
    with open("conf/study.yaml", "a") as file:
        file.write(
            "hydra: {mode: MULTIRUN, sweep: {dir: 'all-${now:%f}'}, sweeper: {params: {site: "
            "'north,south'}}}"
        )
    assert cli(capsys, "run", *STUDY)[0] == 0
    (folder,) = Path().glob("all-*")
    assert sasim.load(folder).results["site"].to_pylist() == ["north", "south"]


def test_a_target_is_built_by_hydra(capsys):
    text = PLAIN.format(options="{}").replace("function: model.py:simulate", "_target_: model.Shop")
    file = write(
        "e.yaml",
        text.replace(
            "options: {}", "target: 1\n      clock: {_target_: datetime.timedelta, seconds: 2}"
        ),
    )
    assert (
        cli(capsys, "run", file, "run_dir=out")[0]
        == cli(capsys, "resume", "out", "budget=50")[0]
        == 0
    )
    assert sasim.load("out").result.x == pytest.approx([3], abs=0.05)
    function = {"_target_": "model.simulate", "target": 4}
    result = sasim.run({"simulator": function, "parameters": {"a": 1}, "budget": 50})
    assert result.x == pytest.approx([4], abs=0.05)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["site=east"], "north south"),
        (["site.frist=3"], "Could not override 'site.frist'"),
        (["+budgte=3"], "Did you mean 'budget'"),
        (["hydra.job.chdir=true"], "does not support hydra.job.chdir"),
        (["hydra/launcher=joblib"], "does not support hydra.launcher"),
        (["-m", "seed=interval(0,1)"], "sweeper plugins"),
        (["--config-name", "stud"], "Did you mean 'study'"),
    ],
    ids=str,
)
def test_slips_and_what_is_unsupported_are_named(capsys, words, message):
    code, _, errors = cli(capsys, "run", *STUDY, *words)
    assert code == 2 and message in errors and len(errors.splitlines()) == 1


def test_inside_the_users_own_application():
    write(
        "app.py",
        """
        import hydra, sasim

        @hydra.main("conf", "app", version_base="1.3")
        def main(cfg):
            print("answer", round(sasim.run(cfg).x[0]))

        main()
        """,
    )
    write("conf/app.yaml", Path("conf/study.yaml").read_text().replace(" {method: auto},", ""))
    command = [sys.executable, "app.py", "-m", "site=north,south", "hydra.job.chdir=true"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "answer 2" in output and "answer 7" in output


def test_a_part_of_a_config_sees_the_whole():
    inner = yaml.safe_load(PLAIN.format(options='{target: "${goal_value}"}'))
    config = OmegaConf.create({"goal_value": 6, "study": inner})
    assert sasim.run(config.study).x == pytest.approx([6], abs=0.05)


def test_a_file_beside_the_experiment(capsys, monkeypatch):
    write("seen.txt", "6")
    file = write("e.yaml", PLAIN.format(options="{data: seen.txt}"))
    monkeypatch.chdir("conf")
    assert "write '{folder}/seen.txt'" in cli(capsys, "run", file)[2]
    file.write_text(file.read_text().replace("seen.txt", "'{folder}/seen.txt'"))
    assert sasim.run(file).x == pytest.approx([6], abs=0.05)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.json", '{\n\t"a": {"value": 2, "min_value": 0, "max_value": 9}}'),
        ("p.json", '[{"name": "a", "initial": 2, "lower": 0, "upper": 9}]'),
        ("p.csv", "name,type,value,min_value,max_value,c_end,r_end\na,float,2,0,9,1,0.002\n"),
    ],
)
def test_other_tools_keys_are_read(capsys, name, text):
    file = write("e.yaml", PLAIN.format(options="{}"))
    found = config(capsys, file, f"parameters={write(name, text)}", "parameters.a.max=8")
    assert found[0]["parameters"] == {"a": {"start": 2, "min": 0, "max": 8}}


def test_an_empty_goal_and_an_engineers_number(capsys):
    file = write("e.yaml", PLAIN.format(options="{}") + "    goal:\n")
    assert "goal is empty" in cli(capsys, "run", file)[2]
    assert "Write 4.7e3." in cli(capsys, "run", file, "parameters.a.start=4.7k")[2]
