"""The same overrides give the same config through a real `@hydra.main` and through sasim."""

import contextlib
import re
import sys
import warnings
from pathlib import Path

import hydra
import pytest
import yaml
from helpers import cli, write
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

import sasim
from sasim.composition.hydra_configs import IS_HYDRA_1_3
from sasim.composition.jobs import Composition
from sasim.composition.overrides import parse_override

STUDY = """
    common: {depth: 2}
    simulator:
      function: model.py:simulate
      options: {days: 30, tag: a, site: {lanes: 2, name: north}, hours: [7, 8], more: "${common}"}
    parameters: {a: {start: 5, min: 0, max: 10}}
    constraints: [a <= 9]
    stop: {seconds: 60, iterations: 9}
    budget: 30
    seed: 0
    workers: 0
"""
SHARED = ("simulator", "parameters", "constraints", "stop", "budget", "seed")
NAMED = "hydra: {run: {dir: 'out/${hydra.job.name}/${hydra.job.override_dirname}/${seed}'}}"


def study(more=""):
    write("model.py", "def simulate(x, seed, **options): return x[0] ** 2")
    return write("study.yaml", STUDY + f"    {more}\n")


def by_hydra(file, *words, inside=lambda: None):
    """The config and the folder of each job. None if Hydra refuses."""
    jobs, before, name = [], sys.argv, JobRuntime().get("name")

    def main(config):
        inside()
        jobs.append((OmegaConf.to_container(config, resolve=True), HydraConfig.get().runtime))

    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.job.name=study"]
    sys.argv = ["study.py", *words, *quiet]
    try:
        with (
            contextlib.suppress(SystemExit, AssertionError),
            warnings.catch_warnings(action="ignore"),
        ):
            hydra.main(str(file.parent), file.stem, version_base="1.3")(main)()
    finally:
        sys.argv = before
        JobRuntime().set("name", name)
    return [(config, Path(runtime.output_dir)) for config, runtime in jobs] or None


def by_sasim(file, *words, is_hydras=False):
    overrides = [parse_override(word) for word in words if word != "-m"]
    composition = Composition(file, overrides, "-m" in words, is_hydras=is_hydras)
    return [job.data for job in composition.jobs]


def assert_agree(file, *words, theirs=None):
    theirs = theirs or by_hydra(file, *words)
    for is_hydras in (False, True):
        ours = by_sasim(file, *words, is_hydras=is_hydras)
        assert [[job.get(key) for key in SHARED] for job in ours] == [
            [config.get(key) for key in SHARED] for config, _ in theirs
        ]


@pytest.mark.parametrize(
    "words",
    [
        "+simulator.options={extra:x}",
        "simulator.options={tag:x,site:{lanes:3}}",
        "~simulator.options.days ~stop.seconds=60 ~parameters.a.max",
        "simulator.options.hours.1=9 constraints.0='a<=8'",
        "+simulator.options.more.width=4",
        "parameters={a:{max:7}} stop={seconds:5}",
        "+parameters.b={start:1} parameters.a={min:1}",
        r"simulator.options.tag='\${text}' ++simulator.options.days=${seed}",
        "-m seed=1,2 simulator.options.site={lanes:1},{name:'a,b'}",
    ],
)
@pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
def test_overrides(words):
    assert_agree(study(), *words.split())


@pytest.mark.skipif(IS_HYDRA_1_3, reason="Hydra 1.3 has no extend_list")
def test_a_list_is_extended():
    assert_agree(study(), "simulator.options.hours=extend_list(9,10)")


KEYS = ["", ".days", ".site", ".site.lanes", ".hours", ".hours.0", ".new", ".new.deep"]
VALUES = [
    "3",
    "1e-3",
    "null",
    "no",
    "'1'",
    "[1,2]",
    "{lanes:4}",
    "{days:1}",
    "{new:{deep:2}}",
    "{}",
]
WORDS = st.builds(
    lambda prefix, key, value: f"{prefix}simulator.options{key}" + f"={value}" * (prefix != "~"),
    *map(st.sampled_from, (["", "+", "++", "~"], KEYS, VALUES)),
)


@settings(max_examples=15)
@given(st.lists(WORDS, min_size=1, max_size=2))
@pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
def test_whatever_hydra_takes_means_the_same(words):
    if theirs := by_hydra(file := study(), *words):
        assert_agree(file, *words, theirs=theirs)
    else:
        with contextlib.suppress(sasim.ExperimentError):
            by_sasim(file, *words)


@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("simulator.options={extra:x}", "drops days, tag.* write \\+simulator"),
        ("~simulator.options.dayz", "deletes nothing"),
    ],
)
def test_where_hydra_refuses_and_sasim_goes_on_it_says_so(word, said):
    assert by_hydra(study(), word) is None
    with pytest.warns(sasim.SasimWarning, match=said):
        by_sasim(study(), word)


@pytest.mark.parametrize("word", ["~budget=31", "simulator.options.hours.5=1", "constraints.x=1"])
def test_both_refuse(word):
    file = study()
    assert by_hydra(file, word) is None
    with pytest.raises(sasim.ExperimentError):
        by_sasim(file, word)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        (NAMED, ["seed=3", "budget=20", "common.depth=1"]),
        ("", ["hydra.run.dir=out/${hydra.job.name}-${seed}", "seed=2"]),
    ],
)
def test_folders(section, words):
    ((_, theirs),) = by_hydra(file := study(section), *words)
    assert Path(by_sasim(file, *words)[0]["run_dir"]) == theirs


@pytest.mark.parametrize("words", [[], ["hydra.run.dir=here"], ["-m", "seed=0,1"]], ids=str)
def test_hydras_folder_in_run_dir(words):
    file = study("run_dir: ${hydra:runtime.output_dir}/run")
    (_, theirs), *_ = by_hydra(file, *words)
    (ours,) = {job["run_dir"] for job in by_sasim(file, *words)}
    theirs = theirs.parent if "-m" in words else theirs
    assert re.sub(r"\d", "0", ours) == re.sub(r"\d", "0", str(theirs / "run"))


def test_a_sweep_from_the_config_has_hydras_order():
    file = study("hydra: {sweeper: {params: {seed: '4,5', budget: '20,21'}}}")
    assert_agree(file, "-m", "stop.seconds=1,2", "seed=6,7")


@pytest.mark.parametrize("value", ["0,1", '"0,1"', "range(2)"])
def test_params_from_the_command_line(value):
    jobs = by_sasim(study(), "-m", f"+hydra.sweeper.params.seed={value}")
    assert [job["seed"] for job in jobs] == [0, 1]


def test_env_copy(capsys, monkeypatch):
    file = study("hydra: {job: {env_copy: [SASIM_TEST_SITE]}}")
    code, _, errors = cli(capsys, "run", file, "--cfg")
    assert code == 2 and "'SASIM_TEST_SITE', which is not set" in errors
    monkeypatch.setenv("SASIM_TEST_SITE", "north")
    assert yaml.safe_load(cli(capsys, "run", file, "--cfg")[1])["budget"] == 30


def test_composing_inside_a_program_leaves_its_hydra_alone():
    seen = []

    def inside():
        by_sasim(write("other/e.yaml", STUDY), "seed=1", is_hydras=True)
        seen.append((JobRuntime().get("name"), hydra.compose("study").simulator.options.days))
        assert hydra.compose("study", ["+method=spsa"]).method == "spsa"

    before = by_hydra(file := study(), inside=lambda: seen.append(JobRuntime().get("name")))
    assert before and by_hydra(file, inside=inside) and seen[1] == (seen[0], 30)
